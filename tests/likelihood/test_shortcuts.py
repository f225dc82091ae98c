"""A large fit is first climbed on binned or fewer animals, and partly by gradients. It ends where Newton alone does."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import crformula as crf
from crformula.engine import optimize, surface
from crformula.engine.ascent import Ascent, Likeness
from crformula.engine.binning import MOST_LOST, binned
from crformula.engine.optimize import maximize
from crformula.likelihood import coarse


def birds(n, symbols="01", n_occasions=6, seed=1, p=0.5):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 4)), columns=["mass", "wing", "tail", "bill"])
    frame["load"] = rng.lognormal(0, 1.5, n)
    frame["site"] = np.where(np.arange(n) < 4, "rare", rng.choice(["east", "west"], n))
    first, alive = rng.integers(0, n_occasions - 1, n), np.zeros(n, bool)
    codes = np.zeros((n, n_occasions), int)
    for t in range(n_occasions):
        alive &= rng.random(n) < expit(1 + 0.8 * frame["mass"] - 0.3 * frame["wing"] - 0.05 * frame["load"])
        codes[:, t] = ((alive & (rng.random(n) < p)) | (first == t)) * rng.integers(1, len(symbols), n)
        alive |= first == t
    return frame.assign(ch=["".join(row) for row in np.array(list(symbols))[codes]])


MANY = "phi ~ mass + wing + tail + bill"
# Each with the kind of likeness that it should get.
MODELS = {
    "one covariate": ("bins", lambda: crf.cjs("phi ~ mass + site; p ~ time", birds(1500))),
    "skewed": ("bins", lambda: crf.cjs("phi ~ load; p ~ 1", birds(1500))),
    "curved": ("bins", lambda: crf.cjs("phi ~ poly(mass, 2); p ~ 1", birds(1500))),
    "confounded": ("bins", lambda: crf.cjs("phi ~ time; p ~ time + I(mass * (Time < 2))", birds(1500))),
    "states": ("bins", lambda: crf.cjs("phi ~ state + mass; p ~ state", birds(800, "0AB"))),
    "conditional": ("bins", lambda: crf.closed("p ~ mass + c", birds(800), likelihood="conditional")),
    "bounded": ("bins", lambda: crf.cjs("phi ~ mass; p ~ 1", birds(800), links={"p": "identity"})),
    "at a wall": ("bins", lambda: crf.cjs("phi ~ mass; p ~ 1", birds(800), links={"phi": "identity"})),
    "boundary": ("bins", lambda: crf.cjs("phi ~ mass; p ~ 1", birds(800, p=1))),
    "four covariates": ("share", lambda: crf.cjs(MANY, birds(2000))),
    "a level that the share lacks": ("share", lambda: crf.cjs(MANY + "; p ~ site", birds(2500))),
    "fifty animals": (None, lambda: crf.cjs(MANY, birds(50))),
}


def assert_same_fit(one, other):
    assert (one.converged, one.npar) == (other.converged, other.npar)
    assert one.llf == pytest.approx(other.llf, abs=1e-6)
    for name in ("phi", "p") if "phi.Intercept" in one.params else ("p",):
        ours, theirs = one.predict(name), other.predict(name)
        sound = theirs["se"] > 1e-3
        np.testing.assert_allclose(ours["estimate"][sound], theirs["estimate"][sound], atol=1e-6)
        np.testing.assert_allclose(ours["se"][sound], theirs["se"][sound], rtol=1e-4)
        assert (ours["se"].isna() == theirs["se"].isna()).all()


@pytest.mark.parametrize("name", MODELS)
def test_a_likeness_leads_to_the_exact_optimum(name, monkeypatch):
    kind, build = MODELS[name]
    monkeypatch.setattr(coarse, "LEAST_OPERATIONS", np.inf)
    plain = build().fit()
    monkeypatch.setattr(coarse, "LEAST_OPERATIONS", 0)
    model = build()
    likeness = coarse.likeness_of(model._likelihood)
    assert kind == (likeness and ("share" if likeness.error == coarse.ERROR_OF_A_SHARE else "bins"))
    fit = model.fit()
    assert_same_fit(fit, plain)
    assert fit.llf == pytest.approx(model.loglike(fit.params), abs=1e-8)


@pytest.mark.parametrize("name", ["one covariate", "states", "at a wall", "boundary", "fifty animals"])
def test_steps_by_gradients_lead_to_newtons_optimum(name, monkeypatch):
    monkeypatch.setattr(coarse, "LEAST_OPERATIONS", np.inf)
    # The fifty have a second, nearly separated optimum. Which distant start meets it depends on the path taken.
    fits, starts = [], 0 if name == "fifty animals" else None
    for price in (0, np.inf):
        monkeypatch.setattr(surface, "WORTH_COASTING", price)
        monkeypatch.setattr(optimize, "VERY_DEAR", price)
        fits.append(MODELS[name][1]().fit(starts=starts))
    assert_same_fit(*fits)


@pytest.mark.parametrize("maxiter", [1, 2, 300])
def test_coarse_steps_count_and_are_reported(maxiter, monkeypatch):
    monkeypatch.setattr(coarse, "LEAST_OPERATIONS", 0)
    model, seen = MODELS["skewed"][1](), []
    fit = model.fit(maxiter=maxiter, callback=seen.append)
    assert 0 < len(seen) <= maxiter and fit.converged == (maxiter == 300)
    np.testing.assert_array_equal(seen[-1], fit.params)
    assert fit.llf == pytest.approx(model.loglike(fit.params), abs=1e-8)


def test_bins_keep_levels_apart_and_nearly_all_the_variance():
    rng = np.random.default_rng(0)
    level, x, weights = rng.integers(0, 2, 2000), rng.normal(50, 3, 2000), rng.integers(1, 4, 2000).astype(float)
    features = np.column_stack([np.ones(2000), level, x, x * level, np.full(2000, 0.3)])
    bins = binned(features, weights, most=100, cheap=0)
    rounded = bins.features[bins.of_profile]
    np.testing.assert_array_equal(rounded[:, :2], features[:, :2])
    np.testing.assert_allclose(weights @ rounded, weights @ features)
    assert np.var(x - rounded[:, 2]) < MOST_LOST * np.var(x)
    assert binned(features, weights, most=100, cheap=100).lost < bins.lost / 5
    assert binned(features, weights, most=4, cheap=0) is None
    assert binned(np.where(x[:, None] > 57, np.nan, features), weights, most=100, cheap=0) is None


@pytest.mark.parametrize("name", ["boundary", "classes"])
def test_a_likeness_that_ends_on_a_boundary_is_not_followed_there(name, monkeypatch):
    """The likeness here is that of other animals, which were all caught whenever they were alive."""
    formula, options = "phi ~ mass; p ~ 1", {}
    if name == "classes":
        formula, options = "phi ~ mass; p ~ mixture", {"mixtures": 2}
    likelihood = crf.cjs(formula, birds(400), **options)._likelihood
    misleading = crf.cjs(formula, birds(400, p=1), **options)._likelihood
    likeness = Likeness(misleading, error=0.05, is_prone=name == "classes")
    peak = Ascent(likelihood, likeness, likelihood.basis, maxiter=300).climb(likelihood.start)
    assert peak.coarse is None
    assert peak.llf == pytest.approx(maximize(likelihood, likelihood.start, likelihood.basis).llf, abs=1e-6)


def test_many_animals_at_a_curved_wall_take_few_steps():
    """Growth cannot be less than survival, for any of the masses."""
    rng = np.random.default_rng(0)
    mass, first, alive = rng.normal(0, 2, 600), rng.integers(0, 2, 600), np.zeros(600, bool)
    codes = np.zeros((600, 8), int)
    for t in range(8):
        alive = (alive & (rng.random(600) < expit(1 + 1.5 * mass))) | (first == t)
        codes[:, t] = alive & (rng.random(600) < 0.8)
    frame = pd.DataFrame({"ch": ["".join(map(str, row)) for row in codes], "mass": mass + 20})[codes.any(axis=1)]
    likelihood = crf.pradel("phi ~ mass:time; p ~ time", frame)._likelihood
    peak = maximize(likelihood, likelihood.start, likelihood.basis)
    assert peak.converged and likelihood.room(peak.theta) < 1e-6
    assert peak.iterations < 80


def test_a_basis_without_its_zeros_gives_the_same_derivatives(monkeypatch):
    dense = MODELS["states"][1]()._likelihood
    expected = dense.derivatives(dense.start, dense.basis)
    monkeypatch.setattr(surface, "LARGE_MATRIX", 0)
    monkeypatch.setattr(surface, "MOSTLY_EMPTY", 1.1)
    model = MODELS["states"][1]()
    for one, other in zip(model._likelihood.derivatives(dense.start, model._likelihood.basis), expected, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-10, atol=1e-10)
