"""`pradel` and `Pradel`."""

from crformula.api.model import CaptureModel
from crformula.api.options import Context, Data, Engine, Fixed, Links, Names, States, Transitions, checks_options, given
from crformula.families.pradel import PradelFamily
from crformula.formula.syntax import Formulas


class Pradel(CaptureModel):
    """Survival and growth without N: ``phi``, ``p``, and ``lambda``, ``f`` or ``seniority``.

    The likelihood is conditional POPAN's, with lambda = phi + f = phi / seniority. `predict` gives all three,
    whichever has the formula. See `pradel` for the arguments.
    """

    _family = PradelFamily


@checks_options
def pradel(
    formulas: Formulas,
    data: Data,
    *,
    groups: Names | None = None,
    links: Links | None = None,
    fixed: Fixed | None = None,
    mixtures: int = 1,
    nodes: int | None = None,
    states: States | None = None,
    transitions: Transitions | None = None,
    context: Context | None = None,
    engine: Engine = "formulaic",
) -> Pradel:
    """A Pradel model, as in ``pradel("lambda ~ 1; p ~ time", data).fit()``. See `Pradel`.

    Parameters
    ----------
    formulas
        One for each parameter that is not to be constant, in a list or joined by semicolons.
    data
        What `read` gave, or a table that it accepts.
    groups
        Covariates whose groups each have their own N, and their own unsampled occasions.
    links
        A link for some parameters, as in ``{"p": "probit"}``.
    fixed
        Real values to hold, as in ``{"p": {"time == 3": 0}}`` or ``{"p": 1}``.
    mixtures
        The number of hidden classes. It adds the parameter ``pi`` and the variable ``mixture``.
    nodes
        The points of the quadrature of ``(1|id)``; 81 by default.
    states
        Every state, in order, including any that are never seen.
    transitions
        Covariates of moves, keyed by ``state`` and ``tostate``.
    context
        Your own functions and constants, for use in formulas.
    engine
        The library that codes the formulas' factors.
    """
    return Pradel(formulas, data, **given(locals(), but=("formulas", "data")))
