"""`nest` and `Nest`."""

from collections.abc import Sequence

from crformula.api.model import CaptureModel
from crformula.api.options import Context, Data, Engine, Fixed, Links, Names, checks_options, given
from crformula.families.nest import NestFamily
from crformula.formula.syntax import Formulas


class Nest(CaptureModel):
    """Daily survival of nests, ``S``. ``Age`` is the nest's own, from the column AgeDay1 or AgeFound.

    `nest_success` gives the chance of lasting a number of days. See `nest` for the arguments.
    """

    _family = NestFamily


@checks_options
def nest(
    formulas: Formulas,
    data: Data,
    *,
    groups: Names | None = None,
    links: Links | None = None,
    fixed: Fixed | None = None,
    mixtures: int = 1,
    nodes: int | None = None,
    age_bins: Sequence[float] | None = None,
    initial_age: str | None = None,
    context: Context | None = None,
    engine: Engine = "formulaic",
) -> Nest:
    """A nest-survival model, as in ``nest("S ~ Age + habitat", data).fit()``. See `Nest`.

    Parameters
    ----------
    formulas
        One for each parameter that is not to be constant, in a list or joined by semicolons.
    data
        What `read` gave for nests, or a table of FirstFound, LastPresent, LastChecked and Fate.
    groups
        Covariates whose groups are resampled and tested apart.
    links
        A link for some parameters, as in ``{"S": "cloglog"}``.
    fixed
        Real values to hold, as in ``{"S": {"time == 3": 1}}``.
    mixtures
        The number of hidden classes. It adds the parameter ``pi`` and the variable ``mixture``.
    nodes
        The points of the quadrature of ``(1|id)``; 81 by default.
    age_bins
        The left edges of the classes of ``age_class``, as in ``[0, 12]``.
    initial_age
        The covariate that holds each nest's age when it was found, if the data have no `Age`.
    context
        Your own functions and constants, for use in formulas.
    engine
        The library that codes the formulas' factors.
    """
    return Nest(formulas, data, **given(locals(), but=("formulas", "data")))
