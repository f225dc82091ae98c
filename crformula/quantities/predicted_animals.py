"""The animals that a prediction is for: those of `newdata`, with typical values of what it leaves out."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from crformula.declaration.animals import Animals, covariate
from crformula.declaration.hidden import Cell
from crformula.declaration.sheet import Sheet, Visit
from crformula.declaration.variables import Level
from crformula.formula.table import Variable
from crformula.likelihood.model import HistoryModel
from crformula.quantities.newdata import as_values
from crformula.quantities.subject import OF_ANIMALS, Subject


class Profiles(NamedTuple):
    """The animals to predict for, and the row of `newdata` that each comes from."""

    animals: Animals
    row: np.ndarray


def profiles_for(
    model: HistoryModel, subject: Subject, given: pd.DataFrame, stated: list[str], discrete: frozenset[str]
) -> Profiles:
    """Each row of `newdata`, crossed with typical values of the covariates that it leaves out."""
    family = model.family
    typical, kinds = _typical_animals(subject, stated, discrete)
    row = np.repeat(np.arange(len(given)), len(typical))
    values = {name: np.tile(typical[name].to_numpy(float), len(given)) for name in typical}
    for name in stated:
        source = subject.sources[name]
        if source.level in (Level.ANIMAL, Level.VARYING):
            kinds[name] = covariate(family.study, name)
        else:
            fitted_cells = list(visits_of(model.life.sheet, subject.needs))
            kinds[name] = family.vocabulary.values(source, fitted_cells, family.animals)
        values[name] = as_values(name, given[name], kinds[name].levels)[row]
    variables = {name: Variable(values[name][:, None], kind.levels) for name, kind in kinds.items()}
    return Profiles(Animals(variables, np.ones(len(row)), lambda at: "newdata", frozenset(variables)), row)


def _typical_animals(
    subject: Subject, stated: list[str], discrete: frozenset[str]
) -> tuple[pd.DataFrame, dict[str, Variable]]:
    """Every combination of the discrete covariates, with the continuous ones at their means."""
    study = subject.family.study
    crossed: list[pd.DataFrame] = []
    together, kinds = {}, {}
    for name, source in subject.sources.items():
        if source.level not in OF_ANIMALS or name in stated:
            continue
        if source.level is Level.AGED:
            kinds[name] = Variable(np.arange(len(source.levels or ()), dtype=float)[None], source.levels)
        else:
            kinds[name] = covariate(study, name)
        values = kinds[name].values
        known = ~np.isnan(values)
        if source.level is not Level.AGED and name not in discrete:
            mean = study.freq @ values.sum(axis=1, where=known) / (study.freq @ known.sum(axis=1))
            crossed.append(pd.DataFrame({name: [mean]}))
        elif source.level is Level.ANIMAL:
            together[name] = values[:, 0]
        else:
            crossed.append(pd.DataFrame({name: np.unique(values[known])}))
    frame = pd.DataFrame(together).dropna().drop_duplicates() if together else pd.DataFrame(index=[0])
    for part in crossed:
        frame = frame.merge(part, how="cross")
    return frame, kinds


def visits_of(sheet: Sheet, names: list[str]) -> dict[Cell, Visit]:
    return {cell: visit for name in names for cell, visit in sheet.visits.get(name, {}).items()}
