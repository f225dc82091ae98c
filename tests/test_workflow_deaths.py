"""Every call that follows a fit, on every family with deaths."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import SurvfuncRight
from surveys import SEXES, Case

import crformula as crf

JOINT = {"S": 0.75, "p": 0.5, "r": 0.3, "F": 0.85}
CASES = {
    "seber": Case(crf.recovery, {"S": 0.6, "r": 0.3}, 1500, {"n_occasions": 5}, "S ~ sex"),
    "brownie": Case(crf.recovery, {"S": 0.6, "f": 0.12}, 1500, {"n_occasions": 5}, "f ~ 1"),
    "burnham": Case(crf.live_dead, JOINT, 600, {"intervals": [1, 2, 1, 1, 1]}, "p ~ sex"),
    "states": Case(crf.live_dead, JOINT | {"psi": [[0.7, 0.3], [0.2, 0.8]]}, 1500, {"n_occasions": 4}, ""),
    "barker": Case(
        crf.barker, JOINT | {"R": 0.3, "R_dead": 0.2, "F_return": 0}, 600, {"n_occasions": 4}, "",
        {"fixed": {"F_return": 0}},
    ),
    "known_fate": Case(crf.known_fate, {"S": 0.88}, [80, 20, 20], {"n_occasions": 6, "censoring": 0.05}, "S ~ sex"),
    "nest": Case(crf.nest, {"S": 0.95}, 150, {"n_occasions": 30, "duration": 15, "check_every": 3}, ""),
}  # fmt: skip


@cache
def fitted(name):
    case = CASES[name]
    data = crf.simulate(case.family, case.truth, case.n, seed=1, animals=SEXES, **case.design)
    return case.family(case.formulas, data, **case.options).fit()


def ordered(table):
    return bool(((table["lower"] <= table["estimate"]) & (table["estimate"] <= table["upper"])).all())


@pytest.mark.parametrize("name", CASES)
def test_every_call_on_every_family(name, tmp_path):
    case, fit = CASES[name], fitted(name)
    data = fit.model.captures
    assert fit.converged
    assert f"{fit.aicc:.2f}" in str(fit.summary())
    assert "bundance" not in str(fit.summary())
    assert ordered(fit.predict("phi"))
    assert ordered(fit.survivorship())
    with pytest.raises(crf.FormulaError, match="no abundance"):
        fit.abundance()

    models = crf.select(case.family, data, S=["1", "Time"], options=case.options)
    assert ordered(models.predict("S"))
    assert ordered(models.survivorship())
    assert crf.lr_test(*sorted(models.fits, key=lambda each: each.npar)).df == 1

    for kind in ("nonparametric", "parametric"):
        replicates = fit.bootstrap(30, kind, seed=1)
        assert replicates.failed == 0
        assert replicates.predict("S")["se"][0] == pytest.approx(fit.predict("S")["se"][0], rel=0.5)
    limits = ["lower", "upper"]
    np.testing.assert_allclose(fit.profile("S")[limits], fit.predict("S")[limits], atol=0.02)

    assert fit.histories()["observed"].sum() == fit.simulate(seed=1).n_animals == data.n_animals
    plan = {"options": case.options, "animals": SEXES, **case.design}
    design = crf.power(case.family, case.formulas, case.truth, case.n, replicates=4, seed=1, **plan)
    assert abs(design.table["relative_bias"].iloc[0]) < 0.1
    for what in ("S", "survivorship", "profile"):
        assert fit.plot(what).get_ylabel()

    fit.save(tmp_path / "fit.json")
    loaded = crf.load(tmp_path / "fit.json")
    pd.testing.assert_series_equal(loaded.bse, fit.bse, rtol=1e-6)
    pd.testing.assert_frame_equal(loaded.model.captures.to_frame(), data.to_frame())


@pytest.mark.parametrize("name", [name for name in CASES if name != "nest"])
def test_a_true_model_fits(name):
    fit = fitted(name)
    test = fit.gof(20, seed=1)
    assert test.statistic == pytest.approx((test.table["residual"] ** 2).sum())
    assert test.table["expected"].sum() == pytest.approx(test.table["observed"].sum())
    assert test.c_hat < 2.5
    assert 0.3 < fit.overdispersion().loc["fletcher", "c_hat"] < 2.5
    assert fit.plot("gof").get_xlabel()


@pytest.mark.parametrize(
    ("family", "truth"),
    [(crf.recovery, {"S": [0.9, 0.3, 0.9, 0.3], "r": 0.3}), (crf.known_fate, {"S": [0.95, 0.7, 0.95, 0.7]})],
)
def test_a_false_one_does_not(family, truth):
    fit = family("", crf.simulate(family, truth, 2000, n_occasions=4, seed=1)).fit()
    assert fit.gof(20, seed=1).c_hat > 10
    assert fit.overdispersion(n=20, seed=1).loc[["pearson", "bootstrap"], "c_hat"].min() > 10


def test_classes_that_are_alike_expect_the_same_deaths():
    data, fixed = fitted("known_fate").model.captures, {"S": {"Age < 2": 0.8}}
    plain = crf.known_fate("S ~ sex", data, fixed=fixed).fit()
    mixed = crf.known_fate("S ~ sex", data, fixed=fixed | {"pi": 0.5}, mixtures=2).fit()
    pd.testing.assert_frame_equal(plain.overdispersion(), mixed.overdispersion(), rtol=1e-5)


def test_the_deviance_of_known_fates_is_against_survival_by_group_and_interval():
    fit = fitted("known_fate")
    saturated = crf.known_fate("S ~ sex * time", fit.model.captures).fit()
    assert fit.overdispersion().loc["deviance", "statistic"] == pytest.approx(2 * (saturated.llf - fit.llf), abs=1e-3)


@pytest.mark.parametrize("name", ["seber", "burnham", "known_fate", "nest"])
def test_random_years_go_with_deaths(name):
    case = CASES[name]
    data = crf.simulate(case.family, case.truth | {"S.time": 0.5}, case.n, seed=1, **case.design)
    fit = case.family("S ~ (1|time)", data).fit()
    assert fit.llf >= case.family("", data).fit().llf - 1e-4
    assert ordered(fit.survivorship())
    assert "S.time" in fit.random_sd().index


def test_no_test_of_fit_is_made_up():
    with pytest.raises(crf.DataError, match="No test of fit"):
        fitted("nest").gof()
    for name in ("seber", "known_fate", "nest"):
        with pytest.raises(crf.DataError, match="needs live recaptures"):
            crf.gof_tests(fitted(name).model.captures)
    assert crf.gof_tests(fitted("burnham").model.captures).loc["overall", "df"] > 0


def test_kaplan_meier_is_the_model_with_time_and_agrees_with_statsmodels():
    rng = np.random.default_rng(1)
    entry = rng.integers(0, 3, 200)
    spells = pd.DataFrame({"entry": entry, "exit": entry + rng.integers(1, 5, 200), "fate": rng.random(200) < 0.4})
    data = crf.read(spells)
    curve, fit = data.kaplan_meier(), crf.known_fate("S ~ time", data).fit()
    columns = ["time", "estimate", "se", "lower", "upper"]
    pd.testing.assert_frame_equal(curve[columns], fit.survivorship()[columns], rtol=1e-5)
    peer = SurvfuncRight(spells["exit"], spells["fate"], entry=spells["entry"] + 0.5)
    np.testing.assert_allclose(curve[["estimate", "se"]].T, [peer.surv_prob, peer.surv_prob_se])
    assert "Kaplan-Meier" in str(fit.summary())
    assert "Kaplan-Meier" in [text.get_text() for text in fit.plot("survivorship").get_legend().get_texts()]


def test_kaplan_meier_says_where_it_knows_nothing():
    spells = pd.DataFrame({"entry": [0, 2, 2], "exit": [1, 3, 3], "fate": [0, 1, 0], "freq": [10, 1, 3]})
    curve = crf.read(spells).kaplan_meier()
    assert curve["estimate"].tolist() == [1, 1, 0.75]
    assert curve["lower"][0] == pytest.approx(np.exp(-1.92073 / 10))
    assert curve["note"].tolist() == ["boundary", *["assumes no deaths while none was watched"] * 2]


def test_nest_success_is_the_product_of_daily_survival():
    data = fitted("nest").model.captures
    numbers = ["estimate", "se"]
    np.testing.assert_allclose(fitted("nest").nest_success(15)[numbers], fitted("nest").predict("S", per=15)[numbers])
    fit = crf.nest("S ~ Age + Time", data).fit()
    days = {"Age": np.arange(2, 12), "Time": np.arange(4, 14)}
    product = fit.derive(lambda S: S.prod(), days)
    np.testing.assert_allclose(fit.nest_success(10, {"Age": 2}, start=5)[numbers], product[numbers], rtol=1e-5)
    stages = crf.nest("S ~ age_class", data, age_bins=[0, 6]).fit()
    young, old = stages.predict("S")["estimate"]
    assert stages.nest_success(15)["estimate"][0] == pytest.approx(young**6 * old**9)
    assert ordered(crf.compare([fit, stages, fitted("nest")]).nest_success(15))
    assert ordered(fit.bootstrap(20, seed=1).nest_success(15))
    with pytest.raises(crf.DataError, match="earlier start="):
        fit.nest_success(15, start=25)


def test_copies_of_the_dead_are_watched_as_long_as_the_living():
    data = crf.simulate(crf.known_fate, {"S": 0.7}, 20_000, n_occasions=5, censoring=0.2, seed=1)
    fit = crf.known_fate("S ~ time", data).fit()
    watched = np.mean([fit.simulate(seed).counts()["watched"] for seed in range(10)], axis=0)
    np.testing.assert_allclose(watched, data.counts()["watched"], rtol=0.02)
