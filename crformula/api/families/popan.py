"""`popan` and `POPAN`."""

from crformula.api.model import CaptureModel
from crformula.api.options import (
    Context,
    Data,
    Engine,
    Fixed,
    LikelihoodKind,
    Links,
    Names,
    States,
    Transitions,
    checks_options,
    given,
)
from crformula.families.popan import POPANFamily
from crformula.formula.syntax import Formulas


class POPAN(CaptureModel):
    """An open population with a superpopulation N: ``phi``, ``p``, and ``entry``, ``lambda`` or ``f``.

    The likelihoods have the closed model's form, N being all the animals that were ever there to be caught. See
    `popan` for the arguments.
    """

    _family = POPANFamily


@checks_options
def popan(
    formulas: Formulas,
    data: Data,
    *,
    likelihood: LikelihoodKind = "full",
    groups: Names | None = None,
    links: Links | None = None,
    fixed: Fixed | None = None,
    mixtures: int = 1,
    nodes: int | None = None,
    states: States | None = None,
    transitions: Transitions | None = None,
    context: Context | None = None,
    engine: Engine = "formulaic",
) -> POPAN:
    """A POPAN model, as in ``popan("entry ~ time", data).fit()``. See `POPAN`.

    Parameters
    ----------
    formulas
        One for each parameter that is not to be constant, in a list or joined by semicolons.
    data
        What `read` gave, or a table that it accepts.
    likelihood
        "full" makes N a parameter. "conditional" conditions on capture, and so allows covariates of animals.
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
    return POPAN(formulas, data, **given(locals(), but=("formulas", "data")))
