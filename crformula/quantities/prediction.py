"""The rows of `predict`, and how each depends on the coefficients.

A row is a profile (a kind of animal, with any values that `newdata` states) in a cell (an occasion and a hidden state).
"""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np
import pandas as pd

from crformula.data.sample import Sample
from crformula.declaration.animals import Animals, decode
from crformula.declaration.hidden import Cell
from crformula.declaration.sheet import Sheet, Visit
from crformula.declaration.variables import Level
from crformula.engine.garbage import collector_paused
from crformula.engine.grouping import distinct_rows
from crformula.engine.identify import Linearised
from crformula.engine.records import Predictors
from crformula.engine.tape import Requests, Tape
from crformula.engine.tilting import answers
from crformula.errors import DataError, FormulaError, listing
from crformula.formula.table import Variable
from crformula.likelihood.model import HistoryModel
from crformula.quantities.after_captures import leave_out_occasions_after_captures
from crformula.quantities.common_classes import CommonClasses
from crformula.quantities.labelling import Labelling
from crformula.quantities.never_caught import never_caught
from crformula.quantities.newdata import as_values, read_newdata
from crformula.quantities.predicted_animals import Profiles, profiles_for, visits_of
from crformula.quantities.quantity import Quantity
from crformula.quantities.subject import OF_ANIMALS, Subject


class _Cells(NamedTuple):
    """The cells, their nodes, the variables that differ among them, and the keys that match them across models."""

    cells: list[Cell]
    visits: list[Visit]
    variables: dict[str, Variable]
    keys: dict[str, np.ndarray]


class _Rows(NamedTuple):
    """For each row of the prediction: its profile, its cell, and its row of `newdata`."""

    profile: np.ndarray
    cell: np.ndarray
    given: np.ndarray

    def take(self, which: np.ndarray) -> _Rows:
        return _Rows(self.profile[which], self.cell[which], self.given[which])

    def values_of(self, variable: Variable) -> np.ndarray:
        """A variable of the cells, which differs between the profiles too if it is keyed by them."""
        return variable.values[self.profile % len(variable.values), self.cell]


class Places(NamedTuple):
    """Labelled rows, each a profile of the sheet in a cell."""

    labels: pd.DataFrame
    sheet: Sheet
    profiles: np.ndarray
    cells: list[Cell]


@collector_paused()
def predict(
    model: HistoryModel, parameter: str, newdata: object = None, keyed: bool = False, common: Labelling | None = None
) -> Quantity:
    """With `keyed`, every cell keeps a row of its own, so that other models' rows can be matched to it.

    `common` says how the models of a set label their rows, and makes these rows mean the same.
    """
    if isinstance(parameter, str) and parameter == "f0":
        return never_caught(model, newdata, keyed)
    subject = Subject(model.family, parameter)
    if common is not None and common.tells_recaptures:
        subject.include_recaptures()
    if newdata is None and not keyed:
        leave_out_occasions_after_captures(model, subject)
    asked, index = read_newdata(subject, newdata)
    classes = _common_classes(subject, common)
    given = asked if classes is None else classes.in_own_classes(asked)
    stated = [name for name, source in subject.sources.items() if name in given and subject.takes_any_value(source)]
    discrete = subject.discrete_covariates(model.designs.of)
    if common is not None:
        discrete |= common.discrete
        subject.sources |= {clock.name: clock for clock in subject.clocks_to_select_by(given.columns)}

    profiles = profiles_for(model, subject, given, stated, discrete)
    sheet = _sheet_for(model, subject, profiles.animals)
    cells = _cells(model, subject, sheet, parameter)
    rows = _pair_up(profiles, cells, given, keyed)
    tape, predictors, defined = _arithmetic(model, subject, sheet, cells, rows)
    _require_answers(subject, given, rows.given[defined])

    labels, order = _label_in_order(subject, profiles.animals, cells, rows, given, defined)
    if classes is not None:
        named = asked["age_class"].to_numpy(object)[rows.given[order]] if "age_class" in asked else None
        labels, repeated = classes.split(labels, named)
        order = order[repeated]
    rows, place, eye = rows.take(order), tape.place[order], np.eye(len(model.designs.names))
    labels.index = pd.RangeIndex(len(order)) if index is None else index[rows.given]

    def evaluate(sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
        values, slopes = tape.jacobian(predictors, theta, eye if root is not None else eye[:, :0])
        return Linearised(values[place], slopes[place])

    return Quantity(
        labels,
        evaluate,
        _scale(subject),
        is_probability=not subject.parameter.rate,
        notes=_fixed_rows(cells, rows),
        keys=_keys(cells, rows, index is not None) if keyed else None,
        cell=answers(tape, predictors, place),
    )


def cells_of(model: HistoryModel, subject: Subject, newdata: object) -> Places:
    """The rows that a prediction would have, and where each lies."""
    given, index = read_newdata(subject, newdata)
    if len(subject.holders) > 1:
        raise FormulaError("c has a formula of its own here. Ask for 'p' or for 'c', with no column c in newdata.")
    stated = [name for name, source in subject.sources.items() if name in given and subject.takes_any_value(source)]
    profiles = profiles_for(model, subject, given, stated, subject.discrete_covariates(model.designs.of))
    sheet = _sheet_for(model, subject, profiles.animals)
    cells = _cells(model, subject, sheet, subject.name)
    rows = _pair_up(profiles, cells, given, keyed=False)
    defined = _arithmetic(model, subject, sheet, cells, rows).defined
    _require_answers(subject, given, rows.given[defined])
    labels, order = _label_in_order(subject, profiles.animals, cells, rows, given, defined)
    rows = rows.take(order)
    labels.index = pd.RangeIndex(len(order)) if index is None else index[rows.given]
    return Places(labels, sheet, rows.profile, [cells.cells[at] for at in rows.cell])


def labelling_of(model: HistoryModel, parameter: str) -> Labelling:
    """How the rows of a parameter are labelled; not at all, if the model lacks it."""
    try:
        return Subject(model.family, parameter).labelling(model.designs.of)
    except FormulaError:
        return Labelling()


def _common_classes(subject: Subject, common: Labelling | None) -> CommonClasses | None:
    own = subject.family.vocabulary.age_classes
    if common is None or own is None or "age_class" not in subject.sources:
        return None
    return CommonClasses(subject, own, common)


def _sheet_for(model: HistoryModel, subject: Subject, animals: Animals) -> Sheet:
    """The fitted circuit serves other animals too, unless it holds numbers that depend on who they are."""
    family, fitted = model.family, model.life.sheet
    ruled = [source for part in family.parts.values() for source in part.rule_sources.values()]
    is_ruled = any(source.level in OF_ANIMALS or source.name in animals.stated for source in ruled)
    if (subject.derived and not subject.derived.only_reads_chain) or fitted.given or is_ruled:
        life = family.declare(family.sheet(animals))
        if subject.derived:
            subject.derived.report(life)
        return life.sheet
    sheet = copy.copy(fitted)
    sheet.animals = animals
    if subject.derived:
        life = copy.copy(model.life)
        life.sheet, sheet.visits = sheet, dict(fitted.visits)
        subject.derived.report(life)
    return sheet


def _cells_in_use(model: HistoryModel, subject: Subject) -> list[Cell]:
    """The cells that the likelihood used, and those that were fixed."""
    visits = visits_of(model.life.sheet, subject.holders)
    used = model.terms.tape.origins.anywhere(np.array([visit.witness.index for visit in visits.values()], np.intp))
    cells = [cell for (cell, visit), flag in zip(visits.items(), used, strict=True) if flag or visit.hold.held.any()]
    if not subject.as_recapture:
        return [cell for cell in cells if cell.occasion <= subject.last_occasion]
    if "caught" in model.family.tracked:
        return [cell for cell in cells if cell.hidden.caught]
    return [cell for cell in cells if model.family.schedule.within[cell.occasion] > 0]


def _cells(model: HistoryModel, subject: Subject, sheet: Sheet, spelled: str) -> _Cells:
    visits = visits_of(sheet, subject.holders)
    cells = list(visits) if subject.derived else [cell for cell in _cells_in_use(model, subject) if cell in visits]
    if not cells:
        raise DataError(f"No cell of {spelled} enters the likelihood of these data.")
    sources = {name: source for name, source in subject.sources.items() if name not in sheet.animals.variables}
    variables = {name: sheet.vocabulary.values(source, cells, sheet.animals) for name, source in sources.items()}
    keys = {"_occasion": np.array([cell.occasion for cell in cells])}
    for field in dict.fromkeys(source.field for source in sources.values() if source.field):
        keys[f"_{field}"] = np.array([getattr(cell.hidden, "phase" if field == "away" else field) for cell in cells])
    return _Cells(cells, [visits[cell] for cell in cells], variables, keys)


def _pair_up(profiles: Profiles, cells: _Cells, given: pd.DataFrame, keyed: bool) -> _Rows:
    """Each profile in each distinct cell that agrees with its row of `newdata`."""
    columns = [variable.values[0] for variable in cells.variables.values()]
    if keyed:
        columns += cells.keys.values()
    distinct, n_profiles = distinct_rows(columns, len(cells.cells))[0], len(profiles.row)
    profile = np.repeat(np.arange(n_profiles), len(distinct))
    rows = _Rows(profile, np.tile(distinct, n_profiles), profiles.row[profile])
    for name, variable in cells.variables.items():
        if name in given:
            wanted = as_values(name, given[name], variable.levels)[rows.given]
            rows = rows.take(np.isclose(rows.values_of(variable), wanted, rtol=1e-12, atol=1e-9))
    return rows


class _Arithmetic(NamedTuple):
    """What works out the rows, and those of them that the fit says something about."""

    tape: Tape
    predictors: Predictors
    defined: np.ndarray


def _arithmetic(model: HistoryModel, subject: Subject, sheet: Sheet, cells: _Cells, rows: _Rows) -> _Arithmetic:
    nodes = np.array([visit.node.index for visit in cells.visits])
    tape = Tape(sheet.circuit, [Requests(rows.profile, nodes[rows.cell])])
    predictors = model.designs.replay(sheet, only=subject.needs, undefined_as_nan=True)
    defined = ~np.isnan(tape.values(predictors, model.start)[tape.place])
    return _Arithmetic(tape, predictors, defined)


def _require_answers(subject: Subject, given: pd.DataFrame, answered: np.ndarray) -> None:
    unanswered = np.setdiff1d(np.arange(len(given)), answered)
    if len(unanswered):
        asked = listing(f"{name} = {given[name][unanswered[0]]}" for name in given if name in subject.sources)
        where = f" where {asked}" if asked else ""
        raise DataError(
            f"The fit says nothing about {'c' if subject.as_recapture else subject.name}{where}: no such cell "
            "entered the likelihood, or it lies outside the range of a spline."
        )


def _label_in_order(
    subject: Subject, animals: Animals, cells: _Cells, rows: _Rows, given: pd.DataFrame, defined: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """The labels of the rows that are defined, and their order: as in `newdata`, then by each variable in turn."""
    in_time = any(name in subject.sources for name in ("time", "Time", "period", "Period"))
    codes, ranks = {}, []
    for name, source in subject.sources.items():
        if name in animals.variables:
            codes[name] = animals.variables[name].values[rows.profile, 0]
        else:
            codes[name] = rows.values_of(cells.variables[name])
        follows_time = in_time and source.level is Level.OCCASION and name in cells.variables
        ranks.append(cells.keys["_occasion"][rows.cell] if follows_time else codes[name])
    order = np.lexsort([*reversed(ranks), rows.given])
    order = order[defined[order]]
    variables = animals.variables | cells.variables
    labels = {name: given[name].to_numpy()[rows.given[order]] for name in given if name not in codes}
    labels |= {name: decode(variables[name], values[order]) for name, values in codes.items()}
    return pd.DataFrame(labels, index=range(len(order))), order


def _scale(subject: Subject) -> str:
    """The scale on which an interval is symmetric."""
    link = "" if subject.derived else subject.family.parts[subject.name].link
    if link in ("probit", "cloglog", "log"):
        return link
    return "log" if subject.parameter.rate else "logit"


def _fixed_rows(cells: _Cells, rows: _Rows) -> dict[int, str]:
    holds = (cells.visits[cell].hold.held for cell in rows.cell)
    pairs = enumerate(zip(holds, rows.profile, strict=True))
    return {at: "fixed" for at, (held, profile) in pairs if held[profile % len(held)]}


def _keys(cells: _Cells, rows: _Rows, keeps_index: bool) -> pd.DataFrame:
    of_cells = {name: values[rows.cell] for name, values in cells.keys.items()}
    return pd.DataFrame({"_row": rows.given, "_keeps_index": keeps_index, **of_cells})
