"""One parameter's formula, fitted to the cells in use and replayed on any others."""

from collections.abc import Mapping
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from crformula.errors import DataError, FormulaError
from crformula.formula.algebra import Block
from crformula.formula.columns import MOST_COLUMNS, Coding, Columns, learn_coding
from crformula.formula.expression import Expression, Memory
from crformula.formula.matrix import Matrix, column_norms, decomposed
from crformula.formula.syntax import RightSide
from crformula.formula.table import Evaluated, Table
from crformula.formula.terms import blocks, engine_blocks

# Their columns add up to one, so beside an intercept the last is bound to go.
_HOLD_THE_CONSTANT = ("cr", "cc")


class Dropped(NamedTuple):
    """A column without a coefficient. It is expected where built-in factors cannot all meet."""

    column: str
    reason: str
    expected: bool


class _Name(NamedTuple):
    column: str
    term: str
    may_be_dropped: bool


class Design:
    """`names` are the coefficients, and a step of 1 along any column of `basis` moves eta by about 1."""

    def __init__(self, right: RightSide, table: Table, context: Mapping[str, Any], engine: str) -> None:
        self.right, self.memory = right, Memory(context, table.sample)
        for atom in right.atoms:
            if atom.function != "offset":
                atom.require_variable([*table.variables, *context])
        evaluated = [table.evaluate(atom, self.memory) for atom in right.atoms]
        self.memory.sampler = None
        self.logicals = [at for at, item in enumerate(evaluated) if item.is_logical]
        self.dropped: list[Dropped] = []
        codings = [self._learn(*pair, table) for pair in zip(right.atoms, evaluated, strict=True)]
        is_factor = tuple(coding.levels is not None for coding in codings)
        if right.dialect.version_1:
            found = engine_blocks(right.skeleton, is_factor, engine)
        else:
            found = blocks(right.terms, is_factor, engine)
        self.columns = Columns(codings, *self._split_offsets(found))
        self.factor_variables: set[str] = set()
        for atom, flag in zip(right.atoms, is_factor, strict=True):
            self.factor_variables |= atom.variables_used_as_labels(context)
            variables = [name for name in atom.variables if name in table.variables or name in context]
            if flag and len(variables) == 1 and atom.function != "cut":
                self.factor_variables.update(variables)
        self._drop_redundant(self._name_columns(table), self.columns.matrix(evaluated, table), table)

    def _drop_redundant(self, columns: list[_Name], whole: Matrix, table: Table) -> None:
        rows, n_used = whole.condensed(table.used), np.count_nonzero(table.used)
        self._kept, triangle = decomposed(rows)
        kept = self._kept.tolist()
        self.matrix = whole.keep(self._kept)
        self.names = [columns[at].column for at in kept]
        self.terms = [columns[at].term for at in kept]
        self.basis = lapack.dtrtri(triangle)[0] * n_used**0.5 if kept else triangle

        # New rows can be predicted only if they obey the relations that made columns redundant.
        self._relation = np.zeros(len(columns))
        if lost := sorted(set(range(len(columns))).difference(kept)):
            norms = column_norms(rows[:, lost])
            self._relation[lost] = _unrelated_numbers()[: len(lost)] / np.where(norms, norms, 1)
            if norms.any():
                along_basis = (rows @ self._relation) @ (rows[:, self._kept] @ self.basis) / n_used
                self._relation[self._kept] = -self.basis @ along_basis
            for at, norm in zip(lost, norms, strict=True):
                reason = "aliased with earlier columns" if norm else "empty in these data"
                self.dropped.append(Dropped(columns[at].column, reason, columns[at].may_be_dropped))

    def replay(self, table: Table) -> tuple[Matrix, np.ndarray]:
        """The matrix for other cells or animals, and where the fitted model says nothing about them."""
        evaluated = [table.evaluate(atom, self.memory) for atom in self.right.atoms]
        whole, undefined = self.columns.assemble(evaluated, table)
        if self._relation.any():
            allowed = 1e-7 * whole.times(self._relation, absolute=True) + 1e-9 * np.abs(self._relation).max()
            undefined = undefined | (np.abs(whole.times(self._relation)) > allowed)
        return whole.keep(self._kept), np.broadcast_to(undefined, table.used.shape)

    def _learn(self, atom: Expression, evaluated: Evaluated, table: Table) -> Coding:
        require_defined(atom, evaluated, table)
        coding = learn_coding(atom, evaluated, table.are_built_in(atom.variables))
        self.dropped += [Dropped(f"{atom.label}[{x}]", "empty in these data", False) for x in coding.absent_levels]
        return coding

    def _split_offsets(self, found: tuple[Block, ...]) -> tuple[list[Block], list[int]]:
        offsets = [at for at, atom in enumerate(self.right.atoms) if atom.function == "offset"]
        for at in offsets:
            if [block for block in found if at in dict(block)] != [((at, False),)]:
                raise FormulaError(f"'{self.right.atoms[at].text}' must be added as a term of its own.")
        for atom in self.right.atoms:
            if atom.function != "offset" and "offset(" in atom.text:
                raise FormulaError(f"offset() cannot stand inside '{atom.text}'. Add it as a term of its own.")
        return [block for block in found if not (block and block[0][0] in offsets)], offsets

    def _name_columns(self, table: Table) -> list[_Name]:
        columns = self.columns
        if columns.size > MOST_COLUMNS:
            raise FormulaError(
                f"It has {columns.size:,} columns, and the limit is {MOST_COLUMNS:,}. Drop some interactions."
            )
        names = []
        for block in columns.blocks:
            atoms = [self.right.atoms[at] for at, _ in block]
            term = ":".join(atom.label for atom in atoms) or "Intercept"
            is_crossed = any(dict(block).keys() <= dict(other).keys() for other in columns.blocks if len(other) > 1)
            crossed = is_crossed and all(table.are_built_in(atom.variables) for atom in atoms)
            labelled = [
                [atom.label + suffix for suffix in columns.suffixes(*part)]
                for atom, part in zip(atoms, block, strict=True)
            ]
            if not all(labelled):
                self.dropped.append(Dropped(term, "constant: a factor in it has one level", crossed))
                continue
            spare = {
                pieces[-1] for atom, pieces in zip(atoms, labelled, strict=True) if atom.function in _HOLD_THE_CONSTANT
            }
            for pieces in product(*reversed(labelled)):  # In the order of `Columns.choices`.
                name = ":".join(reversed(pieces)) or "Intercept"
                names.append(_Name(name, term, crossed or not spare.isdisjoint(pieces)))
        return names


@cache
def _unrelated_numbers() -> np.ndarray:
    return np.random.default_rng(0).uniform(1, 2, MOST_COLUMNS)


def require_defined(atom: Expression, evaluated: Evaluated, table: Table) -> None:
    """Refuse a value that is missing or infinite where the likelihood needs it."""
    if evaluated.defined.all() or not (faults := table.used & ~evaluated.defined).any():
        return
    profile, cell = map(int, np.argwhere(faults)[0])
    where = table.describe(profile, cell)
    for name in atom.variables:
        if name in table.variables and np.isnan(
            np.broadcast_to(table.variables[name].values, table.used.shape)[profile, cell]
        ):
            raise DataError(
                table.explain_gaps(name)
                or f"'{name}' is missing for {where}. Fill it in, remove such animals yourself, or leave "
                f"'{name}' out of the formula."
            )
    raise DataError(f"'{atom.text}' is not a finite number for {where}. Mend the value or change the term.")
