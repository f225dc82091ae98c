"""Covariates of animals, reduced to the distinct profiles that a model can tell apart."""

import re
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crformula.data.study import Study
from crformula.declaration.first_capture import at_first_capture, covariate_inside
from crformula.engine.grouping import distinct_rows
from crformula.errors import DataError, FormulaError, suggest
from crformula.formula.functions import tidy
from crformula.formula.table import Variable

_ROWS_AT_ONCE = 2048


def natural_order(label: Any) -> list[Any]:
    """A sort key under which 'site3' comes before 'site12'."""
    pieces = re.split(r"([0-9]{1,15})", str(label))
    return [[int(piece) if at % 2 else piece for at, piece in enumerate(pieces)], str(label)]


def encode(values: np.ndarray, levels: Iterable[Hashable] | None = None) -> Variable:
    """Numbers as they are; text, and anything with stated levels, as codes."""
    if values.dtype.kind in "biuf" and levels is None:
        return Variable(values.astype(float))
    codes, found = pd.factorize(values.ravel())
    labels = [tidy(label) for label in found]
    order = sorted(labels, key=natural_order) if levels is None else [tidy(level) for level in levels]
    place = {str(level): at for at, level in enumerate(order)}
    recoded = np.array([*(place[str(label)] for label in labels), np.nan])[codes]
    return Variable(recoded.reshape(values.shape), tuple(order))


def as_factor(numbers: Variable, known: np.ndarray) -> Variable:
    """Numbers as the codes of a factor with a level for each `known` value. Any other number is missing."""
    levels = np.unique(known[~np.isnan(known)])
    codes = np.where(np.isin(numbers.values, levels), np.searchsorted(levels, numbers.values), np.nan)
    return Variable(codes, tuple(map(tidy, levels.tolist())), True)


def decode(variable: Variable, values: np.ndarray) -> np.ndarray:
    """Values as a user would write them."""
    known = ~np.isnan(values)
    if variable.levels is None:
        return values.astype(np.int64) if known.all() and (values % 1 == 0).all() else values
    labels = np.array([*variable.levels, None], object)[np.where(known, values, -1).astype(np.intp)]
    return np.array(labels.tolist()) if known.all() and not isinstance(variable.levels[0], str) else labels


def covariate(study: Study, name: str) -> Variable:
    """A covariate as rows x 1, or as rows x occasions if it changes with time."""
    if (inside := covariate_inside(study, name)) is not None:
        return encode(at_first_capture(study, inside)[:, None], study.levels.get(inside))
    values = study.varying[name] if name in study.varying else study.covariates[name][:, None]
    return encode(values, study.levels.get(name))


@dataclass(frozen=True)
class Animals:
    """Profiles. `stated` names built-in variables whose values a user gave for a prediction."""

    variables: dict[str, Variable]
    weights: np.ndarray
    describe: Callable[[int], str]
    stated: frozenset[str] = frozenset()

    def __len__(self) -> int:
        return len(self.weights)


def profiles(study: Study, names: Iterable[str]) -> tuple[Animals, np.ndarray]:
    """The distinct combinations of some covariates, and each row's profile."""
    variables = {name: covariate(study, name) for name in sorted(names)}
    columns = (column for variable in variables.values() for column in variable.values.T)
    example, profile = distinct_rows(columns, len(study.freq))
    distinct = {name: Variable(_by_column(v.values, example), v.levels) for name, v in variables.items()}
    return Animals(distinct, np.bincount(profile, study.freq), lambda at: study.describe(int(example[at]))), profile


def _by_column(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Some rows, with each occasion in one piece of memory. A few at a time fit the processor's cache."""
    chosen = np.empty((len(rows), values.shape[1]), order="F")
    for at in range(0, len(rows), _ROWS_AT_ONCE):
        chosen[at : at + _ROWS_AT_ONCE] = values.take(rows[at : at + _ROWS_AT_ONCE], axis=0)
    return chosen


@dataclass(frozen=True)
class Grouping:
    """Rows of the data, split by covariates that do not change with time."""

    of_row: np.ndarray
    labels: dict[str, np.ndarray]

    @property
    def size(self) -> int:
        return int(self.of_row.max()) + 1 if self.labels else 1

    def name(self, group: int) -> str:
        return ", ".join(str(labels[group]) for labels in self.labels.values())


def grouping(study: Study, names: Iterable[str], option: str) -> Grouping:
    variables = {}
    for name in names:
        is_at_first_capture = covariate_inside(study, name) in study.covariates | study.varying
        if not is_at_first_capture and (name not in study.covariates or name in study.varying):
            raise FormulaError(
                f"{option} names '{name}', which is not a fixed covariate of the animals. "
                + suggest(name, study.covariates)
            )
        variables[name] = covariate(study, name)
        faulty = np.isnan(variables[name].values)
        if faulty.any():
            row = faulty.argmax()
            raise DataError(f"'{name}' is missing for {study.describe(int(row))}, and {option} needs it. Fill it in.")
    example, group = distinct_rows((v.values[:, 0] for v in variables.values()), len(study.freq))
    return Grouping(group, {name: decode(v, v.values[example, 0]) for name, v in variables.items()})
