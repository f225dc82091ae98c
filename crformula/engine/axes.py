"""Principal axes: of a symmetric matrix, and of a table of slopes."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

# Up to this size, NumPy's checks take as long as LAPACK's work.
SMALL_MATRIX = 25
# Cross-products square the slopes, and so keep too few digits of those that are this much smaller than the largest.
LOST_IN_SQUARES = 1e-4


class Spectrum(NamedTuple):
    """A symmetric matrix, as its eigenvalues (least first) and its eigenvectors (in columns)."""

    sizes: np.ndarray
    axes: np.ndarray

    @classmethod
    def of(cls, symmetric: np.ndarray) -> "Spectrum":
        if 0 < len(symmetric) <= SMALL_MATRIX:
            sizes, axes, failure = lapack.dsyev(symmetric, lower=1)
            if not failure:
                return cls(sizes, axes)
        return cls(*np.linalg.eigh(symmetric))

    def within(self, turns: np.ndarray) -> "Spectrum":
        """Along orthonormal combinations of the first few axes. The new axes are such combinations too."""
        sizes, axes = Spectrum.of(turns.T * self.sizes[: len(turns)] @ turns)
        return Spectrum(sizes, turns @ axes)

    def apart_from(self, turns: np.ndarray) -> "Spectrum":
        """With orthonormal combinations of the first few axes held."""
        n_turned, n_held = turns.shape
        if not n_held:
            return self
        sizes, rest = self.within(np.linalg.qr(turns, mode="complete")[0][:, n_held:])
        axes = np.hstack([self.axes[:, :n_turned] @ rest, self.axes[:, n_turned:]])
        return Spectrum(np.concatenate([sizes, self.sizes[n_turned:]]), axes)


def inverse_along(axes: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The inverse of the matrix that has these axes, and these positive sizes."""
    root = axes / np.sqrt(sizes)
    return root @ root.T


def row_norms(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(rows).sum(axis=1))


def in_basis(basis: np.ndarray, move: np.ndarray) -> np.ndarray:
    """A move in the coefficients, as steps along the columns of a square basis."""
    if 0 < len(basis) <= SMALL_MATRIX:
        _, _, steps, failure = lapack.dgesv(basis, move)
        if not failure:
            return steps
    return np.linalg.solve(basis, move)


def movements(slopes: np.ndarray) -> Spectrum:
    """How much something moves along each of its principal axes: the singular values and vectors of its slopes."""
    squares = _cross_products(slopes)
    return _exact_movements(slopes) if squares is None else _movements_from(squares, slopes)


def still_directions(slopes: np.ndarray, threshold: float) -> np.ndarray:
    """Orthonormal directions in which something moves by no more than the threshold."""
    squares = _cross_products(slopes)
    if squares is not None and exceeds(squares, threshold**2 + LOST_IN_SQUARES**2 * squares.diagonal().max()):
        return squares[:, :0]
    sizes, axes = _exact_movements(slopes) if squares is None else _movements_from(squares, slopes)
    return axes[:, sizes <= threshold]


def _cross_products(slopes: np.ndarray) -> np.ndarray | None:
    """None where they would save no time, or are not finite."""
    if min(slopes.shape) <= SMALL_MATRIX:
        return None
    with np.errstate(all="ignore"):
        squares = slopes.T @ slopes
    return squares if np.isfinite(squares).all() else None


def exceeds(symmetric: np.ndarray, bound: float) -> bool:
    """Whether every eigenvalue does, which takes a fifteenth of the time of finding them."""
    return not lapack.dpotrf(symmetric - bound * np.eye(len(symmetric)), overwrite_a=True, clean=False)[1]


def _movements_from(squares: np.ndarray, slopes: np.ndarray) -> Spectrum:
    """The least are worked out again from the slopes themselves."""
    sizes, axes = Spectrum.of(squares)
    sizes = np.sqrt(np.maximum(sizes, 0))
    if n_small := np.count_nonzero(sizes <= LOST_IN_SQUARES * sizes[-1]):
        sizes[:n_small], turns = _exact_movements(slopes @ axes[:, :n_small])
        axes[:, :n_small] = axes[:, :n_small] @ turns
    return Spectrum(sizes, axes)


def _exact_movements(slopes: np.ndarray) -> Spectrum:
    width = slopes.shape[1]
    if not slopes.size:
        return Spectrum(np.zeros(width), np.eye(width))
    if not np.isfinite(slopes).all():
        slopes = np.nan_to_num(slopes)
    if width == 1:
        return Spectrum(np.sqrt(slopes.T @ slopes)[0], np.ones((1, 1)))
    _, sizes, axes = np.linalg.svd(np.linalg.qr(slopes, mode="r"))
    return Spectrum(np.concatenate([np.zeros(width - len(sizes)), sizes[::-1]]), axes[::-1].T)
