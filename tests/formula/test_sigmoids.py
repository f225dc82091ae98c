"""sigmoid(x, estimate=True)."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crformula as crf

YEARS = {"n_occasions": 14, "occasions": {"year": np.arange(1980, 1994)}}
ANIMALS = {"mass": np.linspace(10, 30, 41).repeat(2), "sex": ["F", "M"] * 41}
FALL = "expit(1.8 - 1.6 * expit((year - 1985) / 1.2))"
ESTIMATED = "sigmoid(year, estimate=True)"


@cache
def by_year(phi=FALL, n=4000, seed=1):
    return crf.simulate("cjs", {"phi": phi, "p": 0.6}, n, seed=seed, animals={"sex": ["F", "M"]}, **YEARS)


@cache
def by_mass():
    truth = {"phi": "expit(-0.5 + (2 + (sex == 'M')) * expit((mass - 18) / 1.5))", "p": 0.6}
    return crf.simulate("cjs", truth, 4000, n_occasions=6, animals=ANIMALS, seed=1)


@cache
def changing_mass():
    frame = by_mass().to_frame()
    frame = frame.assign(**{f"w{t}": frame["mass"] + np.sin(t + np.arange(len(frame)) % 3) for t in range(1, 7)})
    return crf.read(frame.drop(columns="mass"))


@cache
def fitted():
    return crf.cjs(f"phi ~ {ESTIMATED}", by_year()).fit()


CASES = {
    "occasions": (by_year, "phi ~ {}", "year"),
    "offset": (by_year, "phi ~ {} + offset(0.01 * Time)", "log(year - 1970)"),
    "animals": (by_mass, "phi ~ {}", "mass"),
    "interaction": (by_mass, "phi ~ sex * {}", "mass"),
    "no margin": (by_mass, "phi ~ 0 + sex:{} + time", "mass"),
    "time-varying": (changing_mass, "phi ~ {}", "w"),
}


@pytest.mark.parametrize("name", CASES)
def test_it_is_the_fixed_sigmoid_of_its_own_shape_and_beats_its_neighbours(name):
    data, formula, x = CASES[name]
    fit = crf.cjs(formula.format(f"sigmoid({x}, estimate=True)"), data()).fit()
    (center, scale), (of_center, of_scale) = fit.sigmoids()[["estimate", "se"]].to_numpy().T.tolist()

    def fixed(center, scale):
        return crf.cjs(formula.format(f"sigmoid({x}, {center!r}, {scale!r})"), data()).fit()

    same = fixed(center, scale)
    assert (fit.llf, fit.npar) == (pytest.approx(same.llf, abs=1e-7), same.npar + 2)
    assert_allclose(fit.params[:-2], same.params, atol=1e-5)
    assert_allclose(fit.predict("phi")["estimate"], same.predict("phi")["estimate"], atol=1e-6)
    assert_allclose(fit.abundance()["estimate"], same.abundance()["estimate"], rtol=1e-6)
    assert max(fixed(center + of_center, scale).llf, fixed(center, scale + of_scale).llf) < fit.llf - 0.2


@pytest.mark.filterwarnings("ignore::crformula.EstimationWarning")
@pytest.mark.parametrize(("phi", "n", "seed"), [(FALL, 4000, 1), (FALL, 50, 2), ("0.7", 500, 3)])
def test_it_is_the_best_of_the_fixed_ones(phi, n, seed):
    data = by_year(phi, n, seed)
    shapes = [f"sigmoid(year, {center}, {scale})" for center in np.arange(1980.5, 1992) for scale in (0.05, 1.2)]
    best = max(crf.cjs(f"phi ~ {shape}", data).fit(starts=0).llf for shape in shapes)
    assert crf.cjs(f"phi ~ {ESTIMATED}", data).fit().llf > best - 1e-4


def test_derivatives_match_finite_differences():
    model = crf.cjs("phi ~ sex * sigmoid(mass, estimate=True); p ~ sigmoid(Time, estimate=True)", by_mass())
    theta = np.array([0.1, 0.2, 1.0, 0.3, 0.2, 0.5, 19.0, 0.4, 2.5, -0.3])
    steps = 1e-5 * np.eye(len(theta))
    slopes = [(model.loglike(theta + h) - model.loglike(theta - h)) / 2e-5 for h in steps]
    bends = [(model.score(theta + h) - model.score(theta - h)) / 2e-5 for h in steps]
    assert_allclose(model.score(theta), slopes, atol=1e-4)
    assert_allclose(model.hessian(theta), bends, atol=1e-4)


@pytest.mark.filterwarnings("error")
def test_shape_is_in_the_units_of_x():
    table = fitted().sigmoids()
    assert ((table["lower"] < [1985, 1.2]) & (table["upper"] > [1985, 1.2])).all() and "note" not in table
    days = crf.cjs("phi ~ sigmoid(365 * (year - 1980), estimate=True)", by_year()).fit().sigmoids()
    assert_allclose(days["estimate"], 365 * (table["estimate"] - [1980, 0]), rtol=1e-5)
    assert_allclose(days["se"], 365 * table["se"], rtol=1e-4)


def test_a_written_shape_is_only_a_start():
    fit = crf.cjs("phi ~ sigmoid(year, center=2100, scale=0.1, estimate=TRUE)", by_year()).fit()
    assert fit.llf == pytest.approx(fitted().llf, abs=1e-7)


@pytest.mark.parametrize("phi", ["0.7", "expit(2 - 0.15 * Time)", "expit(1.5 - 1.2 * (year > 1986))"])
def test_no_effect_a_line_and_a_step_are_flagged(phi):
    with pytest.warns(crf.EstimationWarning, match="do not determine the shape"):
        fit = crf.cjs(f"phi ~ {ESTIMATED}", by_year(phi, 1500, 4)).fit()
    assert fit.converged and (fit.sigmoids()["note"] == "shape not determined").all()
    assert "shape not determined" in set(fit.diagnostics()["issue"])


def test_summary_states_a_plain_sigmoid():
    fit = crf.cjs("phi ~ sigmoid(year)", by_year()).fit()
    assert fit.sigmoids()["estimate"].tolist() == [1986.5, 1.3]
    assert "1986.5000" in str(fit.summary()) and "1.3000" in str(fit.summary())


def test_workflow(tmp_path):
    fit, years = fitted(), {"year": [1984.5, 2000]}
    intercept, height, _, center, log_scale = fit.params
    eta = intercept + height / (1 + np.exp((center - np.array(years["year"])) / np.exp(log_scale)))
    assert_allclose(fit.predict("phi", years)["estimate"], 1 / (1 + np.exp(-eta)))
    fit.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(crf.load(tmp_path / "fit.json").sigmoids(), fit.sigmoids())
    assert (fit.bootstrap(40, seed=1).bse / fit.bse).between(0.6, 1.6).all()
    assert ESTIMATED in crf.select(crf.cjs, by_year(), phi=["year", "sigmoid(year)", ESTIMATED]).table["model"][0]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (f"I(2 * {ESTIMATED})", "cannot stand inside"),
        (f"s({ESTIMATED})", "cannot stand inside"),
        (f"offset({ESTIMATED})", "cannot stand inside"),
        (f"{ESTIMATED}:sigmoid(Time, estimate=True)", "cannot multiply"),
        (f"time + {ESTIMATED}", "no shape to estimate"),
        ("sigmoid(year, estimate=1 > 0)", "True or False"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(crf.FormulaError, match=message):
        crf.cjs(f"phi ~ {formula}", by_year())
