"""A study that is yet to be simulated."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from crformula.data.schedule import Schedule
from crformula.data.study import Study
from crformula.errors import DataError
from crformula.files.layouts.covariates import animal_covariates, varying_covariates
from crformula.files.layouts.frequencies import frequencies
from crformula.files.layouts.keyed import with_occasions
from crformula.files.text.table import from_frame


def blank_study(
    animals: pd.DataFrame | None, states: Sequence[str], schedule: Schedule, occasions: Any = None
) -> Study:
    """Animals with covariates but no captures yet, for simulation to fill."""
    table = from_frame(pd.DataFrame(index=[0]) if animals is None else pd.DataFrame(animals))
    if not len(table):
        raise DataError("The table of animals has no rows. Give it one for each kind of animal.")
    counted = table.find(["freq"])
    freq = frequencies(table, counted)
    if (freq <= 0).any():
        raise DataError(f"freq should be above zero at {table.origin.describe_all(np.flatnonzero(freq <= 0))}.")
    covariates, levels = animal_covariates(table, [counted, table.find(["ch"])])
    varying = varying_covariates(covariates, schedule)
    blank = Study(
        codes=np.zeros((len(table), schedule.n_occasions), dtype=np.int8),
        freq=freq,
        lost=np.zeros(len(table), dtype=bool),
        states=tuple(map(str, states)),
        schedule=schedule,
        origin=table.origin,
        covariates=covariates,
        varying=varying,
        levels=levels,
    )
    return with_occasions(blank, occasions)
