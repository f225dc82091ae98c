"""A few rows stand for all those of a large design, whichever way they are found."""

import numpy as np
import pytest

from crformula.formula import matrix as matrices
from crformula.formula.matrix import OFFSET, Matrix, decomposed


@pytest.mark.parametrize("n_features", [1, 2, 4])
@pytest.mark.parametrize("n_cells", [2, 9])
def test_few_features_taken_at_once_give_what_groups_of_cells_do(n_features, n_cells, monkeypatch):
    rng = np.random.default_rng(n_cells)
    features = np.column_stack([np.ones(9000), rng.normal(3, 1, (9000, n_features - 1))])
    used = rng.random((9000, n_cells)) < 0.7
    used[:, 0] = False
    # Each cell has an offset, a column of its own, and a slope on some of the features.
    entries = [
        (cell, column, feature)
        for cell in range(n_cells)
        for column, feature in [(cell, 0), *((n_cells + at - 1, at) for at in range(1, n_features)), (OFFSET, 0)]
        if feature < 2 or cell % 2
    ]
    cell, column, feature = np.array(entries).T
    matrix = Matrix(cell, column, feature, rng.normal(size=len(cell)), features, n_cells, n_cells + n_features - 1)
    rows, at_once = matrix.rows(*used.nonzero())[:, :-1], matrix.condensed(used)
    np.testing.assert_allclose(at_once.T @ at_once, rows.T @ rows, atol=1e-7)
    assert decomposed(at_once)[0].tolist() == list(range(1, matrix.n_columns))
    monkeypatch.setattr(matrices, "_FEW_FEATURES", 0)
    np.testing.assert_allclose(at_once, matrix.condensed(used), atol=1e-9)
