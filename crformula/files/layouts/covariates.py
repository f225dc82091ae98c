"""Covariates of animals, of occasions, and of both."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from crformula.data.assumptions import Topic
from crformula.data.columns import Columns, families
from crformula.data.room import claim
from crformula.data.schedule import Schedule
from crformula.errors import DataError, listing
from crformula.files.ledger import assume, doubt
from crformula.files.text.cells import distinct, labels_of, typed
from crformula.files.text.frames import as_pandas
from crformula.files.text.table import Table, cell_text, clean, from_frame, objects

_ROW_NAMES = re.compile(r"|Unnamed: \d+|\.\.\.\d+|(?:ï»¿|ï\.\.)?row[._]?names")


def animal_covariates(table: Table, used: Iterable[int | None], ids: int | None = None) -> tuple[Columns, dict]:
    """The columns not used otherwise, and the order of the levels of those that have one."""
    covariates: Columns = {}
    levels, taken = {}, set(used)
    tally = Counter(name for column, name in enumerate(table.names) if column not in taken)
    twins = {name for name, count in tally.items() if count > 1}
    for column, name in enumerate(table.names):
        if column in taken:
            continue
        if _ROW_NAMES.fullmatch(name):
            texts = distinct(table.columns[column])[1]
            if not any(texts) or (column == 0 and len(texts) == len(table)):
                assume(Topic.COLUMNS, f"Column {column + 1}, which has no header, is set aside as empty or row names.")
                continue
            name = f"column{column}"
            doubt(Topic.COLUMNS, f"A column of {table.origin.source} has no header; it is named '{name}'.")
        if name in twins:
            assume(Topic.COLUMNS, f"Several columns are named '{name}'; one is read as '{name} (column {column + 1})'.")
            name = f"{name} (column {column + 1})"
        covariates[name] = labels_of(table, column) if column == ids else typed(table, column)
        if column in table.levels:
            levels[name] = tuple(dict.fromkeys(clean(cell_text(level)) for level in table.levels[column]))
    return covariates, levels


def _occasions_of(stem: str, members: dict[Any, str], schedule: Schedule, aliases: Sequence) -> dict[str, Any]:
    """The occasions that each column of a family covers; empty if it does not follow the occasions."""
    numbers = tuple(range(1, schedule.n_occasions + 1))
    each = np.arange(schedule.n_occasions)
    readings = [(schedule.labels, schedule.period_of if schedule.periods else each), (tuple(aliases), each)]
    for labels, step_of in [*readings, (numbers, each)]:
        steps = {label: step for step, label in enumerate(labels)}
        matched = {name: step_of == steps[label] for label, name in members.items() if label in steps}
        # Spare years are harmless, but a spare radio0 means that the numbering is not ours.
        are_names = bool(labels) and (isinstance(labels[0], str) or labels[0] > 1000)
        if matched and (are_names or len(matched) == len(members) > 1):
            return matched
    if len(members) >= max(3, len(schedule.labels) - 1):
        doubt(
            Topic.COVARIATES,
            f"The columns {listing(members.values(), 4)} are not read as one time-varying covariate "
            f"'{stem}', because their endings are not the labels of the occasions "
            f"({listing(schedule.labels, 4)}). Pass times= to label the occasions so.",
        )
    return {}


def varying_covariates(covariates: Columns, schedule: Schedule, aliases: Sequence = ()) -> Columns:
    """Each family of columns as one array, rows by occasions. `aliases` are other labels of occasions."""
    varying: Columns = {}
    for stem, members in families(covariates).items():
        covered = _occasions_of(stem, members, schedule, aliases)
        if covered and stem in covariates:
            doubt(
                Topic.COVARIATES,
                f"'{stem}' is a column, so {listing(covered, 4)} are not read as a time-varying covariate "
                "of that name. Rename one or the other to have both.",
            )
        elif covered:
            parts = {name: covariates[name] for name in covered}
            shape = (len(next(iter(parts.values()))), schedule.n_occasions)
            claim_varying([*varying, stem], shape, "Drop the columns that no formula needs.")
            are_words = any(part.dtype == object for part in parts.values())
            matrix = np.full(shape, None if are_words else np.nan)
            for name, part in parts.items():
                if are_words and part.dtype != object:
                    part = objects(cell_text(value) or None for value in part.tolist())
                matrix[:, covered[name]] = part[:, None]
            varying[stem] = matrix
            assume(Topic.COVARIATES, f"The columns {listing(covered, 4)} are one time-varying covariate, '{stem}'.")
    return varying


def claim_varying(names: Sequence[str], shape: tuple[int, int], mend: str) -> None:
    """Refuse time-varying covariates that would not fit in memory. A value takes 8 bytes, and its checks 4."""
    if not names:
        return
    mend = f"There are {shape[0]:,} x {shape[1]:,} values of {listing(map(repr, names))}. {mend}"
    claim((8 * len(names) + 4) * shape[0] * shape[1], "the time-varying covariates", mend)


def occasion_table(occasions: Any, in_index: Iterable[str] = ()) -> Table:
    """The table that `occasions=` gives. Levels of its index that are named `in_index` become columns."""
    if isinstance(occasions, str | os.PathLike):
        raise DataError("occasions= takes a table, not a path. Read the file first, with pandas.read_csv.")
    try:
        table = from_frame(pd.DataFrame(occasions) if (frame := as_pandas(occasions)) is None else frame, in_index)
    except (TypeError, ValueError) as error:
        sizes = ""
        if isinstance(occasions, Mapping):
            sizes = listing(f"'{name}' has {np.size(values)}" for name, values in occasions.items())
        raise DataError(
            f"occasions= is not a table ({sizes or error}). Give each covariate one value per occasion, "
            "like {'effort': [3, 5, 4]}."
        ) from error
    if not table.has_header:
        raise DataError("The columns of occasions= need names, like {'effort': [3, 5, 4]}.")
    return table


def occasion_covariates(occasions: Any, schedule: Schedule) -> tuple[Columns, dict]:
    """One value per occasion of each covariate, and the order of the levels of those that have one."""
    if occasions is None:
        return {}, {}
    table = occasion_table(occasions)
    if schedule.end is not None and len(table) == schedule.n_occasions + 1:
        # The time at which the last interval ends starts none.
        table = table.take(np.arange(schedule.n_occasions))
    _require_time_order(table, schedule)
    if table.names and len(table) != schedule.n_occasions:
        if not schedule.periods or len(table) != len(schedule.periods):
            periods = f" (or for each of the {len(schedule.periods)} periods)" if schedule.periods else ""
            raise DataError(
                f"occasions= has {len(table)} rows, but needs one for each of the {schedule.n_occasions} "
                f"occasions{periods}. A covariate of intervals goes with the occasion that starts each, "
                "and may be missing on the last."
            )
        table = table.take(schedule.period_of)
    return animal_covariates(table, ())


def _require_time_order(table: Table, schedule: Schedule) -> None:
    """Rows are matched by position, so a column of the same years or dates in another order is a slip."""
    labels = [str(label) for label in schedule.labels]
    for name, column in [("its index", table.origin.keys), *zip(table.names, table.columns, strict=True)]:
        values = list(map(cell_text, column.tolist()))
        if len(labels[0]) > 3 and values != labels and sorted(values) == sorted(labels):
            raise DataError(f"The rows of occasions= are not in time order. Sort them by {name}.")


def require_distinct(of_animals: Iterable[str], of_occasions: Iterable[str]) -> None:
    """Refuse a name that a formula could take in two ways."""
    if shared := sorted(set(of_animals) & set(of_occasions)):
        raise DataError(f"'{shared[0]}' is both a column of the data and a column of occasions=. Rename one.")
