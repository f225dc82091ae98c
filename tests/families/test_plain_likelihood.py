"""Each family against the plain likelihood, and its derivatives against finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plain.cases import CASES, example, nudged, slope

pytestmark = pytest.mark.parametrize("name", CASES)


def test_likelihood_and_score_are_the_plain_ones(name):
    case, frame, model, theta = example(name)
    plain = case.plain(frame, model.exog_names, nudged(theta))
    expected = plain.loglike()
    assert model.loglike(theta) == pytest.approx(expected[0], abs=1e-9)
    assert_allclose(model.score(theta), slope(expected), rtol=1e-6, atol=1e-6)


def test_hessian_is_the_slope_of_the_score(name):
    _, _, model, theta = example(name)
    scores = np.transpose([model.score(point) for point in nudged(theta).T])
    assert_allclose(model.hessian(theta), slope(scores), rtol=1e-6, atol=1e-6)


def test_rows_add_up_and_have_their_own_slopes(name):
    case, frame, model, theta = example(name)
    rows = np.transpose([model.loglikeobs(point) for point in nudged(theta).T])
    assert rows[:, 0].sum() == pytest.approx(model.loglike(theta), abs=1e-9)
    assert_allclose(model.score_obs(theta), slope(rows), rtol=1e-6, atol=1e-6)
    plain = case.plain(frame, model.exog_names, theta)
    if not plain.full:
        assert_allclose(rows[:, 0], plain.contributions(), atol=1e-10)
