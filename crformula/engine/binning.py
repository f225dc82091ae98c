"""Binning profiles whose numeric features are close, and whose other features are equal."""

from typing import NamedTuple

import numpy as np

from crformula.engine.grouping import distinct_rows

# The share of any feature's variance that may be lost within bins, and the share that is not worth more bins.
# Eight bins of a normal covariate lose 4%, and 32 lose 0.3%.
MOST_LOST, LITTLE_LOST = 0.06, 0.005
# Splines and interactions make several features of one covariate, but so many mean that it varies in time.
MOST_NUMERIC = 24
_ROWS_LOOKED_AT = 200


class Bins(NamedTuple):
    """The bin of each profile, the mean `features` of each bin, and the largest share of a variance `lost`."""

    of_profile: np.ndarray
    features: np.ndarray
    lost: float


def binned(features: np.ndarray, weights: np.ndarray, most: int, cheap: int) -> Bins | None:
    """None if it takes more than `most` bins to keep nearly all the variance. Up to `cheap` are used to keep more."""
    some = features[:: len(features) // _ROWS_LOOKED_AT + 1]
    if _is_numeric(some).sum() > MOST_NUMERIC or not np.isfinite(features).all():
        return None
    is_numeric = _is_numeric(features)
    levels = np.packbits(features[:, ~is_numeric] != 0, axis=1)
    examples, place = distinct_rows(levels.T, len(features))
    numbers, n_bins = features[:, is_numeric], len(examples)
    means = _means(numbers, weights, place)
    deviations = numbers - means.take(place, axis=0)
    variances = np.maximum(weights @ np.square(deviations), 1e-20 * (weights @ np.square(numbers)))
    while n_bins <= most:
        lost = weights @ np.square(deviations) / variances
        if lost.max(initial=0) <= (LITTLE_LOST if 2 * n_bins <= cheap else MOST_LOST):
            of_bins = features[distinct_rows([place], len(place))[0]]
            of_bins[:, is_numeric] = means
            return Bins(place, of_bins, float(lost.max(initial=0)))
        half = 2 * place + (deviations[:, lost.argmax()] > 0)
        n_filled = (np.bincount(half) > 0).cumsum()
        if n_filled[-1] == n_bins:  # What is left to lose is rounding error.
            break
        place, n_bins = n_filled[half] - 1, int(n_filled[-1])
        means = _means(numbers, weights, place)
        deviations = numbers - means.take(place, axis=0)
    return None


def _is_numeric(features: np.ndarray) -> np.ndarray:
    return ((features != 0) & (features != 1)).any(axis=0)


def _means(numbers: np.ndarray, weights: np.ndarray, place: np.ndarray) -> np.ndarray:
    totals = np.bincount(place, weights)
    sums = [np.bincount(place, weights * column) for column in numbers.T]
    return np.reshape(sums, (len(sums), len(totals))).T / totals[:, None]
