"""Covariates that `newdata` gives interval by interval, for `survivorship`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from crformula.data.study import Study
from crformula.declaration.animals import Animals
from crformula.declaration.variables import Level
from crformula.errors import DataError
from crformula.quantities.newdata import as_values
from crformula.quantities.subject import Subject


class Paths(NamedTuple):
    """`given` has a row for each animal, and `courses` its changing covariates (animals x occasions).

    The `unlabelled` variables have no one value that would describe an animal.
    """

    given: pd.DataFrame
    courses: dict[str, np.ndarray]
    unlabelled: frozenset[str] = frozenset()

    def followed_by(self, animals: Animals, row_of_profile: np.ndarray) -> Animals:
        """The same profiles, with each changing covariate following its course."""
        variables = dict(animals.variables)
        for name in variables.keys() & self.courses.keys():
            course = self.courses[name]
            values = as_values(name, pd.Series(course.ravel()), variables[name].levels).reshape(course.shape)
            variables[name] = replace(variables[name], values=values[row_of_profile])
        return replace(animals, variables=variables)

    def within_life(self, study: Study, occasions: list[int]) -> np.ndarray:
        """Which intervals begin at an age that the data reach (animals x intervals). Older nests have fledged."""
        within = np.ones((len(self.given), len(occasions)), bool)
        for name in self.courses.keys() & set(study.clocks):
            within &= self.courses[name][:, occasions] <= np.nanmax(study.varying[name])
        return within


def with_clocks(subject: Subject, paths: Paths, start: int) -> Paths:
    """A nest's age is a covariate that advances with time: from what `newdata` gives, or else from the youngest."""
    study, (given, courses, unlabelled) = subject.family.study, paths
    for name in study.clocks:
        at_first = f"first({name})"
        if name not in subject.sources and at_first not in subject.sources:
            continue
        if name not in given:
            given = given.assign(**{name: np.nanmin(study.varying[name])})
        ages, oldest = as_values(name, given[name], None), np.nanmax(study.varying[name])
        if (ages > oldest).any():
            raise DataError(f"newdata gives {name} = {ages.max():g}, but the oldest in the data is {oldest:g}.")
        positions = study.schedule.positions
        courses = {name: ages[:, None] + np.maximum(positions - positions[start], 0)} | courses
        if at_first in subject.sources and at_first not in given:
            given, unlabelled = given.assign(**{at_first: courses[name][:, start]}), unlabelled | {at_first}
    return Paths(given, courses, unlabelled)


def split_paths(subject: Subject, frame: pd.DataFrame, occasions: list[int]) -> Paths:
    """With a column `time` (or `period`), the rows that agree in all that cannot change are one animal's."""
    family, study = subject.family, subject.family.study
    clock = "period" if family.schedule.periods and "period" in frame else "time"
    if clock not in frame:
        return Paths(frame, {})
    changing = [name for name in frame if name in {*study.varying, *study.occasions, *study.keyed}]
    if not changing:
        raise DataError(
            f"newdata has a column '{clock}', but no covariate that changes with it. survivorship() gives every "
            "later occasion; choose the first with start=."
        )
    steady = [name for name in frame if name not in (clock, *changing)]
    animal = (
        frame.groupby(steady, sort=False, dropna=False).ngroup().to_numpy() if steady else np.zeros(len(frame), int)
    )
    unit = as_values(clock, frame[clock], family.schedule.labels).astype(int)
    counts = np.zeros((animal.max() + 1, len(family.schedule.labels)), int)
    np.add.at(counts, (animal, unit), 1)
    for needed in family.vocabulary.unit[occasions]:
        if (counts[:, needed] != 1).any():
            raise DataError(
                f"newdata must give each animal one row for each interval, but has "
                f"{counts[counts[:, needed] != 1, needed][0]} at {clock} = {family.schedule.labels[needed]}. "
                "Tell animals apart with a column of names."
            )
    first = np.unique(animal, return_index=True)[1]
    # Occasions off the way are never read, and take the animal's first row.
    row = np.tile(first[:, None], counts.shape[1])
    row[animal, unit] = np.arange(len(frame))
    used = [name for name in changing if name in subject.sources and subject.sources[name].level is not Level.HIDDEN]
    courses = {name: frame[name].to_numpy()[row[:, family.vocabulary.unit]] for name in used}
    return Paths(frame.iloc[first][[*steady, *used]].reset_index(drop=True), courses, frozenset(courses))
