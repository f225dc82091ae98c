"""Tables of known fates: when each animal entered the study, when it left, and whether it had died."""

from datetime import date

import numpy as np

from crformula.data import limits
from crformula.data.assumptions import Topic
from crformula.data.columns import Columns
from crformula.data.fates import DEAD, Kind
from crformula.data.schedule import Schedule, as_moments
from crformula.data.study import Study
from crformula.errors import DataError
from crformula.files.layouts.covariates import animal_covariates, varying_covariates
from crformula.files.layouts.missing import blanked
from crformula.files.layouts.watched import FATE_NAMES, Spells, animals_of, named_column, read_spells
from crformula.files.ledger import assume
from crformula.files.options import Options
from crformula.files.text.table import HISTORY_NAMES, Table, fold


def is_telemetry_table(table: Table, options: Options) -> bool:
    if options.given("entry", "exit"):
        return True
    names = set(map(fold, table.names))
    has_fates = options.dead is not None or not names.isdisjoint((*FATE_NAMES, "status"))
    has_histories = options.given("history", "occasion") or not names.isdisjoint(HISTORY_NAMES)
    return {"entry", "exit"} <= names and has_fates and not has_histories


def read_telemetry(table: Table, options: Options) -> Study:
    """An animal is at risk in each interval that starts with it under watch, and ends with its fate known."""
    options.refuse(["intervals"], "the table has the times; list the ends of the intervals in times=")
    columns = [
        named_column(table, options.entry, "entry", ("entry",)),
        named_column(table, options.exit, "exit", ("exit",)),
    ]
    assume(Topic.LAYOUT, "Each row is a spell under watch, at risk after its entry and up to its exit.")
    spells = read_spells(table, columns, options)
    animal, origin = animals_of(spells)
    _require_possible(spells, animal)
    edges, schedule = _intervals(spells, options)
    shape = len(origin.keys), schedule.n_occasions
    limits.require_histories(len(animal), shape[1], table.origin.source)
    is_at_risk, dies = _at_risk(spells, animal, edges)
    row, interval = np.nonzero(is_at_risk)
    codes, fates, freq = np.zeros(shape, np.int8), np.zeros(shape, np.int8), np.zeros(shape[0])
    codes[animal[row], interval] = 1
    fates[animal[row], interval] = DEAD * dies[row, interval]
    freq[animal] = spells.freq
    spells.refuse(freq[animal] != spells.freq, "its count differs between its rows. Give one count for each id.")
    values, levels = animal_covariates(blanked(spells.table, options, set(spells.used)), spells.used, spells.tagged)
    covariates, varying = _by_animal(values, animal, is_at_risk)
    return Study(
        kind=Kind.KNOWN_FATES,
        codes=codes,
        fates=fates,
        freq=freq,
        lost=np.zeros(shape[0], bool),
        states=("1",),
        schedule=schedule,
        origin=origin,
        covariates=covariates,
        varying=varying | varying_covariates(covariates, schedule),
        levels=levels,
    )


def _require_possible(spells: Spells, animal: np.ndarray) -> None:
    entry, leaving = spells.times
    spells.refuse(leaving < entry, "it leaves before it enters. Correct the times.")
    spells.refuse(
        spells.died & (leaving == entry),
        "it dies at the moment it enters, so it was never at risk. Give a later exit, or remove it if it died of "
        "its capture.",
    )
    order = np.lexsort([leaving, entry, animal])
    earlier, later = order[:-1], order[1:]
    is_same = animal[earlier] == animal[later]
    rows = np.arange(len(animal))
    spells.refuse(np.isin(rows, later[is_same & spells.died[earlier]]), "it enters after its death. Correct the id.")
    overlaps = is_same & (entry[later] < leaving[earlier])
    spells.refuse(np.isin(rows, later[overlaps]), "it enters while it is still under watch. Correct the id or times.")


def _intervals(spells: Spells, options: Options) -> tuple[np.ndarray, Schedule]:
    """The ends of the intervals, in the terms of the table's times, and their schedule."""
    first, last, source = spells.times.min(), spells.times.max(), spells.table.origin.source
    if options.times is not None:
        options.refuse(["bin", "bin_start"], "times= lists the ends of the intervals")
        moments = as_moments(options.times, options.date_order)
        schedule = Schedule.build(len(moments), moments, time_unit=options.time_unit)
        if isinstance(moments[0], date) != spells.are_dates:
            raise DataError(f"times= and the times in {source} should both be dates, or both numbers.")
        edges = [day.toordinal() for day in moments] if spells.are_dates else moments
        return np.array(edges, float), schedule.without_last()
    if not spells.are_dates:
        options.refuse(["bin", "bin_start", "time_unit"], "the times are numbers, not dates")
        if (spells.times % 1 != 0).any():
            raise DataError(f"The times in {source} are not whole numbers. List the ends of the intervals in times=.")
        limits.require(last - first, limits.OCCASIONS, f"intervals in {source}", "List fewer in times=.")
        numbers = list(range(int(first), int(max(last, first + 1)) + 1))
        return np.array(numbers, float), Schedule.build(len(numbers), numbers).without_last()
    first_day, last_day = date.fromordinal(int(first)), date.fromordinal(int(last))
    bins = options.bins(options.bin or "day", first_day)
    if options.bin is None:
        assume(Topic.OCCASIONS, "Each day is an interval. bin='week' or bin='month' makes longer ones.")
    # A part of a bin at either end would hold only some of the fates.
    numbers = list(range(bins.number(first_day) + (bins.floor(first_day) < first_day), bins.number(last_day) + 1))
    ends_in_deaths = spells.died[spells.times[1] > bins.floor(last_day).toordinal()]
    if ends_in_deaths.size and ends_in_deaths.all():
        numbers.append(bins.number(last_day) + 1)
    if len(numbers) < 2:
        raise DataError(f"The times in {source} do not cover one whole interval. Pass a shorter bin=.")
    limits.require_histories(1, len(numbers), source)
    starts = [bins.start(number) for number in numbers]
    return np.array([day.toordinal() for day in starts], float), bins.schedule(starts, options.time_unit).without_last()


def _at_risk(spells: Spells, animal: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row and interval: whether the interval counts, and whether the animal dies in it.

    Rows of an animal that follow on without a break are one spell. An interval goes to the row that it starts in.
    """
    entry, leaving = spells.times
    final, died = leaving.copy(), spells.died.copy()
    order = np.lexsort([leaving, entry, animal])[::-1]
    for later, row in zip(order, order[1:], strict=False):
        if animal[row] == animal[later] and leaving[row] == entry[later]:
            final[row], died[row] = final[later], died[later]
    starts_in = (entry[:, None] <= edges[:-1]) & (edges[:-1] < leaving[:, None])
    dies = starts_in & died[:, None] & (final[:, None] <= edges[1:])
    if not np.isin(spells.times, edges).all():
        assume(
            Topic.ROWS,
            "An animal counts from the first interval that starts with it under watch. The interval in which it is "
            "censored does not count.",
        )
    if (missed := np.flatnonzero(spells.died & ~np.isin(animal, animal[dies.any(axis=1)]))).size:
        assume(Topic.LOSSES, f"These deaths fall in no interval that counts: {spells.describe(missed)}.")
    return dies | (starts_in & (final[:, None] >= edges[1:])), dies


def _by_animal(columns: Columns, animal: np.ndarray, is_at_risk: np.ndarray) -> tuple[Columns, Columns]:
    """Columns that are constant within each animal, and those that change from one of its rows to another."""
    constant, varying = {}, {}
    first, (row, interval) = np.unique(animal, return_index=True)[1], np.nonzero(is_at_risk)
    for name, values in columns.items():
        own = values[first][animal]
        if ((own == values) | ((own != own) & (values != values))).all():
            constant[name] = values[first]
            continue
        varying[name] = np.full((len(first), is_at_risk.shape[1]), None if values.dtype == object else np.nan)
        varying[name][animal[row], interval] = values[row]
        assume(
            Topic.COVARIATES, f"'{name}' changes with time, and has the value of the row in which an interval starts."
        )
    return constant, varying
