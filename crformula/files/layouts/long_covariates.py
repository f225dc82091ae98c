"""The other columns of a long table, as covariates of animals."""

import re

import numpy as np
import pandas as pd

from crformula.data.assumptions import Topic
from crformula.data.columns import Columns, changes
from crformula.errors import listing
from crformula.files.layouts.covariates import require_room
from crformula.files.layouts.rows import Rows
from crformula.files.ledger import assume, doubt, is_doubted
from crformula.files.options import Options
from crformula.files.text.table import fold

_FOR_LIFE = ("sex", "gender", "sexe", "sexo", "geschlecht", "species")
_FINER_TIMES = re.compile(r".*(?:date|day|night|time|hour|month|week|visit|check|session|survey|occasion).*")


def by_animal(columns: Columns, rows: Rows, order: np.ndarray, options: Options) -> tuple[Columns, Columns]:
    """Columns that are constant within each animal, and those that change from one occasion to another.

    Of an animal's rows on one occasion, the last in `order` that has a value gives it.
    """
    constant: Columns = {}
    varying: Columns = {}
    overruled: Columns = {}
    cell = rows.cell
    for name, values in columns.items():
        known = order[~pd.isna(values)[order]]
        gap = None if values.dtype == object else np.nan
        first = np.full(rows.shape[0], gap) if values.dtype.kind in "fO" else np.empty(rows.shape[0], values.dtype)
        first[rows.animal[known]] = values[known]
        if (first[rows.animal[known]] == values[known]).all():
            constant[name] = first
            continue
        require_room((len(varying) + 1) * rows.shape[0] * rows.shape[1])
        matrix = np.full(rows.shape, gap)
        matrix.flat[cell[known]] = values[known]
        if (differing := known[matrix.flat[cell[known]] != values[known]]).size:
            overruled[name] = np.sort(differing)
        changing, compared = changes(matrix)
        if compared and not changing.size:
            constant[name] = first
            continue
        varying[name] = matrix
        if changing.size and fold(name) in _FOR_LIFE:
            doubt(
                Topic.COVARIATES,
                f"'{name}' differs between the captures of {rows.animals.describe_all(changing)}, so it is read as "
                f"changing with time. Correct those records, or use first({name}) in formulas.",
            )
    if varying:
        assume(
            Topic.COVARIATES,
            f"These change with time, and are missing where an animal has no row: {listing(varying)}.",
        )
    if overruled and options.repeats is None and not is_doubted(Topic.SESSIONS):
        _report_overruled(overruled, rows)
    return constant, varying


def _report_overruled(overruled: Columns, rows: Rows) -> None:
    """Captures at different times are expected to differ. Two rows for the same time are a doubt."""
    marks = pd.DataFrame({"cell": rows.cell, "moment": rows.moment})
    is_repeat = marks.duplicated(keep=False).to_numpy()
    are_timed = any(_FINER_TIMES.fullmatch(fold(name)) for name in overruled)
    doubtful = {name: at[is_repeat[at]] for name, at in overruled.items() if is_repeat[at].any()}
    if are_timed:
        doubtful = {name: at for name, at in doubtful.items() if fold(name) in _FOR_LIFE}
    names = doubtful or overruled
    text = (
        f"{listing(map(repr, names))} {'differs' if len(names) == 1 else 'differ'} between captures of one animal "
        "on one occasion, and the first value is kept"
    )
    if doubtful:
        where = rows.table.origin.describe_all(np.unique(np.concatenate(list(doubtful.values()))))
        doubt(Topic.REPEATS, f"{text} over that at {where}. Pass repeats='first' to confirm, or repeats='last'.")
    else:
        assume(Topic.REPEATS, f"{text}.")
