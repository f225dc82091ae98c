"""A rate per unit of time, over another span."""

from numbers import Real

import numpy as np

from crformula.data.dates import DAYS
from crformula.data.sample import Sample
from crformula.declaration.family import Family
from crformula.declaration.parameters import Parameter
from crformula.engine.identify import Linearised
from crformula.errors import FormulaError, suggest
from crformula.quantities.quantity import Quantity, Rescaled
from crformula.quantities.subject import Subject

Span = float | str


def over_span(family: Family, spelled: str, rate: Quantity, per: Span) -> Rescaled:
    """The rate to the power of the span, as if it held throughout: annual survival is monthly survival^12."""
    if spelled == "f0":
        raise FormulaError("f0 is a number of animals and not a rate per unit of time, so per= does not apply to it.")
    parameter = Subject(family, spelled).parameter
    if not parameter.per_unit_time:
        raise FormulaError(f"{parameter.name} is not a rate per unit of time, so per= does not apply to it.")
    if parameter.rate and not parameter.is_growth:
        raise FormulaError(
            f"{parameter.name} adds to survival, and does not compound by itself. Over k units of time it is "
            f"derive(lambda phi, {parameter.name}: (phi + {parameter.name})**k - phi**k)."
        )
    power = _in_units_of_time(family, parameter, per)

    def evaluate(sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
        table = rate.evaluate(sample, theta, root)
        value = np.maximum(table.value, 0)
        slope = power * np.maximum(value, 1e-300) ** (power - 1)
        return Linearised(value**power, slope[:, None] * table.jacobian)

    return Rescaled(
        rate.labels, evaluate, rate.scale, is_probability=rate.is_probability, keys=rate.keys, rate=rate, power=power
    )


def _in_units_of_time(family: Family, parameter: Parameter, per: Span) -> float:
    if not isinstance(per, str):
        if isinstance(per, bool) or not isinstance(per, Real) or not 0 < float(per) < np.inf:
            raise ValueError(f"per is {per!r}, but must be a positive number of units of time, or such as 'year'.")
        return float(per)
    schedule = family.schedule
    if per not in DAYS:
        raise ValueError(f"There is no span '{per}'. {suggest(per, DAYS)} A number counts units of time.")
    if schedule.periods and not parameter.between_periods:
        raise FormulaError(
            f"{parameter.name} goes from one occasion of a period to the next, and these have no dates. "
            "Give per= as a number of occasions."
        )
    if schedule.unit is None:
        raise FormulaError(
            f"per='{per}' needs dates, and these data have none. Give the number of units of time in a {per}; "
            f"the unit is {schedule.time_unit}."
        )
    return DAYS[per] / DAYS[schedule.unit]
