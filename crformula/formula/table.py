"""The variables that a formula sees: a grid of profiles of animals by cells of a parameter."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from crformula.errors import FormulaError
from crformula.formula.expression import Expression, Memory
from crformula.formula.factors import as_factor
from crformula.formula.functions import Column, Factor
from crformula.formula.grammar import Name

# Beyond this a term counts as infinite, since products of such terms would overflow.
LARGEST = 1e35


@dataclass(frozen=True)
class Variable:
    """Floats that broadcast to profiles x cells: NaN where missing, and codes if there are levels."""

    values: np.ndarray
    levels: tuple[Any, ...] | None = None
    built_in: bool = False

    def in_cells(self, cells: list[int]) -> "Variable":
        return Variable(self.values[:, cells], self.levels, self.built_in)

    def pick(self, shape: tuple[int, ...], where: np.ndarray) -> Column:
        values = (self.values if self.values.shape == shape else np.broadcast_to(self.values, shape))[where]
        return values if self.levels is None else Factor(values.astype(np.intp), self.levels)

    def as_atom(self, where: np.ndarray) -> "Evaluated":
        """A bare name needs no interpreter, and can stay on its grid."""
        values = np.where(where, self.values, 0.0)
        if self.levels is not None:
            return Evaluated(Factor(values.astype(np.intp), self.levels), where)
        if not (values.min() > -LARGEST and values.max() < LARGEST):
            where = where & (np.abs(values) < LARGEST)
            values[~where] = 0.0
        return Evaluated(values[:, :, None], where)


@dataclass(frozen=True)
class Evaluated:
    """An atom on the grid: numbers (profiles x cells x columns) or a factor, and where it exists."""

    values: np.ndarray | Factor
    defined: np.ndarray
    is_logical: bool = False


@dataclass(frozen=True)
class Table:
    """`used` marks what enters the likelihood. `occasions` holds variables over every occasion."""

    variables: Mapping[str, Variable]
    used: np.ndarray
    weights: np.ndarray
    describe: Callable[[int, int], str]
    occasions: Mapping[str, Variable] = field(default_factory=dict)
    # Why a variable has gaps, where the cause lies with another animal than the one that has them.
    explain_gaps: Callable[[str], str | None] = lambda name: None

    def are_built_in(self, names: tuple[str, ...]) -> bool:
        return all(self.variables[name].built_in for name in names if name in self.variables)

    def _grid(self, names: tuple[str, ...]) -> tuple[dict[str, Variable], np.ndarray, np.ndarray]:
        """These variables, where they are all known, and where they are used, on their own smaller grid."""
        variables = {name: self.variables[name] for name in names if name in self.variables}
        are_known = [variable.values == variable.values for variable in variables.values()]
        known = reduce(np.logical_and, are_known) if are_known else np.ones((1, 1), bool)
        folded = tuple([axis for axis in (0, 1) if known.shape[axis] == 1 != self.used.shape[axis]])
        return variables, known, np.asarray(self.used.any(axis=folded, keepdims=True)) if folded else self.used

    def sample(self, names: tuple[str, ...]) -> tuple[dict[str, Column], np.ndarray]:
        """What a transform learns from: all occasions, all animals, or else the cells in use."""
        variables, where, used = self._grid(names)
        if variables and all(name in self.occasions for name in variables):
            everywhere = np.ones((1, next(iter(self.occasions.values())).values.shape[1]), bool)
            return Table(self.occasions, everywhere, np.ones(1), self.describe).sample(names)
        if where.shape[1] > 1:
            where = where & used
        weights = self.weights[:, None] if where.shape[0] > 1 or where.shape[1] == 1 else np.ones((1, 1))
        where = np.broadcast_to(where, np.broadcast_shapes(where.shape, weights.shape))
        columns = {name: variable.pick(where.shape, where) for name, variable in variables.items()}
        return columns, np.broadcast_to(weights, where.shape)[where]

    def evaluate(self, atom: Expression, memory: Memory) -> Evaluated:
        variables, known, used = self._grid(atom.variables)
        where = known & used
        count = np.count_nonzero(where)
        if not count:
            return Evaluated(np.zeros((*where.shape, 1)), where)
        if variables and isinstance(atom.tree, Name):
            return variables[atom.tree.name].as_atom(where)
        result = atom.evaluate({name: v.pick(where.shape, where) for name, v in variables.items()}, memory)
        if not isinstance(result, Factor):
            # A list is not a column, even if it happens to be as long as one.
            is_list = isinstance(result, list) and len(result) != 1 and not atom.dialect.version_1
            try:
                result = np.asarray(result)
            except ValueError:
                result = np.empty((0, 0, 0))
            if result.ndim == 0 and result.dtype.kind != "O":
                result = np.full(count, result)
            if is_list or result.ndim > 2 or result.shape[:1] != (count,) or result.dtype.kind not in "biufUO":
                raise FormulaError(f"'{atom.text}' must give one number, label or row of numbers for each value.")
            if result.dtype.kind in "UO":
                if result.ndim > 1:
                    raise FormulaError(f"'{atom.text}' must give one label for each value.")
                result = as_factor(result.astype(str))
        if isinstance(result, Factor):
            if result.codes.shape not in ((count,), (1,), ()):
                raise FormulaError(f"'{atom.text}' must give one label for each value.")
            codes = np.zeros(where.shape, np.intp)
            codes[where] = result.codes
            return Evaluated(Factor(codes, result.levels, result.contrast), where)
        values, defined = _on_grid(np.asarray(result.reshape(count, -1), float), where)
        return Evaluated(values, defined, result.dtype.kind == "b" and result.ndim == 1)


def _on_grid(rows: np.ndarray, where: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows of numbers in their places, with zeros elsewhere; and where they are finite. Large grids are not copied."""
    defined = where
    if not (rows.min(initial=0) > -LARGEST and rows.max(initial=0) < LARGEST):
        finite, defined = (np.abs(rows) < LARGEST).all(axis=1), where.copy()
        rows, defined[where] = np.where(finite[:, None], rows, 0.0), finite
    if len(rows) == where.size:
        return rows.reshape(*where.shape, rows.shape[1]), defined
    values = np.zeros((*where.shape, rows.shape[1]))
    for column in range(rows.shape[1]):
        values[:, :, column][where] = rows[:, column]
    return values, defined
