"""A design matrix over profiles x cells, stored as products so that it is never written out."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

OFFSET = -1
ALIASED = 1e-9
_ROWS_AT_ONCE = 4000
_VALUES_AT_ONCE = 60_000
_LEAST_POOLED = 100
_PAIRS_AT_ONCE = 32
_FEW_FEATURES = 4
# The least eigenvalue of the columns' correlations, roughly, at which their cross-products keep enough digits.
_PLAINLY_INDEPENDENT = 1e-8


class _Alike(NamedTuple):
    """Cells with the same features, and a row of entries for each. They differ only in which profiles use them."""

    cells: list[int]
    entries: np.ndarray


@dataclass(frozen=True)
class Matrix:
    """Entry e puts ``coefficient[e] * features[profile, feature[e]]`` in a cell's column.

    Feature 0 is the constant 1. Entries are sorted by cell.
    """

    cell: np.ndarray
    column: np.ndarray
    feature: np.ndarray
    coefficient: np.ndarray
    features: np.ndarray
    n_cells: int
    n_columns: int

    @classmethod
    def empty(cls, n_profiles: int, n_cells: int) -> "Matrix":
        none = np.zeros(0, np.intp)
        return cls(none, none, none, np.zeros(0), np.ones((n_profiles, 1)), n_cells, 0)

    def poisoned(self, undefined: np.ndarray) -> "Matrix":
        """The same matrix, with an offset of NaN wherever a row is undefined."""
        cells = np.flatnonzero(undefined.any(axis=0))
        order = np.argsort(np.append(self.cell, cells), kind="stable")
        return replace(
            self,
            cell=np.append(self.cell, cells)[order],
            column=np.append(self.column, np.full(len(cells), OFFSET))[order],
            feature=np.append(self.feature, self.features.shape[1] + np.arange(len(cells)))[order],
            coefficient=np.append(self.coefficient, np.ones(len(cells)))[order],
            features=np.hstack([self.features, np.where(undefined[:, cells], np.nan, 0.0)]),
        )

    def keep(self, columns: np.ndarray) -> "Matrix":
        """With only some columns, given in their order."""
        if len(columns) == self.n_columns:
            return self
        renumbered = np.full(self.n_columns + 1, -2)
        renumbered[columns], renumbered[OFFSET] = np.arange(len(columns)), OFFSET
        column = renumbered[self.column]
        kept = column > -2
        entries = self.cell[kept], column[kept], self.feature[kept], self.coefficient[kept]
        return Matrix(*entries, self.features, self.n_cells, len(columns))

    def rows(self, profiles: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Dense rows for some pairs of profile and cell. The last column is the offset."""
        if self.features.shape[1] == 1 and self.n_cells <= 2 * len(cells):  # The animals are all alike.
            return self._dense(self.n_cells, self.cell, self.column, self.coefficient)[cells]
        first = self.cell.searchsorted(np.arange(self.n_cells + 1))
        counts = (first[1:] - first[:-1])[cells]
        row = np.arange(len(cells)).repeat(counts)
        entry = np.arange(len(row)) + (first[cells] - counts.cumsum() + counts).repeat(counts)
        values = self.coefficient[entry] * self.features[profiles[row], self.feature[entry]]
        return self._dense(len(cells), row, self.column[entry], values)

    def _dense(self, n_rows: int, row: np.ndarray, column: np.ndarray, values: np.ndarray) -> np.ndarray:
        width = self.n_columns + 1
        sums = np.bincount(row * width + column % width, values, n_rows * width)
        return sums.astype(float, copy=False).reshape(n_rows, width)

    def times(self, vector: np.ndarray, absolute: bool = False) -> np.ndarray:
        """The product with a vector, offsets left out, as profiles x cells."""
        parts = self.coefficient * np.append(vector, 0.0)[self.column]
        loadings = np.zeros((self.features.shape[1], self.n_cells))
        np.add.at(loadings, (self.feature, self.cell), np.abs(parts) if absolute else parts)
        return (np.abs(self.features) if absolute else self.features) @ loadings

    def condensed(self, used: np.ndarray) -> np.ndarray:
        """A few rows with the same cross-products as all the rows in use."""
        if len(used) == 1 or np.count_nonzero(used) <= _ROWS_AT_ONCE:
            return self.rows(*used.nonzero())[:, :-1]
        n_features = self.features.shape[1]
        is_narrow = n_features <= _FEW_FEATURES and self.n_cells * n_features * self.n_columns <= _VALUES_AT_ONCE
        root = _plain_root(self._cross_products_at_once(used) if is_narrow else self._cross_products(used))
        return self._stacked_triangles(used) if root is None else root

    def _alike_cells(self, used: np.ndarray) -> list[_Alike]:
        first = self.cell.searchsorted(np.arange(self.n_cells + 1))
        entries_of: dict[bytes, dict[int, np.ndarray]] = {}
        for cell in np.flatnonzero(used.any(axis=0)).tolist():
            entries = np.arange(first[cell], first[cell + 1])
            entries = entries[self.column[entries] != OFFSET]
            if len(entries):
                entries_of.setdefault(self.feature[entries].tobytes(), {})[cell] = entries
        return [_Alike(list(alike), np.array(list(alike.values()))) for alike in entries_of.values()]

    def _cross_products_at_once(self, used: np.ndarray) -> np.ndarray:
        """With few features, every cell can be taken to have them all."""
        size = self.features.shape[1]
        sums = _sums_of_products(self.features.T, np.arange(size), used.T)
        loadings = self._dense(self.n_cells * size, self.cell * size + self.feature, self.column, self.coefficient)
        weighted = sums @ loadings.reshape(self.n_cells, size, -1)
        return (loadings.T @ weighted.reshape(loadings.shape))[:-1, :-1]

    def _cross_products(self, used: np.ndarray) -> np.ndarray:
        whole = np.zeros((self.n_columns, self.n_columns))
        for cells, entries in self._alike_cells(used):
            sums = _sums_of_products(self.features.T, self.feature[entries[0]], used.T[cells])
            columns, coefficients = self.column[entries], self.coefficient[entries]
            places = columns[:, :, None], columns[:, None, :]
            np.add.at(whole, places, sums * coefficients[:, :, None] * coefficients[:, None, :])
        return whole

    def _stacked_triangles(self, used: np.ndarray) -> np.ndarray:
        parts = [np.zeros((0, self.n_columns))]
        for cells, entries in self._alike_cells(used):
            values, is_used = self.features[:, self.feature[entries[0]]], used[:, cells]
            if len(cells) > 1:
                values, is_used = _pooled(values, is_used)
            for of_cell, rows in zip(entries, is_used.T, strict=True):
                triangle = _triangle(values[rows]) * self.coefficient[of_cell]
                parts.append(np.zeros((len(triangle), self.n_columns)))
                parts[-1][:, self.column[of_cell]] = triangle
        return np.vstack(parts)


def _sums_of_products(features: np.ndarray, chosen: np.ndarray, used: np.ndarray) -> np.ndarray:
    """For each cell, the cross-products of some features over its profiles. Profiles run along the last axes."""
    sums = np.zeros((len(used), len(chosen), len(chosen)))
    step = max(_VALUES_AT_ONCE // max(len(chosen), len(used)), 1)
    for at in range(0, features.shape[1], step):
        values, is_used = features[chosen, at : at + step], used[:, at : at + step]
        if len(used) <= 2:
            sums += [part @ part.T for part in (values.take(flags.nonzero()[0], axis=1) for flags in is_used)]
            continue
        # The levels of a factor never meet, which leaves few pairs.
        sizes, weights = np.abs(values), is_used.astype(float)
        pairs = np.triu(sizes @ sizes.T).nonzero()
        for first in range(0, len(pairs[0]), _PAIRS_AT_ONCE):
            one, other = (members[first : first + _PAIRS_AT_ONCE] for members in pairs)
            products = values[one]
            products *= values[other]
            sums[:, one, other] = sums[:, other, one] = sums[:, one, other] + weights @ products.T
    return sums


def _plain_root(cross_products: np.ndarray) -> np.ndarray | None:
    """Cholesky's factor, if the filled columns are plainly independent. Near to aliasing it would lose too much."""
    filled = cross_products.diagonal().nonzero()[0]
    if not len(filled) or not np.isfinite(cross_products).all():
        return None
    norms = np.sqrt(cross_products.diagonal()[filled])
    triangle, failed = lapack.dpotrf(cross_products[np.ix_(filled, filled)] / norms / norms[:, None])
    if failed or lapack.dpocon(triangle, 1.0)[0] < _PLAINLY_INDEPENDENT:
        return None
    root = np.zeros((len(filled), len(cross_products)))
    root[:, filled] = triangle * norms
    return root


def _triangle(rows: np.ndarray) -> np.ndarray:
    """The R of a QR decomposition, a piece at a time so that each fits the processor's cache."""
    piece = max(_ROWS_AT_ONCE, 4 * rows.shape[1])
    while len(rows) > piece:
        rows = np.vstack([_qr(rows[at : at + piece]) for at in range(0, len(rows), piece)])
    return _qr(rows)


def _qr(rows: np.ndarray) -> np.ndarray:
    """R alone. NumPy's wrapper takes several times as long as LAPACK does on a small design."""
    at = np.arange(width := rows.shape[1])
    if not rows.size:
        return np.zeros((0, width))
    return np.where(at[: len(rows), None] <= at, lapack.dgeqrf(rows, lwork=32 * width)[0][:width], 0.0)


def _pooled(values: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fewer rows of both, where a triangle can stand for many profiles that use the same cells."""
    packed = np.packbits(used, axis=1)
    order = np.lexsort(packed.T)
    changes = (packed[order[1:]] != packed[order[:-1]]).any(axis=1)
    starts = np.flatnonzero(np.append(True, changes))
    sizes = np.diff(starts, append=len(order))
    is_large = sizes > max(2 * values.shape[1], _LEAST_POOLED)
    single = order[np.repeat(~is_large, sizes)]
    rows, examples = [values[single]], [single]
    for start, size in zip(starts[is_large], sizes[is_large], strict=True):
        if used[order[start]].any():
            rows.append(_triangle(values[order[start : start + size]]))
            examples.append(np.full(len(rows[-1]), order[start]))
    return np.vstack(rows), used[np.concatenate(examples)]


def column_norms(rows: np.ndarray) -> np.ndarray:
    return np.sqrt((rows * rows).sum(axis=0))


def independent_columns(rows: np.ndarray) -> np.ndarray:
    """Those columns, from the left, that the ones before them cannot make."""
    return decomposed(rows)[0]


def decomposed(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The independent columns, and the R of their QR decomposition."""
    norms = column_norms(rows)
    filled = (norms > 0).nonzero()[0]
    triangle, norms = (_qr(rows), norms) if len(filled) == len(norms) else (_qr(rows[:, filled]), norms[filled])
    if len(triangle) == len(filled) and (np.abs(triangle.diagonal()) > ALIASED * norms).all():
        return filled, triangle
    axes = np.zeros((len(triangle), len(triangle)))
    kept: list[int] = []
    for column, rest in zip(filled, (triangle / norms).T, strict=True):
        for _ in range(2):
            rest = rest - (axes[: len(kept)] @ rest) @ axes[: len(kept)]
        if np.linalg.norm(rest) > ALIASED:
            axes[len(kept)] = rest / np.linalg.norm(rest)
            kept.append(int(column))
    return np.array(kept, np.intp), _qr(rows[:, kept])
