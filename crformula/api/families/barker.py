"""`barker` and `Barker`."""

from collections.abc import Sequence

from crformula.api.model import CaptureModel
from crformula.api.options import Context, Data, Engine, Fixed, Links, Names, checks_options, given
from crformula.families.barker import BarkerFamily
from crformula.formula.syntax import Formulas


class Barker(CaptureModel):
    """Live recaptures, dead recoveries and live resightings between occasions.

    It has ``S``, ``p``, ``r``, ``R``, ``R_dead``, ``F`` and ``F_return``. See `barker` for the arguments.
    """

    _family = BarkerFamily


@checks_options
def barker(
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
) -> Barker:
    """Barker's model, as in ``barker("S ~ time; R ~ sex", data).fit()``. See `Barker`.

    Parameters
    ----------
    formulas
        One for each parameter that is not to be constant, in a list or joined by semicolons.
    data
        What `read` gave for LDLD histories, or for a long table with deaths.
    groups
        Covariates whose groups are resampled and tested apart.
    links
        A link for some parameters, as in ``{"S": "cloglog"}``.
    fixed
        Real values to hold, as in ``{"F": 1, "F_return": 0}``.
    mixtures
        The number of hidden classes. It adds the parameter ``pi`` and the variable ``mixture``.
    nodes
        The points of the quadrature of ``(1|id)``; 81 by default.
    age_bins
        The left edges of the classes of ``age_class``, as in ``[0, 1, 3]``.
    initial_age
        The covariate that holds each animal's age when it was marked.
    context
        Your own functions and constants, for use in formulas.
    engine
        The library that codes the formulas' factors.
    """
    return Barker(formulas, data, **given(locals(), but=("formulas", "data")))
