"""`closed` and `Closed`."""

from crformula.api.model import CaptureModel
from crformula.api.options import (
    Context,
    Data,
    Engine,
    Fixed,
    Heterogeneity,
    LikelihoodKind,
    Links,
    Names,
    States,
    Transitions,
    checks_options,
    given,
)
from crformula.families.closed import ClosedFamily
from crformula.formula.syntax import Formulas


class Closed(CaptureModel):
    """A population with no births or deaths: ``p`` and ``c``, and ``psi`` and ``alpha`` if there are states.

    The full log-likelihood is log(N! / (N - n)!) + (N - n) log P(never caught) + the sum of log P(history). The
    conditional one (Huggins) is the sum of log(P(history) / P(ever caught)). See `closed` for the arguments.
    """

    _family = ClosedFamily


@checks_options
def closed(
    formulas: Formulas,
    data: Data,
    *,
    likelihood: LikelihoodKind = "full",
    groups: Names | None = None,
    links: Links | None = None,
    fixed: Fixed | None = None,
    mixtures: int = 1,
    heterogeneity: Heterogeneity | None = None,
    nodes: int | None = None,
    states: States | None = None,
    transitions: Transitions | None = None,
    context: Context | None = None,
    engine: Engine = "formulaic",
) -> Closed:
    """A closed-population model, as in ``closed("p ~ time + c", data).fit()``. See `Closed`.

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
    heterogeneity
        A continuous distribution of p over animals, in place of classes.
    nodes
        The points of the quadrature of ``(1|id)`` or logit-normal heterogeneity; 81 by default.
    states
        Every state, in order, including any that are never seen.
    transitions
        Covariates of moves, keyed by ``state`` and ``tostate``.
    context
        Your own functions and constants, for use in formulas.
    engine
        The library that codes the formulas' factors.
    """
    return Closed(formulas, data, **given(locals(), but=("formulas", "data")))
