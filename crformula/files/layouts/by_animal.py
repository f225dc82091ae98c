"""Tables with a row for each animal or history, in one column or in a column per occasion."""

import re

import numpy as np
import pandas as pd

from crformula.data.arguments import as_list
from crformula.data.assumptions import Topic
from crformula.data.codes import is_caught
from crformula.data.fates import Kind
from crformula.data.schedule import Schedule
from crformula.data.study import Study
from crformula.errors import DataError, listing
from crformula.files.layouts.advice import holds_histories, holds_times, long_advice, no_histories
from crformula.files.layouts.covariates import animal_covariates, varying_covariates
from crformula.files.layouts.flags import YES, answers, flag_column
from crformula.files.layouts.frequencies import check_freq, freq_column, frequencies
from crformula.files.layouts.histories import Histories, from_text
from crformula.files.layouts.joined import joined_ids
from crformula.files.layouts.missing import blanked
from crformula.files.layouts.notes import Notes
from crformula.files.layouts.pairs import split_pairs
from crformula.files.layouts.second_header import with_second_headers, without_second_headers
from crformula.files.layouts.wide import column_symbols, find_occasions, from_columns
from crformula.files.ledger import assume, doubt
from crformula.files.options import Options
from crformula.files.text.cells import distinct, holds_numbers_as_text, is_number, labels_of
from crformula.files.text.table import HISTORY_NAMES, ID_NAMES, Heading, Table, fold
from crformula.files.times.closing import closed_schedule
from crformula.files.times.headers import HeaderTimes, header_times

_OF_LONG_TABLES = ("bin", "seen", "repeats", "dead", "resighted")


def read_by_animal(table: Table, options: Options) -> Study:
    """The rows as they are, including any that count no animal."""
    options.refuse(_OF_LONG_TABLES, "it is for a table with a row per capture (id= and occasion=)")
    below: list[Heading] = []
    if table.find(HISTORY_NAMES) is None and len(as_list(options.history)) != 1:
        table, below = without_second_headers(table, options)
    if len(parts := [table.locate(name, "id") for name in as_list(options.id)]) > 1:
        table = joined_ids(table, parts)
    tagged = len(table.names) - 1 if len(parts) > 1 else next(iter(parts), id_column(table))
    counted, removed = freq_column(table, options), flag_column(table, options.lost, "lost")
    table = blanked(table, options, spare={counted, table.find(["ch"])}, keep="01")
    columns = _history_columns(table, options, {counted, tagged, removed})
    if counted in columns or (tagged in columns and options.id is not None):
        raise DataError(f"history= includes a column of {table.origin.source} that holds the counts or the ids.")
    if not table.has_header and counted is None and options.freq is None and options.history is None:
        counted = _unnamed_counts(table, columns)
    table = blanked(table, options, spare={counted, removed, *columns})
    notes = Notes(table.notes, table.origin.source)
    named, kind = notes.with_unknown(options), notes.kind(options)
    histories, headers = _histories(table, columns, below, named)
    histories, fates = (histories, None) if kind is Kind.LIVE else split_pairs(histories, table.origin)
    noted = notes.schedule(histories.codes.shape[1])
    schedule = notes.retimed(noted, options) if noted else _schedule(histories, kind, headers, options)
    histories, unknown = notes.named_states(histories, named.unknown)
    table.untyped = table.untyped or holds_numbers_as_text(table, columns)
    freq = frequencies(table, counted)
    if options.freq is None:
        check_freq(table, counted, freq, lambda: is_caught(histories.codes).sum(axis=1), has_ids=tagged is not None)
    lost = freq < 0
    if removed is not None:
        lost |= answers(table, removed, options.lost, "lost") == YES
    covariates, levels = animal_covariates(table, [*columns, counted, removed], tagged)
    if tagged is not None and tagged not in columns:
        warn_of_duplicates(table, tagged)
    labels = noted.labels if noted and not noted.periods else headers.aliases
    of_occasions, occasion_levels = notes.occasions() if noted else ({}, {})
    return Study(
        kind=kind,
        codes=histories.codes,
        fates=fates,
        freq=np.abs(freq),
        lost=lost,
        states=histories.states,
        schedule=schedule,
        origin=table.origin,
        unknown=unknown,
        covariates=covariates,
        varying=varying_covariates(covariates, schedule, labels),
        occasions=of_occasions,
        keyed=notes.keyed() if noted else {},
        levels=levels | occasion_levels,
    )


def _schedule(histories: Histories, kind: Kind, headers: HeaderTimes, options: Options) -> Schedule:
    if kind is not Kind.LIVE:
        return closed_schedule(histories.codes.shape[1], options)
    options.refuse(["end"], "only data with deaths have an interval after the last occasion")
    return headers.schedule(histories.codes.shape[1], options)


def _histories(
    table: Table, columns: list[int], below: list[Heading], options: Options
) -> tuple[Histories, HeaderTimes]:
    """The histories in one column or in several, and what the headers of several say of time."""
    names = [table.names[column] for column in columns]
    if len(columns) == 1:
        options.refuse(["blank"], "it is for tables with a column per occasion")
        options.refuse_counts()
        if options.history is None:
            assume(Topic.LAYOUT, f"Column '{names[0]}' holds the histories.")
        histories = from_text(table.columns[columns[0]], table.origin, options)
        may_be_years = histories.codes.shape[1] == 4 and fold(names[0]) not in HISTORY_NAMES and options.cells is None
        if may_be_years and holds_times(table, columns[0]):
            raise DataError(
                f"Column '{names[0]}' seems to hold years, not histories. {long_advice(table)} "
                "If its digits are states, pass cells='states'."
            )
        return histories, HeaderTimes(columns)
    options.refuse(["pad"], "it is for histories that are written in one column")
    if options.history is None:
        assume(
            Topic.LAYOUT,
            f"The occasions are the columns {listing(names, 8)}, from left to right unless dated or numbered.",
        )
    if options.live_dead:
        # Headers such as L1, D1, L2 would put all the Ls first.
        return from_columns(table, columns, options), HeaderTimes(columns)
    headers = with_second_headers(header_times(table, columns, options), table, below, options)
    return from_columns(table, headers.columns, options), headers


def id_column(table: Table) -> int | None:
    """The column whose name and values are those of ids."""
    keys = [fold(name) for name in table.names]
    for name in [name for name in ID_NAMES if name in keys]:
        # A tag or band with few values is a kind of mark, not an animal's own.
        sample = table.columns[keys.index(name)][:1000]
        if name.endswith("id") or 4 * len(distinct(sample)[1]) > len(sample):
            return keys.index(name)
    return None


def _history_columns(table: Table, options: Options, skip: set) -> list[int]:
    if options.history is not None:
        columns = _named_columns(table, as_list(options.history))
        if not columns or len(set(columns)) < len(columns):
            raise DataError(f"history= should name one column, or each occasion's once: {options.history!r}.")
        return columns
    if (column := table.find(["ch"])) is not None:
        return [column]
    # Unlike ch, a column called history may hold words about the animal.
    column = table.find(HISTORY_NAMES)
    if column is not None and any(
        re.search("[01]|^[A-Z.]+$", text) for text in distinct(table.columns[column][:200])[1]
    ):
        return [column]
    if columns := find_occasions(table, skip, are_counts=options.cells == "counts") or []:
        return columns
    counts = find_occasions(table, skip, are_counts=True) if table.has_header else None
    if counts and any("0" in column_symbols(table, column) for column in counts):
        raise DataError(
            f"The columns {listing((table.names[column] for column in counts), 4)} of {table.origin.source} hold "
            "numbers above 9. Pass cells='counts' if they count captures, or list them in history= if they are states."
        )
    likely = [place for place in range(len(table.names)) if place not in skip and holds_histories(table, place)]
    if not table.has_header and (len(table.names) == 1 or (likely == [0] and len(table.names) == 2)):
        return [0]
    raise DataError(no_histories(table, likely))


def _named_columns(table: Table, wanted: list) -> list[int]:
    """Integers are all headers (1981, 1982) or all positions, never some of each."""
    are_integers = all(isinstance(name, int | np.integer) and not isinstance(name, bool) for name in wanted)
    are_positions = are_integers and all(0 <= name < len(table.names) for name in wanted)
    if are_positions and not all(str(name) in table.names for name in wanted):
        return [int(name) for name in wanted]
    return [table.locate(name, "history") for name in wanted]


def _unnamed_counts(table: Table, columns: list[int]) -> int | None:
    """The second of two columns without a header, which is a count as in MARK unless it cannot be."""
    if columns != [0] or len(table.names) != 2:
        return None
    texts = distinct(table.columns[1])[1]
    if not any(map(is_number, texts)):
        return None
    if not all(is_number(text) and text.lstrip("-").isdigit() and text != "0" for text in texts):
        raise DataError(no_histories(table, []))
    doubt(
        Topic.COUNTS,
        f"{table.origin.source} has no header, and its second column is read as a count of animals. "
        "Pass history=0, freq=1 to confirm, or history=0 alone if it is a covariate.",
    )
    return 1


def warn_of_duplicates(table: Table, column: int) -> None:
    """Each row is another animal, so no id should come twice."""
    tags = labels_of(table, column)
    animal = pd.factorize(tags)[0]
    repeats = np.flatnonzero(np.bincount(animal + 1)[1:] > 1)
    if repeats.size:
        rows = np.flatnonzero(animal == repeats[0])
        others = f", and {repeats.size - 1} more ids repeat" if repeats.size > 1 else ""
        doubt(
            Topic.IDS,
            f"Duplicate id: {tags[rows[0]]!r} in column '{table.names[column]}' is at "
            f"{table.origin.describe_all(rows)}{others}. Each row is counted as another animal; "
            "merge the rows if they are one.",
        )
