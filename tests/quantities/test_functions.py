"""derive, cov_estimates and predict(per=), against a plain delta method and the bootstrap."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain.delta import plain_delta, replicates
from scipy.special import expit
from surveys import CASES, fitted, survey

import crformula as crf

pytestmark = pytest.mark.filterwarnings("ignore:Only .* coefficients can be estimated")
LIMITS = ["lower", "upper"]


def by_sex(b):
    return expit(np.array([b["phi.Intercept"], b["phi.Intercept"] + b["phi.sex[T.M]"]]))


@cache
def never_dying(link="logit"):
    """Nobody is lost in the second interval."""
    counts = {"1111": 12, "1110": 8, "1011": 6, "1010": 5, "1000": 14, "0111": 7, "0110": 6, "1101": 4, "0011": 5}
    return crf.cjs(
        "phi ~ time", pd.DataFrame({"ch": list(counts), "freq": list(counts.values())}), links={"phi": link}
    ).fit()


@pytest.mark.parametrize(
    ("function", "plain", "scale"),
    [
        (lambda phi: phi["F"] - phi["M"], lambda b: -np.diff(by_sex(b)), "identity"),
        (lambda phi: phi["M"] - phi["F"], lambda b: np.diff(by_sex(b)), "identity"),
        (lambda phi: -1 / np.log(phi), lambda b: -1 / np.log(by_sex(b)), "log"),
        (lambda phi, p: phi * p.item(), lambda b: by_sex(b) * expit(b["p.Intercept"]), "logit"),
    ],
)
def test_errors_agree_with_a_plain_delta_method_and_the_bootstrap(function, plain, scale):
    fit = fitted("cjs")
    table, (value, covariance) = fit.derive(function, scale=scale), plain_delta(fit, plain)
    assert_allclose(table["estimate"], value, rtol=1e-10)
    assert_allclose(table["se"], np.sqrt(np.diag(covariance)), rtol=1e-6)
    assert "note" not in table
    resampled = replicates("cjs").derive(function, scale=scale)
    assert_allclose(resampled["se"], table["se"], rtol=0.2)
    assert (np.abs(resampled[LIMITS] - table[LIMITS]).max(axis=1) < table["se"]).all()


def test_a_parameter_left_alone_is_its_prediction():
    fit = fitted("cjs")
    options = {"alpha": 0.2, "c_hat": 1.7}
    pd.testing.assert_frame_equal(fit.derive(lambda phi: phi, None, "logit", **options), fit.predict("phi", **options))


def test_the_covariance_of_estimates():
    fit = fitted("cjs")
    matrix = fit.cov_estimates("phi", c_hat=2)
    assert list(matrix.index) == list(matrix.columns) == ["F", "M"]
    assert_allclose(matrix, 2 * plain_delta(fit, by_sex)[1], rtol=1e-6)
    assert_allclose(np.diag(replicates("cjs").cov_estimates("phi")), replicates("cjs").predict("phi")["se"] ** 2)


def test_an_estimable_product_of_confounded_estimates_has_its_error():
    data = survey("cjs")
    fit = crf.cjs("phi ~ time; p ~ time", data).fit()
    whole = crf.cjs("phi ~ time; p ~ time", data, fixed={"p": {"time == 6": 1}}).fit().predict("phi").iloc[-1]
    table = fit.derive(lambda phi, p: {"product": phi[5] * p[6], "all": phi.prod(), "early": phi.loc[:2].prod()})
    assert list(table["note"]) == ["", "confounded", ""]
    assert_allclose(table.loc[0, ["estimate", "se"]].astype(float), whole[["estimate", "se"]].astype(float), rtol=1e-4)
    assert table.loc[1, ["se", *LIMITS]].isna().all()
    assert fit.cov_estimates("phi").isna().sum().tolist() == [1, 1, 1, 1, 5]
    resampled = fit.bootstrap(80, seed=1).derive(lambda phi, p: phi[5] * p[6])
    assert resampled["se"].item() == pytest.approx(whole["se"], rel=0.3)


@pytest.mark.parametrize("link", ["logit", "sin", "log"])
def test_a_result_that_rests_on_a_boundary_is_flagged_and_widened(link):
    fit = never_dying(link)
    phi = fit.predict("phi")
    assert list(phi["note"]) == ["", "boundary", ""]
    table = fit.derive(
        lambda phi: {
            "both": phi[1] * phi[2] ** 10,
            "alone": phi[2],
            "loss": phi[2] - 1,
            "other": phi[1],
            "life": -1 / np.log(phi[2]),
        }
    ).set_index("name")
    assert list(table["note"]) == ["rests on a boundary estimate", "boundary", "boundary", "", "no estimate: unbounded"]
    assert table.loc["both", "lower"] < table.loc["both", "estimate"] * phi["lower"][1] ** 10 * 1.1
    assert table.loc["both", "lower"] < table.loc["both", "estimate"] - 2.5 * table.loc["both", "se"]
    assert table.loc["alone", "lower"] == pytest.approx(phi["lower"][1], abs=2e-3)
    assert table.loc["loss", "lower"] == pytest.approx(phi["lower"][1] - 1, abs=2e-3)
    assert list(fit.survivorship()["note"]) == ["", *["rests on a boundary estimate"] * 2]


@pytest.mark.parametrize("name", [name for name in CASES if name != "closed-states"])
def test_a_count_keeps_its_variance_beyond_the_coefficients(name):
    fit = fitted(name)
    own = fit.abundance()
    assert_allclose(fit.derive(lambda abundance: abundance / 10)["se"], own["se"] / 10, rtol=1e-6)
    assert_allclose(np.diag(fit.cov_estimates("abundance")), own["se"] ** 2, rtol=1e-6)


@pytest.mark.parametrize("name", ["closed", "huggins"])
def test_the_sum_of_groups_is_the_total(name):
    fit = fitted(name)
    total = fit.derive(lambda N: N.sum(), by="sex")
    assert_allclose(total[["estimate", "se"]], fit.population_size([])[["estimate", "se"]], rtol=1e-6)
    assert replicates(name).derive(lambda N: N.sum(), by="sex")["se"].item() == pytest.approx(total["se"][0], rel=0.2)


def test_counts_that_move_together_have_no_error_in_their_difference():
    change = fitted("huggins").derive(lambda abundance: abundance.iloc[-1] - abundance.iloc[0])
    assert_allclose(change[["estimate", "se"]], 0, atol=1e-3)


def test_a_missing_estimate_is_not_passed_over():
    counts = {"1011": 12, "1010": 18, "1001": 6, "1000": 24, "0011": 9, "0010": 9}
    data = pd.DataFrame({"ch": list(counts), "freq": list(counts.values())})
    fit = crf.cjs("", data, fixed={"p": {"time == 2": 0}}).fit()
    table = fit.derive(lambda abundance: {"all": abundance.sum(), "late": abundance.loc[3:].sum()})
    assert table["estimate"].isna().tolist() == [True, False]
    assert table["note"][0] == fit.abundance()["note"][0]


def test_a_set_gives_each_model_the_same_rows():
    models = crf.select(crf.cjs, survey("cjs"), phi=["1", "Time"])
    each = pd.concat([fit.survivorship().tail(1) for fit in models.fits])
    weights = models.table["weight"].to_numpy()
    mean = weights @ each["estimate"]
    se = np.sqrt(weights @ (each["se"] ** 2 + (each["estimate"] - mean) ** 2))
    for table in models.derive(lambda phi: phi.prod(), scale="logit"), models.survivorship().tail(1):
        assert_allclose(table[["estimate", "se"]], [[mean, se]], rtol=1e-6)
    assert_allclose(np.diag(models.cov_estimates("phi")), models.predict("phi")["se"] ** 2)


def test_an_averaged_difference_may_be_negative():
    models = crf.select(crf.cjs, survey("cjs"), phi=["sex"], p=["1", "sex"])
    one, other = (models.derive(lambda phi, k=k: k * (phi["F"] - phi["M"])).iloc[0] for k in (1, -1))
    assert one["lower"] < one["estimate"] < one["upper"]
    assert_allclose([one["lower"], one["upper"]], [-other["upper"], -other["lower"]], atol=1e-9)
    each = pd.concat([fit.derive(lambda phi: phi["F"] - phi["M"]) for fit in models.fits])
    assert_allclose([one["lower"], one["upper"]], [each["lower"].min(), each["upper"].max()])
    assert one["lower"] < 0


def test_a_rate_over_another_span():
    fit = fitted("cjs")
    table, (value, covariance) = fit.predict("phi", per=2.5), plain_delta(fit, lambda b: by_sex(b) ** 2.5)
    assert_allclose(table[["estimate", "se"]], np.transpose([value, np.sqrt(np.diag(covariance))]), rtol=1e-6)
    assert_allclose(table[LIMITS], fit.predict("phi")[LIMITS] ** 2.5)
    assert_allclose(replicates("cjs").predict("phi", per=2.5)["se"], table["se"], rtol=0.2)
    assert_allclose(fit.cov_estimates("phi", per=2.5), covariance, rtol=1e-6)
    on_boundary = never_dying()
    assert_allclose(on_boundary.predict("phi", per=3)[LIMITS], on_boundary.predict("phi")[LIMITS] ** 3)


def test_a_year_is_the_same_in_any_unit():
    frame, dates = survey("cjs").to_frame()[["ch", "freq"]], pd.date_range("2020-01-01", periods=6, freq="45D")
    daily, weekly = (crf.cjs("", crf.read(frame, times=dates, time_unit=unit)).fit() for unit in ("day", "week"))
    columns = ["estimate", "se"]
    assert_allclose(daily.predict("phi", per="year")[columns], weekly.predict("phi", per="year")[columns], rtol=1e-4)
    assert daily.predict("phi", per="year").equals(daily.predict("phi", per=365.25))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.predict("p", per=2), "not a rate"),
        (lambda fit: fit.predict("phi", per="year"), "needs dates"),
        (lambda fit: fit.predict("phi", per=0), "positive"),
        (lambda fit: fit.derive(lambda phy: phy), "Did you mean 'phi'"),
        (lambda fit: fit.derive(lambda phi: phi + 1, scale="logit"), "no place on the logit"),
        (lambda fit: fit.derive(lambda phi: phi, scale="logistic"), "no scale"),
        (lambda fit: fit.derive(lambda phi: phi > 0.5), "must return a number"),
        (lambda fit: fit.derive(lambda phi: None), "must return a number"),
        (lambda fit: fit.derive("phi"), "takes a function"),
        (lambda fit: fit.derive(lambda phi: phi, by="sex"), "splits counts"),
        (lambda fit: fit.derive(lambda abundance: abundance, {"sex": "F"}), "does not apply"),
    ],
)
def test_mistakes_are_named(ask, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ask(fitted("cjs"))


@pytest.mark.parametrize("name", ["cjs", "robust", "popan"])
def test_sums_and_changes_of_abundance_agree_with_the_bootstrap(name):
    def function(abundance):
        return {"change": abundance.iloc[2] - abundance.iloc[1], "sum": abundance.sum()}

    fit = fitted(name)
    # POPAN's abundance is an expectation, and so is that of its parametric replicates.
    resampled = fit.bootstrap(200, "parametric" if name == "popan" else "predictive", seed=1)
    assert_allclose(resampled.derive(function)["se"], fit.derive(function)["se"], rtol=0.2)
