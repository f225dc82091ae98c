"""The functions that meant something else when fits were saved in format version 1.

Such a fit's coefficients belong to these columns, so they must never change.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from crformula.formula.factors import coded
from crformula.formula.functions import ELEMENTWISE, Contrast, Factor, Unusable, numbers
from crformula.formula.recoding import labels_as_numbers
from crformula.formula.transforms import Fitted, Transform, b_spline, basis_size, even_knots, natural_spline, scaled


def _cut(x: Any, breaks: Any, right: Any = True) -> Factor:
    """The third argument is `right`, and intervals whose ends agree to six digits share a level."""
    edges = np.sort(np.array(breaks, float))
    codes = np.digitize(numbers(x), edges, right=bool(right)) - 1
    if codes.min(initial=0) < 0 or codes.max(initial=0) >= len(edges) - 1:
        raise Unusable("some values lie outside the breaks")
    shape = "({:g},{:g}]" if right else "[{:g},{:g})"
    return Factor(codes, tuple(shape.format(*pair) for pair in zip(edges, edges[1:], strict=False)))


def _bs(x: Fitted, df: Any = None, knots: Any = None, degree: Any = 3, Boundary_knots: Any = None) -> Transform:
    """Values beyond the boundary knots count in placing the others."""
    if knots is None and df is not None:
        knots = even_knots(x, basis_size(df, "df") - basis_size(degree, "the degree"))
    return b_spline(x, knots=knots, degree=degree, Boundary_knots=Boundary_knots)


def _ns(x: Fitted, df: Any = 1, knots: Any = None, Boundary_knots: Any = None) -> Transform:
    """Values beyond the boundary knots count in placing the others."""
    if knots is None:
        knots = even_knots(x, basis_size(df, "df") - 1)
    return natural_spline(x, knots=knots, Boundary_knots=Boundary_knots)


def _cr(x: Fitted, df: Any = 3, knots: Any = None, constraints: Any = None) -> Transform:
    """A natural spline that lacks its constant, and is not centred."""
    return _ns(x.distinct(), basis_size(df, "df", 2) - (constraints is None), knots)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "cut": _cut,
    "factor": coded,
    "relevel": lambda x, ref: coded(x, ref=ref),
    "contr.treatment": lambda reference=None: Contrast(reference),
    "as.numeric": labels_as_numbers,
    "ifelse": ELEMENTWISE["where"],
    "c": lambda *items: list(items),
}
LEARNERS: dict[str, Callable[..., Transform]] = {"standardize": scaled, "bs": _bs, "ns": _ns, "cr": _cr}
