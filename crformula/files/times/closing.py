"""The schedule of data with deaths, whose last occasion also has an interval."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from crformula.data.arguments import as_list
from crformula.data.assumptions import Topic
from crformula.data.dates import DAYS
from crformula.data.schedule import End, Schedule, as_moments
from crformula.errors import DataError
from crformula.files.ledger import assume, doubt
from crformula.files.options import Options
from crformula.files.times.timing import schedule_for

# Gaps within this share of each other are even, as months and years of different lengths are.
_EVEN = 0.15


def closed_schedule(
    n_occasions: int, options: Options, open_schedule: Callable[[int, Options], Schedule] = schedule_for
) -> Schedule:
    """`times=` and `intervals=` may each have one entry more than for live data, which ends the last interval."""
    options.refuse(["periods"], "data with deaths have no primary periods")
    n_times, n_intervals = len(as_list(options.times)), len(as_list(options.intervals))
    if n_times == n_occasions + 1 or n_intervals == n_occasions:
        options.refuse(["end"], "times= or intervals= already says when the last interval ends")
        return schedule_for(n_occasions + 1, options).without_last()
    if n_occasions > 1:
        mend = "Pass end=, or one more of times= or intervals=."
        return closed(open_schedule(n_occasions, options), options, mend=mend)
    options.refuse(["times", "intervals", "end"], "a single interval takes two times=, or one of intervals=")
    return Schedule.build(2).without_last()


def closed(schedule: Schedule, options: Options, last_gap: float | None = None, mend: str = "Pass end=.") -> Schedule:
    """A schedule whose last interval has a given length, or ends at `end=`, or else is as long as the usual one."""
    if schedule.periods:
        raise DataError("Data with deaths have no primary periods. Give every interval a length above zero.")
    if options.end is not None:
        return replace(schedule, end=_stated_end(schedule, options))
    if last_gap is not None:
        gap = float(Schedule.build(2, intervals=[last_gap]).without_last().edges[-1])
        return replace(schedule, end=End(_next_label(schedule, gap), float(schedule.positions[-1]) + gap))
    gaps = np.diff(schedule.positions)
    usual = float(np.median(gaps))
    text = f"The interval after the last occasion is taken to be {usual:.4g} long"
    if np.ptp(gaps) > _EVEN * usual:
        doubt(Topic.SPACING, f"{text}, though the others differ. {mend}")
    else:
        assume(Topic.SPACING, f"{text}, like the others. end= says otherwise.")
    return replace(schedule, end=End(_next_label(schedule, usual), float(schedule.positions[-1]) + usual))


def _next_label(schedule: Schedule, gap: float) -> float | str:
    last = schedule.labels[-1]
    if not isinstance(last, str):
        label = last + float(np.median(np.diff(schedule.labels)))
        return int(label) if label.is_integer() else label
    if schedule.is_named or schedule.unit is None:
        return "end"
    is_month = len(last) == len("2021-05")
    day = date.fromisoformat(f"{last}-15" if is_month else last) + timedelta(days=round(gap * DAYS[schedule.unit]))
    return str(day)[: len(last)]


def _stated_end(schedule: Schedule, options: Options) -> End:
    end, last = as_moments([options.end], options.date_order)[0], schedule.labels[-1]
    if isinstance(end, date) and schedule.unit and isinstance(last, str) and not schedule.is_named:
        gap = (end - date.fromisoformat(f"{last}-01"[:10])).days / DAYS[schedule.unit]
    elif not isinstance(end, date) and not isinstance(last, str) and options.intervals is None:
        gap = (end - last) * schedule.positions[-1] / (last - schedule.labels[0])
    else:
        raise DataError(
            f"end={options.end!r} is not a time like that of the last occasion, {last!r}. Write it alike, or give "
            "intervals= one length for each occasion."
        )
    if not gap > 0:
        raise DataError(f"end={options.end!r} must come after the last occasion, {last}.")
    return End(str(end) if isinstance(end, date) else end, float(schedule.positions[-1] + gap))
