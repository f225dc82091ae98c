"""From evaluated atoms to the columns of a design: contrasts, and the products that terms ask for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from math import prod
from operator import mul
from typing import Any

import numpy as np

from crformula.errors import FormulaError, suggest
from crformula.formula.algebra import Block
from crformula.formula.expression import Expression
from crformula.formula.factors import find_level
from crformula.formula.functions import Contrast, Factor, tidy
from crformula.formula.matrix import OFFSET, Matrix
from crformula.formula.table import Evaluated, Table

MOST_COLUMNS = 2000
MOST_VALUES = 200_000_000
_NUMBERED_EVEN_IF_ALONE = ("poly", "bs", "ns", "cr", "cc")


@dataclass(frozen=True)
class Coding:
    """How an atom becomes columns. A factor's `contrasts` are its columns without the reference."""

    suffixes: tuple[str, ...]
    levels: tuple[str, ...] | None = None
    contrasts: np.ndarray | None = None
    reduced_suffixes: tuple[str, ...] = ()
    absent_levels: tuple[str, ...] = ()


def learn_coding(atom: Expression, evaluated: Evaluated, built_in: bool) -> Coding:
    if not isinstance(evaluated.values, Factor):
        width = evaluated.values.shape[2]
        bare = width == 1 and atom.function not in _NUMBERED_EVEN_IF_ALONE
        return Coding(("",) if bare else tuple(f"[{at + 1}]" for at in range(width)))
    factor = evaluated.values
    present = np.bincount(factor.codes[evaluated.defined], minlength=len(factor.levels)) > 0
    levels = [str(level) for level, flag in zip(factor.levels, present, strict=True) if flag]
    if len(levels) > MOST_COLUMNS:
        raise FormulaError(
            f"'{atom.text}' has {len(levels):,} levels, and the limit is {MOST_COLUMNS:,} columns. "
            "If it holds numbers, store it as a numeric column."
        )
    # A built-in factor has only the levels that its parameter meets; a covariate has all that were declared.
    declared = levels if built_in else [str(level) for level in factor.levels]
    reference = _reference(atom, factor.contrast, levels, declared)
    contrasts, mark = np.delete(np.eye(len(levels)), reference, axis=1), "T"
    if factor.contrast.sum_to_zero:
        contrasts[reference], mark = -1, "S"
    others = tuple(f"[{mark}.{level}]" for at, level in enumerate(levels) if at != reference)
    kept = set(levels)
    absent = tuple(level for level in declared if level not in kept)
    return Coding(tuple(f"[{level}]" for level in levels), tuple(levels), contrasts, others, absent)


def _reference(atom: Expression, contrast: Contrast, levels: list[str], declared: list[str]) -> int:
    wanted, position = contrast.reference, contrast.position
    if wanted is None and position is None:
        return len(levels) - 1 if contrast.sum_to_zero else 0
    is_label = wanted is not None and find_level(wanted, declared) is not None
    if position is not None and abs(position) <= len(declared) and (contrast.position_first or not is_label):
        wanted = declared[position - 1 if position > 0 else position]
    if wanted is None:
        raise FormulaError(f"'{atom.text}' has no level number {position}: there are {len(declared)}.")
    reference = find_level(wanted, levels)
    if reference is None:
        raise FormulaError(f"'{atom.text}' has no level '{tidy(wanted)}'. {suggest(tidy(wanted), levels)}")
    return reference


@dataclass(frozen=True)
class Columns:
    """The `blocks` and `offsets` number the atoms, each of which has a coding."""

    codings: Sequence[Coding]
    blocks: Sequence[Block]
    offsets: Sequence[int]

    @property
    def size(self) -> int:
        return sum(prod(len(self.suffixes(*part)) for part in block) for block in self.blocks)

    def suffixes(self, atom: int, reduced: bool) -> tuple[str, ...]:
        return self.codings[atom].reduced_suffixes if reduced else self.codings[atom].suffixes

    def choices(self, block: Block) -> Iterator[tuple[int, ...]]:
        """One column of each atom, the first atom's changing fastest, as in R."""
        ranges = [range(len(self.suffixes(*part))) for part in reversed(block)]
        return (choice[::-1] for choice in product(*ranges))

    def _column(self, atom: int, reduced: bool, at: int, values: np.ndarray) -> np.ndarray:
        coding = self.codings[atom]
        if coding.contrasts is None:
            return values[:, :, min(at, values.shape[2] - 1)]
        return np.append(coding.contrasts[:, at], 0.0)[values] if reduced else (values == at).astype(float)

    def assemble(self, evaluated: Sequence[Evaluated], table: Table) -> tuple[Matrix, np.ndarray]:
        """The matrix, and where some atom has no value or a level that was not fitted."""
        n_profiles, n_cells = table.used.shape
        arrays, undefined = [], np.zeros((1, 1), bool)
        for coding, item in zip(self.codings, evaluated, strict=True):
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
        for block in [*self.blocks, *(((at, False),) for at in self.offsets)]:
            is_offset = bool(block) and block[0][0] in self.offsets
            for choice in self.choices(block):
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
                    features.append(reduce(mul, (self._column(*part, arrays[part[0]]) for part in key)))
                column = np.full(len(cells), OFFSET if is_offset else n_columns)
                entries.append(
                    (cells, column, places[key] + (cells if mixed else np.zeros_like(cells)), by_cell[cells])
                )
                n_columns += 0 if is_offset else 1
        cell, column, feature, coefficient = map(np.concatenate, zip(*entries, strict=True))
        order = np.argsort(cell, kind="stable")
        parts = cell[order], column[order], feature[order], coefficient[order]
        return Matrix(*parts, np.hstack(features, dtype=float), n_cells, n_columns), undefined
