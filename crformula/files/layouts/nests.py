"""Tables of nests: when each was found, last seen active and last checked, and whether it failed."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from crformula.data import limits
from crformula.data.assumptions import Topic
from crformula.data.codes import MISSED, UNSAMPLED
from crformula.data.columns import Columns
from crformula.data.fates import DEAD, NEST_AGE, Kind
from crformula.data.schedule import Schedule
from crformula.data.study import Study
from crformula.errors import DataError
from crformula.files.layouts.by_animal import warn_of_duplicates
from crformula.files.layouts.covariates import animal_covariates, varying_covariates
from crformula.files.layouts.missing import blanked
from crformula.files.layouts.notes import Notes
from crformula.files.layouts.watched import Spells, named_column, read_spells
from crformula.files.ledger import assume, doubt
from crformula.files.options import Options
from crformula.files.text.cells import tidy_numbers
from crformula.files.text.table import Table, fold
from crformula.files.times.closing import closed_schedule

# A stretch of the year this long without any active nest parts one season from the next.
_LEAST_OFF_SEASON = 30
_LEAP_YEAR = 2000


def is_nest_table(table: Table, options: Options) -> bool:
    if options.last_alive is not None:
        return True
    is_other = options.given("history", "occasion", "entry", "exit")
    return not is_other and {"firstfound", "lastpresent"} <= set(map(fold, table.names))


def read_nests(table: Table, options: Options) -> Study:
    """A nest is watched from the day it is found. A failure's last intervals, but for one, end in no check."""
    options.refuse(["bin"], "nests are followed day by day")
    columns = [
        named_column(table, options.entry, "entry", ("FirstFound",)),
        named_column(table, options.last_alive, "last_alive", ("LastPresent",)),
        named_column(table, options.exit, "exit", ("LastChecked",)),
    ]
    assume(Topic.LAYOUT, "Each row is a nest.")
    spells = read_spells(table, columns, options, id_names=("nestid", "nest"))
    _require_possible(spells)
    table, notes = blanked(spells.table, options, spare=set(spells.used)), Notes(table.notes, table.origin.source)
    covariates, levels = animal_covariates(table, spells.used, spells.tagged)
    if spells.tagged is not None and not spells.are_dates:
        warn_of_duplicates(table, spells.tagged)
    if spells.are_dates:
        days, schedule = _from_dates(spells, covariates, options)
    else:
        days, schedule = _from_numbers(spells, notes, options)
    limits.require_histories(len(table), schedule.n_occasions, table.origin.source)
    found, present, checked = (column[:, None] for column in days)
    day, failed = np.arange(schedule.n_occasions), spells.died[:, None]
    is_watched = (day >= found) & (day < np.where(failed, checked, present))
    fates = np.select([failed & (day == checked - 1), is_watched & (day >= present)], [DEAD, UNSAMPLED], MISSED)
    ages = _ages(covariates, spells, days[0], schedule)
    of_occasions, occasion_levels = notes.occasions() if notes.n_occasions == schedule.n_occasions else ({}, {})
    return Study(
        kind=Kind.NESTS,
        codes=is_watched.astype(np.int8),
        fates=fates.astype(np.int8),
        freq=spells.freq,
        lost=np.zeros(len(table), bool),
        states=("1",),
        schedule=schedule,
        origin=table.origin,
        covariates=covariates,
        varying=varying_covariates(covariates, schedule) | ages_under_watch(ages, is_watched),
        occasions=of_occasions,
        keyed=notes.keyed() if notes.n_occasions == schedule.n_occasions else {},
        levels=levels | occasion_levels,
    )


def _require_possible(spells: Spells) -> None:
    found, present, checked = spells.times
    spells.refuse(present < found, "it is last present before it was found. Correct the days.")
    spells.refuse(checked < present, "it is last present after it was last checked. Correct the days.")
    spells.refuse(
        spells.died & (checked == present),
        "it failed, yet was present on the day it was last checked. Give the last check at which it was active, "
        "and then the one at which it had failed. If 1 means success here, pass dead={'Fate': [0]}.",
    )
    if (late := np.flatnonzero(~spells.died & (checked > present))).size:
        doubt(
            Topic.ROWS,
            f"Successful nests count up to the day they were last present, though some were checked later: "
            f"{spells.describe(late)}. Give a success the day it fledged or hatched in both columns.",
        )


def _from_numbers(spells: Spells, notes: Notes, options: Options) -> tuple[np.ndarray, Schedule]:
    """The days counted from 0, and the schedule."""
    options.refuse(["bin_start"], "the days are numbers, not dates")
    spells.refuse(
        ((spells.times < 1) | (spells.times % 1 != 0)).any(axis=0), "days must be whole numbers from 1. Renumber them."
    )
    n_intervals = max(int(spells.times.max()) - 1, notes.n_occasions or 1)
    limits.require_histories(1, n_intervals, spells.table.origin.source)
    noted = notes.schedule(n_intervals)
    if noted and not options.given("times", "intervals"):
        return spells.times.astype(int) - 1, notes.retimed(noted, options)
    if options.given("times", "intervals", "time_unit"):
        return spells.times.astype(int) - 1, closed_schedule(n_intervals, options)
    return spells.times.astype(int) - 1, replace(Schedule.build(n_intervals + 1), unit="day").without_last()


def _from_dates(spells: Spells, covariates: Columns, options: Options) -> tuple[np.ndarray, Schedule]:
    """Several years are laid over one another, so that `time` is the day of the season."""
    options.refuse(["times", "intervals", "time_unit", "bin_start"], "dated nests are followed day by day")
    ordinals = spells.times.astype(int)
    starts = _season_starts(ordinals)
    if len(set(starts.tolist())) == 1:
        limits.require_histories(1, int(np.ptp(ordinals)), spells.table.origin.source)
        dates = [date.fromordinal(day) for day in range(ordinals.min(), max(ordinals.max(), ordinals.min() + 1) + 1)]
        assume(Topic.DATES, f"Day 1 is {dates[0]}, when the first nest was found.")
        return ordinals - ordinals.min(), Schedule.build(len(dates), dates).without_last()
    name = "season_of_dates" if "season" in covariates else "season"
    covariates[name] = np.array([str(date.fromordinal(start).year) for start in starts], dtype=object)
    assume(
        Topic.DATES,
        f"The nests are from several seasons. Day 1 of each is {date.fromordinal(starts.min()):%d %B}, and the "
        f"covariate '{name}' holds the year in which it began.",
    )
    days = ordinals - starts
    return days, replace(Schedule.build(max(int(days.max()), 1) + 1), unit="day").without_last()


def _season_starts(ordinals: np.ndarray) -> np.ndarray:
    """For each nest, the first day of its season: the day after the longest stretch of the year without nests."""
    found = [date.fromordinal(day) for day in ordinals[0]]
    in_year = np.array([(day.replace(year=_LEAP_YEAR) - date(_LEAP_YEAR, 1, 1)).days for day in found])
    is_active = np.zeros(366, bool)
    for first, length in set(zip(in_year.tolist(), (ordinals[-1] - ordinals[0]).tolist(), strict=True)):
        is_active[np.arange(first, first + min(length, 366) + 1) % 366] = True
    active = np.flatnonzero(is_active)
    gaps = np.diff(active, prepend=active[-1] - 366)
    if gaps.max() <= _LEAST_OFF_SEASON:
        return np.full(len(in_year), ordinals.min())
    opening = int(active[gaps.argmax()])
    first = date(_LEAP_YEAR, 1, 1) + timedelta(days=opening)
    years = np.array([day.year for day in found]) - (in_year < opening)
    return np.array([date(year, first.month, 1).toordinal() for year in years]) + first.day - 1


def _ages(covariates: Columns, spells: Spells, found: np.ndarray, schedule: Schedule) -> np.ndarray | None:
    """Each nest's age on every day, from its age on day 1 or when it was found."""
    named = {fold(name): name for name in covariates}
    choices = ("agefound", "ageday1") if spells.are_dates else ("ageday1", "agefound")
    if (key := next((key for key in choices if key in named), None)) is None:
        return None
    if NEST_AGE in covariates:
        raise DataError(f"'{NEST_AGE}' is the age of a nest, worked out from '{named[key]}'. Rename that column.")
    if covariates[named[key]].dtype.kind not in "iuf":
        raise DataError(f"Column '{named[key]}' should hold each nest's age as a number. Correct it.")
    given, since_day_1 = covariates[named[key]].astype(float), schedule.edges[found]
    on_day_1 = given if key == "ageday1" else given - since_day_1
    assume(Topic.COVARIATES, f"{NEST_AGE}, the age of a nest on each day, is worked out from '{named[key]}'.")
    if key == "ageday1" and "agefound" in named and covariates[named["agefound"]].dtype.kind in "iuf":
        differing = np.flatnonzero(abs(on_day_1 + since_day_1 - covariates[named["agefound"]]) > 1)
        if differing.size:
            doubt(
                Topic.COVARIATES,
                f"'{named['agefound']}' and '{named[key]}' give different ages at {spells.describe(differing)}. "
                f"'{named[key]}' is used; it should be the age when found, less FirstFound, plus 1.",
            )
    if spells.are_dates:
        # The days are written out as numbers, which this must then agree with.
        covariates[named.get("ageday1", "AgeDay1")] = tidy_numbers(on_day_1)
    return on_day_1[:, None] + schedule.positions


def ages_under_watch(ages: np.ndarray | None, is_watched: np.ndarray) -> Columns:
    """The ages as a covariate: missing before a nest is found, and past the greatest age at which any was watched."""
    if ages is None:
        return {}
    oldest = np.max(ages, where=is_watched & ~np.isnan(ages), initial=-np.inf)
    return {NEST_AGE: np.where(np.logical_or.accumulate(is_watched, axis=1) & (ages <= oldest), ages, np.nan)}
