"""Survivorship against products written out by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain.delta import plain_delta, replicates
from scipy.special import expit
from surveys import CASES, fitted, survey

import crformula as crf

TIMES = [0, 1, 3, 3.5, 6, 7]


def uneven(**columns):
    frame = survey("cjs").to_frame()
    return crf.read(frame.assign(**{name: make(len(frame)) for name, make in columns.items()}), times=TIMES)


def agrees(fit, table, plain):
    value, covariance = plain_delta(fit, plain)
    assert_allclose(table["estimate"], value, rtol=1e-9)
    assert_allclose(table["se"], np.sqrt(np.diag(covariance)), rtol=1e-5)


def test_gaps_and_ageing():
    fit = crf.cjs("phi ~ Age", uneven()).fit()

    def plain(b, first, marked):
        ages = np.array(TIMES[first:-1]) - TIMES[marked]
        return np.cumprod(expit(b["phi.Intercept"] + b["phi.Age"] * ages) ** np.diff(TIMES[first:]))

    agrees(fit, fit.survivorship(), lambda b: plain(b, 0, 0))
    agrees(fit, fit.survivorship(start=3), lambda b: plain(b, 2, 2))
    agrees(fit, fit.survivorship({"Age": 2}, start=3), lambda b: plain(b, 2, 1))
    agrees(fit, fit.survivorship({"cohort": 0}, start=3), lambda b: plain(b, 2, 0))
    assert fit.survivorship(start=3)["time"].tolist() == TIMES[3:]


def test_an_age_class_ends_inside_a_gap():
    data = uneven(born=lambda n: np.arange(n) % 2)
    fit = crf.cjs("phi ~ 0 + age_class", data, age_bins=[0, 2], initial_age="born").fit()

    def plain(b):
        young, old = expit(b.iloc[:2])
        spans = [(np.minimum(TIMES[1:], 2 - age), np.array(TIMES[1:])) for age in (0, 1)]
        return np.concatenate([young**early * old ** (whole - early) for early, whole in spans])

    table = fit.survivorship()
    agrees(fit, table, plain)
    assert table["born"].tolist() == [0] * 5 + [1] * 5


def test_animals_move_between_states():
    fit = fitted("cjs-states")

    def plain(b):
        phi, (away, back) = expit(np.cumsum(b.filter(like="phi").to_numpy())), expit(b.filter(like="psi"))
        leaves = fit.predict("psi").query("state != tostate")["estimate"].to_numpy()
        if abs(leaves[0] - away) > abs(leaves[0] - back):
            away, back = back, away
        step = phi[:, None] * np.array([[1 - away, away], [back, 1 - back]])
        return np.transpose([np.linalg.matrix_power(step, k).sum(axis=1) for k in range(1, 5)]).ravel()

    agrees(fit, fit.survivorship(), plain)
    assert_allclose(fit.survivorship({"state": survey("cjs-states").states[1]})["estimate"], plain(fit.params)[4:])


def test_the_frail_die_first():
    truth = {"phi": "0.4 + 0.5 * (mixture == 2)", "p": 0.8, "pi": [0.5, 0.5]}
    data = crf.simulate(crf.cjs, truth, 3000, seed=1, n_occasions=7, mixtures=2)
    fit = crf.cjs("phi ~ mixture", data, mixtures=2).fit()
    table = fit.survivorship()
    plain = fit.derive(lambda phi, pi: [pi @ phi**k for k in range(1, 7)], scale="logit")
    assert_allclose(table[list(plain)], plain, rtol=1e-6)
    assert_allclose(fit.survivorship({"mixture": 1})["estimate"], fit.predict("phi")["estimate"][0] ** np.arange(1, 7))


def test_covariates_that_change():
    frame, rain = survey("cjs").to_frame(), np.array([0.3, -1, 0.5, 2, -0.4, 0])
    mass = np.random.default_rng(1).normal(size=(len(frame), 6))
    frame = frame.assign(**{f"mass{t + 1}": mass[:, t] for t in range(6)})
    fit = crf.cjs("phi ~ mass + rain", crf.read(frame, occasions={"rain": rain})).fit()

    def plain(b, mass, rain):
        return np.cumprod(expit(b["phi.Intercept"] + b["phi.mass"] * mass + b["phi.rain"] * rain))

    course = np.array([1, 2, 0, -1, 3.0])
    agrees(fit, fit.survivorship({"mass": 1.0}), lambda b: plain(b, 1, rain[:5]))
    agrees(fit, fit.survivorship({"mass": 1.0, "rain": 2}), lambda b: plain(b, 1, np.full(5, 2)))
    agrees(fit, fit.survivorship({"time": range(1, 6), "mass": course}), lambda b: plain(b, course, rain[:5]))
    two = pd.DataFrame({"bird": [*"aaaaabbbbb"], "time": [*range(1, 6)] * 2, "mass": 0, "rain": [*course, *-course]})
    agrees(fit, fit.survivorship(two), lambda b: np.append(plain(b, 0, course), plain(b, 0, -course)))
    with pytest.raises(crf.DataError, match="has 0 at time = 3"):
        fit.survivorship({"time": [1, 2], "mass": [0, 1]})


@pytest.mark.parametrize(("name", "parameter", "column"), [("robust", "phi", "period"), ("seasons", "s", "period")])
def test_periods(name, parameter, column):
    fit = fitted(name)
    table = fit.survivorship()
    assert table[column].tolist() == list(range(2, len(CASES[name].design["periods"]) + 1))
    agrees(fit, table, lambda b: expit(b[f"{parameter}.Intercept"]) ** np.arange(1, len(table) + 1))


def test_a_stay_ages_from_arrival():
    fit = fitted("stopover")
    agrees(
        fit, fit.survivorship(start=2), lambda b: np.cumprod(expit(b["phi.Intercept"] + b["phi.Age"] * np.arange(4)))
    )


def test_the_bootstrap_agrees():
    assert_allclose(replicates("cjs").survivorship()["se"], fitted("cjs").survivorship()["se"], rtol=0.2)


@pytest.mark.filterwarnings("ignore:Only .* coefficients can be estimated")
def test_only_the_confounded_end_is_flagged():
    table = crf.cjs("phi ~ time; p ~ time", survey("cjs")).fit().survivorship()
    assert table["note"].tolist() == ["", "", "", "", "confounded"]


def test_mistakes_are_named():
    with pytest.raises(crf.FormulaError, match="no survival"):
        fitted("closed").survivorship()
    with pytest.raises(crf.DataError, match="start=6 begins no interval"):
        fitted("cjs").survivorship(start=6)
    with pytest.raises(crf.DataError, match="No animal can have Age = 2"):
        fitted("cjs").survivorship({"Age": 2})


def nests():
    rng = np.random.default_rng(1)
    found, age = rng.integers(1, 15, 150), rng.integers(1, 6, 150)
    lasts = rng.geometric(0.05, 150) - 1
    fledges = lasts >= 12 - age
    present = found + np.minimum(lasts, 12 - age)
    columns = {"FirstFound": found, "LastPresent": present, "LastChecked": present + ~fledges, "Fate": 1 - fledges}
    return crf.read(pd.DataFrame(columns | {"AgeFound": age}))


def test_a_nest_ages_until_it_fledges():
    fit = crf.nest("S ~ Age", nests()).fit()

    def plain(b, youngest):
        return np.cumprod(expit(b["S.Intercept"] + b["S.Age"] * np.arange(youngest, 12)))

    agrees(fit, fit.survivorship(), lambda b: plain(b, 1))
    agrees(fit, fit.survivorship({"Age": 4}, start=6), lambda b: plain(b, 4))
    staged = crf.nest("S ~ 0 + age_class", nests(), age_bins=[0, 5]).fit()
    agrees(staged, staged.survivorship(start=3), lambda b: np.cumprod(np.repeat(expit(b.to_numpy()), [4, 7])))


def test_the_interval_after_the_last_occasion_counts():
    counts = {"101010": 30, "101011": 5, "101100": 8, "110000": 7, "001010": 10}
    frame = pd.DataFrame({"ch": list(counts), "freq": list(counts.values())})
    fit = crf.known_fate("S ~ time", crf.read(frame, live_dead=True)).fit()
    table, at_risk, deaths = fit.survivorship(), np.array([50, 53, 45]), np.array([7, 8, 5])
    assert table["time"].tolist() == [2, 3, 4]
    # Kaplan and Meier's estimate, with Greenwood's variance.
    assert_allclose(table["estimate"], np.cumprod(1 - deaths / at_risk), rtol=1e-6)
    assert_allclose(table["se"], table["estimate"] * np.cumsum(deaths / at_risk / (at_risk - deaths)) ** 0.5, rtol=1e-5)


def test_a_vague_interval_does_not_lift_the_upper_limit():
    fit = crf.cjs("phi ~ time + sex; p ~ time", survey("cjs")).fit()
    table, free = fit.survivorship({"sex": "F"}), fit.derive(lambda survivorship: survivorship, {"sex": "F"}, "logit")
    assert table["upper"].is_monotonic_decreasing
    assert_allclose(table["upper"], free["upper"].cummin(), rtol=1e-3)


@pytest.mark.filterwarnings("ignore:Only .* coefficients can be estimated")
@pytest.mark.parametrize("seed", [21, 31, 57])
def test_a_product_is_flagged_from_its_first_boundary_factor_on(seed):
    truth = {"phi": {f"time == {t}": phi for t, phi in enumerate([0.8, 0.92, 0.7, 0.8], 1)}, "p": 0.6}
    fit = crf.cjs(
        "phi ~ time; p ~ time", crf.simulate(crf.cjs, truth, [25, 15, 10, 10, 0], n_occasions=5, seed=seed)
    ).fit()
    on_boundary = (fit.predict("phi")["note"] == "boundary")[:3]
    assert on_boundary.any()
    assert fit.survivorship()["note"].str.contains("boundary")[:3].tolist() == on_boundary.cummax().tolist()


def test_it_is_averaged_over_the_effects_of_animals():
    truth = {"phi": "0.4 + 0.5 * (mixture == 2)", "p": 0.8, "pi": [0.5, 0.5]}
    fit = crf.cjs("phi ~ (1|id)", crf.simulate(crf.cjs, truth, 800, seed=1, n_occasions=5, mixtures=2)).fit()
    z, weights = np.polynomial.hermite_e.hermegauss(150)

    def plain(b):
        phi = expit(b["phi.Intercept"] + np.exp(b["phi.id.log_sd"]) * z)
        return phi ** np.arange(1, 5)[:, None] @ weights / weights.sum()

    agrees(fit, fit.survivorship(), plain)


@pytest.mark.filterwarnings("ignore::crformula.EstimationWarning")
@pytest.mark.parametrize(("link", "far"), [("logit", 400), ("logit", 8000), ("probit", 300)])
def test_flags_and_limits_do_not_depend_on_how_far_out_a_boundary_estimate_stopped(link, far):
    frame = pd.DataFrame({"ch": ["AABB", "A0BA", "BB0B", "0ABB", "0B0A", "BA0A"], "freq": 4})
    model = crf.cjs("phi ~ state", frame, links={"phi": link})
    usual = model.fit()
    far_out = model.fit(usual.params.where(usual.params.index != "phi.Intercept", far), starts=0)
    assert far_out.params["phi.Intercept"] > far / 2
    expected, found = usual.survivorship(), far_out.survivorship()
    assert set(found["note"]) == set(expected["note"]) == {"boundary"}
    np.testing.assert_allclose(found["lower"], expected["lower"], atol=0.005)
