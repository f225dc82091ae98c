"""One parameter's formula, fitted to the cells in use and replayed on any others."""

from collections.abc import Mapping
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from crformula.errors import DataError, FormulaError
from crformula.formula.algebra import Block
from crformula.formula.cell_terms import coded_by_cell, matrix_by_cell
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


class Design:
    """`names` are the coefficients, and a step of 1 along any column of `basis` moves eta by about 1."""

    def __init__(self, right: RightSide, table: Table, context: Mapping[str, Any], engine: str) -> None:
        self.right, self.memory = right, Memory(context, table.sample)
        self.logicals: list[int] = []
        self.dropped: list[Dropped] = []
        self._variables = [*table.variables, *context]
        if by_cell := coded_by_cell(right.atoms, table):
            self.columns = self._lay_out(by_cell[0], engine)
            whole = matrix_by_cell(self.columns, by_cell[1], *table.used.shape)
        else:
            evaluated = self._evaluate(table)
            codings = [self._learn(*pair, table) for pair in zip(right.atoms, evaluated, strict=True)]
            self.columns = self._lay_out(codings, engine)
            whole = self.columns.matrix(evaluated, table)
        self.memory.sampler = None
        self._drop_redundant(whole, table)

    @cached_property
    def factor_variables(self) -> set[str]:
        """Those that have a meaning only at their fitted values."""
        found: set[str] = set()
        for atom, coding in zip(self.right.atoms, self.columns.codings, strict=True):
            found |= atom.variables_used_as_labels(self.memory.context)
            variables = [name for name in atom.variables if name in self._variables]
            if coding.levels is not None and len(variables) == 1 and atom.function != "cut":
                found.update(variables)
        return found

    @cached_property
    def terms(self) -> list[str]:
        """The term of each coefficient."""
        return list(map(self._term, self._blocks))

    @property
    def has_numbers(self) -> bool:
        return any(coding.levels is None for coding in self.columns.codings)

    def constant(self) -> list[int]:
        """The columns whose coefficients, if equal and all others zero, are eta in every cell. Empty if none are.

        They are the intercept, or the levels of factors that keep them all.
        """
        codings = self.columns.codings
        for block in self.columns.blocks if not self.columns.offsets else ():
            is_whole = all(codings[atom].levels is not None and not reduced for atom, reduced in block)
            if is_whole and block not in self._aliased:
                return [at for at, own in enumerate(self._blocks) if own == block]
        return []

    def _evaluate(self, table: Table) -> list[Evaluated]:
        for atom in self.right.atoms:
            if atom.function != "offset":
                atom.require_variable(self._variables)
        evaluated = [table.evaluate(atom, self.memory) for atom in self.right.atoms]
        self.logicals = [at for at, item in enumerate(evaluated) if item.is_logical]
        return evaluated

    def _lay_out(self, codings: list[Coding], engine: str) -> Columns:
        right, is_factor = self.right, tuple([coding.levels is not None for coding in codings])
        for atom, coding in zip(right.atoms, codings, strict=True):
            for level in coding.absent_levels:
                self.dropped.append(Dropped(f"{atom.label}[{level}]", "empty in these data", False))
        if right.dialect.version_1:
            found = engine_blocks(right.skeleton, is_factor, engine)
        else:
            found = blocks(right.terms, is_factor, engine)
        columns = Columns(codings, *self._split_offsets(found))
        if columns.size > MOST_COLUMNS:
            raise FormulaError(
                f"It has {columns.size:,} columns, and the limit is {MOST_COLUMNS:,}. Drop some interactions."
            )
        return columns

    def _drop_redundant(self, whole: Matrix, table: Table) -> None:
        names, owners = self._name_columns(table)
        rows, n_used = whole.condensed(table.used), np.count_nonzero(table.used)
        self._kept, triangle = decomposed(rows)
        kept = self._kept.tolist()
        self.matrix = whole.keep(self._kept)
        self.names, self._blocks = [names[at] for at in kept], [owners[at] for at in kept]
        self.basis = lapack.dtrtri(triangle)[0] * n_used**0.5 if kept else triangle

        # New rows can be predicted only if they obey the relations that made columns redundant.
        self._relation = np.zeros(len(names))
        self._aliased: set[Block] = set()
        if len(kept) == len(names):
            return
        lost, norms = sorted(set(range(len(names))).difference(kept)), column_norms(rows).tolist()
        crosses = {block: self._crosses_built_ins(block, table) for block in {owners[at] for at in lost}}
        for at, number in zip(lost, _unrelated_numbers(), strict=False):
            self._relation[at] = number / (norms[at] or 1)
            reason = "aliased with earlier columns" if norms[at] else "empty in these data"
            is_expected = crosses[owners[at]] or self._is_spare(owners[at], at - owners.index(owners[at]))
            self.dropped.append(Dropped(names[at], reason, is_expected))
            if norms[at]:
                self._aliased.add(owners[at])
        if self._aliased:
            along_basis = (rows @ self._relation) @ (rows[:, self._kept] @ self.basis) / n_used
            self._relation[self._kept] = -self.basis @ along_basis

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
        return learn_coding(atom, evaluated, table.are_built_in(atom.variables))

    def _split_offsets(self, found: tuple[Block, ...]) -> tuple[list[Block], list[int]]:
        if "offset" not in self.right.text:
            return list(found), []
        offsets = [at for at, atom in enumerate(self.right.atoms) if atom.function == "offset"]
        for at in offsets:
            if [block for block in found if at in dict(block)] != [((at, False),)]:
                raise FormulaError(f"'{self.right.atoms[at].text}' must be added as a term of its own.")
        for atom in self.right.atoms:
            if atom.function != "offset" and "offset(" in atom.text:
                raise FormulaError(f"offset() cannot stand inside '{atom.text}'. Add it as a term of its own.")
        return [block for block in found if not (block and block[0][0] in offsets)], offsets

    def _name_columns(self, table: Table) -> tuple[list[str], list[Block]]:
        """Each column's name and block, in the order of `Columns.choices`."""
        names: list[str] = []
        owners: list[Block] = []
        for block in self.columns.blocks:
            own = [""] if block else ["Intercept"]
            for place, (atom, reduced) in enumerate(block):
                label = (":" if place else "") + self.right.atoms[atom].label
                own = [name + label + suffix for suffix in self.columns.suffixes(atom, reduced) for name in own]
            if not own:
                reason = "constant: a factor in it has one level"
                self.dropped.append(Dropped(self._term(block), reason, self._crosses_built_ins(block, table)))
            names += own
            owners += [block] * len(own)
        return names, owners

    def _term(self, block: Block) -> str:
        return ":".join(self.right.atoms[atom].label for atom, _ in block) or "Intercept"

    def _crosses_built_ins(self, block: Block, table: Table) -> bool:
        """Whether its variables are all built in, and in an interaction. Such factors cannot all meet."""
        atoms = dict(block).keys()
        is_crossed = any(atoms <= dict(other).keys() for other in self.columns.blocks if len(other) > 1)
        return is_crossed and all(table.are_built_in(self.right.atoms[atom].variables) for atom in atoms)

    def _is_spare(self, block: Block, place: int) -> bool:
        """Whether a block's column has the last column of a spline that holds the constant."""
        for atom, reduced in block:
            place, own = divmod(place, size := len(self.columns.suffixes(atom, reduced)))
            if own == size - 1 and self.right.atoms[atom].function in _HOLD_THE_CONSTANT:
                return True
        return False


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
            mend = _mend_of_gap(name, table)
            raise DataError(
                table.explain_gaps(name)
                or f"'{name}' is missing for {where}. {mend}, or leave '{name}' out of the formula."
            )
    raise DataError(f"'{atom.text}' is not a finite number for {where}. Mend the value or change the term.")


def _mend_of_gap(name: str, table: Table) -> str:
    if name not in table.occasions:
        return "Fill it in, remove such animals yourself"
    if name == "interval" and table.variables[name].built_in:
        return "The study has no such interval. Use a covariate of your own in occasions="
    return "Fill it in, hold the parameter there with fixed= (p at 0, if nobody sampled)"
