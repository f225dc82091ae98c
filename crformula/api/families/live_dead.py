"""`live_dead` and `LiveDead`."""

from collections.abc import Sequence

from crformula.api.model import CaptureModel
from crformula.api.options import Context, Data, Engine, Fixed, Links, Names, States, Transitions, checks_options, given
from crformula.families.live_dead import LiveDeadFamily
from crformula.formula.syntax import Formulas


class LiveDead(CaptureModel):
    """Live recaptures with dead recoveries: ``S``, ``p``, ``r`` and ``F``, and ``psi`` if there are states.

    Deaths are reported from anywhere, which parts survival from emigration. See `live_dead` for the arguments.
    """

    _family = LiveDeadFamily


@checks_options
def live_dead(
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
    states: States | None = None,
    transitions: Transitions | None = None,
    context: Context | None = None,
    engine: Engine = "formulaic",
) -> LiveDead:
    """Burnham's live-dead model, as in ``live_dead("S ~ time; p ~ sex", data).fit()``. See `LiveDead`.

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
        Real values to hold, as in ``{"F": 1}``.
    mixtures
        The number of hidden classes. It adds the parameter ``pi`` and the variable ``mixture``.
    nodes
        The points of the quadrature of ``(1|id)``; 81 by default.
    age_bins
        The left edges of the classes of ``age_class``, as in ``[0, 1, 3]``.
    initial_age
        The covariate that holds each animal's age when it was marked.
    states
        Every state, in order, including any that are never seen.
    transitions
        Covariates of moves, keyed by ``state`` and ``tostate``.
    context
        Your own functions and constants, for use in formulas.
    engine
        The library that codes the formulas' factors.
    """
    return LiveDead(formulas, data, **given(locals(), but=("formulas", "data")))
