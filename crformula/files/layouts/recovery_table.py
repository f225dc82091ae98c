"""A recovery matrix as a table: a row for each cohort, its number marked, and then its recoveries by interval."""

from dataclasses import replace

import numpy as np

from crformula.data.assumptions import Topic
from crformula.data.fates import Kind
from crformula.errors import DataError, listing
from crformula.files.layouts.mark_blocks import marked_once
from crformula.files.ledger import assume
from crformula.files.options import Options
from crformula.files.text.cells import MISSING, to_number
from crformula.files.text.table import Table, cell_text, clean, fold, objects

_MARKED = ("marked", "banded", "ringed", "tagged", "released", "releases")
_MARGINS = ("never", "total", "totals", "neverrecovered", "notrecovered")
_MOST_COHORTS = 500
# Smaller numbers may be the states or flags of a few animals.
_LEAST_COHORT = 10


def as_histories(table: Table, options: Options) -> tuple[Table, Options]:
    """The LDLD histories of such a table. Any other table comes back as it is."""
    names = [fold(name).removeprefix("number") for name in table.names]
    marked = next((at for at, name in enumerate(names) if name in _MARKED), None)
    is_other = options.given("history", "id", "occasion", "freq", "cells", "entry") or options.live_dead is False
    if marked is None or is_other or "ch" in names or len(table) > _MOST_COHORTS:
        return table, options
    columns = [at for at in range(marked + 1, len(names)) if names[at] not in _MARGINS]
    numbers = np.array([[_number(cell) for cell in table.columns[at]] for at in (marked, *columns)]).T
    released, found = numbers[:, 0], numbers[:, 1:]
    is_triangle = len(columns) >= max(len(table), 2) and (numbers >= 0).all() and not np.tril(found, -1).any()
    if not is_triangle or found.max() < 2 or released.max() < _LEAST_COHORT:
        return table, options
    if (excess := np.flatnonzero(found.sum(axis=1) > released)).size:
        raise DataError(f"More are recovered than were marked at {table.origin.describe_all(excess)}. Correct it.")
    headers = [table.names[at] for at in columns]
    assume(
        Topic.LAYOUT,
        f"The table is a recovery matrix: '{table.names[marked]}' counts each cohort, and {listing(headers, 4)} its "
        "recoveries in each interval. live_dead=False says that it is not.",
    )
    counts = np.column_stack([found, released - found.sum(axis=1)])
    cohort, died = np.nonzero(counts)
    histories = [marked_once(len(columns), i, j if j < len(columns) else None) for i, j in np.argwhere(counts).tolist()]
    years = [to_number(header) for header in headers]
    if None not in years and not options.given("times", "intervals"):
        options = replace(options, times=years)
    cells = [objects(histories), counts[cohort, died]]
    converted = Table(["ch", "freq"], cells, table.origin.take(cohort), notes={"kind": Kind.LIVE_DEAD})
    return converted, replace(options, history="ch", freq="freq")


def _number(cell: object) -> float:
    """An empty cell counts none; text that is no number is NaN."""
    text = clean(cell_text(cell))
    number = 0.0 if text.lower() in MISSING else to_number(text)
    return np.nan if number is None else number
