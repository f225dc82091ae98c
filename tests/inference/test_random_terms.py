"""What can be asked of a fit with random effects or smooths."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from surveys import CASES, survey

import crformula as crf
from crformula.formula.splines import Wiggles

pytestmark = pytest.mark.filterwarnings("error")
MASSES = pd.DataFrame({"mass": np.linspace(-2, 2, 21).round(1)})


@pytest.fixture(scope="module")
def years():
    data = crf.simulate(crf.cjs, {"phi": 0.7, "p": 0.6, "phi.time": 0.7}, 900, n_occasions=12, seed=3)
    return crf.cjs("phi ~ (1|time)", data).fit()


def test_yearly_survival_is_shrunk_and_more_precise(years):
    shrunk, free = years.predict("phi"), crf.cjs("phi ~ time", years.model.captures).fit().predict("phi")
    assert shrunk["estimate"].std() < free["estimate"].std()
    assert 0.6 * free["se"].mean() < shrunk["se"].mean() < free["se"].mean()
    effects = years.random_effects()
    assert special.expit(years.params["phi.Intercept"] + effects["estimate"]).tolist() == pytest.approx(
        shrunk["estimate"]
    )
    assert np.corrcoef(effects["estimate"], years.model.captures.truth["phi.time"][:-1])[0, 1] > 0.8


def test_the_typical_year_has_no_effect(years):
    row, intercept = years.predict_typical("phi"), years.params["phi.Intercept"]
    assert list(row) == ["estimate", "se", "lower", "upper"]
    assert row["estimate"].item() == pytest.approx(special.expit(intercept))
    assert row["se"].item() == pytest.approx(years.bse["phi.Intercept"] * stats.logistic.pdf(intercept))
    by_sex = crf.cjs("phi ~ sex + Time + (1|time)", survey("cjs")).fit().predict_typical("phi", {"Time": [0, 9]})
    assert by_sex[["sex", "Time"]].to_numpy().tolist() == [["F", 0], ["M", 0], ["F", 9], ["M", 9]]


def test_limits_of_sigma_lie_where_the_profile_has_fallen(years):
    for limit in years.random_sd().loc["phi.time", ["lower", "upper"]]:
        held = crf.cjs("phi ~ (1|time)", years.model.captures, fixed={"phi.time": limit}).fit()
        assert years.llf - held.llf == pytest.approx(1.92, abs=0.03)


def test_a_sigma_of_zero_is_a_boundary():
    data = crf.simulate(crf.cjs, {"phi": 0.7, "p": 0.6}, 400, n_occasions=7, seed=1)
    fit, plain = crf.cjs("phi ~ (1|time)", data).fit(), crf.cjs("", data).fit()
    row = fit.random_sd().loc["phi.time"]
    assert (row["note"], row["lower"], fit.npar) == ("boundary", 0, 3)
    assert 0.1 < row["upper"] < 1
    assert fit.llf == pytest.approx(plain.llf, abs=1e-6)
    assert fit.diagnostics()[["estimate", "issue"]].to_numpy().tolist() == [["phi.time", "boundary"]]
    # A year may still differ from the mean, by as much as the upper limit allows.
    yearly, mean = fit.predict("phi"), plain.predict("phi").iloc[0]
    assert (yearly["upper"] - yearly["lower"] > 1.2 * (mean["upper"] - mean["lower"])).all()
    assert (fit.random_effects().eval("upper - lower") > row["upper"]).all()


def test_an_animals_own_effect_is_its_mean_given_its_history():
    data = crf.simulate(crf.closed, {"p": 0.4, "p.id": 1.2}, 300, n_occasions=6, seed=1)
    fit = crf.closed("p ~ (1|id)", data).fit()
    effect = fit.random_sd()["estimate"].item() * np.linspace(-8, 8, 401)
    hits = data.to_frame()["ch"].str.count("1").to_numpy()[:, None]
    weights = stats.binom.pmf(hits, 6, special.expit(fit.params["p.Intercept"] + effect))
    weights *= stats.norm.pdf(np.linspace(-8, 8, 401))
    mean, square = (weights @ power / weights.sum(axis=1) for power in (effect, effect**2))
    table = fit.random_effects()
    assert table["estimate"].to_numpy() == pytest.approx(mean, abs=1e-6)
    assert (table["se"] / np.sqrt(square - mean**2)).between(1, 1.1).all()


@pytest.mark.parametrize("kind", ["predictive", "parametric"])
def test_the_bootstrap_varies_the_years_too(years, kind):
    replicates = years.bootstrap(60, kind, seed=1)
    assert list(replicates.params) == list(years.params.index)
    assert (replicates.bse / years.bse).between(0.7, 1.45).all()
    assert replicates.predict("phi")["se"].mean() == pytest.approx(years.predict("phi")["se"].mean(), rel=0.2)


def test_selection_ranks_random_with_fixed_effects(years):
    models = crf.select(crf.cjs, years.model.captures, phi=["1", "time", "(1|time)", "s(Time)"])
    assert dict(zip(models.table["model"], models.table["npar"], strict=True)) == {
        "phi ~ 1": 2, "phi ~ time": 12, "phi ~ (1|time)": 3, "phi ~ s(Time)": 4,
    }  # fmt: skip
    assert len(models.predict("phi")) == 11
    assert {"(1|time)", "s(Time)", "time"} <= set(models.term_weights()["term"])


def test_the_statsmodels_members_leave_the_effects_out(years):
    assert years.wald_test_terms().table.index.tolist() == ["phi.Intercept", "p.Intercept"]
    assert years.t_test("p.Intercept = 0").sd.item() == pytest.approx(years.bse["p.Intercept"])
    assert years.model.fit(years.params, method="bfgs").llf == pytest.approx(years.llf)
    with pytest.raises(NotImplementedError, match="not independent"):
        years.covjhj  # noqa: B018


def test_power_judges_each_year_against_its_own_truth():
    truth = {"phi": 0.7, "p": 0.7, "phi.time": 0.8}
    table = crf.power(crf.cjs, "phi ~ (1|time)", truth, 900, n_occasions=8, replicates=6, seed=1).table
    assert table.loc["phi.time", "truth"] == pytest.approx(0.8)
    assert table.filter(like="phi[", axis=0)["coverage"].mean() > 0.8


def test_a_true_sigma_of_logit_normal_heterogeneity_is_simulated():
    by_term = crf.simulate(crf.closed, {"p": 0.3, "p.id": 1.5}, 300, n_occasions=6, seed=1)
    by_option = crf.simulate(
        crf.closed, {"p": 0.3, "sigma": 1.5}, 300, n_occasions=6, heterogeneity="logit-normal", seed=1
    )
    assert by_option.to_frame().equals(by_term.to_frame())


@pytest.mark.parametrize(
    ("name", "formulas"),
    [
        ("cjs-states", "psi ~ 0 + state:tostate + (1|time)"),
        ("huggins", "p ~ (1|id)"),
        ("popan", "entry ~ (1|time)"),
        ("pradel", "f ~ s(Time)"),
        ("robust", "p ~ (1|period:time); f0 ~ period"),
        ("stopover", "phi ~ s(Age); arrival ~ Time"),
    ],
)
def test_the_whole_workflow(name, formulas, tmp_path):
    case = CASES[name]
    fit = case.family(formulas, survey(name), **case.options).fit(starts=0)
    assert fit.converged
    assert "Random terms" in str(fit.summary())
    fit.save(tmp_path / "fit.json")
    for again in (crf.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_series_equal(again.bse, fit.bse, rtol=1e-4)
        assert (again.llf, again.npar) == (fit.llf, fit.npar)
    assert fit.simulate(1).n_occasions == survey(name).n_occasions


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        (crf.recovery, {"r": 0.4}),
        (crf.live_dead, {"r": 0.3, "p": 0.5, "F": 0.9}),
        (crf.barker, {"r": 0.3, "p": 0.5, "F": 0.9, "R": 0.2, "R_dead": 0.1, "F_return": 0.2}),
        (crf.known_fate, {}),
        (crf.nest, {}),
    ],
)
@pytest.mark.parametrize("term", ["time", "id"])
def test_the_families_with_deaths_find_a_true_sigma(family, truth, term):
    data = crf.simulate(family, truth | {"S": 0.8, f"S.{term}": 1.0}, 3000, n_occasions=8, seed=1)
    fit = family(f"S ~ (1|{term})", data, nodes=31 if term == "id" else None).fit(starts=0)
    assert abs(fit.params[f"S.{term}.log_sd"]) < 3 * fit.bse[f"S.{term}.log_sd"] < 1.5
    assert family(fit.model.formulas, fit.simulate(1)).exog_names == fit.model.exog_names


def test_an_estimated_sigmoid_stands_beside_random_years():
    truth = {"phi": "expit(2 * expit(Time - 6) - 0.5)", "p": 0.8, "phi.time": 0.3}
    data = crf.simulate(crf.cjs, truth, 3000, n_occasions=14, seed=1)
    fit = crf.cjs("phi ~ sigmoid(Time, estimate=True) + (1|time)", data).fit(starts=0)
    assert (fit.npar, fit.sigmoids()["estimate"].iloc[0]) == (6, pytest.approx(6, abs=1.5))


def smooth_fit(truth, formulas="phi ~ s(mass)", animals=MASSES):
    data = crf.simulate(crf.cjs, {"phi": truth, "p": 0.7}, 1500, n_occasions=6, animals=animals, seed=1)
    return crf.cjs(formulas, data).fit()


def test_a_straight_truth_gives_a_straight_line():
    fit = smooth_fit("expit(0.8 + 0.5 * mass)")
    line = crf.cjs("phi ~ mass", fit.model.captures).fit()
    assert fit.random_sd().loc["phi.s(mass)", "edf"] == pytest.approx(1, abs=1e-3)
    assert fit.predict("phi", MASSES)["estimate"].tolist() == pytest.approx(
        line.predict("phi", MASSES)["estimate"], 1e-4
    )


def test_a_curve_is_followed_and_plotted_with_a_band():
    fit = smooth_fit("expit(0.8 + sin(2 * mass))")
    curve = fit.predict("phi", MASSES)
    assert (np.abs(curve["estimate"] - special.expit(0.8 + np.sin(2 * MASSES["mass"]))) < 3 * curve["se"]).all()
    assert 4 < fit.random_sd()["edf"].item() < 9
    ax = fit.plot("phi")
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert ax.get_xlabel() == "mass"
    assert (band.min(), band.max()) == pytest.approx((curve["lower"].min(), curve["upper"].max()), abs=0.01)


def test_each_level_of_by_has_its_own_curve():
    animals = MASSES.merge(pd.DataFrame({"sex": ["F", "M"]}), how="cross")
    fit = smooth_fit("expit(0.8 + ifelse(sex == 'F', 1, -1) * cos(2 * mass))", "phi ~ s(mass, k=7, by=sex)", animals)
    female, male = fit.predict("phi", {"mass": 0, "sex": ["F", "M"]})["estimate"]
    assert (female, male) == pytest.approx(special.expit([1.8, -0.2]), abs=0.08)


def test_a_smooth_does_not_depend_on_the_units_of_its_variable():
    fit = smooth_fit("expit(0.8 + sin(2 * mass))")
    assert crf.cjs("phi ~ s(1000 * mass + 50)", fit.model.captures).fit().llf == pytest.approx(fit.llf, abs=1e-6)


def test_the_squared_effects_measure_a_curves_roughness():
    x, grid = np.random.default_rng(0).gamma(2, size=50), np.linspace(-1, 12, 20001)
    wiggles = Wiggles(x, np.ones(50), 7)
    bends = np.diff(wiggles(grid), 2, axis=0)
    roughness = bends.T @ bends
    assert roughness / roughness[0, 0] == pytest.approx(np.eye(5), abs=1e-3)
    assert np.square(wiggles(x)).sum(axis=1).mean() == pytest.approx(1)
    assert np.array([np.ones(50), x]) @ wiggles(x) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        ("s(time)", r"write s\(Time\)"),
        ("s(Time, k=10)", "more than the 5 distinct values"),
        ("s(Time, k=2.5)", "whole number"),
        ("s(Time, Age)", "takes one variable"),
        ("s(Time, bs='cr')", "takes one variable"),
        ("s()", "takes one variable"),
        ("sex:s(Time)", "by=sex"),
        ("s(Time > 2)", "three or more"),
    ],
)
def test_a_smooth_that_cannot_be_made_is_refused(formula, reason):
    with pytest.raises(crf.FormulaError, match=reason):
        crf.cjs(f"phi ~ {formula}", survey("cjs"))


def test_a_users_own_function_s_comes_first():
    assert crf.cjs("phi ~ s(Time)", survey("cjs"), context={"s": np.sqrt}).exog_names[1] == "phi.s(Time)"
