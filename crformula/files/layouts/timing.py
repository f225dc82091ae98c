"""The schedule that the options and the data's own dates give together."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import groupby

from crformula.data.arguments import UNITS
from crformula.data.dates import bin_number, bin_start
from crformula.data.schedule import Schedule, as_moments
from crformula.errors import DataError
from crformula.files.options import Options


def schedule_for(n_occasions: int, options: Options, seen: Sequence | None = None) -> Schedule:
    """`seen` is the time of each occasion according to the data; the options outrank it."""
    times = None if options.times is None else as_moments(options.times, options.dayfirst)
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
        runs = {number: len(list(run)) for number, run in groupby(bin_number(day, periods) for day in days)}
        if days is times or not is_timed:
            return binned(list(runs), periods, options.time_unit, list(runs.values()))
        periods = list(runs.values())
    if not is_timed and seen and (periods is None or isinstance(seen[0], date)):
        times = list(seen)
    return Schedule.build(n_occasions, times, options.intervals, periods, options.time_unit)


def binned(numbers: list[int], unit: str, time_unit: str | None, periods: list[int] | None = None) -> Schedule:
    """The schedule of calendar bins, which are occasions, or periods if their sizes are given."""
    starts = [bin_start(number, unit) for number in numbers]
    counted_in = time_unit or (unit if unit in ("month", "year") else "day")
    schedule = Schedule.build(sum(periods) if periods else len(numbers), starts, None, periods, counted_in)
    if unit == "year":
        return replace(schedule, labels=tuple(numbers))
    if unit == "month":
        return replace(schedule, labels=tuple(label[:7] for label in schedule.labels))
    return schedule
