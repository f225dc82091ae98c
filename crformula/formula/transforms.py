"""The functions that learn from the data: centres, scales, polynomials and splines.

A learner sees the fitted data once, weighted by frequency, and returns the transform to apply to
any data. So centres, scales and knots do not depend on how rows were merged or ordered.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import patsy
from scipy import linalg, special
from scipy.interpolate import BSpline

from crformula.formula.functions import Unusable, one_number, some_numbers, true_or_false, whole_number

MOST_BASIS_COLUMNS = 100
Transform = Callable[[np.ndarray], Any]


class Fitted(NamedTuple):
    """A variable's finite values in the fitted data, and how many times each counts."""

    values: np.ndarray
    weights: np.ndarray

    def mean(self) -> float:
        return float(np.average(self.values, weights=self.weights))

    def spread(self, centre: float, ddof: float = 1) -> float:
        spread = float(np.sqrt(self.weights @ (self.values - centre) ** 2 / max(self.weights.sum() - ddof, 1e-9)))
        if not spread > 1e-12 * abs(centre):
            raise Unusable("the variable does not vary")
        return spread

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """R's default quantile, as if every animal had a row of its own."""
        order = np.argsort(self.values)
        ranked, totals = self.values[order], np.cumsum(self.weights[order])
        places = shares * max(totals[-1] - 1, 0)
        below, above = (
            ranked[np.minimum(np.searchsorted(totals, np.floor(places) + shift, side="right"), len(ranked) - 1)]
            for shift in (0, 1)
        )
        return below + (places % 1) * (above - below)

    def between(self, low: float, high: float) -> "Fitted":
        inside = (self.values >= low) & (self.values <= high)
        if not inside.any():
            raise Unusable("no value lies between its boundary knots")
        return Fitted(self.values[inside], self.weights[inside])

    def distinct(self) -> "Fitted":
        values = np.unique(self.values)
        return Fitted(values, np.ones(len(values)))


def basis_size(value: Any, name: str, least: int = 1) -> int:
    return whole_number(value, name, least, MOST_BASIS_COLUMNS)


def scaled(x: Fitted, center: Any = True, scale: Any = True) -> Transform:
    shift = x.mean() if center is True else one_number(center, "center")
    unit = x.spread(shift) if scale is True else one_number(scale, "scale") or 1.0
    return lambda new: (new - shift) / unit


def _standardize(x: Fitted, center: Any = True, rescale: Any = True, ddof: Any = 0) -> Transform:
    """patsy's: the divisor is n, and the spread is about the mean even where that is not taken off."""
    shift = x.mean() if true_or_false(center, "center") else 0.0
    unit = x.spread(x.mean(), one_number(ddof, "ddof")) if true_or_false(rescale, "rescale") else 1.0
    return lambda new: (new - shift) / unit


@dataclass(frozen=True)
class Sigmoid:
    """One that `is_estimated` stands in the default shape, and has the centre and scale as written for a `start`."""

    center: float
    scale: float
    is_estimated: bool
    start: tuple[float, float]

    def __call__(self, new: np.ndarray, /) -> np.ndarray:
        return special.expit((new - self.center) / self.scale)


def _sigmoid(x: Fitted, center: Any = None, scale: Any = None, *, estimate: Any = False) -> Transform:
    default = (x.values.min() + x.values.max()) / 2, np.ptp(x.values) / 10
    middle = default[0] if center is None else one_number(center, "center")
    width = default[1] if scale is None else one_number(scale, "scale")
    if width == 0:
        raise Unusable("its scale is zero. Give scale=, or use a variable that varies")
    is_estimated = true_or_false(estimate, "estimate")
    return Sigmoid(*(default if is_estimated else (middle, width)), is_estimated, start=(middle, abs(width)))


def _statistic(summarise: Callable[[Fitted], float]) -> Callable[..., Transform]:
    def learn(x: Fitted, *, na_rm: Any = True) -> Transform:
        value = float(summarise(x))
        return lambda new: value

    return learn


def _quantile(x: Fitted, probs: Any = (0, 0.25, 0.5, 0.75, 1), *, na_rm: Any = True) -> Transform:
    shares = some_numbers(probs, "probs")
    if not ((shares >= 0) & (shares <= 1)).all():
        raise Unusable("probs must lie from 0 to 1")
    values = x.quantiles(shares).tolist()
    return lambda new: values[0] if len(values) == 1 else values


def _range(x: Fitted, *, na_rm: Any = True) -> Transform:
    ends = [float(x.values.min()), float(x.values.max())]
    return lambda new: ends


def _poly(x: Fitted, degree: Any = 1, raw: Any = False) -> Transform:
    if isinstance(degree, np.ndarray) and degree.ndim or isinstance(raw, np.ndarray) and raw.ndim:
        raise Unusable("poly() takes one variable. For a surface, write out the terms, as in poly(x, 2) * y")
    size = basis_size(degree, "the degree") + 1
    if true_or_false(raw, "raw"):
        return lambda new: np.vander(new, size, increasing=True)[:, 1:]
    if len(np.unique(x.values)) < size:
        raise Unusable("the degree must be below the number of distinct values")
    standard = scaled(x)
    powers = np.vander(standard(x.values), size, increasing=True)
    triangle = np.linalg.qr(np.sqrt(x.weights)[:, None] * powers, mode="r")
    rotation = np.linalg.inv(triangle) * np.sign(np.diag(triangle))
    return lambda new: np.vander(standard(new), size, increasing=True) @ rotation[:, 1:]


def spline_ends(x: Fitted, both: Any = None, lower: Any = None, upper: Any = None) -> tuple[float, float]:
    """From R's Boundary.knots or patsy's bounds, and otherwise the variable's range."""
    if both is not None:
        if len(ends := np.sort(some_numbers(both, "Boundary.knots"))) != 2:
            raise Unusable("Boundary.knots must be two numbers")
        return ends[0], ends[1]
    low = x.values.min() if lower is None else one_number(lower, "lower_bound")
    return low, x.values.max() if upper is None else one_number(upper, "upper_bound")


def even_knots(x: Fitted, count: int) -> list[float]:
    return x.quantiles(np.linspace(0, 1, count + 2)[1:-1]).tolist()


def _inner_knots(x: Fitted, count: int, knots: Any, ends: tuple[float, float]) -> np.ndarray:
    low, high = ends
    inner = np.sort(some_numbers(even_knots(x.between(low, high), count) if knots is None else knots, "knots"))
    if not -np.inf < low < high < np.inf or len(inner) > MOST_BASIS_COLUMNS or ((inner <= low) | (inner >= high)).any():
        raise Unusable("its knots do not lie inside the variable's range. Lower df, or give knots=")
    return inner


def _knot_grid(inner: np.ndarray, ends: tuple[float, float], degree: int) -> np.ndarray:
    return np.concatenate([np.full(degree + 1, ends[0]), inner, np.full(degree + 1, ends[1])])


def b_spline(
    x: Fitted,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: Any = False,
    Boundary_knots: Any = None,
    *,
    include_intercept: Any = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
) -> Transform:
    if isinstance(intercept, list):
        intercept, Boundary_knots = False, intercept
    constant = int(true_or_false(intercept, "intercept") or true_or_false(include_intercept, "include_intercept"))
    degree, ends = basis_size(degree, "the degree"), spline_ends(x, Boundary_knots, lower_bound, upper_bound)
    count = 0 if df is None else basis_size(df, "df", degree + constant) - degree - constant
    grid = _knot_grid(_inner_knots(x, count, knots, ends), ends, degree)
    return BSpline(grid, np.eye(len(grid) - degree - 1)[:, 1 - constant :], degree, extrapolate=False)


def natural_spline(
    x: Fitted, df: Any = None, knots: Any = None, intercept: Any = False, Boundary_knots: Any = None
) -> Transform:
    if isinstance(intercept, list):
        intercept, Boundary_knots = False, intercept
    constant, ends = int(true_or_false(intercept, "intercept")), spline_ends(x, Boundary_knots)
    count = 0 if df is None else basis_size(df, "df", 1 + constant) - 1 - constant
    grid = _knot_grid(_inner_knots(x, count, knots, ends), ends, 3)
    columns = np.eye(len(grid) - 4)[:, 1 - constant :]
    straight_at_ends = linalg.null_space(BSpline(grid, columns, 3)(grid[[0, -1]], 2))
    spline = BSpline(grid, columns @ straight_at_ends, 3)

    def transform(new: np.ndarray) -> np.ndarray:
        inside = np.clip(new, grid[0], grid[-1])
        return spline(inside) + (new - inside)[:, None] * spline(inside, 1)

    return transform


def _line(x: Fitted, low: float, high: float, centred: bool) -> Transform:
    """The spline with no inner knot, which patsy cannot make."""
    if centred:
        return scaled(x, scale=high - low)
    return lambda new: np.column_stack([high - new, new - low]) / (high - low)


def _patsy_spline(cyclic: bool) -> Callable[..., Transform]:
    """patsy makes the columns. The knots and the centring are settled here, where frequencies are known."""

    def learn(
        x: Fitted,
        df: Any = None,
        knots: Any = None,
        lower_bound: Any = None,
        upper_bound: Any = None,
        constraints: Any = None,
    ) -> Transform:
        centred = isinstance(constraints, str) and constraints == "center"
        if constraints is not None and not centred:
            raise Unusable("the only constraint is constraints='center'")
        without_knots = 2 - cyclic - centred
        count = basis_size(3 if df is None else df, "df", 1 if centred else 2) - without_knots
        low, high = spline_ends(x, lower=lower_bound, upper=upper_bound)
        inner = np.unique(_inner_knots(x.distinct(), count, knots, (low, high)))
        if df is not None and len(inner) != count:
            raise Unusable(f"df={count + without_knots} needs {count} knots. Give df= or knots=, not both")
        if not len(inner) and not cyclic:
            return _line(x, low, high, centred)
        basis = partial(patsy.cc if cyclic else patsy.cr, knots=inner, lower_bound=low, upper_bound=high)
        means = np.average(basis(x.values), axis=0, weights=x.weights)[None, :] if centred else None

        def transform(new: np.ndarray) -> np.ndarray:
            finite = np.isfinite(new)
            return np.where(finite[:, None], basis(np.where(finite, new, low), constraints=means), np.nan)

        return transform

    return learn


LEARNERS: dict[str, Callable[..., Transform]] = {
    "sigmoid": _sigmoid,
    "scale": scaled,
    "center": lambda x: scaled(x, scale=False),
    "standardize": _standardize,
    "poly": _poly,
    "bs": b_spline,
    "ns": natural_spline,
    "cr": _patsy_spline(cyclic=False),
    "cc": _patsy_spline(cyclic=True),
    "mean": _statistic(Fitted.mean),
    "sd": _statistic(lambda x: x.spread(x.mean())),
    "var": _statistic(lambda x: x.spread(x.mean()) ** 2),
    "np.var": _statistic(lambda x: x.spread(x.mean(), ddof=0) ** 2),
    "np.std": _statistic(lambda x: x.spread(x.mean(), ddof=0)),
    "min": _statistic(lambda x: x.values.min()),
    "max": _statistic(lambda x: x.values.max()),
    "median": _statistic(lambda x: x.quantiles(np.array([0.5]))[0]),
    "quantile": _quantile,
    "range": _range,
}
