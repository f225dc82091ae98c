"""Finding the distinct rows of a table."""

from collections.abc import Iterable

import numpy as np


def packed(codes: np.ndarray) -> np.ndarray:
    """Fewer columns, one in each row of the result, that sort the rows of small whole numbers as their own do."""
    low = int(codes.min(initial=0))
    bits = max((int(codes.max(initial=0)) - low).bit_length(), 1)
    per_word = 20 // bits
    weights = 1 << bits * np.arange(per_word - 1, -1, -1)
    words = (codes[:, at : at + per_word] for at in range(0, codes.shape[1], per_word))
    return np.array([word @ weights[: word.shape[1]] for word in words])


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
            if span == n_rows:  # No later column can change the order.
                break
        key *= size
        key += column
        key -= low
        span *= size
    values, place = np.unique(key, return_inverse=True)
    example = np.empty(len(values), np.int64)
    example[place[::-1]] = np.arange(n_rows - 1, -1, -1)
    return example, place
