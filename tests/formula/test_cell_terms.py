"""The quick way to the commonest designs, and to their starts, agrees with the general one."""

import numpy as np
import pytest

from crformula.errors import DataError
from crformula.formula import design as designs
from crformula.formula.cell_terms import coded_by_cell
from crformula.formula.design import Design
from crformula.formula.expression import Dialect
from crformula.formula.syntax import parse_right_side
from crformula.formula.table import Table, Variable

FORMULAS = [
    "1", "0", "a", "0 + a", "x", "0 + x", "a + b", "a * b", "a:b", "0 + a:b", "a * x", "0 + x + a", "a:x + a:b",
    "x:y", "a * b * x", "0 + a:b + x", "0 + x + y + a", "one", "one:a", "0 + one",
]  # fmt: skip


def table_of(n_profiles, n_cells, seed):
    """With few cells, levels and their combinations are absent or aliased."""
    rng = np.random.default_rng(seed)
    used = rng.random((n_profiles, n_cells)) < 0.7 / n_profiles
    used[0, -1] = True

    def values(choices):
        return np.where(used.any(axis=0), rng.choice(choices, (1, n_cells)), np.nan)

    variables = {
        "a": Variable(values([0, 1, 2]), (1, 2, 3), built_in=True),
        "b": Variable(values([0, 1, 3]), ("k", "l", "m", "n")),
        "one": Variable(values([1]), ("no", "yes")),
        "x": Variable(values([0, 1, -2.5])),
        "y": Variable(values([3.0])),
    }
    return Table(variables, used, np.ones(n_profiles), lambda profile, cell: f"cell {cell}")


def design_of(formula, table):
    return Design(parse_right_side(formula, Dialect()), table, {}, "formulaic")


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (3, 8), (2, 40)])
def test_lists_give_the_design_that_arrays_do(formula, shape, monkeypatch):
    tables = [table_of(*shape, seed) for seed in range(4)]
    assert all(coded_by_cell(parse_right_side(formula, Dialect()).atoms, table) for table in tables)
    found = [design_of(formula, table) for table in tables]
    monkeypatch.setattr(designs, "coded_by_cell", lambda atoms, table: None)
    for quick, table in zip(found, tables, strict=True):
        plain = design_of(formula, table)
        for name in ("names", "terms", "dropped", "columns", "factor_variables"):
            assert getattr(quick, name) == getattr(plain, name)
        for name, value in vars(plain.matrix).items():
            np.testing.assert_array_equal(getattr(quick.matrix, name), value, strict=True)
        np.testing.assert_array_equal(quick.basis, plain.basis)


@pytest.mark.parametrize("value, fault", [(np.nan, "missing"), (np.inf, "not a finite"), (-1e40, "not a finite")])
def test_a_faulty_value_in_use_is_still_refused(value, fault):
    table = table_of(1, 5, 0)
    table.variables["x"].values[0, -1] = value
    with pytest.raises(DataError, match=f"{fault}.* cell 4"):
        design_of("a + x", table)


@pytest.mark.parametrize("formula", [*FORMULAS, "C(a, Sum)", "0 + C(a, Sum) + b", "a + offset(x)"])
@pytest.mark.parametrize("shape", [(1, 5), (2, 40)])
def test_the_constant_columns_make_the_same_predictor_in_every_cell(formula, shape):
    table = table_of(*shape, seed=1)
    design = design_of(formula, table)
    rows, columns = design.matrix.rows(*table.used.nonzero()), design.constant()
    if formula in ("1", "a * b", "0 + a", "0 + C(a, Sum) + b"):
        assert columns
    assert not columns or (rows[:, columns].sum(axis=1) + rows[:, -1] == 1).all()
