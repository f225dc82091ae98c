"""From evaluated atoms to the columns of a design: contrasts, and the products that terms ask for."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from math import prod
from operator import mul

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
# The entry of an intercept.
_FIRST, _ONE = np.zeros((1, 1), np.intp), np.ones((1, 1))


@dataclass(frozen=True)
class Coding:
    """How an atom becomes columns. A factor's reduced columns are those without its `reference` level."""

    suffixes: tuple[str, ...]
    levels: tuple[str, ...] | None = None
    reference: int = 0
    sum_to_zero: bool = False
    reduced_suffixes: tuple[str, ...] = ()
    absent_levels: tuple[str, ...] = ()

    def column(self, reduced: bool, at: int, values: np.ndarray) -> np.ndarray:
        """One column, on the grid of the atom's values or codes."""
        if self.levels is None:
            return values[:, :, min(at, values.shape[2] - 1)]
        column = values == at + (reduced and at >= self.reference)
        return 1.0 * column - (values == self.reference) if reduced and self.sum_to_zero else column

    def entries(self, reduced: bool, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the value or code of each cell, a row of the columns that it can fill and a row of their numbers."""
        if self.levels is None:
            places = np.arange(len(self.suffixes))
            return places[None], values.take(places, axis=1, mode="clip")
        codes = values[:, None]
        if not reduced:
            return np.maximum(codes, 0), codes >= 0
        if self.sum_to_zero:
            places = np.arange(len(self.reduced_suffixes))
            return places[None], (codes == places + (places >= self.reference)) * 1.0 - (codes == self.reference)
        is_filled = (codes >= 0) & (codes != self.reference)
        return (codes - (codes > self.reference)) * is_filled, is_filled


def learn_coding(atom: Expression, evaluated: Evaluated, built_in: bool) -> Coding:
    if not isinstance(evaluated.values, Factor):
        width = evaluated.values.shape[2]
        bare = width == 1 and atom.function not in _NUMBERED_EVEN_IF_ALONE
        return Coding(("",) if bare else tuple(f"[{at + 1}]" for at in range(width)))
    factor = evaluated.values
    counts = np.bincount(factor.codes[evaluated.defined], minlength=len(factor.levels)).tolist()
    met = [code for code, count in enumerate(counts) if count]
    return factor_coding(atom, factor.levels, met, factor.contrast, built_in)


def factor_coding(
    atom: Expression, labels: Sequence[object], met: Sequence[int], contrast: Contrast, built_in: bool
) -> Coding:
    """`met` has the codes, in order, of those `labels` that enter the likelihood."""
    levels = [str(labels[code]) for code in met]
    if len(levels) > MOST_COLUMNS:
        raise FormulaError(
            f"'{atom.text}' has {len(levels):,} levels, and the limit is {MOST_COLUMNS:,} columns. "
            "If it holds numbers, store it as a numeric column."
        )
    # A built-in factor has only the levels that its parameter meets; a covariate has all that were declared.
    declared = levels if built_in else [str(level) for level in labels]
    reference = _reference(atom, contrast, levels, declared)
    mark, kept = "S" if contrast.sum_to_zero else "T", set(levels)
    return Coding(
        suffixes=tuple([f"[{level}]" for level in levels]),
        levels=tuple(levels),
        reference=reference,
        sum_to_zero=contrast.sum_to_zero,
        reduced_suffixes=tuple([f"[{mark}.{level}]" for at, level in enumerate(levels) if at != reference]),
        absent_levels=tuple([level for level in declared if level not in kept]),
    )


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
        return sum(map(self._size_of, self.blocks))

    def _size_of(self, block: Block) -> int:
        return prod([len(self.suffixes(*part)) for part in block])

    def suffixes(self, atom: int, reduced: bool) -> tuple[str, ...]:
        return self.codings[atom].reduced_suffixes if reduced else self.codings[atom].suffixes

    def choices(self, block: Block) -> Iterator[tuple[int, ...]]:
        """One column of each atom, the first atom's changing fastest, as in R."""
        ranges = [range(len(self.suffixes(*part))) for part in reversed(block)]
        return (choice[::-1] for choice in product(*ranges))

    def assemble(self, evaluated: Sequence[Evaluated], table: Table) -> tuple[Matrix, np.ndarray]:
        """The matrix, and where some atom has no value or a level that was not fitted."""
        arrays, defined = self._as_fitted(evaluated), np.ones((1, 1), bool)
        for coding, item, values in zip(self.codings, evaluated, arrays, strict=True):
            if isinstance(item.values, Factor):
                defined = defined & item.defined & (values >= 0)
            else:
                defined = defined & (item.defined if coding.levels is None else np.zeros_like(item.defined))
        return self._matrix(arrays, *table.used.shape), ~defined

    def matrix(self, evaluated: Sequence[Evaluated], table: Table) -> Matrix:
        """The matrix alone."""
        return self._matrix(self._as_fitted(evaluated), *table.used.shape)

    def _as_fitted(self, evaluated: Sequence[Evaluated]) -> list[np.ndarray]:
        """Each atom's numbers, or its codes among the fitted levels, with -1 for any other."""
        arrays = []
        for coding, item in zip(self.codings, evaluated, strict=True):
            if isinstance(values := item.values, Factor):
                known = {level: at for at, level in enumerate(coding.levels or ())}
                arrays.append(np.array([known.get(str(level), -1) for level in values.levels])[values.codes])
            else:
                arrays.append(values if coding.levels is None else np.zeros(item.defined.shape, np.intp))
        return arrays

    def _matrix(self, arrays: Sequence[np.ndarray], n_profiles: int, n_cells: int) -> Matrix:
        features, pieces, n_columns = _Features(self.codings, arrays, n_profiles, n_cells), [], 0
        for block in [*self.blocks, *(((at, False),) for at in self.offsets)]:
            if size := self._size_of(block):
                column, coefficient = self._entries(block, arrays)
                feature = features.of_entries(block, self.choices(block), column)
                is_offset = bool(block) and block[0][0] in self.offsets
                pieces.append((OFFSET if is_offset else column + n_columns, feature, coefficient))
                n_columns += 0 if is_offset else size
        shape, first = (n_cells, sum([piece[2].shape[1] for piece in pieces])), 0
        column, feature, coefficient = np.empty(shape, np.intp), np.empty(shape, np.intp), np.empty(shape)
        for piece in pieces:
            span = slice(first, first := first + piece[2].shape[1])
            column[:, span], feature[:, span], coefficient[:, span] = piece
        filled = coefficient.nonzero()
        entries = filled[0], column[filled], feature[filled], coefficient[filled]
        return Matrix(*entries, features.joined(), n_cells, n_columns)

    def _entries(self, block: Block, arrays: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """As `Coding.entries`, for a product of atoms. One that varies between animals counts as 1 in every column."""
        column, coefficient, stride = _FIRST, _ONE, 1
        for atom, reduced in block:
            size = len(self.suffixes(atom, reduced))
            if len(arrays[atom]) == 1:
                places, numbers = self.codings[atom].entries(reduced, arrays[atom][0])
            else:
                places, numbers = np.arange(size)[None], np.ones((1, size))
            if column is not _FIRST:
                places = stride * places[:, :, None] + column[:, None, :]
                numbers = numbers[:, :, None] * coefficient[:, None, :]
                places, numbers = (part.reshape(len(part), prod(part.shape[1:])) for part in (places, numbers))
            column, coefficient, stride = places, numbers, stride * size
        return column, coefficient


class _Features:
    """The parts of a design's columns that vary between animals. One that varies between cells too has one for each."""

    def __init__(self, codings: Sequence[Coding], arrays: Sequence[np.ndarray], n_profiles: int, n_cells: int) -> None:
        self._codings, self._arrays, self._n_profiles, self._n_cells = codings, arrays, n_profiles, n_cells
        self._places: dict[tuple[tuple[int, bool, int], ...], int] = {}
        self._count = 1

    def of_entries(self, block: Block, choices: Iterable[tuple[int, ...]], column: np.ndarray) -> np.ndarray | int:
        """The feature of each entry of a block, given the entry's column in it."""
        by_animal = [at for at, (atom, _) in enumerate(block) if len(self._arrays[atom]) != 1]
        if not by_animal:
            return 0
        is_mixed = any(self._arrays[block[at][0]].shape[1] > 1 for at in by_animal)
        keys = (tuple((*block[at], choice[at]) for at in by_animal) for choice in choices)
        first = np.array([self._place(key, is_mixed) for key in keys])[column]
        return first + np.arange(self._n_cells)[:, None] if is_mixed else first

    def _place(self, key: tuple[tuple[int, bool, int], ...], is_mixed: bool) -> int:
        if key not in self._places:
            self._places[key] = self._count
            self._count += self._n_cells if is_mixed else 1
            if self._count * self._n_profiles > MOST_VALUES:
                raise FormulaError(
                    f"Its design is too large: the limit is {MOST_VALUES:,} values. Round the covariates, "
                    "or drop some interactions."
                )
        return self._places[key]

    def joined(self) -> np.ndarray:
        """Profiles x features, with each feature in one piece of memory."""
        rows = np.empty((self._count, self._n_profiles))
        rows[0] = 1.0
        for key, first in self._places.items():
            columns = (self._codings[atom].column(reduced, at, self._arrays[atom]) for atom, reduced, at in key)
            feature = reduce(mul, columns).T
            rows[first : first + len(feature)] = feature
        return rows.T
