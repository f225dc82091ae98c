"""The other columns of a long table, as covariates of animals."""

import re

import numpy as np
import pandas as pd

from crformula.data.assumptions import Topic
from crformula.data.columns import Columns, changes
from crformula.errors import listing
from crformula.files.layouts.covariates import claim_varying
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
    for_life = {name: _if_constant(values, rows) for name, values in columns.items()}
    mend = "Drop the columns that no formula needs, keep one value for each animal, or pool occasions with bin=."
    claim_varying([name for name, values in for_life.items() if values is None], rows.shape, mend)
    constant: Columns = {}
    varying: Columns = {}
    overruled: Columns = {}
    for name, values in columns.items():
        if (of_animals := for_life[name]) is not None:
            constant[name] = of_animals
            continue
        matrix = _placed(values[order], rows.cell[order], rows.shape[0] * rows.shape[1], has_gaps=True)
        if (differing := np.flatnonzero((matrix[rows.cell] != values) & ~pd.isna(values))).size:
            overruled[name] = differing
        matrix = matrix.reshape(rows.shape)
        changing, compared = changes(matrix)
        if compared and not changing.size:
            constant[name] = _placed(values[order], rows.animal[order], rows.shape[0])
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


def _placed(values: np.ndarray, places: np.ndarray, size: int, has_gaps: bool = False) -> np.ndarray:
    """In each place, the last of its values that is known. `has_gaps` says that some places may have none."""
    if values.dtype == object:
        placed = np.full(size, None)
    else:
        placed = np.full(size, np.nan) if has_gaps or values.dtype.kind == "f" else np.empty(size, values.dtype)
    if (is_gap := pd.isna(values)).any():
        values, places = values[~is_gap], places[~is_gap]
    placed[places] = values
    return placed


def _if_constant(values: np.ndarray, rows: Rows) -> np.ndarray | None:
    """Each animal's value, if none has two."""
    of_animals = _placed(values, rows.animal, rows.shape[0])
    return of_animals if pd.isna(values[of_animals[rows.animal] != values]).all() else None


def _report_overruled(overruled: Columns, rows: Rows) -> None:
    """Captures at different times are expected to differ. Two rows for the same time are a doubt."""
    cell, is_shared = rows.cell, np.zeros(rows.shape[0] * rows.shape[1], bool)
    for at in overruled.values():
        is_shared[cell[at]] = True
    sharing, is_repeat = np.flatnonzero(is_shared[cell]), np.zeros(len(cell), bool)
    is_repeat[sharing] = pd.DataFrame({"cell": cell[sharing], "moment": rows.moment[sharing]}).duplicated(keep=False)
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
