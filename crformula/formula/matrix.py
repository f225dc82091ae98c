"""A design matrix over profiles x cells, stored as products so that it is never written out."""

from dataclasses import dataclass, replace

import numpy as np

OFFSET = -1
ALIASED = 1e-9
_ROWS_AT_ONCE = 4000
_LEAST_POOLED = 100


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
        renumbered = np.full(self.n_columns + 1, -2)
        renumbered[columns], renumbered[OFFSET] = np.arange(len(columns)), OFFSET
        column = renumbered[self.column]
        kept = column > -2
        return replace(
            self,
            cell=self.cell[kept],
            column=column[kept],
            feature=self.feature[kept],
            coefficient=self.coefficient[kept],
            n_columns=len(columns),
        )

    def rows(self, profiles: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Dense rows for some pairs of profile and cell. The last column is the offset."""
        first = np.searchsorted(self.cell, np.arange(self.n_cells + 1))
        counts = np.diff(first)[cells]
        row = np.repeat(np.arange(len(cells)), counts)
        entry = np.arange(len(row)) + np.repeat(first[cells] - (np.cumsum(counts) - counts), counts)
        values = self.coefficient[entry] * self.features[profiles[row], self.feature[entry]]
        width = self.n_columns + 1
        place = row * width + self.column[entry] % width
        return np.bincount(place, values, len(cells) * width).astype(float).reshape(len(cells), width)

    def times(self, vector: np.ndarray, absolute: bool = False) -> np.ndarray:
        """The product with a vector, offsets left out, as profiles x cells."""
        parts = self.coefficient * np.append(vector, 0.0)[self.column]
        loadings = np.zeros((self.features.shape[1], self.n_cells))
        np.add.at(loadings, (self.feature, self.cell), np.abs(parts) if absolute else parts)
        return (np.abs(self.features) if absolute else self.features) @ loadings

    def condensed(self, used: np.ndarray) -> np.ndarray:
        """A few rows with the same cross-products as all the rows in use."""
        if used.sum() <= _ROWS_AT_ONCE or len(used) == 1:
            return self.rows(*np.nonzero(used))[:, :-1]
        first = np.searchsorted(self.cell, np.arange(self.n_cells + 1))
        entries_of: dict[bytes, dict[int, np.ndarray]] = {}
        for cell in np.flatnonzero(used.any(axis=0)).tolist():
            entries = np.arange(first[cell], first[cell + 1])
            entries = entries[self.column[entries] != OFFSET]
            if len(entries):
                entries_of.setdefault(self.feature[entries].tobytes(), {})[cell] = entries
        parts = [np.zeros((0, self.n_columns))]
        # Cells with the same features differ only in which profiles use them, so most of their work is shared.
        for alike in entries_of.values():
            features = self.feature[next(iter(alike.values()))]
            values, is_used = _pooled(self.features.take(features, axis=1), used.take(list(alike), axis=1))
            for entries, rows in zip(alike.values(), is_used.T, strict=True):
                triangle = _triangle(values[rows]) * self.coefficient[entries]
                parts.append(np.zeros((len(triangle), self.n_columns)))
                parts[-1][:, self.column[entries]] = triangle
        return np.vstack(parts)


def _triangle(rows: np.ndarray) -> np.ndarray:
    """The R of a QR decomposition, a piece at a time so that each fits the processor's cache."""
    piece = max(_ROWS_AT_ONCE, 4 * rows.shape[1])
    while len(rows) > piece:
        rows = np.vstack([np.linalg.qr(rows[at : at + piece], mode="r") for at in range(0, len(rows), piece)])
    return np.asarray(np.linalg.qr(rows, mode="r"))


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


def independent_columns(rows: np.ndarray) -> np.ndarray:
    """Those columns, from the left, that the ones before them cannot make."""
    norms = np.linalg.norm(rows, axis=0)
    filled = np.flatnonzero(norms > 0)
    if not len(filled):
        return filled
    triangle = np.asarray(np.linalg.qr(rows[:, filled] / norms[filled], mode="r"))
    if len(triangle) == len(filled) and np.abs(np.diag(triangle)).min() > ALIASED:
        return filled
    axes = np.zeros((len(triangle), len(triangle)))
    kept: list[int] = []
    for column, rest in zip(filled, triangle.T, strict=True):
        for _ in range(2):
            rest = rest - (axes[: len(kept)] @ rest) @ axes[: len(kept)]
        if np.linalg.norm(rest) > ALIASED:
            axes[len(kept)] = rest / np.linalg.norm(rest)
            kept.append(int(column))
    return np.array(kept, np.intp)
