"""Long tables, which have a row for each capture."""

import numpy as np
import pandas as pd

from crformula.data import limits
from crformula.data.codes import MISSED, UNSAMPLED, is_caught
from crformula.data.columns import Columns
from crformula.data.origin import Origin
from crformula.data.study import Study
from crformula.errors import DataError, DataWarning, warn
from crformula.files.layouts.covariates import animal_covariates, require_room
from crformula.files.layouts.frequencies import frequencies
from crformula.files.layouts.histories import code_symbols
from crformula.files.layouts.long_occasions import assign_occasions, period_column
from crformula.files.layouts.wide import cell_symbols
from crformula.files.options import Options
from crformula.files.text.cells import distinct, first_row, labels_of
from crformula.files.text.table import Table, fold

_DETECTIONS = (
    "caught",
    "captured",
    "capture",
    "detected",
    "detection",
    "seen",
    "observed",
    "encountered",
    "y",
)


def read_long(table: Table, options: Options) -> Study:
    """One history for each animal, in order of first appearance."""
    if options.id is None or options.occasion is None:
        raise DataError(
            "A table with a row for each capture needs both id= and occasion=: the columns that hold "
            "the animal's mark and the date or number of the occasion."
        )
    options.refuse(["history", "pad", "blank"], "id= and occasion= describe a table with a row per capture")
    tagged, timed = table.locate(options.id, "id"), table.locate(options.occasion, "occasion")
    stated = None if options.state is None else table.locate(options.state, "state")
    counted = table.find(["freq"]) if options.freq is None else None
    if options.freq is not None and options.freq is not False:
        counted = table.locate(options.freq, "freq")
    roles = [role for role in (tagged, timed, stated, counted, period_column(table, options)) if role is not None]
    if len(set(roles)) < len(roles):
        raise DataError("id=, occasion=, state=, freq= and periods= should each name a different column.")
    animal, animals = _animals(table, tagged)
    occasion, schedule = assign_occasions(table, timed, options)
    shape = (len(animals.keys), schedule.n_occasions)
    limits.require_histories(*shape, table.origin.source)
    cell = animal * shape[1] + occasion
    columns, levels = animal_covariates(table, roles)
    states: tuple[str, ...] = ("1",)
    if stated is None:
        options.refuse(["unknown"], "without state=, no capture has a state")
        _refuse_rows_of_misses(columns, table)
        seen = np.ones(len(table), dtype=np.int8)
    else:
        seen, states = _states(table, stated, options)
    codes = _merged(seen, cell, shape, table, animals, states)
    freq, lost = _counts(table, counted, animal, occasion, codes, animals)
    covariates, varying = _by_animal(columns, animal, cell, shape, table)
    return Study(
        codes=codes,
        freq=freq,
        lost=lost,
        states=states,
        schedule=schedule,
        origin=animals,
        unknown=options.unknown,
        covariates={table.names[tagged] or "id": animals.keys.copy()} | covariates,
        varying=varying,
        levels=levels,
    )


def _animals(table: Table, column: int) -> tuple[np.ndarray, Origin]:
    """Each row's animal, and the animals' ids."""
    labels = labels_of(table, column)
    animal, tags = pd.factorize(labels)
    if (animal < 0).any():
        raise DataError(
            f"The id in column '{table.names[column]}' is missing at "
            f"{table.origin.describe_all(np.flatnonzero(animal < 0))}. Fill it in, or remove captures of "
            "unmarked animals."
        )
    names = tags.tolist()
    if spoiled := next((tag for tag in names if "E+" in tag.upper() and tag[0].isdigit()), None):
        raise DataError(
            f"The id {spoiled!r} at {table.origin.describe(first_row(animal, names.index(spoiled)))} is in "
            "scientific notation, so different animals may now share it. Store the column as text, "
            "starting again from the original records."
        )
    plain = [tag.lstrip("0").casefold() for tag in names]
    if len(set(plain)) < len(plain):
        again = int(np.argmax(pd.Index(plain).duplicated()))
        pair = (plain.index(plain[again]), again)
        first, second = (f"{names[at]!r} ({table.origin.describe(first_row(animal, at))})" for at in pair)
        warn(
            f"The ids {first} and {second} are read as two animals. If they are one, spell them alike.",
            DataWarning,
        )
    return animal, Origin("animal", np.asarray(tags, dtype=object))


def _refuse_rows_of_misses(columns: Columns, table: Table) -> None:
    """A table with a row for every animal and occasion would otherwise read as all captures."""
    for name, values in columns.items():
        if fold(name) in _DETECTIONS:
            answers = set(cell_symbols(distinct(values)[1]).values())
            if "0" in answers and answers <= {"0", "1", "", "."}:
                raise DataError(
                    f"Column '{name}' of {table.origin.source} suggests that some rows are not captures. "
                    f"Pass state='{name}' to read its zeros as misses, or else rename it."
                )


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
    if "0" in symbols and fold(table.names[column]) not in _DETECTIONS:
        warn(
            f"Rows whose '{table.names[column]}' is {texts[symbols.index('0')]!r} (first at {where('0')}) "
            "are read as misses, not captures. If that is a state, give it another name.",
            DataWarning,
        )
    codes, states = code_symbols(symbols, options.unknown, where)
    return codes[places], states


def _merged(
    seen: np.ndarray, cell: np.ndarray, shape: tuple[int, int], table: Table, animals: Origin, states: tuple
) -> np.ndarray:
    """The matrix of codes. Among repeats, a known state outranks an unknown one, and that a miss."""
    codes = np.zeros(shape[0] * shape[1], dtype=np.int8)
    for rank in (seen == UNSAMPLED, seen == MISSED, is_caught(seen), seen > 0):
        codes[cell[rank]] = seen[rank]
    clashes = np.flatnonzero((seen > 0) & (codes[cell] != seen))
    if clashes.size:
        row = clashes[0]
        raise DataError(
            f"Conflicting states: {animals.describe(cell[row] // shape[1])} is both "
            f"{states[seen[row] - 1]!r} and {states[codes[cell[row]] - 1]!r} on one occasion, at "
            f"{table.origin.describe_all(np.flatnonzero(cell == cell[row]))}. Keep one of them."
        )
    return codes.reshape(shape)


def _counts(
    table: Table,
    column: int | None,
    animal: np.ndarray,
    occasion: np.ndarray,
    codes: np.ndarray,
    animals: Origin,
) -> tuple[np.ndarray, np.ndarray]:
    """Each animal's frequency, and whether its last capture is marked as a loss."""
    signed = frequencies(table, column)
    freq, lost = np.zeros(len(codes)), np.zeros(len(codes), dtype=bool)
    freq[animal] = np.abs(signed)
    lost[animal[signed < 0]] = True
    is_wrong = freq[animal] != np.abs(signed)
    if lost.any():
        last = codes.shape[1] - 1 - is_caught(codes)[:, ::-1].argmax(axis=1)
        lost_at_last = np.bincount(animal, (signed < 0) & (occasion == last[animal]), len(codes)) > 0
        is_wrong |= (signed < 0) & ~lost_at_last[animal]
    if (wrong := np.flatnonzero(is_wrong)).size:
        raise DataError(
            f"The freq of {animals.describe(animal[wrong[0]])} changes, or is negative before its last "
            f"capture ({table.origin.describe(wrong[0])}). Give one count per id, negative on a last "
            "capture without release; or pass freq=False if the column is not a count."
        )
    return freq, lost


def _by_animal(
    columns: Columns, animal: np.ndarray, cell: np.ndarray, shape: tuple[int, int], table: Table
) -> tuple[Columns, Columns]:
    """Columns that are constant within each animal, and those that change from one occasion to another."""
    constant: Columns = {}
    varying: Columns = {}
    for name, values in columns.items():
        # Written last to first, so that the first of several values stays.
        known = np.flatnonzero(~pd.isna(values))[::-1]
        gap = None if values.dtype == object else np.nan
        first = np.full(shape[0], gap) if values.dtype.kind in "fO" else np.empty(shape[0], values.dtype)
        first[animal[known]] = values[known]
        if (first[animal[known]] == values[known]).all():
            constant[name] = first
            continue
        require_room((len(varying) + 1) * shape[0] * shape[1])
        matrix = np.full(shape[0] * shape[1], gap)
        matrix[cell[known]] = values[known]
        if (differing := known[matrix[cell[known]] != values[known]][::-1]).size:
            warn(
                f"'{name}' differs between captures of one animal on one occasion, and the first value is "
                f"kept over that at {table.origin.describe_all(differing)}. Remove the wrong row.",
                DataWarning,
            )
        varying[name] = matrix.reshape(shape)
    return constant, varying
