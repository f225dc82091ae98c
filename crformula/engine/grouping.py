"""Finding the distinct rows of a table."""

from collections.abc import Iterable

import numpy as np

# Up to the first number of rows, Python's own sort is the quickest. Up to the second, NumPy's plainest is.
VERY_FEW_ROWS, FEW_ROWS = 80, 200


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
    whole_numbers = (_ranks(column) if column.dtype.kind == "f" else column for column in columns)
    if 0 < n_rows <= VERY_FEW_ROWS:
        return _distinct_tuples(list(zip([0] * n_rows, *[column.tolist() for column in whole_numbers], strict=True)))
    key, span = np.zeros(n_rows, np.int64), 1
    for column in whole_numbers if n_rows else ():
        low = int(column.min())
        size = int(column.max()) - low + 1
        if size == 1:
            continue
        if span * size >= 2**62:
            key = np.unique(key, return_inverse=True)[1]
            span = int(key.max()) + 1
            if span == n_rows:  # No later column can change the order.
                break
        key *= size
        key += column
        key -= low
        span *= size
    if span == 1:
        return key[:1].copy(), key
    if n_rows > FEW_ROWS and span <= 4 * n_rows:  # Counting is faster than sorting.
        first = np.full(span, n_rows)
        np.minimum.at(first, key, np.arange(n_rows))
        is_present = first < n_rows
        return first[is_present], (is_present.cumsum() - 1)[key]
    order, key = _sorted(key, span)
    is_new, place = np.ones(n_rows, bool), np.empty(n_rows, np.int64)
    is_new[1:] = key[1:] != key[:-1]
    place[order] = is_new.cumsum() - 1
    return np.minimum.reduceat(order, is_new.nonzero()[0]), place


def _distinct_tuples(rows: list[tuple[int, ...]]) -> tuple[np.ndarray, np.ndarray]:
    first = {row: at for at, row in reversed(list(enumerate(rows)))}
    place = {row: at for at, row in enumerate(sorted(first))}
    return np.array([first[row] for row in place], np.int64), np.array([place[row] for row in rows], np.int64)


def _sorted(key: np.ndarray, span: int) -> tuple[np.ndarray, np.ndarray]:
    """The order of whole numbers below `span`, and the numbers in that order."""
    bits = len(key).bit_length()
    if len(key) <= FEW_ROWS or span << bits >= 2**63:
        order = key.argsort()
        return order, key[order]
    # NumPy sorts numbers several times faster than it finds their order, so each carries its place in its last bits.
    both = (key << bits) + np.arange(len(key))
    both.sort()
    return both & (2**bits - 1), both >> bits


def first_equal_runs(rows: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """For each run of rows between `ends`, an equal one: nearly always the first, and never a later one.

    Runs are matched by a hash, which ignores the order of their rows, and then compared. One that only shares its
    hash is matched with itself.
    """
    starts, lengths = ends[:-1], ends[1:] - ends[:-1]
    first, place = distinct_rows([_hashes(rows, starts)], len(starts))
    own, match = np.arange(len(starts)), first[place]
    match = np.where(lengths[match] == lengths, match, own)
    partners = rows.take(np.arange(len(rows)) + (starts[match] - starts).repeat(lengths), axis=0)
    differs = np.logical_or.reduceat((rows != partners).ravel(), starts * rows.shape[1])
    return np.where(differs, own, match)


def _hashes(rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Of each run of rows of whole numbers. The products wrap around, and their top 42 bits are kept."""
    mixed = np.full(len(rows), 0x1E3779B97F4A7C15, np.uint64)
    for column in rows.T:
        mixed += column.astype(np.uint64)
        mixed *= np.uint64(0x2545F4914F6CDD1D)
        mixed ^= mixed >> np.uint64(29)
    return (np.add.reduceat(mixed, starts) >> np.uint64(22)).astype(np.int64)


def _ranks(numbers: np.ndarray) -> np.ndarray:
    """Whole numbers in the same order. The codes of a factor are such already."""
    if numbers.min() >= 0 and numbers.max() < len(numbers) and ((codes := numbers.astype(np.int64)) == numbers).all():
        return codes
    return np.unique(numbers, return_inverse=True)[1]
