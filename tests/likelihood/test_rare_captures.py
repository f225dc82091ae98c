"""The likelihood keeps its digits where animals are hardly ever caught, as they are when N is unbounded."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain.cases import CASES, example, nudged, slope
from scipy import optimize
from scipy.special import log_expit

import crformula as crf
from crformula.engine import batches
from crformula.likelihood import objective

pytestmark = pytest.mark.filterwarnings("ignore::crformula.EstimationWarning")


def frame_of(seen, **covariates):
    return pd.DataFrame({"ch": ["".join(map(str, row)) for row in seen.astype(int)], **covariates})


def issues(fit):
    return set(fit.diagnostics()["issue"])


def huggins(seen, eta):
    """In logs throughout, for one predictor for each animal."""
    n_seen, log_missed = seen.sum(axis=1), log_expit(-eta)
    log_history = n_seen * log_expit(eta) + (seen.shape[1] - n_seen) * log_missed
    return (log_history - np.log(-np.expm1(seen.shape[1] * log_missed))).sum()


@pytest.mark.parametrize("worth_fusing", [0, np.inf])
@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.family != "cjs"])
def test_the_precise_form_is_the_plain_likelihood(name, worth_fusing, monkeypatch):
    case, frame, _, theta = example(name)
    monkeypatch.setattr(batches, "WORTH_FUSING", worth_fusing)
    model = case.model(frame)
    hessian, rows = model.hessian(theta), model.score_obs(theta)
    expected = case.plain(frame, model.exog_names, nudged(theta)).loglike()
    monkeypatch.setattr(objective, "RARE", 1e9)
    assert model.loglike(theta) == pytest.approx(expected[0], abs=1e-9)
    assert "_precise" in vars(model._likelihood)
    assert_allclose(model.score(theta), slope(expected), rtol=1e-6, atol=1e-6)
    assert_allclose(model.hessian(theta), hessian, rtol=1e-8, atol=1e-8)
    assert_allclose(model.score_obs(theta), rows, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("formulas", ["delta ~ state; error ~ state", "p ~ (1|id)"])
def test_the_precise_form_allows_for_records_and_own_effects(formulas, monkeypatch):
    frame = pd.DataFrame({"ch": ["A0BB", "0AA0", "BU0A", "00B0", "AB00", "000A", "0BAU"], "freq": 3})
    model = crf.popan(formulas, crf.read(frame, unknown="U"), likelihood="conditional")
    usual = model.loglike(model.start_params)
    monkeypatch.setattr(objective, "RARE", 1e9)
    assert model.loglike(model.start_params) == pytest.approx(usual, abs=1e-9)


@pytest.mark.parametrize("eta", [-10, -14, -20, -35, -40, -80])
def test_an_open_model_has_its_limit_as_capture_vanishes(eta):
    """Animals that are caught once are then spread over the occasions as the living are."""
    frame = pd.DataFrame({"ch": ["110", "011", "101", "100", "010", "001"], "rare": [0, 0, 0, 1, 1, 1]})
    fixed = {"phi": 0.6, "entry": {"time == 1": 0.5, "time == 2": 0.3}}
    model = crf.popan("p ~ rare", frame, fixed=fixed, likelihood="conditional")
    alive = np.array([0.5, 0.5 * 0.6 + 0.3, 0.6 * 0.6 + 0.2])
    theta, allowed = np.array([0, eta]), 3 * np.exp(eta) + 1e-13
    assert_allclose(model.loglikeobs(theta)[3:], np.log(alive / alive.sum()), atol=allowed)
    assert_allclose(model.score_obs(theta)[3:], 0, atol=allowed)


@pytest.mark.parametrize("n_once", [1, 3, 100, 3000])
def test_a_group_without_recaptures_converges_to_the_true_limit(n_once):
    rng = np.random.default_rng(n_once)
    usual = rng.random((80, 6)) < 0.3
    usual = usual[usual.any(axis=1)]
    seen = np.vstack([usual, np.eye(6, dtype=bool)[rng.integers(6, size=n_once)]])
    mass, is_rare = rng.normal(size=len(seen)), np.arange(len(seen)) >= len(usual)
    fit = crf.closed("p ~ rare + mass", frame_of(seen, rare=1 * is_rare, mass=mass), likelihood="conditional").fit()
    others = optimize.minimize(lambda b: -huggins(usual, b[0] + b[1] * mass[~is_rare]), [0, 0])
    assert fit.llf == pytest.approx(-others.fun - n_once * np.log(6), abs=1e-6)
    assert_allclose(fit.params[["p.Intercept", "p.mass"]], others.x, atol=1e-4)
    assert issues(fit) == {"boundary", "unbounded"}
    assert np.isfinite(fit.histories()["expected"]).all()


@pytest.mark.parametrize("scale", [1, 30, 1000])
@pytest.mark.parametrize("likelihood", ["conditional", "full"])
def test_catches_that_do_not_fall_converge_to_the_true_limit(likelihood, scale):
    frame = pd.DataFrame({"ch": ["100", "110", "010", "011", "001"], "freq": scale * np.array([6, 3, 6, 4, 12])})
    fit = crf.closed("p ~ c", frame, likelihood=likelihood).fit()
    n, recaught, missed = 31 * scale, 7 * scale, 21 * scale
    limit = -n * np.log(3) + recaught * np.log(0.25) + missed * np.log(0.75)
    if likelihood == "full":  # The number caught becomes a Poisson count.
        limit += n * np.log(n) - n
    assert fit.llf == pytest.approx(limit, abs=1e-6)
    assert issues(fit) == {"boundary", "unbounded"}


def test_a_wild_covariate_does_not_bend_the_slope():
    rng = np.random.default_rng(0)
    mass = rng.normal(size=500)
    seen = rng.random((500, 6)) < np.exp(log_expit(-1 + 0.5 * mass))[:, None]
    mass, seen = mass[seen.any(axis=1)], seen[seen.any(axis=1)]
    mass[(seen.sum(axis=1) == 1).argmax()] = -100
    with pytest.warns(crf.DataWarning, match="mass"):
        model = crf.closed("p ~ mass", frame_of(seen, mass=mass), likelihood="conditional")
    fit = model.fit()
    assert_allclose(fit.params, optimize.minimize(lambda b: -huggins(seen, b[0] + b[1] * mass), [0, 0]).x, atol=1e-4)
    assert issues(fit) == {"unbounded"}
