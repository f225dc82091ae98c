"""A parameter's cells beside their rows of the design."""

import numpy as np
import pandas as pd

from crformula.declaration.animals import decode
from crformula.declaration.hidden import Cell
from crformula.declaration.parts import blame
from crformula.declaration.sheet import Sheet
from crformula.errors import FormulaError, listing
from crformula.likelihood.model import HistoryModel
from crformula.quantities.prediction import cells_of
from crformula.quantities.subject import Subject


def design_table(model: HistoryModel, parameter: str, newdata: object = None) -> pd.DataFrame:
    """The table of `model.design`."""
    if parameter == "f0":
        return _of_populations(model, newdata)
    subject = Subject(model.family, parameter)
    if subject.derived:
        raise FormulaError(f"{parameter} is worked out from {listing(subject.needs)}, and has no design of its own.")
    if any(shape.parameter == subject.name for shape in model.designs.shapes):
        raise FormulaError(
            f"{parameter} has a sigmoid that is estimated, so its design changes with the coefficients. To see the "
            "design at one shape, give center= and scale= without estimate=True."
        )
    if subject.parameter.timing:
        by_period = bool(model.family.schedule.periods) and subject.parameter.between_periods
        of_formula, subject.sources = subject.sources, {}
        for clock in ("period",) if by_period else ("period", "time"):
            subject.add_built_in(clock)
        subject.sources |= of_formula
    name, (labels, sheet, profiles, cells) = subject.name, cells_of(model, subject, newdata)
    holds = [sheet.visits[name][cell].hold for cell in cells]
    fixed = np.array(
        [
            _of_profile(np.where(hold.held, hold.value, np.nan), profile)
            for hold, profile in zip(holds, profiles, strict=True)
        ]
    )
    is_reference = _are_references(sheet, name, profiles, cells)
    rows = _rows(model, sheet, name, (profiles, cells), is_free=np.isnan(fixed) & ~is_reference)
    table = _beside(labels, rows, model.designs.names[model.designs.blocks.get(name, slice(0))])
    if not np.isnan(fixed).all():
        table["fixed"] = fixed
    if is_reference.any():
        table["note"] = np.where(is_reference, "reference", "")
    return table


def _of_profile(values: np.ndarray, profile: int) -> float:
    """From one value for all the animals, or one for each profile."""
    return values[profile % len(values)]


def _beside(labels: pd.DataFrame, rows: np.ndarray, names: list[str]) -> pd.DataFrame:
    columns = dict(zip(names, rows[:, :-1].T, strict=True))
    if np.nan_to_num(rows[:, -1]).any():
        columns["offset"] = rows[:, -1]
    return pd.concat([labels, pd.DataFrame(columns, index=labels.index)], axis=1)


def _rows(
    model: HistoryModel, sheet: Sheet, name: str, places: tuple[np.ndarray, list[Cell]], is_free: np.ndarray
) -> np.ndarray:
    """The design at pairs of profile and cell, with the offset last. Only free cells have one."""
    if name not in model.designs.of:
        return np.full((len(is_free), 1), np.nan)
    (profiles, cells), part = places, sheet.parts[name]
    column_of = {cell: at for at, cell in enumerate(dict.fromkeys(cells))}
    columns = np.array([column_of[cell] for cell in cells])
    used = np.zeros((len(sheet.animals), len(column_of)), bool)
    used[profiles[is_free], columns[is_free]] = True
    with blame(f"'{part.text}'"):
        table = sheet.vocabulary.table(part.sources, list(column_of), sheet.animals, used)
        matrix = model.designs.of[name].replay(table)[0]
    return np.where(is_free[:, None], matrix.rows(profiles, columns), np.nan)


def _are_references(sheet: Sheet, name: str, profiles: np.ndarray, cells: list[Cell]) -> np.ndarray:
    """Which cells take what the others of their sum leave, by the rule of `Sheet.shares`."""
    part, visits = sheet.parts[name], sheet.visits[name]
    axis, period_of = part.parameter.axis, sheet.vocabulary.schedule.period_of
    if not axis or part.link == "cumulative":
        return np.zeros(len(cells), bool)

    def sum_of(cell: Cell) -> Cell:
        if axis[-1] in ("time", "period"):
            return Cell(int(period_of[cell.occasion]) if axis[-1] == "time" else 0, cell.hidden)
        return Cell(cell.occasion, cell.hidden._replace(**{axis[-1]: 0}))

    def is_off_diagonal(cell: Cell) -> bool:
        return len(axis) == 2 and getattr(cell.hidden, axis[1]) != cell.hidden.state

    def is_held(cell: Cell, profile: int) -> bool:
        held = visits[cell].hold.held
        return bool(_of_profile(held, profile) if part.link == "logit" else held.all())

    sums: dict[Cell, list[Cell]] = {}
    for cell in sorted(visits, key=lambda cell: (is_off_diagonal(cell), cell)):
        sums.setdefault(sum_of(cell), []).append(cell)
    found = []
    for cell, profile in zip(cells, profiles, strict=True):
        first_free = next((other for other in sums[sum_of(cell)] if not is_held(other, profile)), None)
        found.append(cell == first_free and not _of_profile(visits[cell].hold.held, profile))
    return np.array(found, bool)


def _of_populations(model: HistoryModel, newdata: object) -> pd.DataFrame:
    if not model.sizes:
        raise FormulaError("f0, the number never caught, is a parameter of a full likelihood only.")
    if newdata is not None:
        raise FormulaError("The design of f0 has a row for each population, and takes no newdata.")
    unseen, formula, labels = model.designs.unseen, model.designs.f0, dict(model.sizes.labels)
    if formula is not None:
        for spelled, variable in formula.variables().items():
            labels[formula.part.sources[spelled].name] = decode(variable, variable.values)
    table = pd.DataFrame(labels, index=range(len(model.sizes)))
    return _beside(table, np.column_stack([unseen.matrix, unseen.offset]), model.designs.names[unseen.block])
