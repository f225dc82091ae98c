"""A penalised cubic spline, written as a straight line plus normal random effects (Wood 2017, section 5.4.2)."""

import numpy as np
from scipy.interpolate import CubicSpline

from crformula.errors import FormulaError

DEFAULT_KNOTS = 10
MOST_KNOTS = 100


class Wiggles:
    """Columns Z(x), such that the curve Z u has a roughness (the integral of f''^2) proportional to u'u.

    The k knots lie at even quantiles of the distinct values, and beyond the outer ones the curve is straight.
    Over the fitted data the columns are orthogonal to a straight line, and their squares sum to 1 on average.
    So the standard deviation of u is the typical distance of the curve from its line.
    """

    def __init__(self, x: np.ndarray, weights: np.ndarray, k: int | None) -> None:
        distinct = np.unique(x)
        if len(distinct) < 3:
            raise FormulaError("A curve needs three or more distinct values of its variable. Use it as a plain term.")
        if k is not None and k > len(distinct):
            raise FormulaError(f"k={k} is more than the {len(distinct)} distinct values in use. Lower k, or omit it.")
        self._low, self._span = distinct[0], np.ptp(distinct)
        knots = np.quantile(self._scaled(distinct), np.linspace(0, 1, k or min(DEFAULT_KNOTS, len(distinct))))
        self._spline = CubicSpline(knots, _by_roughness(knots), bc_type="natural")
        shares = np.sqrt(weights / weights.sum())[:, None]
        curves, line = self._curves(x) * shares, self._line(x) * shares
        self._trend = np.linalg.lstsq(line, curves, rcond=None)[0]
        self._size = np.linalg.norm(curves - line @ self._trend)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return (self._curves(x) - self._line(x) @ self._trend) / self._size

    def _scaled(self, x: np.ndarray) -> np.ndarray:
        return (x - self._low) / self._span

    def _line(self, x: np.ndarray) -> np.ndarray:
        return np.stack([np.ones_like(x), self._scaled(x)], axis=-1)

    def _curves(self, x: np.ndarray) -> np.ndarray:
        scaled = self._scaled(x)
        inside = np.clip(scaled, 0, 1)
        return self._spline(inside) + (scaled - inside)[..., None] * self._spline(inside, 1)


def _by_roughness(knots: np.ndarray) -> np.ndarray:
    """The values at the knots of k - 2 curves, each of roughness 1 and with no roughness in common."""
    bends, gaps = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(knots, 2), np.diff(knots)
    # Second derivatives are linear between the knots, so this tridiagonal matrix integrates their products.
    overlap = np.diag(gaps[:-1] + gaps[1:]) / 3 + np.diag(gaps[1:-1], 1) / 6 + np.diag(gaps[1:-1], -1) / 6
    return np.linalg.pinv(np.linalg.cholesky(overlap).T @ bends[1:-1], rcond=1e-14)
