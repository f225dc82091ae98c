"""One parameter's formula, fitted to the cells in use and replayed on any others."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from crformula.errors import DataError, FormulaError, suggest
from crformula.formula.expression import Expression, Memory
from crformula.formula.functions import Factor, tidy
from crformula.formula.matrix import OFFSET, Matrix, independent_columns
from crformula.formula.syntax import RightSide
from crformula.formula.table import Evaluated, Table
from crformula.formula.terms import blocks

MOST_COLUMNS = 2000
MOST_VALUES = 200_000_000


class Dropped(NamedTuple):
    """A column without a coefficient. It is expected where built-in factors cannot all meet."""

    column: str
    reason: str
    expected: bool


@dataclass(frozen=True)
class _Coding:
    """How an atom becomes columns. A factor's `contrasts` are its columns without the reference."""

    suffixes: tuple[str, ...]
    levels: tuple[str, ...] | None = None
    contrasts: np.ndarray | None = None
    reduced_suffixes: tuple[str, ...] = ()


class Design:
    """`names` are the coefficients, and a step of 1 along any column of `basis` moves eta by about 1."""

    def __init__(self, right: RightSide, table: Table, context: Mapping[str, Any], engine: str) -> None:
        self._atoms = right.atoms
        self._memory = Memory(context, {}, table.sample)
        evaluated = [table.evaluate(atom, self._memory) for atom in self._atoms]
        self._memory.sampler = None
        self.dropped: list[Dropped] = []
        self._codings = [self._learn(*pair, table) for pair in zip(self._atoms, evaluated, strict=True)]
        is_factor = tuple(coding.levels is not None for coding in self._codings)
        self._blocks, self._offsets = self._split_offsets(blocks(right.skeleton, is_factor, engine))
        self.factor_variables = {
            name for atom, flag in zip(self._atoms, is_factor, strict=True) if flag for name in atom.variables
            if len(atom.variables) == 1 and atom.function != "cut"
        }  # fmt: skip
        columns = self._name_columns(table)
        whole = self._assemble(evaluated, table)[0]
        rows = whole.condensed(table.used)
        self._kept = independent_columns(rows)
        self.matrix = whole.keep(self._kept)
        self.names = [columns[at][0] for at in self._kept]
        self.terms = [columns[at][1] for at in self._kept]
        triangle = np.linalg.qr(rows[:, self._kept], mode="r") if len(self._kept) else np.zeros((0, 0))
        self.basis = np.linalg.inv(triangle) * np.sqrt(table.used.sum())

        # New rows can be predicted only if they obey the relations that made columns redundant.
        lost = np.setdiff1d(np.arange(len(columns)), self._kept)
        self._relation = np.zeros(len(columns))
        if len(lost):
            norms = np.linalg.norm(rows[:, lost], axis=0)
            self._relation[lost] = np.random.default_rng(0).uniform(1, 2, len(lost)) / np.where(norms, norms, 1)
            scaled = rows[:, self._kept] @ self.basis / max(table.used.sum(), 1)
            self._relation[self._kept] = -self.basis @ (scaled.T @ (rows @ self._relation))
            for at, norm in zip(lost, norms, strict=True):
                reason = "aliased with earlier columns" if norm else "empty in these data"
                self.dropped.append(Dropped(columns[at][0], reason, columns[at][2]))

    def replay(self, table: Table) -> tuple[Matrix, np.ndarray]:
        """The matrix for other cells or animals, and where the fitted model says nothing about them."""
        whole, undefined = self._assemble([table.evaluate(atom, self._memory) for atom in self._atoms], table)
        if self._relation.any():
            allowed = 1e-7 * whole.times(self._relation, absolute=True) + 1e-9 * np.abs(self._relation).max()
            undefined = undefined | (np.abs(whole.times(self._relation)) > allowed)
        return whole.keep(self._kept), np.broadcast_to(undefined, table.used.shape)

    def levels_of(self, variable: str) -> tuple[str, ...] | None:
        """The fitted levels of a variable that stands alone as a factor."""
        pairs = zip(self._atoms, self._codings, strict=True)
        return next((coding.levels for atom, coding in pairs if atom.label == variable), None)

    def _learn(self, atom: Expression, evaluated: Evaluated, table: Table) -> _Coding:
        require_defined(atom, evaluated, table)
        if not isinstance(evaluated.values, Factor):
            width = evaluated.values.shape[2]
            bare = width == 1 and atom.function not in ("poly", "bs", "ns", "cr")
            return _Coding(("",) if bare else tuple(f"[{at + 1}]" for at in range(width)))
        factor = evaluated.values
        present = np.bincount(factor.codes[evaluated.defined], minlength=len(factor.levels)) > 0
        levels = [str(level) for level, flag in zip(factor.levels, present, strict=True) if flag]
        if len(levels) > MOST_COLUMNS:
            raise FormulaError(
                f"'{atom.text}' has {len(levels):,} levels, and the limit is {MOST_COLUMNS:,} columns. "
                "If it holds numbers, store it as a numeric column."
            )
        built_in = all(table.variables[name].built_in for name in atom.variables if name in table.variables)
        if not built_in:
            absent = [level for level, flag in zip(factor.levels, present, strict=True) if not flag]
            self.dropped += [Dropped(f"{atom.label}[{level}]", "empty in these data", False) for level in absent]
        reference = len(levels) - 1 if factor.contrast.sum_to_zero else 0
        if factor.contrast.reference is not None:
            wanted = str(tidy(factor.contrast.reference))
            if wanted not in levels:
                raise FormulaError(f"'{atom.text}' has no level '{wanted}'. {suggest(wanted, levels)}")
            reference = levels.index(wanted)
        contrasts, mark = np.delete(np.eye(len(levels)), reference, axis=1), "T"
        if factor.contrast.sum_to_zero:
            contrasts[reference], mark = -1, "S"
        others = tuple(f"[{mark}.{level}]" for at, level in enumerate(levels) if at != reference)
        return _Coding(tuple(f"[{level}]" for level in levels), tuple(levels), contrasts, others)

    def _split_offsets(self, found: tuple[Any, ...]) -> tuple[list[Any], list[int]]:
        offsets = [at for at, atom in enumerate(self._atoms) if atom.function == "offset"]
        for at in offsets:
            if [block for block in found if at in dict(block)] != [((at, False),)]:
                raise FormulaError(f"'{self._atoms[at].text}' must be added as a term of its own.")
        for atom in self._atoms:
            if atom.function != "offset" and "offset(" in atom.text:
                raise FormulaError(f"offset() cannot stand inside '{atom.text}'. Add it as a term of its own.")
        return [block for block in found if not (block and block[0][0] in offsets)], offsets

    def _suffixes(self, atom: int, reduced: bool) -> tuple[str, ...]:
        return self._codings[atom].reduced_suffixes if reduced else self._codings[atom].suffixes

    def _choices(self, block: Any) -> Iterator[tuple[int, ...]]:
        """One column of each atom, the first atom's changing fastest, as in R."""
        ranges = [range(len(self._suffixes(*part))) for part in reversed(block)]
        return (choice[::-1] for choice in product(*ranges))

    def _name_columns(self, table: Table) -> list[tuple[str, str, bool]]:
        """Each column's name, its term, and whether the term crosses built-in factors only."""
        size = sum(prod(len(self._suffixes(*part)) for part in block) for block in self._blocks)
        if size > MOST_COLUMNS:
            raise FormulaError(f"It has {size:,} columns, and the limit is {MOST_COLUMNS:,}. Drop some interactions.")
        columns = []
        for block in self._blocks:
            atoms = [self._atoms[at] for at, _ in block]
            term = ":".join(atom.label for atom in atoms) or "Intercept"
            names = {name for atom in atoms for name in atom.variables if name in table.variables}
            built_in = all(table.variables[name].built_in for name in names)
            crossed = built_in and any(
                len(other) > 1 and set(dict(block)) <= set(dict(other)) for other in self._blocks
            )
            choices = list(self._choices(block))
            if not choices:
                self.dropped.append(Dropped(term, "constant: a factor in it has one level", crossed))
            for choice in choices:
                pieces = zip(atoms, block, choice, strict=True)
                name = ":".join(atom.label + self._suffixes(*part)[at] for atom, part, at in pieces)
                columns.append((name or "Intercept", term, crossed))
        return columns

    def _column(self, atom: int, reduced: bool, at: int, values: np.ndarray) -> np.ndarray:
        coding = self._codings[atom]
        if coding.contrasts is None:
            return values[:, :, min(at, values.shape[2] - 1)]
        return np.append(coding.contrasts[:, at], 0.0)[values] if reduced else (values == at).astype(float)

    def _assemble(self, evaluated: list[Evaluated], table: Table) -> tuple[Matrix, np.ndarray]:
        n_profiles, n_cells = table.used.shape
        arrays, undefined = [], np.zeros((1, 1), bool)
        for coding, item in zip(self._codings, evaluated, strict=True):
            values, defined = item.values, item.defined
            if isinstance(values, Factor):
                known = {level: at for at, level in enumerate(coding.levels or ())}
                values = np.array([known.get(str(level), -1) for level in values.levels])[values.codes]
                defined = defined & (values >= 0)
            elif coding.levels is not None:
                values, defined = np.zeros(defined.shape, np.intp), np.zeros_like(defined)
            arrays.append(values)
            undefined = undefined | ~defined

        features: list[Any] = [np.ones((n_profiles, 1))]
        places: dict[tuple[Any, ...], int] = {(): 0}
        n_features, n_columns = 1, 0
        entries: list[tuple[np.ndarray, ...]] = [(*[np.zeros(0, np.intp)] * 3, np.zeros(0))]
        for block in [*self._blocks, *(((at, False),) for at in self._offsets)]:
            is_offset = bool(block) and block[0][0] in self._offsets
            for choice in self._choices(block):
                by_cell, by_animal = np.ones(n_cells), []
                for (atom, reduced), at in zip(block, choice, strict=True):
                    if arrays[atom].shape[0] == 1:
                        by_cell = by_cell * self._column(atom, reduced, at, arrays[atom])[0]
                    else:
                        by_animal.append((atom, reduced, at))
                cells, key = np.flatnonzero(by_cell), tuple(by_animal)
                mixed = any(arrays[atom].shape[1] > 1 for atom, _, _ in key)
                if key not in places:
                    places[key] = n_features
                    n_features += n_cells if mixed else 1
                    if n_features * n_profiles > MOST_VALUES:
                        raise FormulaError(
                            f"Its design is too large: the limit is {MOST_VALUES:,} values. Round the covariates, "
                            "or drop some interactions."
                        )
                    features.append(prod(self._column(*part, arrays[part[0]]) for part in key))
                column = np.full(len(cells), OFFSET if is_offset else n_columns)
                entries.append((cells, column, places[key] + cells * mixed, by_cell[cells]))
                n_columns += not is_offset
        cell, column, feature, coefficient = map(np.concatenate, zip(*entries, strict=True))
        order = np.argsort(cell, kind="stable")
        parts = cell[order], column[order], feature[order], coefficient[order]
        return Matrix(*parts, np.hstack(features), n_cells, n_columns), undefined


def require_defined(atom: Expression, evaluated: Evaluated, table: Table) -> None:
    """Refuse a value that is missing or infinite where the likelihood needs it."""
    if evaluated.defined.all():
        return
    faults = np.argwhere(table.used & ~evaluated.defined)
    if not len(faults):
        return
    profile, cell = map(int, faults[0])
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
