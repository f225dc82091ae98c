"""Daily survival of nests."""

from collections.abc import Mapping
from typing import Any, ClassVar

from crformula.data.fates import NEST_AGE, Kind
from crformula.data.study import Study
from crformula.families.known_fate import KnownFateFamily
from crformula.formula.syntax import Formulas


class NestFamily(KnownFateFamily):
    """Known fates in which a failure is dated only to between two checks (Dinsmore, White and Knopf 2002).

    A nest found on day i, last present on day j and last checked on day k contributes::

        S_i ... S_(j-1),  times  1 - S_j ... S_(k-1)  if it failed
    """

    name = "nest"
    title = "Nest survival"
    kinds: ClassVar[tuple[Kind, ...]] = (Kind.NESTS,)

    def __init__(self, formulas: Formulas, study: Study, options: Mapping[str, Any]) -> None:
        if options.get("age_bins") is not None and options.get("initial_age") is None and NEST_AGE in study.varying:
            options = {**options, "initial_age": f"first({NEST_AGE})"}
        super().__init__(formulas, study, options)
