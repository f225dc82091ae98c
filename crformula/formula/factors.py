"""The functions that make factors, and set their levels and contrasts."""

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
    one_number,
    tidy,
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


def list_of_labels(value: Any, name: str) -> list[Any]:
    if is_column(value) or not 0 < len(labels := combine(value)) <= MOST_LEVELS:
        raise Unusable(f"{name} must be a list such as c('a', 'b'), of up to {MOST_LEVELS:,} items")
    return [tidy(label) for label in labels]


def in_order(x: Factor, levels: Any) -> Factor:
    order = list_of_labels(levels, "levels=")
    moved = np.zeros(len(x.levels), np.intp)
    for code in np.unique(x.codes):
        if (place := find_level(x.levels[code], order)) is None:
            raise Unusable(f"levels= leaves out '{x.levels[code]}'")
        moved[code] = place
    return Factor(moved[x.codes], tuple(order))


def relabelled(x: Factor, labels: Sequence[Any]) -> Factor:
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
    labels = list_of_labels(labels, "labels=")
    if len(labels) == 1 < len(x.levels):
        labels = [f"{labels[0]}{at + 1}" for at in range(len(x.levels))]
    return coded(relabelled(x, labels), contrast, ref=ref)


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
}
# These take a `Site` before their arguments.
AT_A_SITE: dict[str, Callable[..., Any]] = {
    "factor": _factor,
}
