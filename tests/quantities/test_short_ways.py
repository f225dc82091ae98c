"""The short ways to a count agree with counting along the chain."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crformula as crf
from crformula.engine import node_values
from crformula.quantities import abundance, counting, horvitz_thompson
from crformula.quantities.rows import Rows
from crformula.quantities.tally import ESTIMATE, Measures, Tally, history_terms


def animals(n, symbols, seed=0, n_occasions=5):
    """Sparse histories with no pattern, a few of which end in a loss."""
    rng = np.random.default_rng(seed)
    codes = np.where(rng.random((n, n_occasions)) < 0.4, rng.choice(list(symbols), (n, n_occasions)), "0")
    frame = pd.DataFrame({"ch": ["".join(row) for row in codes], "sex": rng.choice(["F", "M"], n)})
    frame["mass"], frame["freq"] = rng.normal(size=n).round(1), rng.choice([1, 2, 3, -1], n, p=[0.6, 0.2, 0.15, 0.05])
    return frame[(codes != "0").any(axis=1)]


def assert_same(first, second, sample, fit):
    solution = fit._fit.solution
    found, expected = (each.evaluate(sample, solution.theta, solution.identification.root) for each in (first, second))
    for name in ("value", "jacobian", "variance"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-8, atol=1e-8)
    assert first.notes == second.notes
    return found, expected


@pytest.mark.parametrize("variance", ["joint", "taylor", "delta"])
@pytest.mark.parametrize(
    ("family", "formulas", "symbols", "n", "by", "options"),
    [
        (crf.cjs, "phi ~ age; p ~ time + mass", "1", 90, "sex", {}),
        (crf.cjs, "p ~ state + sex", "ABC", 30, ["state", "sex"], {}),
        (crf.cjs, "p ~ time", "1", 60, None, {"fixed": {"p": {"time == 3": 0.5}}}),
        (crf.cjs, "phi ~ sigmoid(mass); p ~ (1|time)", "1", 150, None, {"fixed": {"phi": {"sex == 'F'": 0.8}}}),
        (crf.popan, "p ~ sex", "1", 60, None, {"groups": "sex"}),
    ],
)
def test_captures_that_tell_their_p_need_no_decoding(monkeypatch, family, formulas, symbols, n, by, options, variance):
    monkeypatch.setattr(node_values, "_AT_ONCE", 7)
    fit = family(formulas, animals(n, symbols), **options).fit()
    model, rng = fit._model, np.random.default_rng(0)
    direct = abundance.abundance(model, by, "ht", variance)
    assert isinstance(direct.evaluate.__self__, horvitz_thompson._Direct)
    monkeypatch.setattr(horvitz_thompson, "what_captures_tell", lambda life, rows: None)
    decoded = abundance.abundance(model, by, "ht", variance)
    resample = model.sample.take(rng.integers(len(model.sample.freq), size=n))
    for sample in (model.sample, resample, resample.reweighted(rng.poisson(1, n).astype(float))):
        assert_same(direct, decoded, sample, fit)


@pytest.mark.parametrize(("formulas", "likelihood"), [("p ~ time + sex", "full"), ("p ~ mass + c", "conditional")])
@pytest.mark.parametrize("by", [None, "sex"])
def test_a_closed_population_is_its_size_less_its_losses(formulas, likelihood, by):
    fit = crf.closed(formulas, animals(70, "1"), groups="sex", likelihood=likelihood).fit()
    model = fit._model
    counted = counting.decoded(model, Rows(model.family, by))
    found, expected = assert_same(abundance.abundance(model, by), counted, model.sample, fit)
    assert np.ptp(found.value) > 0
    assert_allclose(found.covariance(), expected.covariance(), atol=1e-8)


def test_a_tally_has_the_same_slopes_along_markers_as_along_coefficients():
    fit = crf.cjs("", animals(60, "1")).fit()
    model, theta = fit._model, fit._fit.solution.theta
    rows, answers = Rows(model.family, "sex"), []
    for measures in (Measures([ESTIMATE]), Measures([ESTIMATE], sloping=["more rows than coefficients"])):
        tally = Tally(model, rows, counting.presence(rows), measures)
        sums = tally.sums(history_terms(tally.life, model.sample), model.sample, tally.predictors(), theta, slopes=True)
        answers.append([sums.jacobians[ESTIMATE], sums.variance, sums.covariance()])
    for first, second in zip(*answers, strict=True):
        assert first.any()
        assert_allclose(first, second, atol=1e-10)


def test_a_number_never_caught_has_no_span():
    with pytest.raises(crf.FormulaError, match="f0 is a number of animals"):
        crf.closed("", animals(40, "1")).fit().predict("f0", per=2)
