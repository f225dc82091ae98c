"""The functions that make factors, recode them, and turn them into numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crformula.formula.functions import (
    Contrast,
    Factor,
    Unusable,
    combine,
    is_column,
    numbers,
    one_number,
    plain,
    some_numbers,
    tidy,
    true_or_false,
    whole_number,
)

MOST_LEVELS = 2000
_TRUTHS = {"TRUE": "1", "True": "1", "FALSE": "0", "False": "0"}


@dataclass(frozen=True)
class Site:
    """What a function may ask of the place where it is called.

    `fitted(n)` is its argument n in the fitted data, so that levels and ranges stay the same in predictions.
    `as_in_r(function)` reports that R would take a factor's codes here, and says whether to do so.
    """

    fitted: Callable[[int], Any]
    as_in_r: Callable[[str], bool]


def as_factor(x: Any) -> Factor:
    if isinstance(x, Factor):
        return x
    values = np.atleast_1d(x)
    if values.ndim > 1 or values.dtype.kind not in "biufU":
        raise Unusable("a factor is made from one column of numbers or labels")
    found, codes = np.unique(values, return_inverse=True)
    if found.dtype.kind == "f" and not np.isfinite(found).all():
        raise Unusable("some of its values are not finite")
    return Factor(codes, tuple(map(tidy, found)))


def find_level(label: Any, levels: Sequence[Any]) -> int | None:
    """Where a label stands among the levels. A logical may be spelled TRUE, True or 1."""
    wanted, names = str(tidy(label)), [str(tidy(level)) for level in levels]
    if wanted not in names:
        wanted, names = _TRUTHS.get(wanted, wanted), [_TRUTHS.get(name, name) for name in names]
    return names.index(wanted) if wanted in names else None


def _labels(value: Any, name: str) -> list[Any]:
    if is_column(value) or not 0 < len(labels := combine(value)) <= MOST_LEVELS:
        raise Unusable(f"{name} must be a list such as c('a', 'b'), of up to {MOST_LEVELS:,} items")
    return [tidy(label) for label in labels]


def in_order(x: Factor, levels: Any) -> Factor:
    order = _labels(levels, "levels=")
    moved = np.zeros(len(x.levels), np.intp)
    for code in np.unique(x.codes):
        if (place := find_level(x.levels[code], order)) is None:
            raise Unusable(f"levels= leaves out '{x.levels[code]}'")
        moved[code] = place
    return Factor(moved[x.codes], tuple(order))


def _relabelled(x: Factor, labels: Sequence[Any]) -> Factor:
    """Levels that are given the same label become one."""
    if len(labels) != len(x.levels):
        raise Unusable(f"labels= must give one label for each of the {len(x.levels)} levels, and gives {len(labels)}")
    places = {label: at for at, label in enumerate(dict.fromkeys(labels))}
    return Factor(np.array([places[label] for label in labels])[x.codes], tuple(places))


def _present(x: Factor) -> Factor:
    found, codes = np.unique(x.codes, return_inverse=True)
    return Factor(codes, tuple(x.levels[code] for code in found), x.contrast)


def _position(value: Any) -> int | None:
    return tidy(value) if type(tidy(value)) is int else None


def _one_label(value: Any, name: str) -> Any:
    if is_column(value) or not isinstance(tidy(value), str | int | float):
        raise Unusable(f"{name} must name one level, as in {name}='a'")
    return value


def _factor(
    site: Site, x: Any, levels: Any = None, labels: Any = None, *, contrast: Any = None, ref: Any = None
) -> Factor:
    if isinstance(levels, Contrast):
        contrast, levels, labels = levels, labels, None
    if labels is None:
        return coded(x, contrast, levels, ref)
    x = in_order(as_factor(x), list(_present(as_factor(site.fitted(0))).levels) if levels is None else levels)
    labels = _labels(labels, "labels=")
    if len(labels) == 1 < len(x.levels):
        labels = [f"{labels[0]}{at + 1}" for at in range(len(x.levels))]
    return coded(_relabelled(x, labels), contrast, ref=ref)


def coded(x: Any, contrast: Any = None, levels: Any = None, ref: Any = None, *, base: Any = None) -> Factor:
    """C() of both patsy and R."""
    if isinstance(contrast, list):
        contrast, levels = None, contrast
    x = as_factor(x) if levels is None else in_order(as_factor(x), levels)
    if contrast is not None and not isinstance(contrast, Contrast):
        raise Unusable("the contrasts are Treatment and Sum")
    if ref is not None:
        contrast = Contrast(_one_label(ref, "ref"))
    if base is not None:
        contrast = _contr_treatment(base=base)
    return replace(x, contrast=contrast or x.contrast)


def _relevel(x: Any, ref: Any) -> Factor:
    position = _position(_one_label(ref, "ref"))
    return coded(x, Contrast(ref, position=position if position and position > 0 else None, position_first=True))


def _contr_treatment(n: Any = None, base: Any = 1, *, reference: Any = None) -> Contrast:
    if reference is not None or isinstance(n, str):
        return Contrast(n if reference is None else _one_label(reference, "reference"))
    return Contrast(position=whole_number(base, "base", 1, MOST_LEVELS), position_first=True)


def _patsy_contrast(level: Any, name: str, sum_to_zero: bool) -> Contrast:
    """patsy takes a number that is not a label as a position from 0."""
    if level is None:
        return Contrast(sum_to_zero=sum_to_zero)
    position = _position(_one_label(level, name))
    if position is not None and position >= 0:
        position += 1
    return Contrast(level, sum_to_zero, position)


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
    return intervals if labels is None else _relabelled(intervals, _labels(labels, "labels="))


def _interaction(x: Any, *others: Any, sep: Any = ".", drop: Any = True) -> Factor:
    """The combinations that occur, with the first factor changing fastest."""
    if not isinstance(sep, str):
        raise Unusable("sep must be text, as in sep='_'")
    factors = [as_factor(item) for item in (x, *others)]
    stacked = np.column_stack(np.broadcast_arrays(*(factor.codes for factor in factors)))
    found, codes = np.unique(stacked[:, ::-1], axis=0, return_inverse=True)
    names = [sep.join(str(f.levels[code]) for f, code in zip(factors, row[::-1], strict=True)) for row in found]
    return _relabelled(Factor(codes.ravel(), tuple(names)), names)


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


def _contr_sum(n: Any = None) -> Contrast:
    if n is not None:
        one_number(n, "the number of levels")
    return Contrast(sum_to_zero=True)


CONTRASTS: dict[str, Callable[..., Contrast]] = {
    "Treatment": lambda reference=None: _patsy_contrast(reference, "reference", sum_to_zero=False),
    "Sum": lambda omit=None: _patsy_contrast(omit, "omit", sum_to_zero=True),
    "contr.treatment": _contr_treatment,
    "contr.sum": _contr_sum,
    "contr.SAS": lambda n=None: Contrast(position=-1),
}
OF_FACTORS: dict[str, Callable[..., Any]] = {
    **CONTRASTS,
    **dict.fromkeys(("C", "as.factor"), coded),
    "relevel": _relevel,
    "droplevels": lambda x: _present(as_factor(x)),
    "interaction": _interaction,
    "paste": _paste,
    "paste0": lambda x, *others: _paste(x, *others, sep=""),
    "as.character": _as_character,
}
# These take a `Site` before their arguments.
AT_A_SITE: dict[str, Callable[..., Any]] = {
    "factor": _factor,
    "cut": _cut,
    "ifelse": _ifelse,
    **dict.fromkeys(("as.numeric", "as.double"), _as_numeric),
    "as.integer": _as_integer,
}
