"""Finding the distinct rows of a table."""

from collections.abc import Iterable

import numpy as np


def distinct_rows(columns: Iterable[np.ndarray], n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """One row for each distinct combination, in sorted order, and each row's place among them."""
    key, span = np.zeros(n_rows, np.int64), 1
    for column in columns if n_rows else ():
        if column.dtype.kind == "f":
            column = np.unique(column, return_inverse=True)[1]
        low = int(column.min())
        size = int(column.max()) - low + 1
        if span * size >= 2**62:
            key = np.unique(key, return_inverse=True)[1]
            span = int(key.max()) + 1
        key *= size
        key += column
        key -= low
        span *= size
    values, place = np.unique(key, return_inverse=True)
    example = np.empty(len(values), np.int64)
    example[place[::-1]] = np.arange(n_rows - 1, -1, -1)
    return example, place
