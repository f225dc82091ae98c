"""True values, in any of the forms that `simulate` takes, as conditions for `fixed=`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crformula.data.study import Study
from crformula.declaration.parameters import Parameter
from crformula.declaration.parts import by_parameter
from crformula.errors import FormulaError


def as_fixed(truth: Any, parameters: Sequence[Parameter], spellings: Mapping[str, str], study: Study) -> dict[str, Any]:
    if not isinstance(truth, Mapping):
        raise FormulaError("truth must be a dict of real values, as in {'phi': 0.8, 'p': 0.4}.")
    offered = {parameter.name: parameter for parameter in parameters}
    stated = by_parameter(truth.items(), list(offered), spellings, "truth")
    return {
        name: value if isinstance(value, str | Mapping) or np.isscalar(value) else _listed(offered[name], value, study)
        for name, value in stated.items()
    }


def _listed(parameter: Parameter, values: Any, study: Study) -> dict[str, float]:
    """A list or matrix as one condition for each entry."""
    schedule = study.schedule

    def equals(variable: str, labels: Sequence[object]) -> list[str]:
        return [f"{variable} == {label!r}" for label in labels]

    def timed(variable: str, labels: Sequence[object], of_intervals: bool) -> list[str]:
        if of_intervals and parameter.timing == "after":
            # In data with deaths, some parameters have a value for the interval after the last occasion too.
            return equals(variable, labels if schedule.end and len(values) >= len(labels) else labels[:-1])
        # Nothing is recaptured on the first occasion, so such a list may leave it out.
        skips_first = variable == "time" and parameter.name in ("p", "c") and len(values) == len(labels) - 1
        return equals(variable, labels[skips_first:])

    nested = not np.isscalar(next(iter(values), 0))
    if "state" in parameter.axis:
        rows = equals("state", study.states)
        columns = [equals(parameter.axis[-1], study.states)] * len(rows)
    elif parameter.axis == ("mixture",):
        rows, columns = equals("mixture", range(1, len(values) + 1)), []
    elif not schedule.periods:
        rows, columns = timed("time", schedule.labels, True), []
    elif nested or not parameter.axis or parameter.between_periods:
        rows = timed("period", schedule.labels, parameter.between_periods)
        columns = [equals("time", range(1, size + (parameter.timing == "before"))) for size in schedule.periods]
    else:
        rows, columns = equals("time", range(1, max(schedule.periods) + 1)), []
    try:
        if not nested:
            return dict(zip(rows, map(float, values), strict=True))
        return {
            f"{row} and {column}": float(value)
            for row, inner, line in zip(rows, columns, values, strict=True)
            for column, value in zip(inner, line, strict=True)
        }
    except (TypeError, ValueError):
        raise FormulaError(
            f"The list of true values of {parameter.name} has the wrong shape: it needs {len(rows)} entries, from "
            f"{rows[0]} to {rows[-1]}. A dict of conditions can say anything else."
        ) from None
