"""The values of the formula language, and its functions of numbers.

A value is a constant, a list of constants, a column (an array with an entry for each row) or a `Factor`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

MOST_ITEMS = 100_000
CONSTANTS = {"T": True, "F": False, "pi": np.pi, "Inf": np.inf, "np.pi": np.pi, "np.inf": np.inf}


class Unusable(Exception):
    """Why a function cannot use its arguments, in words that follow "Cannot work out ...:"."""


@dataclass(frozen=True)
class Contrast:
    """The reference level is the one at `position` (from 1, or from -1 backwards), or the one labelled `reference`.

    Where both name a level, `position_first` chooses: R goes by position, and patsy by label.
    """

    reference: Any = None
    sum_to_zero: bool = False
    position: int | None = None
    position_first: bool = False


@dataclass(frozen=True)
class Factor:
    """Codes into the levels."""

    codes: np.ndarray
    levels: tuple[Any, ...]
    contrast: Contrast = Contrast()


Column = np.ndarray | Factor


class NamesInOrder(tuple[str, ...]):
    """Levels, such as named occasions, that compare by their place and not by their spelling."""

    def places(self, value: Any) -> np.ndarray:
        """The place, from 1, of each name. A place may stand for its name."""
        labels = np.asarray(plain(value))
        place = {key: at for at, name in enumerate(self, 1) for key in (name, at)}
        if strangers := set(labels.ravel().tolist()) - place.keys():
            raise Unusable(f"{min(strangers)!r} is none of the occasions {', '.join(map(repr, self[:12]))}")
        return np.vectorize(place.get, otypes=[int])(labels.astype(object))


def tidy(label: Any) -> Any:
    """A plain Python value, and an int where it is whole."""
    label = label.item() if isinstance(label, np.generic) else label
    return int(label) if isinstance(label, float) and label.is_integer() else label


def plain(value: Any) -> Any:
    """A factor's labels; anything else as it is."""
    return np.array(value.levels)[value.codes] if isinstance(value, Factor) else value


def is_column(value: Any) -> bool:
    return isinstance(value, Factor) or (isinstance(value, np.ndarray) and value.ndim > 0)


def numbers(value: Any) -> np.ndarray:
    values = np.asarray(plain(value))
    if values.dtype.kind == "U":
        example = values.flat[0] if values.size else ""
        raise Unusable(f"it does arithmetic on text such as '{example}'. Use a numeric column")
    if values.dtype.kind not in "biuf":
        raise Unusable("it does arithmetic on something that is not a number")
    return np.asarray(values, float)


def one_number(value: Any, name: str) -> float:
    if is_column(value) or np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
        raise Unusable(f"{name} must be one number")
    return float(np.ravel(value)[0])


def whole_number(value: Any, name: str, least: int, most: int) -> int:
    number = one_number(value, name)
    if not (number.is_integer() and least <= number <= most):
        raise Unusable(f"{name} must be a whole number from {least} to {most}")
    return int(number)


def some_numbers(value: Any, name: str) -> np.ndarray:
    if is_column(value) or np.ndim(value) > 1 or np.asarray(value).dtype.kind not in "biuf":
        raise Unusable(f"{name} must be numbers, as in c(1, 3)")
    return np.atleast_1d(np.asarray(value, float))


def true_or_false(value: Any, name: str) -> bool:
    if is_column(value) or not isinstance(tidy(value), int | float):
        raise Unusable(f"{name} must be TRUE or FALSE")
    return bool(value)


def combine(*items: Any) -> list[Any]:
    if any(map(is_column, items)):
        raise Unusable("c() lists constants. For several variables, write cbind() or separate terms")
    combined = [part for item in items for part in (item if isinstance(item, list) else [item]) if part is not None]
    if len(combined) > MOST_ITEMS:
        raise Unusable(f"a list may have up to {MOST_ITEMS:,} items")
    return combined


def sequence(from_: Any = 1, to: Any = None, by: Any = None, length_out: Any = None) -> list[float]:
    start = one_number(from_, "the start of a sequence")
    if length_out is not None and (to is None or by is None):
        size = whole_number(length_out, "length.out", 1, MOST_ITEMS)
        if to is not None:
            return np.linspace(start, one_number(to, "the end of a sequence"), size).tolist()
        return (start + np.arange(size) * (1 if by is None else one_number(by, "by"))).tolist()
    if to is None or length_out is not None:
        raise Unusable("seq() takes a start and an end, with either by= or length.out=")
    end = one_number(to, "the end of a sequence")
    step = np.copysign(1.0, end - start) if by is None else one_number(by, "by")
    if not (step and 0 <= (end - start) / step < MOST_ITEMS):
        raise Unusable(f"the sequence must reach its end in fewer than {MOST_ITEMS:,} steps")
    values = start + step * np.arange(int((end - start) / step + 1e-10) + 1)
    return np.clip(values, min(start, end), max(start, end)).tolist()


def _of_one(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x: function(numbers(x))


def _log(x: Any, base: Any = None) -> np.ndarray:
    if base is None:
        return np.log(numbers(x))
    # The special cases are exact at powers of the base, which matters inside floor().
    exact = {2.0: np.log2, 10.0: np.log10}.get(base) if isinstance(base, float) else None
    return exact(numbers(x)) if exact else np.log(numbers(x)) / np.log(numbers(base))


def _round(x: Any, digits: Any = 0) -> np.ndarray:
    """The nearer of the two candidates as they are stored, and the even one in a tie: R's rule."""
    x, unit = numbers(x), 10.0 ** whole_number(digits, "digits", -15, 15)
    steps = np.floor(x * unit)
    down, up = steps / unit, np.ceil(x * unit) / unit
    return np.where((x - down < up - x) | ((x - down == up - x) & (steps % 2 == 0)), down, up)


def _extreme(pick: np.ufunc) -> Callable[..., np.ndarray]:
    # A missing value never reaches a function, so na.rm has nothing to do.
    return lambda x, *others, na_rm=False: reduce(pick, map(numbers, (x, *others)))


def _columns(x: Any, *others: Any) -> np.ndarray:
    if any(isinstance(item, Factor) for item in (x, *others)):
        raise Unusable("cbind() takes numbers. Give a factor a term of its own")
    return np.column_stack(np.broadcast_arrays(*map(numbers, (x, *others))))


_NUMPY_NAMES = (
    "exp", "expm1", "sqrt", "abs", "log2", "log10", "log1p", "sin", "cos", "tan", "sinh", "cosh", "tanh",
    "arcsin", "arccos", "arctan", "floor", "ceil", "trunc", "sign", "square",
)  # fmt: skip
_OTHER_NAMES: dict[str, Callable[..., Any]] = {
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "ceiling": np.ceil,
    "expit": special.expit, "plogis": special.expit, "logit": special.logit, "qlogis": special.logit,
    "pnorm": special.ndtr, "qnorm": special.ndtri,
}  # fmt: skip

# These work on each value alone.
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: _of_one(getattr(np, name)) for name in _NUMPY_NAMES},
    **{name: _of_one(function) for name, function in _OTHER_NAMES.items()},
    **dict.fromkeys(("pmin", "minimum"), _extreme(np.minimum)),
    **dict.fromkeys(("pmax", "maximum"), _extreme(np.maximum)),
    "offset": numbers,
    "log": _log,
    "round": _round,
    "np.round": lambda x, decimals=0: np.round(numbers(x), whole_number(decimals, "decimals", -15, 15)),
    "clip": lambda x, low, high: np.clip(numbers(x), numbers(low), numbers(high)),
    "power": lambda x, y: np.power(numbers(x), numbers(y)),
    "xor": lambda x, y: np.logical_xor(numbers(x), numbers(y)),
    "as.logical": lambda x: numbers(x) != 0,
    "where": lambda condition, yes, no: np.where(numbers(condition), plain(yes), plain(no)),
    "cbind": _columns,
}
