"""``first(mass)``: a covariate's value when each animal was first caught, which is a fixed covariate of the animal."""

import numpy as np

from crformula.data.codes import is_caught
from crformula.data.study import Study
from crformula.errors import FormulaError


def covariate_inside(study: Study, name: str) -> str | None:
    """The 'mass' of 'first(mass)'. None for any other name, and for a column that is itself so named."""
    if name.startswith("first(") and name.endswith(")") and name not in study.covariates | study.varying:
        return name.removeprefix("first(").removesuffix(")")
    return None


def at_first_capture(study: Study, name: str) -> np.ndarray:
    """A value that was not recorded at first capture stays missing: a later one would depend on surviving."""
    if name not in study.varying:
        return study.covariates[name]
    caught = is_caught(study.codes)
    if not caught.any(axis=1).all():
        raise FormulaError(f"first({name}) needs histories. In a simulation, give animals= a fixed covariate instead.")
    return study.varying[name][np.arange(len(caught)), caught.argmax(axis=1)]
