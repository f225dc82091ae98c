"""The functions of the formula language.

Learners see the fitted data once, weighted by frequency, and return the transform to apply to
any data. So centres, scales and knots do not depend on how rows were merged or ordered.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, special
from scipy.interpolate import BSpline

MOST_BASIS_COLUMNS = 100
Transform = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Contrast:
    reference: Any = None
    sum_to_zero: bool = False


@dataclass(frozen=True)
class Factor:
    """Codes into the levels."""

    codes: np.ndarray
    levels: tuple[Any, ...]
    contrast: Contrast = Contrast()


class NamesInOrder(tuple[str, ...]):
    """Levels, such as named occasions, that compare by their place and not by their spelling."""

    def places(self, value: Any) -> np.ndarray:
        """The place, from 1, of each name. A place may stand for its name."""
        labels = np.asarray(plain(value))
        place = {key: at for at, name in enumerate(self, 1) for key in (name, at)}
        if strangers := set(labels.ravel().tolist()) - place.keys():
            raise ValueError(f"{min(strangers)!r} is none of the occasions {', '.join(map(repr, self[:12]))}")
        return np.vectorize(place.get, otypes=[int])(labels.astype(object))


def tidy(label: Any) -> Any:
    """A plain Python value, and an int where it is whole."""
    label = label.item() if isinstance(label, np.generic) else label
    return int(label) if isinstance(label, float) and label.is_integer() else label


def plain(value: Any, numeric: bool = False) -> Any:
    """A factor's labels; anything else as it is."""
    if isinstance(value, Factor):
        value = np.array(value.levels)[value.codes]
    if numeric and np.asarray(value).dtype.kind in "UO":
        example = str(np.ravel(value)[0]) if np.size(value) else ""
        raise ValueError(f"it does arithmetic on text such as '{example}'. Use a numeric column")
    return value


def factor(x: Any, contrast: Contrast | None = None, levels: Sequence[Any] | None = None, ref: Any = None) -> Factor:
    if not isinstance(x, Factor):
        found, codes = np.unique(np.atleast_1d(x), return_inverse=True)
        if found.dtype.kind == "f" and not np.isfinite(found).all():
            raise ValueError("some of its values are not finite")
        x = Factor(codes, tuple(map(tidy, found)))
    if isinstance(contrast, list):
        contrast, levels = None, contrast
    if levels is not None:
        order = [str(tidy(level)) for level in levels]
        names = [str(level) for level in x.levels]
        strays = [names[code] for code in np.unique(x.codes) if names[code] not in order]
        if strays:
            raise ValueError(f"levels= leaves out '{strays[0]}'")
        moved = np.array([order.index(name) if name in order else 0 for name in names])
        x = Factor(moved[x.codes], tuple(map(tidy, levels)))
    if contrast is not None and not isinstance(contrast, Contrast):
        raise ValueError("the contrasts are Treatment and Sum")
    return replace(x, contrast=Contrast(ref) if ref is not None else contrast or x.contrast)


def _numeric(function: Callable[..., Any], n_args: int = 1) -> Callable[..., Any]:
    def call(*args: Any) -> Any:
        if len(args) != n_args:
            raise ValueError(f"it takes {n_args} argument{'s' * (n_args > 1)}, not {len(args)}")
        return function(*(np.asarray(plain(arg, numeric=True), float) for arg in args))

    return call


def _choose(condition: Any, yes: Any, no: Any) -> np.ndarray:
    return np.where(plain(condition, numeric=True), plain(yes), plain(no))


def _cut(x: Any, breaks: Sequence[float], right: bool = True) -> Factor:
    edges = np.sort(np.array(breaks, float))
    codes = np.digitize(plain(x, numeric=True), edges, right=bool(right)) - 1
    if codes.min(initial=0) < 0 or codes.max(initial=0) >= len(edges) - 1:
        raise ValueError("some values lie outside the breaks")
    shape = "({:g},{:g}]" if right else "[{:g},{:g})"
    return Factor(codes, tuple(shape.format(*pair) for pair in zip(edges, edges[1:], strict=False)))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "factor": factor,
    "I": lambda x: x,
    "offset": _numeric(lambda x: x),
    **{name: _numeric(getattr(np, name)) for name in ("log", "exp", "sqrt", "abs", "log2", "log10", "log1p")},
    **{
        name: _numeric(getattr(np, name))
        for name in ("sin", "cos", "tan", "tanh", "arctan", "floor", "ceil", "round", "sign")
    },
    **dict.fromkeys(("expit", "plogis"), _numeric(special.expit)),
    **dict.fromkeys(("logit", "qlogis"), _numeric(special.logit)),
    **dict.fromkeys(("pmin", "minimum"), _numeric(np.minimum, 2)),
    **dict.fromkeys(("pmax", "maximum"), _numeric(np.maximum, 2)),
    **dict.fromkeys(("ifelse", "where"), _choose),
    **dict.fromkeys(("C", "as.factor"), factor),
    **dict.fromkeys(("Treatment", "contr.treatment"), lambda reference=None: Contrast(reference)),
    **dict.fromkeys(("Sum", "contr.sum"), lambda: Contrast(sum_to_zero=True)),
    "clip": _numeric(np.clip, 3),
    "power": _numeric(np.power, 2),
    "square": _numeric(np.square),
    "ceiling": _numeric(np.ceil),
    "relevel": lambda x, ref: factor(x, ref=ref),
    "as.numeric": lambda x: np.asarray(plain(x)).astype(float),
    "cut": _cut,
    "c": lambda *items: list(items),
}


def _spread(x: np.ndarray, weights: np.ndarray, centre: float) -> float:
    spread = float(np.sqrt(weights @ (x - centre) ** 2 / max(weights.sum() - 1, 1e-9)))
    if not spread > 1e-12 * abs(centre):
        raise ValueError("the variable does not vary")
    return spread


def _scale(x: np.ndarray, weights: np.ndarray, center: Any = True, scale: Any = True) -> Transform:
    shift = float(np.average(x, weights=weights)) if center is True else float(center)
    unit = _spread(x, weights, shift) if scale is True else float(scale) or 1.0
    return lambda new: (new - shift) / unit


def _sigmoid(x: np.ndarray, weights: np.ndarray, center: Any = None, scale: Any = None) -> Transform:
    middle = (x.min() + x.max()) / 2 if center is None else float(center)
    width = np.ptp(x) / 10 if scale is None else float(scale)
    if width == 0:
        raise ValueError("its scale is zero. Give scale=, or use a variable that varies")
    return lambda new: special.expit((new - middle) / width)


def _constant(statistic: Callable[[np.ndarray, np.ndarray], Any]) -> Callable[..., Transform]:
    def learn(x: np.ndarray, weights: np.ndarray) -> Transform:
        value = float(statistic(x, weights))
        return lambda new: np.full_like(new, value)

    return learn


def _whole(value: Any, name: str, least: int = 1) -> int:
    if not (float(value).is_integer() and least <= value <= MOST_BASIS_COLUMNS):
        raise ValueError(f"{name} must be a whole number from {least} to {MOST_BASIS_COLUMNS}")
    return int(value)


def _poly(x: np.ndarray, weights: np.ndarray, degree: Any = 1, raw: bool = False) -> Transform:
    size = _whole(degree, "the degree") + 1
    if raw:
        return lambda new: np.vander(new, size, increasing=True)[:, 1:]
    if len(np.unique(x)) < size:
        raise ValueError("the degree must be below the number of distinct values")
    standard = _scale(x, weights)
    triangle = np.linalg.qr(np.sqrt(weights)[:, None] * np.vander(standard(x), size, increasing=True), mode="r")
    rotation = np.linalg.inv(triangle) * np.sign(np.diag(triangle))
    return lambda new: np.vander(standard(new), size, increasing=True) @ rotation[:, 1:]


def _knots(x: np.ndarray, weights: np.ndarray, n_inner: int, inner: Any, ends: Any, degree: int) -> np.ndarray:
    low, high = (x.min(), x.max()) if ends is None else map(float, ends)
    if inner is None:
        # R's default quantile, as if every animal had a row of its own.
        order = np.argsort(x)
        totals = np.cumsum(weights[order])
        places = np.linspace(0, max(totals[-1] - 1, 0), n_inner + 2)[1:-1]
        below, above = (
            x[order][np.minimum(np.searchsorted(totals, np.floor(places) + shift, side="right"), len(x) - 1)]
            for shift in (0, 1)
        )
        inner = below + (places % 1) * (above - below)
    inner = np.sort(np.atleast_1d(np.asarray(inner, float)))
    if not low < high or len(inner) > MOST_BASIS_COLUMNS or ((inner <= low) | (inner >= high)).any():
        raise ValueError("its knots do not lie inside the variable's range. Lower df, or give knots=")
    return np.concatenate([[low] * (degree + 1), inner, [high] * (degree + 1)])


def _bs(
    x: np.ndarray,
    weights: np.ndarray,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    Boundary_knots: Any = None,
) -> Transform:
    degree = _whole(degree, "the degree")
    n_inner = 0 if df is None else _whole(df, "df", degree) - degree
    grid = _knots(x, weights, n_inner, knots, Boundary_knots, degree)
    return BSpline(grid, np.eye(len(grid) - degree - 1)[:, 1:], degree, extrapolate=False)


def _ns(x: np.ndarray, weights: np.ndarray, df: Any = 1, knots: Any = None, Boundary_knots: Any = None) -> Transform:
    grid = _knots(x, weights, _whole(df, "df") - 1, knots, Boundary_knots, 3)
    columns = np.eye(len(grid) - 4)[:, 1:]
    straight_at_ends = linalg.null_space(BSpline(grid, columns, 3)(grid[[0, -1]], 2))
    spline = BSpline(grid, columns @ straight_at_ends, 3)

    def transform(new: np.ndarray) -> np.ndarray:
        inside = np.clip(new, grid[0], grid[-1])
        return spline(inside) + (new - inside)[:, None] * spline(inside, 1)

    return transform


def _cr(x: np.ndarray, weights: np.ndarray, df: Any = 3, knots: Any = None, constraints: Any = None) -> Transform:
    """Natural splines as patsy counts them: df includes the constant unless it is constrained away."""
    distinct = np.unique(x)
    return _ns(distinct, np.ones(len(distinct)), _whole(df, "df", 2) - (constraints is None), knots)


LEARNERS: dict[str, Callable[..., Transform]] = {
    "sigmoid": _sigmoid,
    "scale": _scale,
    "center": lambda x, weights: _scale(x, weights, scale=False),
    "poly": _poly,
    "bs": _bs,
    "ns": _ns,
    "cr": _cr,
    "standardize": _scale,
    "mean": _constant(lambda x, weights: np.average(x, weights=weights)),
    "sd": _constant(lambda x, weights: _spread(x, weights, float(np.average(x, weights=weights)))),
    "min": _constant(lambda x, weights: x.min()),
    "max": _constant(lambda x, weights: x.max()),
}
