"""The quick decompositions agree with NumPy's plain ones, however small the least sizes are."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crformula.engine.axes import Spectrum, in_basis, inverse_along, movements, still_directions


def orthonormal(rng, n_rows, n_columns):
    return np.linalg.qr(rng.normal(size=(n_rows, n_columns)))[0]


def with_sizes(rng, n_rows, sizes):
    return orthonormal(rng, n_rows, len(sizes)) * sizes @ orthonormal(rng, len(sizes), len(sizes))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from([3, 30, 70]), st.integers(0, 3), st.integers(0, 8))
def test_still_directions_are_told_from_slight_ones(seed, width, n_still, decades):
    rng = np.random.default_rng(seed)
    sizes = np.sort(10.0 ** rng.uniform(-decades, 0, width))
    sizes[-1], sizes[:n_still] = 1.0, 0.0
    slopes = with_sizes(rng, 100, sizes)
    found = movements(slopes)
    np.testing.assert_allclose(found.sizes, sizes, rtol=1e-6, atol=1e-11)
    np.testing.assert_allclose(found.axes.T @ found.axes, np.eye(width), atol=1e-12)
    still = still_directions(slopes, 1e-9)
    assert still.shape == (width, n_still)
    np.testing.assert_allclose(slopes @ still, 0, atol=1e-11)


@pytest.mark.parametrize("n_rows", [0, 2, 30])
def test_fewer_rows_than_directions_leave_the_rest_still(n_rows):
    slopes = np.random.default_rng(0).normal(size=(n_rows, 40))
    assert still_directions(slopes, 1e-9).shape == (40, 40 - n_rows)


def test_a_slope_that_is_no_number_counts_as_none():
    slopes = np.random.default_rng(0).normal(size=(60, 40))
    slopes[:, 7] = np.nan
    np.testing.assert_allclose(np.abs(still_directions(slopes, 1e-9)), np.eye(40)[:, [7]], atol=1e-12)


@pytest.mark.parametrize(("size", "n_turned", "n_held"), [(6, 3, 1), (40, 5, 5), (40, 40, 3), (6, 6, 6), (6, 2, 0)])
def test_holding_directions_leaves_the_matrix_along_the_rest(size, n_turned, n_held):
    rng = np.random.default_rng(0)
    matrix = (half := rng.normal(size=(size, size))) + half.T
    whole, turns = Spectrum.of(matrix), orthonormal(rng, n_turned, n_held)
    sizes, axes = whole.apart_from(turns)
    assert len(sizes) == size - n_held and (np.diff(sizes) >= 0).all()
    np.testing.assert_allclose(axes.T @ matrix @ axes, np.diag(sizes), atol=1e-11)
    np.testing.assert_allclose(axes.T @ whole.axes[:, :n_turned] @ turns, 0, atol=1e-12)


@pytest.mark.parametrize("size", [1, 5, 40])
def test_inverses(size):
    rng = np.random.default_rng(0)
    basis, move = rng.normal(size=(size, size)), rng.normal(size=size)
    np.testing.assert_allclose(basis @ in_basis(basis, move), move, atol=1e-10)
    sizes, axes = Spectrum.of(matrix := basis @ basis.T + np.eye(size))
    np.testing.assert_allclose(inverse_along(axes, sizes) @ matrix, np.eye(size), atol=1e-10)
