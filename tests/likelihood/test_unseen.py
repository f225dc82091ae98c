"""A formula for the number never caught."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import crformula as crf

SITES = pd.DataFrame({"site": ["a", "b", "c"], "area": [1.0, 2.0, 4.0], "freq": [1, 2, 4]})
OPEN = {"phi": 0.8, "p": 0.35}
SURVEYS = {
    crf.closed: ({"p": 0.25}, {"n_occasions": 4}),
    crf.popan: (OPEN | {"entry": [0.4, 0.2, 0.2, 0.1, 0.1]}, {"n_occasions": 5}),
    crf.robust: (OPEN, {"periods": [3, 3, 3]}),
    crf.stopover: (OPEN | {"arrival": [0.4, 0.2, 0.2, 0.1, 0.1]}, {"n_occasions": 5}),
}


def survey(family=crf.closed, n=350, seed=1, **truth):
    usual, plan = SURVEYS[family]
    return crf.simulate(family, usual | truth, n, animals=SITES, seed=seed, **plan)


@pytest.mark.parametrize("family", SURVEYS)
def test_a_common_f0_is_the_free_model_under_that_constraint(family):
    data = survey(family)
    free, fit = family("p ~ 1", data, groups="site"), family("f0 ~ 1", data, groups="site").fit()
    first = len(fit.params) - 1
    tie = np.eye(first + 1)[np.minimum(np.arange(free.nparams), first)]
    best = optimize.minimize(
        lambda x: -free.loglike(tie @ x), free.start_params[: first + 1], jac=lambda x: -free.score(tie @ x) @ tie
    )
    assert fit.params.index[-1] == "f0.Intercept" and fit.npar == first + 1
    assert fit.llf == pytest.approx(-best.fun, abs=1e-6)
    np.testing.assert_allclose(fit.params, best.x, atol=1e-3)
    information = -tie.T @ free.hessian(tie @ fit.params.to_numpy()) @ tie
    np.testing.assert_allclose(fit.cov_params(), np.linalg.inv(information), rtol=1e-5, atol=1e-9)
    np.testing.assert_allclose(fit.model.score_obs(best.x + 0.1).sum(axis=0), fit.model.score(best.x + 0.1))
    assert "f0 ~ 1" in str(fit.summary()) and "Estimates of f0" in str(fit.summary())
    assert fit.simulate(seed=1).n_animals == pytest.approx(data.n_animals, rel=0.2)
    assert np.isfinite(fit.bootstrap(5, seed=1).predict("f0")["se"]).all()


@pytest.mark.parametrize("family", SURVEYS)
@pytest.mark.parametrize("n", [40, 350])
def test_a_saturated_formula_is_the_free_model(family, n):
    data, formula = survey(family, n, p=0.5), "f0 ~ period * site" if family is crf.robust else "f0 ~ site"
    free, fit = family("p ~ 1", data, groups="site").fit(), family(formula, data, groups="site").fit()
    assert (fit.llf, fit.npar) == (pytest.approx(free.llf, abs=1e-5), free.npar)
    for ask in (lambda f: f.population_size(), lambda f: f.abundance(), lambda f: f.profile("N")):
        pd.testing.assert_frame_equal(ask(fit), ask(free), rtol=5e-3, atol=1e-3)
    pd.testing.assert_frame_equal(fit.predict("f0"), free.predict("f0"), rtol=5e-3, atol=1e-3)


def test_covariates_offsets_and_new_values(tmp_path):
    data = survey()
    fit = crf.closed("f0 ~ offset(log(area))", data, groups="site").fit()
    density, f0 = np.exp(fit.params["f0.Intercept"]), fit.predict("f0")
    np.testing.assert_allclose(f0["estimate"], density * SITES["area"])
    np.testing.assert_allclose(f0["se"], fit.population_size()["se"])
    assert fit.predict("f0", {"area": 10})["estimate"].item() == pytest.approx(10 * density)
    assert fit.predict("f0", {"site": "b"})["estimate"].item() == pytest.approx(2 * density)
    limits = np.exp(fit.profile("f0.Intercept")[["lower", "upper"]].to_numpy()) * SITES[["area"]].to_numpy()
    caught = (fit.population_size()["estimate"] - f0["estimate"]).to_numpy()[:, None]
    np.testing.assert_allclose(fit.profile("N")[["lower", "upper"]], caught + limits, rtol=1e-5)
    np.testing.assert_allclose(fit.profile("f0")[["lower", "upper"]], limits, rtol=1e-3)
    fit.save(tmp_path / "fit.json")
    for again in (crf.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(again.predict("f0"), f0)
    assert fit.plot("profile", x="N.log_unseen[b]").lines and fit.plot("f0").has_data()


def test_selection_averages_over_formulas_and_the_free_model():
    ranked = crf.select(crf.closed, survey(), f0=[None, "1", "log(area)"], options={"groups": "site"})
    np.testing.assert_allclose(np.sort(ranked.predict("f0")["se"]), np.sort(ranked.population_size()["se"]), rtol=1e-6)


def test_periods_and_states_of_a_robust_design():
    truth = OPEN | {"psi": [[0.8, 0.2], [0.3, 0.7]]}
    data = crf.simulate(crf.robust, truth, 400, periods=[3, 3, 3], seed=2)
    fit = crf.robust("f0 ~ Period + state", data).fit()
    assert list(fit.params.index[-3:]) == ["f0.Intercept", "f0.Period", "f0.state[T.B]"]
    np.testing.assert_allclose(fit.predict("f0")["se"], fit.abundance("state")["se"])
    assert stats.chi2.sf(*crf.lr_test(fit, crf.robust("p ~ 1", data).fit())[:2]) > 0.001


def test_none_missed_is_a_boundary_with_an_upper_limit():
    fit = crf.closed("f0 ~ 1", survey(n=35, p=0.8), groups="site").fit()
    for table in (fit.predict("f0"), fit.population_size(), fit.population_size([])):
        assert (table["note"] == "boundary").all()
        assert (table["upper"] - table["lower"]).between(0.05, 5).all()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("f0 ~ site", {}, "groups='site'"),
        ("f0 ~ time", {}, "not a variable of f0"),
        ("f0 ~ 0", {}, "no coefficient"),
        ("f0 ~ 1", {"likelihood": "conditional"}, "full likelihood"),
        ("f0 ~ 1", {"fixed": {"f0": 0}}, "no fixed values"),
        ("f0 ~ sigmoid(area, estimate=True)", {"groups": "site"}, "log-linear"),
        ("N ~ 1", {}, "formula for f0"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(crf.FormulaError, match=message):
        crf.closed(formula, survey(), **options)


def test_dependent_lists_are_the_log_linear_model():
    """With the first two dependent, the number missed is n001 (n100 + n010 + n110) / (n101 + n011 + n111)."""
    lists = pd.DataFrame(
        {"ch": ["100", "010", "110", "001", "101", "011", "111"], "freq": [90, 80, 70, 99, 30, 25, 20]}
    )
    fit = crf.closed("p ~ time + I((time == 2) * previous)", lists, likelihood="conditional").fit()
    assert fit.population_size()["estimate"].item() == pytest.approx(414 + 99 * 240 / 75)


def test_the_null_model_has_a_constant_f0():
    fit, null = (crf.closed(formula, survey(), groups="site").fit() for formula in ("f0 ~ site", "f0 ~ 1"))
    assert fit.llnull == pytest.approx(null.llf) and fit.llr_pvalue < 0.01
