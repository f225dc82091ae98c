"""`stopover` and `Stopover`."""

from collections.abc import Sequence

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
from crformula.families.stopover import StopoverFamily
from crformula.formula.syntax import Formulas


class Stopover(CaptureModel):
    """Animals that arrive and leave unseen: ``arrival``, ``phi`` (retention) and ``p``.

    With periods it is the multi-period model of Worthington et al. (2019), which adds ``recruitment``, ``s`` and
    ``emigration``. The likelihoods have the closed model's form. See `stopover` for the arguments.
    """

    _family = StopoverFamily


@checks_options
def stopover(
    formulas: Formulas,
    data: Data,
    *,
    likelihood: LikelihoodKind = "full",
    groups: Names | None = None,
    links: Links | None = None,
    fixed: Fixed | None = None,
    mixtures: int = 1,
    nodes: int | None = None,
    age_bins: Sequence[float] | None = None,
    max_age: int | None = None,
    max_tenure: int | None = None,
    states: States | None = None,
    transitions: Transitions | None = None,
    context: Context | None = None,
    engine: Engine = "formulaic",
) -> Stopover:
    """A stopover model, as in ``stopover("arrival ~ time; phi ~ Age", data).fit()``. See `Stopover`.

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
    age_bins
        The left edges of the classes of ``age_class``, as in ``[0, 1, 3]``.
    max_age
        The largest `age`, in occasions since arrival, before an animal must leave.
    max_tenure
        The largest `tenure`, in periods since recruitment, before an animal must leave.
    states
        Every state, in order, including any that are never seen.
    transitions
        Covariates of moves, keyed by ``state`` and ``tostate``.
    context
        Your own functions and constants, for use in formulas.
    engine
        The library that codes the formulas' factors.
    """
    return Stopover(formulas, data, **given(locals(), but=("formulas", "data")))
