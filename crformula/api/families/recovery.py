"""`recovery` and `Recovery`."""

from collections.abc import Sequence

from crformula.api.model import CaptureModel
from crformula.api.options import Context, Data, Engine, Fixed, Links, Names, checks_options, given
from crformula.families.recovery import RecoveryFamily
from crformula.formula.syntax import Formulas


class Recovery(CaptureModel):
    """Survival from dead recoveries: ``S``, and either ``r`` (Seber, the default) or ``f`` (Brownie).

    `predict` gives both, by f = (1 - S) r. See `recovery` for the arguments.
    """

    _family = RecoveryFamily


@checks_options
def recovery(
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
) -> Recovery:
    """A dead-recovery model, as in ``recovery("S ~ 1; f ~ time", data).fit()``. See `Recovery`.

    Parameters
    ----------
    formulas
        One for each parameter that is not to be constant, in a list or joined by semicolons.
    data
        What `read` gave for a recovery matrix, LDLD histories, or a long table with deaths.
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
        The left edges of the classes of ``age_class``, as in ``[0, 1, 3]``.
    initial_age
        The covariate that holds each animal's age when it was marked.
    context
        Your own functions and constants, for use in formulas.
    engine
        The library that codes the formulas' factors.
    """
    return Recovery(formulas, data, **given(locals(), but=("formulas", "data")))
