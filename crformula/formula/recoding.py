"""The functions that recode: numbers to classes, several factors to one, and labels to numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from crformula.formula.factors import MOST_LEVELS, Site, as_factor, list_of_labels, relabelled
from crformula.formula.functions import (
    Factor,
    Unusable,
    numbers,
    plain,
    some_numbers,
    true_or_false,
    whole_number,
)


def _even_breaks(x: np.ndarray, count: Any) -> np.ndarray:
    """Equal intervals, the outer two stretched by a thousandth of the range to take in its ends."""
    size, x = whole_number(count, "the number of intervals", 2, MOST_LEVELS), x[np.isfinite(x)]
    if not len(x) or not np.ptp(x):
        raise Unusable("the variable does not vary")
    edges = np.linspace(x.min(), x.max(), size + 1)
    edges[[0, -1]] += np.array([-1, 1]) * np.ptp(x) / 1000
    return edges


def _interval_names(edges: np.ndarray, digits: int, right: bool, include_lowest: bool) -> list[str]:
    while len(set(ends := [f"{edge:.{digits}g}" for edge in edges])) < len(edges):
        digits += 1
    opening, closing = "(]" if right else "[)"
    names = [f"{opening}{low},{high}{closing}" for low, high in zip(ends, ends[1:], strict=False)]
    if include_lowest:
        outer = 0 if right else -1
        names[outer] = f"[{names[outer][1:-1]}]"
    return names


def _cut(
    site: Site,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
    dig_lab: Any = None,
) -> Factor | np.ndarray:
    edges, digits = np.sort(some_numbers(breaks, "breaks")), 6
    if len(edges) == 1:
        edges, digits = _even_breaks(numbers(site.fitted(0)), edges[0].item()), 3
    if not 2 <= len(edges) <= MOST_LEVELS or not (np.diff(edges) > 0).all():
        raise Unusable(f"breaks must be from 2 to {MOST_LEVELS:,} different numbers")
    x, right = np.atleast_1d(numbers(x)), true_or_false(right, "right")
    include_lowest = true_or_false(include_lowest, "include.lowest")
    codes = np.digitize(x, edges, right=right) - 1
    if include_lowest:
        codes[x == edges[0]], codes[x == edges[-1]] = 0, len(edges) - 2
    outside = x[(codes < 0) | (codes >= len(edges) - 1)]
    if len(outside):
        mend = "Add include.lowest=TRUE" if outside[0] in edges else "Widen them, with -Inf or Inf if need be"
        raise Unusable(f"some values, such as {outside[0]:g}, lie outside the breaks. {mend}")
    if labels is False:
        return codes + 1.0
    digits = digits if dig_lab is None else whole_number(dig_lab, "dig.lab", 1, 17)
    intervals = Factor(codes, tuple(_interval_names(edges, digits, right, include_lowest)))
    return intervals if labels is None else relabelled(intervals, list_of_labels(labels, "labels="))


def _interaction(x: Any, *others: Any, sep: Any = ".", drop: Any = True) -> Factor:
    """The combinations that occur, with the first factor changing fastest."""
    if not isinstance(sep, str):
        raise Unusable("sep must be text, as in sep='_'")
    factors = [as_factor(item) for item in (x, *others)]
    stacked = np.column_stack(np.broadcast_arrays(*(factor.codes for factor in factors)))
    found, codes = np.unique(stacked[:, ::-1], axis=0, return_inverse=True)
    names = [sep.join(str(f.levels[code]) for f, code in zip(factors, row[::-1], strict=True)) for row in found]
    return relabelled(Factor(codes.ravel(), tuple(names)), names)


def _paste(x: Any, *others: Any, sep: Any = " ") -> Any:
    return plain(_interaction(x, *others, sep=sep))


def _codes(site: Site, x: Factor, argument: int = 0) -> np.ndarray:
    """Each value's place among the fitted levels, from 1, which is what R holds in a factor."""
    fitted = as_factor(site.fitted(argument))
    if fitted.contrast.reference is not None:
        raise Unusable("to number the levels in another order, give it with factor(x, levels=)")
    places = {str(level): at + 1.0 for at, level in enumerate(fitted.levels)}
    return np.array([places.get(str(level), np.nan) for level in x.levels])[x.codes]


def _is_number(label: Any) -> bool:
    try:
        float(label)
    except ValueError:
        return False
    return True


def labels_as_numbers(x: Any) -> np.ndarray:
    values = np.asarray(plain(x))
    if values.dtype.kind != "U":
        return numbers(values)
    words = [label for label in np.unique(values) if not _is_number(label)]
    if words:
        raise Unusable(f"'{words[0]}' is not a number. Mend the value, or use the variable as a factor")
    return values.astype(float)


def _as_numeric(site: Site, x: Any) -> np.ndarray:
    if isinstance(x, Factor) and (not any(map(_is_number, x.levels)) or site.as_in_r("as.numeric")):
        return _codes(site, x)
    return labels_as_numbers(x)


def _as_integer(site: Site, x: Any) -> np.ndarray:
    return _codes(site, x) if isinstance(x, Factor) else np.trunc(labels_as_numbers(x))


def _as_character(x: Any) -> np.ndarray:
    x = as_factor(x)
    return np.array([str(level) for level in x.levels])[x.codes]


def _is_text(value: Any) -> bool:
    return np.asarray(plain(value)).dtype.kind == "U"


def _ifelse(site: Site, test: Any, yes: Any, no: Any) -> np.ndarray:
    def branch(value: Any, other: Any, argument: int) -> Any:
        # Between two texts, R's codes would tell apart the same rows as the labels do.
        matters = isinstance(value, Factor) and not (_is_text(value) and _is_text(other))
        return _codes(site, value, argument) if matters and site.as_in_r("ifelse") else plain(value)

    for value in (test, yes, no):
        if (isinstance(value, list) and len(value) != 1) or np.ndim(plain(value)) > 1:
            raise Unusable("ifelse() takes variables and single values, not lists or several columns")
    branches = [branch(yes, no, 1), branch(no, yes, 2)]
    if any(map(_is_text, branches)):
        branches = [value if _is_text(value) else _as_character(value) for value in branches]
    return np.where(numbers(test), branches[0], branches[1])


RECODINGS: dict[str, Callable[..., Any]] = {
    "as.character": _as_character,
    "interaction": _interaction,
    "paste": _paste,
    "paste0": lambda x, *others: _paste(x, *others, sep=""),
}
# These take a `Site` before their arguments.
RECODINGS_AT_A_SITE: dict[str, Callable[..., Any]] = {
    "cut": _cut,
    "ifelse": _ifelse,
    **dict.fromkeys(("as.numeric", "as.double"), _as_numeric),
    "as.integer": _as_integer,
}
