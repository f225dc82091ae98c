"""What tables of nests and of radio-tagged animals share: a row for each spell under watch."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from crformula.data.arguments import as_list
from crformula.data.assumptions import Topic
from crformula.data.origin import Origin
from crformula.errors import DataError, listing
from crformula.files.layouts.by_animal import id_column
from crformula.files.layouts.flags import BLANK, YES, answers, flag_column
from crformula.files.layouts.frequencies import freq_column, frequencies
from crformula.files.layouts.joined import joined_ids
from crformula.files.ledger import assume
from crformula.files.options import Options
from crformula.files.text.cells import MISSING, distinct, first_row, labels_of
from crformula.files.text.table import Table, fold
from crformula.files.times.column import TimeColumn

FATE_NAMES = ("fate", "dead", "died", "death", "failed", "event")
_OF_OTHER_LAYOUTS = ("history", "occasion", "state", "seen", "lost", "resighted", "repeats", "unknown", "periods")


@dataclass(frozen=True, eq=False)
class Spells:
    """`times` has a row for each column of times: numbers, or if `are_dates` the ordinals of days."""

    table: Table
    times: np.ndarray
    are_dates: bool
    died: np.ndarray
    freq: np.ndarray
    tagged: int | None
    used: list[int | None]

    def refuse(self, faulty: np.ndarray, fault: str) -> None:
        """Stop at impossible rows, and name their animals."""
        if not (rows := np.flatnonzero(faulty)).size:
            return
        raise DataError(f"Impossible record at {self.describe(rows)}: {fault}")

    def describe(self, rows: np.ndarray) -> str:
        where = self.table.origin.describe_all(rows)
        if self.tagged is None:
            return where
        tags = labels_of(self.table, self.tagged)[rows]
        return f"{where} ({self.table.names[self.tagged]} {listing(map(repr, dict.fromkeys(tags)), 8)})"


def read_spells(table: Table, columns: list[int], options: Options, id_names: tuple[str, ...] = ()) -> Spells:
    """The times in some columns, and each row's fate, count and id."""
    options.refuse([*_OF_OTHER_LAYOUTS, "pad", "blank", "cells", "end"], "each row is a spell under watch")
    if options.live_dead is False:
        options.refuse(["live_dead"], "the table has fates")
    parts = [table.locate(name, "id") for name in as_list(options.id)]
    if len(parts) > 1:
        table = joined_ids(table, parts)
        parts = [len(table.names) - 1]
    tagged = next((at for at in (*parts, table.find(id_names), id_column(table)) if at is not None), None)
    fate = flag_column(table, options.dead, "dead") if options.dead is not None else table.find(FATE_NAMES)
    if fate is None:
        raise DataError(f"No column of {table.origin.source} is known to hold the fates. Name it in dead=.")
    if len({*columns, fate}) <= len(columns):
        raise DataError("entry=, exit=, last_alive= and dead= should each name a different column.")
    counted = freq_column(table, options)
    if options.freq is None:
        text = "Each row counts once" if counted is None else f"Column '{table.names[counted]}' counts the rows alike"
        assume(Topic.COUNTS, f"{text}. freq= names a column of counts, and freq=False says that there is none.")
    times, are_dates = _times(table, columns, options)
    spells = Spells(
        table=table,
        times=times,
        are_dates=are_dates,
        died=_deaths(table, fate, options),
        freq=frequencies(table, counted),
        tagged=tagged,
        used=[*columns, fate, counted],
    )
    spells.refuse(spells.freq < 0, "its count is negative. An exit without a death is all that censoring needs.")
    return spells


def _deaths(table: Table, column: int, options: Options) -> np.ndarray:
    said, name = answers(table, column, options.dead, "dead"), table.names[column]
    places, texts = distinct(table.columns[column])
    if (blank := np.flatnonzero((said == BLANK) | np.isin(texts, [""])[places])).size and not options.lists_deaths:
        raise DataError(
            f"The fate in column '{name}' is missing at {table.origin.describe_all(blank)}. Fill it in, or list the "
            f"values that mean death, as in dead={{'{name}': [1]}}, to take all others as alive when last seen."
        )
    if options.dead is None:
        deaths = [repr(texts[place]) for place in np.unique(places[said == YES])]
        assume(
            Topic.LOSSES, f"In '{name}', {listing(deaths) or 'no value'} means death or failure. dead= lists others."
        )
    return said == YES


def _times(table: Table, columns: list[int], options: Options) -> tuple[np.ndarray, bool]:
    """The columns are read as one, so that a date in any of them settles the order of day and month in all."""
    for column in columns:
        places, texts = distinct(table.columns[column])
        if absent := [place for place, text in enumerate(texts) if text.lower() in MISSING]:
            raise DataError(
                f"The time in column '{table.names[column]}' is missing at "
                f"{table.origin.describe(first_row(places, absent[0]))}. Fill it in; for a survivor, give the last "
                "time at which it was known to be alive."
            )
    names = " or ".join(table.names[column] for column in columns)
    cells = np.concatenate([table.columns[column].astype(object) for column in columns])
    origin = replace(table.origin, keys=np.tile(table.origin.keys, len(columns)))
    stacked = Table([names], [cells], origin, table.untyped, decimal=table.decimal)
    # With intervals given, numbers are taken as they stand, and not as months or years that wrap round.
    when = TimeColumn(stacked, 0, replace(options, times=(), intervals=()))
    if isinstance(when.values[0], str):
        raise DataError(f"The time in {when.where(0)} is {when.values[0]!r}. Write numbers, or dates with their year.")
    are_dates = isinstance(when.values[0], date)
    values = [day.toordinal() for day in when.values] if are_dates else when.values
    return np.array(values, float)[when.places].reshape(len(columns), -1), are_dates


def animals_of(spells: Spells) -> tuple[np.ndarray, Origin]:
    """Each row's animal, and where the animals came from. Rows with one id are spells of one animal."""
    table = spells.table
    if spells.tagged is None:
        return np.arange(len(table)), table.origin
    animal, tags = pd.factorize(labels_of(table, spells.tagged))
    spells.refuse(animal < 0, "its id is missing. Fill it in.")
    return animal, Origin("animal", np.asarray(tags, dtype=object))


def named_column(table: Table, wanted: object, option: str, names: tuple[str, ...]) -> int:
    """The column that an option names, or else the one with a usual name."""
    column = table.find(map(fold, names)) if wanted is None else table.locate(wanted, option)
    if column is None:
        raise DataError(f"{table.origin.source} has no column '{names[0]}'. Name it in {option}=.")
    return column
