"""The schedule that the options and the data's own dates give together."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import groupby, pairwise

import numpy as np

from crformula.data.arguments import UNITS, as_list
from crformula.data.assumptions import Topic
from crformula.data.dates import readings
from crformula.data.schedule import Schedule, as_moments
from crformula.errors import DataError, listing
from crformula.files.checks.calendar import doubt_split_visits
from crformula.files.ledger import assume
from crformula.files.options import Options
from crformula.files.text.cells import is_number
from crformula.files.times.bins import Bins
from crformula.files.times.labels import packed_months
from crformula.files.times.names import calendar_steps, doubt_even_spacing, is_year


def schedule_for(
    n_occasions: int, options: Options, seen: Sequence | None = None, bins: Bins | None = None
) -> Schedule:
    """`seen` is the number, date or name of each occasion in the data, and `bins` what pooled them. Options win."""
    if names := names_in(options.times):
        return _named(n_occasions, names, replace(options, times=None), are_all_listed=True)
    if seen and isinstance(seen[0], str):
        return named_schedule(seen, options, are_all_listed=False)
    if seen and bins and not options.given("times", "intervals", "periods"):
        return bins.schedule(seen, options.time_unit)
    times = None if options.times is None else as_moments(options.times, options.date_order)
    is_timed = times is not None or options.intervals is not None
    periods = options.periods
    if isinstance(periods, str):
        days = times if times is not None and len(times) == n_occasions else seen
        if periods not in UNITS or not days or not isinstance(days[0], date):
            raise DataError(
                f"periods={periods!r} should be the occasions in each period, like [5, 5, 4]; or 'year', "
                "'month', 'week' or 'day' when the occasions have dates; or a column of a long table."
            )
        Schedule.build(n_occasions, days)
        calendar = options.bins(periods, days[0])
        if options.bin_start is None:
            doubt_split_visits(days, calendar, as_periods=True)
        runs = {start: len(list(run)) for start, run in groupby(map(calendar.floor, days))}
        if days is times or not is_timed:
            return calendar.schedule(list(runs), options.time_unit, list(runs.values()))
        periods = list(runs.values())
    if not is_timed and seen and (periods is None or isinstance(seen[0], date)):
        times = list(seen)
    if times and periods is None and all(map(_is_year_and_month, times)) and (months := packed_months(times, "times=")):
        Schedule.build(n_occasions, times, options.intervals)
        return Bins("month").schedule(months, options.time_unit)
    return Schedule.build(n_occasions, times, options.intervals, periods, options.time_unit)


def _is_year_and_month(time: object) -> bool:
    return isinstance(time, int) and is_year(time // 100) and 1 <= time % 100 <= 12


def names_in(times: object) -> list[str]:
    """The entries of `times=` if they are names, and neither numbers nor dates."""
    values = as_list(times)
    are_words = all(isinstance(value, str) and value.strip()[:1].isalpha() for value in values)
    if len(values) < 2 or not are_words or any(readings(value) or is_number(value) for value in values):
        return []
    if len(set(values)) < len(values):
        raise DataError(f"times= names an occasion twice: {listing(values)}.")
    return [str(value) for value in values]


def _named(n_occasions: int, names: Sequence[str], options: Options, are_all_listed: bool) -> Schedule:
    """A schedule whose occasions, or periods if it has them, have these names."""
    schedule = schedule_for(n_occasions, options)
    if len(names) != len(schedule.labels):
        what = "periods" if schedule.periods else "occasions"
        raise DataError(f"times= has {len(names)} entries, but there are {len(schedule.labels)} {what}. Give one each.")
    if options.intervals is None:
        schedule = spaced_by(names, schedule, are_all_listed)
    return replace(schedule, labels=tuple(names))


def named_schedule(names: Sequence[str], options: Options, are_all_listed: bool) -> Schedule:
    """The schedule of occasions that have names, which they keep unless periods or times label them."""
    schedule = schedule_for(len(names), options)
    if schedule.periods or options.times is not None:
        return schedule
    return _named(len(names), names, options, are_all_listed)


def spaced_by(names: Sequence[str], schedule: Schedule, are_all_listed: bool) -> Schedule:
    """An even schedule, with the gaps that its names imply if they imply any."""
    if steps := calendar_steps(names):
        assume(Topic.SPACING, f"The gaps between {listing(names, 4)} count the years, quarters or weeks named.")
        return replace(schedule, positions=np.array(steps, dtype=float))
    doubt_even_spacing(names, are_all_listed)
    return schedule


def note_timing(schedule: Schedule, options: Options) -> None:
    """Record the spacing and the unit of time, unless the user gave them."""
    steps, gaps = (
        "periods" if schedule.periods else "occasions",
        [after - before for before, after in pairwise(schedule.edges.tolist())],
    )
    is_told = options.intervals is not None or (options.times is not None and not schedule.is_named)
    if not gaps:
        return
    is_even = set(gaps) == {1}
    if schedule.unit == "day" and is_even and not isinstance(schedule.labels[0], str):
        assume(Topic.UNIT, "The times count days, so survival is per day.")
        return
    if not is_told and is_even and schedule.unit is None:
        assume(Topic.SPACING, f"The {steps} are evenly spaced. times= or intervals= sets other gaps.")
    elif not is_told:
        assume(Topic.SPACING, f"The gaps between {steps} come from the data: {listing(map('{:.4g}'.format, gaps), 8)}.")
    if options.time_unit is None and schedule.unit:
        assume(Topic.UNIT, f"Time is in {schedule.unit}s, so survival is per {schedule.unit}. time_unit= changes that.")
    elif options.time_unit is None and not is_told:
        assume(Topic.UNIT, f"The unit of time, and so of survival, is {schedule.time_unit}.")
