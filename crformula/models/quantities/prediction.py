"""The rows of `predict`, and how each depends on the coefficients."""

from __future__ import annotations

import copy
import difflib
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crformula.engine.grouping import distinct_rows
from crformula.engine.identify import Linearised
from crformula.engine.tape import Requests, Tape
from crformula.errors import DataError, FormulaError, listing, suggest
from crformula.formula.functions import tidy
from crformula.formula.table import Variable
from crformula.inference.protocol import Quantity, Sample
from crformula.models.declaration.animals import Animals, covariate, decode
from crformula.models.declaration.hidden import Cell
from crformula.models.declaration.parameters import SPELLINGS
from crformula.models.declaration.sheet import Sheet
from crformula.models.declaration.variables import SYNONYMS, Source

if TYPE_CHECKING:
    from crformula.models.assembly.layout import Layout

_OF_ANIMALS = ("animal", "varying", "aged")


class _Subject:
    """The parameter asked for, and the variables that label its rows."""

    def __init__(self, layout: Layout, spelled: str) -> None:
        family = layout.family
        derived = family.derived()
        self.name = name = {**SPELLINGS, **family.spellings}.get(spelled, spelled)
        self.as_recapture = name == "c" and name not in family.parts and "caught" in family.parts["p"].parameter.hidden
        if self.as_recapture:
            self.name = name = "p"
        if name not in family.parts and name not in derived:
            advice = "Use population_size() for N. " if name == "N" else ""
            raise FormulaError(
                f"This model has no parameter '{spelled}'. {advice}{suggest(name, [*family.parts, *derived])}"
            )
        self.derived = derived.get(name)
        self.parameter = parameter = self.derived.parameter if self.derived else family.parts[name].parameter
        self.needs = [need for need in self.derived.needs if need in family.parts] if self.derived else [name]
        self._timed, self._vocabulary = (
            replace(parameter, timing=parameter.timing or "after"),
            family.vocabulary,
        )
        axis = (
            ("period", *parameter.axis) if family.schedule.periods and parameter.axis == ("time",) else parameter.axis
        )
        self.sources: dict[str, Source] = {}
        for variable in axis:
            self.add_built_in(variable)
        for need in self.needs:
            for variable, source in family.parts[need].all_sources.items():
                if (
                    not self.derived
                    or source.level in _OF_ANIMALS
                    or source.field in parameter.hidden
                    or (source.level == "occasion" and parameter.timing and "time" not in axis)
                ):
                    self.sources.setdefault(variable, source)

    def add_built_in(self, name: str) -> None:
        if (offer := self._vocabulary.built_in(self._timed).get(name)) is not None:
            source = offer()
            self.sources.setdefault(source.name, source)

    def takes_any_value(self, source: Source) -> bool:
        """Whether a value from `newdata` replaces the variable, rather than choosing among its cells."""
        if source.level in _OF_ANIMALS:
            return True
        return not (self.derived or self.parameter.axis or (source.built_in and source.is_factor))


def _typical_animals(layout: Layout, subject: _Subject, skipped: set[str]) -> tuple[pd.DataFrame, dict[str, Variable]]:
    """Every combination of the discrete covariates, with the continuous ones at their means."""
    family = layout.family
    factors = {
        family.parts[name].sources[spelled].name
        for name in subject.needs if name in layout.designs
        for spelled in layout.designs[name].factor_variables if spelled in family.parts[name].sources
    }  # fmt: skip
    crossed: list[pd.DataFrame] = []
    together, kinds = {}, {}
    for name, source in subject.sources.items():
        if source.level not in _OF_ANIMALS or name in skipped:
            continue
        if source.level == "aged":
            kinds[name] = Variable(np.arange(len(source.levels or ()), dtype=float)[None], source.levels)
        else:
            kinds[name] = covariate(family.data, name)
        values = kinds[name].values
        known = ~np.isnan(values)
        distinct = np.unique(values[known])
        if not (kinds[name].levels or name in factors or name in family.options.groups or len(distinct) <= 2):
            weights = np.broadcast_to(family.data._freq[:, None], values.shape)
            crossed.append(pd.DataFrame({name: [np.average(values[known], weights=weights[known])]}))
        elif source.level == "animal":
            together[name] = values[:, 0]
        else:
            crossed.append(pd.DataFrame({name: distinct}))
    frame = pd.DataFrame(together).dropna().drop_duplicates() if together else pd.DataFrame(index=[0])
    for part in crossed:
        frame = frame.merge(part, how="cross")
    return frame, kinds


def _read_newdata(layout: Layout, subject: _Subject, newdata: Any) -> pd.DataFrame:
    if isinstance(newdata, dict):
        newdata = newdata if any(np.ndim(value) for value in newdata.values()) else [newdata]
    try:
        frame = pd.DataFrame(newdata).reset_index(drop=True)
    except (TypeError, ValueError) as error:
        raise DataError(f"newdata must be a table, such as {{'mass': [10, 20]}}: {error}") from error
    if frame.empty:
        raise DataError("newdata has no rows or no columns.")
    family = layout.family
    spelled = {text: source.name for need in subject.needs for text, source in family.parts[need].sources.items()}
    frame = frame.rename(columns=lambda name: spelled.get(name, SYNONYMS.get(name, str(name))))
    for name in ("time", "period"):
        if name in frame and subject.parameter.timing:
            subject.add_built_in(name)
    absent = [name for name in subject.sources if name not in frame]
    in_data = {*family.data._covariates, *family.data._varying, *family.data._occasions, "ch", "freq"}
    for name in frame:
        near = difflib.get_close_matches(name.lower(), [other.lower() for other in absent], 1, 0.75)
        if near and name not in subject.sources and name not in in_data and name not in _BUILT_IN_NAMES:
            raise DataError(
                f"newdata has a column '{name}', which {subject.name} does not use. {suggest(name, absent)}"
            )
        if name in subject.sources and frame[name].isna().any():
            raise DataError(f"'{name}' is missing in row {frame[name].isna().argmax()} of newdata. Fill it in.")
    return frame.drop(columns=["estimate", "se", "lower", "upper", "note"], errors="ignore")


_BUILT_IN_NAMES = {
    "time",
    "Time",
    "age",
    "Age",
    "cohort",
    "Cohort",
    "period",
    "Period",
    "tenure",
    "Tenure",
    "state",
}


def _as_values(name: str, column: pd.Series, levels: tuple[Any, ...] | None) -> np.ndarray:
    if levels is None:
        values = pd.to_numeric(column, errors="coerce").to_numpy(float)
        for text in column[np.isnan(values)][:1]:
            raise DataError(f"'{name}' is a number in the data, but newdata gives '{text}'.")
        return values
    place = {str(level): at for at, level in enumerate(levels)}
    labels = [str(tidy(value)).removesuffix(" 00:00:00") for value in column]
    for label in labels:
        if label not in place:
            raise DataError(f"newdata gives {name} = '{label}', which the fit has not seen. {suggest(label, levels)}")
    return np.array([place[label] for label in labels], float)


def _cells(layout: Layout, subject: _Subject, visited: list[Cell]) -> list[Cell]:
    """The cells that the likelihood used, and those that were fixed."""
    if subject.derived:
        return visited
    visits = layout.life.sheet.visits[subject.name]
    used = layout.uses([visit.witness for visit in visits.values()]).sum(axis=0)
    cells = [cell for (cell, visit), flag in zip(visits.items(), used, strict=True) if flag or visit.hold.held.any()]
    if subject.as_recapture and "caught" in layout.family.tracked:
        return [cell for cell in cells if cell.hidden.caught]
    within = layout.family.schedule.within
    return [cell for cell in cells if within[cell.occasion] > 0] if subject.as_recapture else cells


def _sheet_for(layout: Layout, subject: _Subject, animals: Animals) -> Sheet:
    """The fitted circuit serves other animals too, unless their values decide which cells are fixed."""
    family, fitted = layout.family, layout.life.sheet
    ruled = [source for part in family.parts.values() for source in part.rule_sources.values()]
    is_ruled = any(source.level in _OF_ANIMALS or source.name in animals.stated for source in ruled)
    if subject.derived or fitted.given or is_ruled:
        life = family.declare(family.sheet(animals))
        if subject.derived:
            subject.derived.report(life)
        return life.sheet
    sheet = copy.copy(fitted)
    sheet.animals = animals
    return sheet


def predict(layout: Layout, parameter: str, newdata: Any = None, keyed: bool = False) -> Quantity:
    """With `keyed`, every cell keeps a row of its own, so that other models' rows can be matched to it."""
    family, subject = layout.family, _Subject(layout, parameter)
    given = pd.DataFrame(index=[0]) if newdata is None else _read_newdata(layout, subject, newdata)
    stated = [name for name, source in subject.sources.items() if name in given and subject.takes_any_value(source)]
    grid, kinds = _typical_animals(layout, subject, set(stated))
    frame = pd.DataFrame({"_row": np.arange(len(given))})
    for name in stated:
        source = subject.sources[name]
        kinds[name] = (
            covariate(family.data, name) if source.level in ("animal", "varying")
            else family.vocabulary.values(source, list(layout.life.sheet.visits[subject.needs[0]]), family.animals)
        )  # fmt: skip
        frame[name] = _as_values(name, given[name], kinds[name].levels)
    frame = frame.merge(grid, how="cross")
    variables = {name: Variable(frame[name].to_numpy(float)[:, None], kind.levels) for name, kind in kinds.items()}
    animals = Animals(variables, np.ones(len(frame)), lambda at: "newdata", frozenset(variables))

    sheet = _sheet_for(layout, subject, animals)
    visits = sheet.visits.get(subject.name, {})
    cells = [cell for cell in _cells(layout, subject, list(visits)) if cell in visits]
    if not cells:
        raise DataError(f"No cell of {parameter} enters the likelihood of these data.")
    by_cell = {
        name: family.vocabulary.values(s, cells, animals) for name, s in subject.sources.items() if name not in kinds
    }
    columns = {name: variable.values[0] for name, variable in by_cell.items()}
    keys = {"_occasion": np.array([cell.occasion for cell in cells])}
    for field in {source.field for source in subject.sources.values() if source.field and source.name not in kinds}:
        keys[f"_{field}"] = np.array(
            [cell.hidden.phase if field == "away" else getattr(cell.hidden, field) for cell in cells]
        )
    chosen = distinct_rows([*columns.values(), *(keys.values() if keyed else ())], len(cells))[0]
    profile, cell = np.repeat(np.arange(len(frame)), len(chosen)), np.tile(chosen, len(frame))
    row = frame["_row"].to_numpy()[profile]
    for name in by_cell.keys() & set(given):
        wanted = np.isclose(columns[name][cell], _as_values(name, given[name], by_cell[name].levels)[row], 1e-12, 1e-9)
        profile, cell, row = profile[wanted], cell[wanted], row[wanted]

    tape = Tape(sheet.circuit, [Requests(profile, np.array([visits[c].node.index for c in cells])[cell])])
    predictors = layout.replay(sheet, only=subject.needs, poison=True)
    defined = ~np.isnan(tape.values(predictors, layout.start)[tape.place])
    for at in np.setdiff1d(np.arange(len(given)), row[defined])[:1]:
        asked = listing(f"{name} = {given[name][at]}" for name in given if name in subject.sources)
        raise DataError(
            f"The fit says nothing about {subject.name}" + (f" where {asked}" if asked else "")
            + ": no such cell entered the likelihood, or it lies outside the range of a spline."
        )  # fmt: skip
    codes = {
        name: (variables[name].values[profile, 0] if name in kinds else columns[name][cell]) for name in subject.sources
    }
    in_time = any(name in codes for name in ("time", "Time", "period", "Period"))
    ranks = [
        keys["_occasion"][cell] if in_time and s.level == "occasion" and name not in kinds else codes[name]
        for name, s in subject.sources.items()
    ]
    order = np.lexsort([*reversed(ranks), row])
    order = order[defined[order]]
    labels = {name: given[name].to_numpy()[row[order]] for name in given if name not in codes}
    labels |= {name: decode((kinds | by_cell)[name], values[order]) for name, values in codes.items()}
    place, eye = tape.place[order], np.eye(len(layout.names))

    def evaluate(sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
        values, slopes = tape.jacobian(predictors, theta, eye if root is not None else eye[:, :0])
        return Linearised(values[place], slopes[place])

    holds = [visits[cells[at]].hold.held for at in cell[order]]
    notes = {at: "fixed" for at, (held, g) in enumerate(zip(holds, profile[order], strict=True)) if held[g % len(held)]}
    link = "" if subject.derived else family.parts[subject.name].link
    is_rate = subject.parameter.rate
    scale = link if link in ("probit", "cloglog", "log") else "log" if is_rate else "logit"
    extra = (
        pd.DataFrame({"_row": row[order]} | {name: values[cell[order]] for name, values in keys.items()})
        if keyed
        else None
    )
    return Quantity(
        pd.DataFrame(labels, index=range(len(order))),
        evaluate,
        scale,
        is_probability=not is_rate,
        notes=notes,
        keys=extra,
    )
