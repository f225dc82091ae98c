"""``first(mass)``: a covariate's value when each animal was first caught, which is a fixed covariate of the animal."""

import numpy as np

from crformula.api.captures import Captures
from crformula.data.codes import is_caught
from crformula.errors import FormulaError


def covariate_inside(data: Captures, name: str) -> str | None:
    """The 'mass' of 'first(mass)'. None for any other name, and for a column that is itself so named."""
    if name.startswith("first(") and name.endswith(")") and name not in data._covariates | data._varying:
        return name.removeprefix("first(").removesuffix(")")
    return None


def at_first_capture(data: Captures, name: str) -> np.ndarray:
    """A value that was not recorded at first capture stays missing: a later one would depend on surviving."""
    if name not in data._varying:
        return data._covariates[name]
    caught = is_caught(data._codes)
    if not caught.any(axis=1).all():
        raise FormulaError(f"first({name}) needs histories. In a simulation, give animals= a fixed covariate instead.")
    return data._varying[name][np.arange(len(caught)), caught.argmax(axis=1)]
