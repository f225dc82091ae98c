import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from surveys import fitted, survey

import crformula as crf


@pytest.fixture(scope="module")
def models():
    return crf.select(crf.cjs, survey("cjs"), phi=["1", "Time", "sex"], p=["1", "time"])


def test_the_table_ranks_and_weighs(models):
    table = models.table
    assert list(table) == ["model", "npar", "llf", "aicc", "delta", "weight"]
    assert_allclose(table["aicc"], [fit.aicc for fit in models.fits])
    assert_allclose(table["weight"], np.exp(-table["delta"] / 2) / np.exp(-table["delta"] / 2).sum())
    assert table["delta"].is_monotonic_increasing
    terms = models.term_weights().set_index(["parameter", "term"])
    assert terms.loc[("phi", "sex"), "weight"] == pytest.approx(
        table["weight"][table["model"].str.contains("sex")].sum()
    )


@pytest.mark.parametrize("c_hat", [1, 2.5])
def test_averages_follow_the_formula(models, c_hat):
    ranked = crf.compare(models.fits, c_hat=c_hat)
    weights = ranked.table["weight"].to_numpy()
    for averaged, tables in [
        (ranked.abundance(), [fit.abundance() for fit in ranked.fits]),
        (
            ranked.predict("phi").query("Time == 2 and sex == 'M'"),
            [fit.predict("phi", {"Time": 2, "sex": "M"}) for fit in ranked.fits],
        ),
    ]:
        x, se = (np.array([table[column] for table in tables]) for column in ("estimate", "se"))
        assert_allclose(averaged["estimate"], weights @ x)
        assert_allclose(averaged["se"], np.sqrt(weights @ (c_hat * se**2 + (x - weights @ x) ** 2)))
    assert_allclose(ranked.table["qaicc" if c_hat > 1 else "aicc"], [fit.qaicc(c_hat) for fit in ranked.fits])


def test_averaging_matches_variables_that_go_together():
    table = crf.select(crf.cjs, survey("cjs"), phi=["Age", "cohort", "Time"]).predict("phi")
    assert len(table) == 15
    assert (table["Time"] == table["cohort"] - 1 + table["Age"]).all()


def test_a_confounded_estimate_is_left_out_of_the_average():
    ranked = crf.compare([crf.cjs(f"phi ~ {side}; p ~ time", survey("cjs")) for side in ("1", "time")], c_hat=1)
    assert ranked.predict("phi")["estimate"].iloc[-1] == pytest.approx(ranked.best.predict("phi")["estimate"][0])
    assert "confounding" in ranked.table["note"][1]


def test_averaged_size_never_falls_below_the_number_caught():
    table = crf.select(crf.closed, survey("closed"), p=["1", "time"], c=[None, "1"]).population_size()
    assert survey("closed").n_animals < table["lower"][0] < table["estimate"][0]


def test_a_failed_model_stays_with_its_reason():
    with pytest.warns(crf.EstimationWarning, match="1 of 2 models failed"):
        ranked = crf.select(crf.cjs, survey("cjs"), phi=["mass", "1"])
    assert ranked.table["model"].tolist() == ["phi ~ 1", "phi ~ mass"]
    assert "'mass' is not a variable" in ranked.table["note"][1]
    assert len(ranked.fits) == 1


def test_step_adds_what_matters_and_stops():
    data = crf.simulate(
        crf.popan, {"phi": 0.8, "p": [0.2, 0.6, 0.3, 0.7, 0.4], "lambda": 1.1}, 900, n_occasions=5, seed=3
    )
    ranked = crf.step(crf.popan, data, phi=["1", "Time"], p=["1", "Time", "time"], lambda_=["1"], criterion="bic")
    assert ranked.path == ["phi ~ 1; p ~ 1; lambda ~ 1", "phi ~ 1; p ~ time; lambda ~ 1"]
    assert len(ranked) == 5


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lambda: crf.closed("", survey("closed", seed=2), groups="sex"), "different data"),
        (lambda: crf.closed("", survey("closed"), likelihood="conditional"), "kinds of likelihood"),
        (lambda: crf.cjs("", survey("closed")), "kinds of likelihood"),
        (lambda: crf.closed("", survey("closed")), "groups for N"),
    ],
)
def test_unlike_fits_are_not_compared(other, words):
    for call in (crf.compare, lambda fits: crf.lr_test(*fits)):
        with pytest.raises(crf.DataError, match=words):
            call([fitted("closed"), other().fit()])


def test_the_same_data_in_another_order_are_the_same_data():
    assert len(crf.compare([fitted("cjs"), crf.cjs("", survey("cjs").to_frame()[::-1]).fit()])) == 2


def test_likelihood_ratio():
    small, large = (crf.cjs(f"p ~ {side}", survey("cjs")).fit() for side in ("1", "time"))
    statistic = 2 * (large.llf - small.llf)
    assert crf.lr_test(small, large) == pytest.approx((statistic, 4, stats.chi2.sf(statistic, 4)))
    with pytest.raises(crf.DataError, match="smaller model first"):
        crf.lr_test(large, small)
