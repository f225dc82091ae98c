"""Long tables, which have a row for each capture."""

from datetime import date

import numpy as np
import pandas as pd

from crformula.data import limits
from crformula.data.assumptions import Topic
from crformula.data.codes import MISSED, UNKNOWN, UNSAMPLED, is_caught, without_unseen_states
from crformula.data.columns import Columns
from crformula.data.fates import Kind
from crformula.data.origin import Origin
from crformula.data.room import claim
from crformula.data.schedule import Schedule
from crformula.data.study import Study
from crformula.errors import DataError
from crformula.files.checks import unused
from crformula.files.checks.ids import check_ids
from crformula.files.layouts.covariates import animal_covariates
from crformula.files.layouts.flags import BLANK, NO, YES, answers
from crformula.files.layouts.frequencies import check_freq, frequencies
from crformula.files.layouts.histories import code_symbols
from crformula.files.layouts.long_columns import Roles, assign_roles
from crformula.files.layouts.long_covariates import by_animal
from crformula.files.layouts.long_deaths import assign_intervals, fate_matrix, fates_of_rows
from crformula.files.layouts.missing import blanked, is_marked, marks_for
from crformula.files.layouts.rows import Rows
from crformula.files.layouts.wide import cell_symbols, meaning_of_blank
from crformula.files.ledger import assume, doubt
from crformula.files.options import Options
from crformula.files.text.cells import distinct, distinct_labels, first_row, labels_of
from crformula.files.text.table import Table, fold
from crformula.files.times.bins import Bins
from crformula.files.times.column import TimeColumn
from crformula.files.times.names import is_year
from crformula.files.times.occasions import assign_occasions
from crformula.files.times.periods import within_periods

# Each row has its animal, occasion, moment and order, and a typed value of each column.
_BYTES_PER_ROW = 80
_BYTES_PER_CELL = 8


def read_long(table: Table, options: Options) -> Study:
    """One history for each animal, in order of first appearance."""
    claim(
        len(table) * (_BYTES_PER_ROW + _BYTES_PER_CELL * len(table.names)),
        f"the {len(table):,} rows of {table.origin.source}",
        "Drop unneeded columns, or read the study in parts, such as one for each site.",
    )
    table, roles = assign_roles(table, options)
    options.refuse(["history", "pad"], "id= and occasion= describe a table with a row per capture")
    options.refuse_counts()
    when = TimeColumn(table, roles.occasion, options)
    if roles.are_months:
        when.bins = Bins("month")
    when.pool(options)
    fates = fates_of_rows(table, roles, options)
    if fates is not None:
        occasion, schedule = assign_intervals(when, fates, options)
    elif roles.period is None:
        occasion, schedule = assign_occasions(when, options)
    else:
        occasion, schedule = within_periods(when, TimeColumn(table, roles.period, options), options)
    # Unmarked animals are set aside only here, since their rows still show when people sampled.
    marked = _rows_with_ids(table, roles, options)
    table = table if len(marked) == len(table) else table.take(marked)
    table = blanked(
        table, options, spare={*roles.used, *roles.id_parts} - {roles.state, roles.seen, roles.lost}, keep="01"
    )
    table = blanked(table, options, spare={*roles.used, *roles.id_parts})
    animal, animals = _animals(table, roles)
    rows = Rows(table, animals, schedule.n_occasions, animal, occasion[marked], when.moments()[marked])
    limits.require_histories(*rows.shape, table.origin.source)
    columns, levels = animal_covariates(table, roles.used)
    fates = None if fates is None else fates[marked]
    seen, states = _sightings(table, roles, fates, options)
    _check_unused(columns, rows, is_caught(seen), when, schedule, options)
    # Rows are written in this order, so the one that should prevail comes last.
    order = np.argsort(rows.moment, kind="stable")[:: 1 if options.repeats == "last" else -1]
    codes = _merged(seen, rows, order, states, options)
    if options.repeats is not None:
        codes, states = without_unseen_states(codes, states)
    freq, lost = _counts(rows, roles, is_caught(seen), options)
    covariates, varying = by_animal(columns, rows, order, options)
    return Study(
        kind=Kind.LIVE if fates is None else Kind.LIVE_DEAD,
        codes=codes,
        fates=None if fates is None else fate_matrix(rows, fates, seen),
        freq=freq,
        lost=lost,
        states=states,
        schedule=schedule,
        origin=animals,
        unknown=options.unknown,
        covariates={table.names[roles.id] or "id": animals.keys.copy()} | covariates,
        varying=varying,
        levels=levels,
    )


def _rows_with_ids(table: Table, roles: Roles, options: Options) -> np.ndarray:
    """All rows but those whose id `na_values=` says is none."""
    is_unmarked = np.zeros(len(table), dtype=bool)
    for column in roles.id_parts:
        if marks := marks_for(table, column, options):
            is_unmarked |= is_marked(table.columns[column], marks)
            ids = set(distinct(table.columns[column])[1])
            # A code for a missing measurement may also be some animal's number.
            numbers = [mark for mark in ids.intersection(marks) if mark.isdigit() and str(int(mark) - 1) in ids]
            if numbers and not isinstance(options.na_values, dict):
                doubt(
                    Topic.IDS,
                    f"The id {numbers[0]} is in na_values=, so its captures are set aside. If it is an animal's, "
                    "give na_values= as a dictionary of the marks of each column.",
                )
    if is_unmarked.all():
        raise DataError(f"Every id in {table.origin.source} is in na_values=, so no animal is left. Check it.")
    if is_unmarked.any():
        where = table.origin.describe_all(np.flatnonzero(is_unmarked))
        assume(Topic.ROWS, f"Captures without an id are set aside: {where}.")
    return np.flatnonzero(~is_unmarked)


def _animals(table: Table, roles: Roles) -> tuple[np.ndarray, Origin]:
    """Each row's animal, and the animals' ids."""
    places, labels = distinct_labels(table, roles.id)
    of_label, tags = pd.factorize(labels)
    animal = of_label[places]
    if (absent := np.flatnonzero(animal < 0)).size:
        parts = [
            table.take(absent).columns[column][pd.isna(labels_of(table, column)[absent])] for column in roles.id_parts
        ]
        marks = sorted({text for cells in parts for text in distinct(cells)[1]})
        raise DataError(
            f"The id in column '{table.names[roles.id]}' is missing at {table.origin.describe_all(absent)}. "
            f"Fill it in, or pass na_values={marks} to set aside captures of unmarked animals."
        )
    check_ids(
        tags.tolist(),
        np.bincount(animal),
        lambda place: table.origin.describe(first_row(animal, place)),
        are_joined=len(roles.id_parts) > 1,
    )
    return animal, Origin("animal", np.asarray(tags, dtype=object))


def _check_unused(
    columns: Columns, rows: Rows, is_capture: np.ndarray, when: TimeColumn, schedule: Schedule, options: Options
) -> None:
    if rows.table.has_header and when.name in map(str, when.values[:200]):
        doubt(
            Topic.HEADER,
            f"The header '{when.name}' is also an occasion, so a first capture may have been taken for the header. "
            "Read the file itself with header=False, and give columns by position.",
        )
    if options.seen is None:
        unused.check_for_misses(columns, rows, is_capture)
    if options.lost is None and options.dead is None:
        unused.check_for_deaths(columns, rows, is_capture)
    sample = when.values[0]
    is_on_calendar = isinstance(sample, date) or (not isinstance(sample, str) and is_year(sample))
    if not is_on_calendar and not isinstance(options.periods, str):
        is_told = options.intervals is not None or (options.times is not None and not schedule.is_named)
        is_even = not is_told and not schedule.periods and bool((np.diff(schedule.positions) == 1).all())
        unused.check_for_sessions(columns, rows, when.name, is_even)


def _sightings(
    table: Table, roles: Roles, fates: np.ndarray | None, options: Options
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each row's code, and the states."""
    seen = np.ones(len(table), dtype=np.int8)
    if roles.seen is None:
        options.refuse(["blank"], "in a table with a row per capture it describes the column seen=")
        if roles.state is None and fates is None:
            assume(Topic.CAPTURES, "Every row is a capture. seen= names a column that says otherwise.")
    else:
        said = answers(table, roles.seen, options.seen, "seen")
        seen[said != YES] = MISSED
        if (blanks := np.flatnonzero(said == BLANK)).size:
            where = f"column '{table.names[roles.seen]}' at {table.origin.describe(blanks[0])}"
            seen[blanks] = UNSAMPLED if meaning_of_blank(options, bool((said == NO).any()), where) == "." else MISSED
    if fates is not None:
        seen[fates > 0] = MISSED
    if roles.state is None:
        options.refuse(["unknown"], "without state=, no capture has a state")
        return seen, ("1",)
    captures = np.flatnonzero(seen == 1)
    seen[captures], states = _states(
        table if len(captures) == len(table) else table.take(captures), roles.state, options
    )
    return seen, states


def _states(table: Table, column: int, options: Options) -> tuple[np.ndarray, tuple[str, ...]]:
    places, texts = distinct(table.columns[column])
    symbols = list(map(cell_symbols(texts, options.unknown).__getitem__, texts))

    def where(symbol: str) -> str:
        return table.origin.describe(first_row(places, symbols.index(symbol)))

    if "" in symbols:
        if options.unknown is None:
            raise DataError(
                f"The state in column '{table.names[column]}' is missing at {where('')}. Fill it in, or "
                "pass unknown='U' to keep such captures, with their state unknown."
            )
        symbols = [symbol or options.unknown for symbol in symbols]
    if "0" in symbols and not unused.DETECTIONS.fullmatch(fold(table.names[column])):
        doubt(
            Topic.CAPTURES,
            f"Rows whose '{table.names[column]}' is {texts[symbols.index('0')]!r} (first at {where('0')}) "
            "are read as misses, not captures. If that is a state, give it another name.",
        )
    name = table.names[column]
    may_count = unused.DETECTIONS.fullmatch(fold(name)) or fold(name) in ("count", "counts", "n", "captures", "visits")
    if may_count and options.cells is None and all(map(str.isdecimal, symbols)) and set(symbols) - {"0", "1"}:
        doubt(
            Topic.STATES, f"The numbers in '{name}' are read as states. If they are counts, name it in seen= instead."
        )
    codes, states = code_symbols(symbols, options.unknown, where)
    return codes[places], states


def _merged(seen: np.ndarray, rows: Rows, order: np.ndarray, states: tuple[str, ...], options: Options) -> np.ndarray:
    """The matrix of codes. Among repeats, a known state outranks an unknown one, and that a miss."""
    codes, cell = np.zeros(rows.shape[0] * rows.shape[1], dtype=np.int8), rows.cell
    ordered, ordered_cell = seen[order], cell[order]
    for rank in (ordered == UNSAMPLED, ordered == MISSED, ordered == UNKNOWN, ordered > 0):
        codes[ordered_cell[rank]] = ordered[rank]
    clashes = np.flatnonzero((seen > 0) & (codes[cell] != seen))
    if clashes.size and options.repeats is None:
        row = clashes[0]
        raise DataError(
            f"Conflicting states: {rows.animals.describe(rows.animal[row])} is both "
            f"{states[codes[cell[row]] - 1]!r} and {states[seen[row] - 1]!r} on one occasion, at "
            f"{rows.table.origin.describe_all(np.flatnonzero(cell == cell[row]))}. Pass repeats='first' or "
            "repeats='last' to say which capture counts, or correct a slip."
        )
    if repeats := int(is_caught(seen).sum() - is_caught(codes).sum()):
        assume(
            Topic.REPEATS, f"An animal counts once on an occasion, which merges {repeats:,} of the rows into others."
        )
    return codes.reshape(rows.shape)


def _counts(rows: Rows, roles: Roles, is_capture: np.ndarray, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """Each animal's frequency, and whether its last capture is marked as a loss."""
    table, animal = rows.table, rows.animal
    signed = frequencies(table, roles.freq)
    freq = np.zeros(rows.shape[0])
    freq[animal] = np.abs(signed)
    is_last = rows.occasion == rows.last_occasion(is_capture)[animal]
    lost = np.bincount(animal, (signed < 0) & is_last) > 0
    if (wrong := np.flatnonzero((freq[animal] != np.abs(signed)) | ((signed < 0) & ~lost[animal]))).size:
        raise DataError(
            f"The freq of {rows.animals.describe(animal[wrong[0]])} changes, or is negative before its last "
            f"capture ({table.origin.describe(wrong[0])}). Give one count per id, negative on a last "
            "capture without release; or pass freq=False if the column is not a count."
        )
    if options.freq is None:
        check_freq(table, roles.freq, freq, lambda: np.bincount(animal, is_capture), has_ids=True)
    if roles.lost is None:
        return freq, lost
    is_death = answers(table, roles.lost, options.lost, "lost") == YES
    dies_at_last = np.bincount(animal, is_death & is_last) > 0
    if (wrong := np.flatnonzero(is_death & ~dies_at_last[animal])).size:
        raise DataError(
            f"Column '{table.names[roles.lost]}' removes {rows.animals.describe(animal[wrong[0]])} at "
            f"{table.origin.describe(wrong[0])}, which is not its last capture. Correct the id, the time or the flag."
        )
    return freq, lost | dies_at_last
