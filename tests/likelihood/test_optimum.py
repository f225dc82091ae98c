"""The default fit finds the best optimum, and `maxiter` and `callback` mean what they do in statsmodels."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import crformula as crf
from crformula.engine import optimize

# After Dupuis (1995): animals that alternate between two states, or stay and are missed.
ALTERNATING = ["2021202", "2020201", "2020202", "2201021", "1110101", "1010101", "1010102", "2102011"]
STAY = {"phi": "expit(1.5 - 0.3 * Age)", "p": "expit(0.1 * Age - 0.3)", "arrival": [0.2, 0.25, 0.2, 0.15, 0.1, 0.1]}
CLASSES = {"p": {"mixture == 1": 0.15, "mixture == 2": 0.7}, "pi": [0.6, 0.4]}


def open_model(**options):
    data = crf.simulate(crf.cjs, {"phi": 0.8, "p": 0.5}, 200, n_occasions=5, seed=1)
    return crf.cjs("phi ~ Time", data, **options)


def mixture_model():
    data = crf.simulate(crf.closed, CLASSES, 300, n_occasions=7, mixtures=2, seed=1)
    return crf.closed("p ~ mixture", data, mixtures=2)


def stopover_model(seed):
    data = crf.simulate(crf.stopover, STAY, 150, n_occasions=6, seed=seed)
    return crf.stopover("phi ~ age_class; p ~ age_class; arrival ~ Time", data, age_bins=[0, 1, 3])


STARTS = {
    "plain": (open_model, [0.1, 0.1, 0.1]),
    "with a barrier": (lambda: open_model(links={"phi": "identity"}), [0.5, 0.01, 0.1]),
    "classes out of order": (mixture_model, [1, -3, 0, 4]),
}


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("formula", "best"), [("p ~ 1", -204.27), ("p ~ state", -198.94)])
def test_strong_movement_is_tried(formula, best, seed):
    model = crf.cjs(formula, pd.DataFrame({"ch": ALTERNATING, "freq": 4}), fixed={"phi": 1})
    assert model.fit(starts=0).llf < best - 1
    assert model.fit(seed=seed).llf == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize("formula", ["p ~ 1", "p ~ state"])
def test_the_short_cuts_of_a_very_dear_climb_hide_no_better_optimum(formula, monkeypatch):
    model = crf.cjs(formula, pd.DataFrame({"ch": ALTERNATING, "freq": 4}), fixed={"phi": 1})
    best = model.fit().llf
    monkeypatch.setattr(optimize, "VERY_DEAR", 0)
    assert model.fit(starts=2).llf == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize(
    ("family", "formulas", "truth", "n", "seed", "gain"),
    [
        (crf.cjs, "phi ~ Age; p ~ Age", {"phi": 0.75, "p": 0.35}, 40, 1235, 1.25),
        (crf.popan, "p ~ Time", {"phi": 0.8, "p": 0.2, "f": 0.2}, 40, 1420, 0.97),
    ],
)
def test_slopes_that_trade_off_find_the_better_end_of_their_ridge(family, formulas, truth, n, seed, gain):
    model = family(formulas, crf.simulate(family, truth, n, n_occasions=7, seed=seed))
    with pytest.warns(crf.EstimationWarning) as heard:
        fit = model.fit()
    assert any("poorer optimum" in str(warning.message) for warning in heard)
    assert fit.llf - model.fit(starts=0).llf == pytest.approx(gain, abs=0.01)


@pytest.mark.parametrize("seed", [2, 5, 7, 8])
def test_a_stopover_with_age_in_both_finds_the_best(seed):
    model = stopover_model(seed)
    best = model.fit(starts=40, seed=1).llf
    assert model.fit(starts=0).llf < best - 0.1
    assert model.fit().llf == pytest.approx(best, abs=1e-3)


def test_a_distant_start_that_ends_lower_draws_no_warning():
    model = stopover_model(3)
    fit = model.fit(starts=30)
    assert "local optima" not in set(fit.diagnostics()["issue"])
    assert len(fit._solution.reached) < 31
    assert fit.llf == pytest.approx(model.fit(starts=0).llf)


@pytest.mark.parametrize("is_first", [False, True])
def test_a_start_that_sticks_on_a_flat_link_is_no_local_optimum(is_first):
    model = crf.cjs("", crf.simulate(crf.cjs, {"phi": 0.95, "p": 0.5}, 40, n_occasions=5, seed=1))
    best, stuck = model.fit(), [40.0, 0.0]
    on_the_flat = optimize.maximize(model._likelihood, np.array(stuck), model._likelihood.basis)
    assert on_the_flat.converged and 0.05 < best.llf - on_the_flat.llf < 1.9
    fit = model.fit(stuck) if is_first else model.fit(starts=[stuck])
    assert fit.llf == pytest.approx(best.llf)
    assert "local optima" not in set(fit.diagnostics()["issue"])


def weighed_birds(seed, slope):
    rng = np.random.default_rng(seed)
    mass, alive, codes = rng.normal(size=400), np.ones(400, bool), np.ones((400, 4), int)
    for t in range(1, 4):
        alive &= rng.random(400) < 1 / (1 + np.exp(-1 - slope * mass))
        codes[:, t] = alive & (rng.random(400) < 0.5)
    return pd.DataFrame({"ch": ["".join(map(str, row)) for row in codes], "mass": mass, "sex": ["F", "M"] * 200})


def test_a_sine_link_that_folds_over_is_told():
    model = crf.cjs("phi ~ mass", weighed_birds(0, 4), links={"phi": "sin"})
    with pytest.warns(crf.EstimationWarning, match="sine link of phi folds over"):
        fit = model.fit(starts=0)
    heavy, heaviest = fit.predict("phi", {"mass": [2, 3]})["estimate"]
    assert heaviest < heavy


@pytest.mark.parametrize(
    ("formula", "start"),
    [("phi ~ mass", None), ("phi ~ sex", [0.5, 2, 0]), ("phi ~ sex + sex:mass", [0.5, 2, 0, 0, 0])],
)
def test_a_sine_link_whose_turns_reverse_nothing_draws_no_warning(formula, start):
    fit = crf.cjs(formula, weighed_birds(0, 0.3), links={"phi": "sin"}).fit(start, starts=0)
    assert start is None or fit.params.iloc[:2].sum() > 2
    assert fit.diagnostics().empty


def test_a_clear_optimum_gets_few_starts():
    truth = {"phi": 0.8, "p": 0.6, "psi": [[0.7, 0.3], [0.2, 0.8]]}
    fit = crf.cjs("p ~ state", crf.simulate(crf.cjs, truth, 500, n_occasions=6, seed=1)).fit()
    assert len(fit._solution.reached) == 3


@pytest.mark.parametrize("method", [None, "nm", "bfgs"])
@pytest.mark.parametrize("name", STARTS)
def test_no_steps_keep_the_start(name, method):
    build, start = STARTS[name]
    model = build()
    fit = model.fit(start, method, maxiter=0)
    assert_array_equal(fit.params, start)
    assert fit.llf == pytest.approx(model.loglike(start))
    assert not fit.converged


def test_no_steps_from_the_optimum_give_the_fit():
    fit = open_model().fit()
    again = fit.model.fit(fit.params, maxiter=0)
    assert again.converged
    assert_allclose(again.bse, fit.bse)


def test_no_steps_from_an_impossible_start_are_refused():
    with pytest.raises(crf.DataError, match="maxiter=0"):
        open_model(links={"phi": "identity"}).fit([3, 0, 0], maxiter=0)


@pytest.mark.parametrize("name", STARTS)
def test_a_few_steps_are_the_first_of_the_whole_climb(name):
    build, start = STARTS[name]
    model, whole, few = build(), [], []
    fit = model.fit(start, callback=whole.append)
    short = model.fit(start, maxiter=2, callback=few.append)
    assert_array_equal(few, whole[:2])
    assert_array_equal(short.params, few[-1])
    assert_array_equal(fit.params, whole[-1])


@pytest.mark.parametrize("method", ["nm", "bfgs", "lbfgs", "newton"])
def test_the_callback_of_a_method_sees_coefficients(method):
    seen = []
    fit = open_model().fit(method=method, callback=seen.append)
    assert_allclose(seen[-1], fit.params, atol=0.01)


def test_a_callback_cannot_disturb_the_fit():
    model = open_model()
    assert_array_equal(model.fit(callback=lambda params: params.fill(np.nan)).params, model.fit().params)


def test_the_study_of_optima_runs(monkeypatch, capsys):
    script = Path(__file__).resolve().parents[2] / "examples" / "optimum_study.py"
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script), "--replicates", "2", "--only", "two_states"])
    runpy.run_path(str(script), run_name="__main__")
    assert "default misses: 0 " in capsys.readouterr().out
