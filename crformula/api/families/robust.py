"""`robust` and `RobustDesign`."""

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
from crformula.families.robust import RobustFamily
from crformula.formula.syntax import Formulas


class RobustDesign(CaptureModel):
    """Closed periods joined by survival: ``phi``, ``p``, ``c`` and ``emigration``.

    The conditional log-likelihood is the sum of log P(history, given capture in the animal's first period). The
    full one adds a binomial term for each period's N, which equals MARK. See `robust` for the arguments.
    """

    _family = RobustFamily


@checks_options
def robust(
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
    initial_age: str | None = None,
    states: States | None = None,
    transitions: Transitions | None = None,
    context: Context | None = None,
    engine: Engine = "formulaic",
) -> RobustDesign:
    """A robust-design model, as in ``robust("p ~ period; emigration ~ away", data).fit()``. See `RobustDesign`.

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
    initial_age
        The covariate that holds each animal's age at first capture.
    states
        Every state, in order, including any that are never seen.
    transitions
        Covariates of moves, keyed by ``state`` and ``tostate``.
    context
        Your own functions and constants, for use in formulas.
    engine
        The library that codes the formulas' factors.
    """
    return RobustDesign(formulas, data, **given(locals(), but=("formulas", "data")))
