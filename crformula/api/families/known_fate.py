"""`known_fate` and `KnownFate`."""

from collections.abc import Sequence

from crformula.api.model import CaptureModel
from crformula.api.options import Context, Data, Engine, Fixed, Links, Names, checks_options, given
from crformula.families.known_fate import KnownFateFamily
from crformula.formula.syntax import Formulas


class KnownFate(CaptureModel):
    """Survival, ``S``, of animals whose fates are known while they are under watch.

    `survivorship` gives survival over the study, and the data's `kaplan_meier` the same without a model.
    See `known_fate` for the arguments.
    """

    _family = KnownFateFamily


@checks_options
def known_fate(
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
) -> KnownFate:
    """A known-fate model, as in ``known_fate("S ~ time + sex", data).fit()``. See `KnownFate`.

    Parameters
    ----------
    formulas
        One for each parameter that is not to be constant, in a list or joined by semicolons.
    data
        What `read` gave for a table of entry, exit and fate, or for LDLD histories.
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
    return KnownFate(formulas, data, **given(locals(), but=("formulas", "data")))
