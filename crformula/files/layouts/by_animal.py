"""Tables with a row for each animal or history, in one column or in a column per occasion."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from crformula.data.arguments import as_list
from crformula.data.study import Study
from crformula.errors import DataError, DataWarning, listing, warn
from crformula.files.layouts.covariates import animal_covariates, varying_covariates
from crformula.files.layouts.frequencies import freq_column, frequencies
from crformula.files.layouts.histories import from_text
from crformula.files.layouts.notes import Notes
from crformula.files.layouts.timing import schedule_for
from crformula.files.layouts.wide import find_occasions, from_columns, header_times
from crformula.files.options import Options
from crformula.files.text.cells import distinct, holds_numbers_as_text, is_number, labels_of
from crformula.files.text.table import HISTORY_NAMES, ID_NAMES, Table, fold

_WHEN = ("occasion", "date", "capturedate", "datetime", "session", "year", "day", "time", "visit", "survey")


def read_by_animal(table: Table, options: Options) -> Study:
    """The rows as they are, including any that count no animal."""
    options.refuse(["bin"], "it pools the dates of a table with a row per capture (id= and occasion=)")
    counted = freq_column(table, options)
    tagged = _id_column(table, options)
    columns = _history_columns(table, options, {counted, tagged})
    if counted in columns or (tagged in columns and options.id is not None):
        raise DataError(f"history= includes a column of {table.origin.source} that holds the counts or the ids.")
    if not table.has_header and counted is None and options.freq is None and options.history is None:
        counted = _unnamed_counts(table, columns)
    notes = Notes(table.notes, table.origin.source)
    named = notes.with_unknown(options)
    seen = None
    aliases: Sequence = ()
    if len(columns) == 1:
        options.refuse(["blank"], "it is for tables with a column per occasion")
        histories = from_text(table.columns[columns[0]], table.origin, named)
    else:
        options.refuse(["pad"], "it is for histories that are written in one column")
        columns, seen, aliases = header_times(table, columns, options, may_sort=options.history is None)
        histories = from_columns(table, columns, named)
    n_occasions = histories.codes.shape[1]
    noted = notes.schedule(n_occasions)
    schedule = notes.retimed(noted, options) if noted else schedule_for(n_occasions, options, seen)
    histories, unknown = notes.named_states(histories, named.unknown)
    table.untyped = table.untyped or holds_numbers_as_text(table, columns)
    freq = frequencies(table, counted)
    covariates, levels = animal_covariates(table, [*columns, counted], tagged)
    if tagged is not None and tagged not in columns:
        _warn_of_duplicates(table, tagged)
    labels = noted.labels if noted and not noted.periods else aliases
    of_occasions, occasion_levels = notes.occasions() if noted else ({}, {})
    return Study(
        codes=histories.codes,
        freq=np.abs(freq),
        lost=freq < 0,
        states=histories.states,
        schedule=schedule,
        origin=table.origin,
        unknown=unknown,
        covariates=covariates,
        varying=varying_covariates(covariates, schedule, labels),
        occasions=of_occasions,
        levels=levels | occasion_levels,
    )


def _id_column(table: Table, options: Options) -> int | None:
    if options.id is not None:
        return table.locate(options.id, "id")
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
    if columns := find_occasions(table, skip) or []:
        return columns
    likely = [place for place in range(len(table.names)) if place not in skip and _holds_histories(table, place)]
    if not table.has_header and (len(table.names) == 1 or (likely == [0] and len(table.names) == 2)):
        return [0]
    raise DataError(_no_histories(table, likely))


def _named_columns(table: Table, wanted: list) -> list[int]:
    """Integers are all headers (1981, 1982) or all positions, never some of each."""
    are_integers = all(isinstance(name, int | np.integer) and not isinstance(name, bool) for name in wanted)
    are_positions = are_integers and all(0 <= name < len(table.names) for name in wanted)
    if are_positions and not all(str(name) in table.names for name in wanted):
        return [int(name) for name in wanted]
    return [table.locate(name, "history") for name in wanted]


def _holds_histories(table: Table, column: int) -> bool:
    texts = distinct(table.columns[column][:200])[1]
    if all(text and not text.strip("01.") for text in texts):
        return max(map(len, texts)) > 1
    return (
        len(set(map(len, texts))) == 1
        and len(texts[0]) > 1
        and len(set("".join(texts)) - {"0"}) < 7
        and "0" in "".join(texts)
    )


def _no_histories(table: Table, likely: list[int]) -> str:
    source = table.origin.source
    if not table.has_header:
        return (
            f"{source} has no header to say what its {len(table.names)} columns are. Give their positions "
            "from 0: history=0 for whole histories, or history=[0, 1, 2] for a column per occasion, "
            "and freq=3 if a column counts animals. For MARK's records, pass groups= or covariates=."
        )
    keys = [fold(name) for name in table.names]
    tag = next((table.names[keys.index(name)] for name in ID_NAMES if name in keys), "...")
    when = next((table.names[keys.index(name)] for name in _WHEN if name in keys), "...")
    guess = table.names[likely[0]] if likely else "..."
    return (
        f"{source} has no column 'ch' of histories, and no numbered or dated columns of captures. "
        f"Its columns are: {listing(name[:40] for name in table.names)}. Pass history='{guess}' for a "
        f"column of histories, history=[...] for a column per occasion, or id='{tag}', "
        f"occasion='{when}' for a row per capture."
    )


def _unnamed_counts(table: Table, columns: list[int]) -> int | None:
    """The second of two columns without a header, which is a count as in MARK unless it cannot be."""
    if columns != [0] or len(table.names) != 2:
        return None
    texts = distinct(table.columns[1])[1]
    if not any(map(is_number, texts)):
        return None
    if not all(is_number(text) and text.lstrip("-").isdigit() and text != "0" for text in texts):
        raise DataError(_no_histories(table, []))
    warn(
        f"{table.origin.source} has no header, and its second column is read as a count of animals. "
        "Pass history=0, freq=1 to confirm, or history=0 alone if it is a covariate.",
        DataWarning,
    )
    return 1


def _warn_of_duplicates(table: Table, column: int) -> None:
    tags = labels_of(table, column)
    animal = pd.factorize(tags)[0]
    repeats = np.flatnonzero(np.bincount(animal + 1)[1:] > 1)
    if repeats.size:
        rows = np.flatnonzero(animal == repeats[0])
        others = f", and {repeats.size - 1} more ids repeat" if repeats.size > 1 else ""
        warn(
            f"Duplicate id: {tags[rows[0]]!r} in column '{table.names[column]}' is at "
            f"{table.origin.describe_all(rows)}{others}. Each row is counted as another animal; "
            "merge the rows if they are one.",
            DataWarning,
        )
