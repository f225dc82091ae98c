"""Histories whose probabilities are far below the smallest float."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain.cases import CONDITIONAL, Case, nudged, slope


def daily(n):
    return {"times": list(range(1, n + 1))}


CASES = {
    "cjs": Case("cjs", "p ~ previous", daily(1500)),
    "cjs-states": Case("cjs", "p ~ state; phi ~ mixture", daily(500), "AB", mixtures=2),
    "closed": Case("closed", "p ~ c", daily(1500)),
    "closed-mixtures": Case("closed", "p ~ mixture", daily(1000), mixtures=2, **CONDITIONAL),
    "popan": Case("popan", "f ~ 1", daily(300)),
    "robust": Case("robust", "emigration ~ away", {"periods": [3] * 200}, **CONDITIONAL),
    "seasons": Case("stopover", "", {"periods": [4] * 75}),
}


def histories(case):
    """One seen at random, one only at the two ends, one only at the start, one only at the end, and one always."""
    rng, code, T = np.random.default_rng(1), case.codes[0], case.T
    ends = [code + "0" * (T - 2) + code, code + "0" * (T - 1), "0" * (T - 1) + code]
    return pd.DataFrame({"ch": ["".join(rng.choice(["0", *case.codes], T)), *ends, code * T]})


@pytest.mark.parametrize("name", CASES)
def test_no_underflow(name):
    case = CASES[name]
    frame = histories(case)
    model = case.model(frame)
    theta = case.coefficients(model.exog_names, np.random.default_rng(1))
    theta[model.exog_names.index("p.Intercept")] = 2.5
    expected = case.plain(frame, model.exog_names, nudged(theta)).loglike()
    assert expected[0] < np.log(1e-308)
    assert model.loglike(theta) == pytest.approx(expected[0], rel=1e-11)
    assert_allclose(model.score(theta), slope(expected), rtol=1e-6, atol=1e-4)
    scores = np.transpose([model.score(point) for point in nudged(theta).T])
    assert_allclose(model.hessian(theta), slope(scores), rtol=1e-6, atol=1e-4)
