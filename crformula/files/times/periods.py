"""Occasions that are numbered or dated inside the primary periods of another column."""

from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np

from crformula.data.arguments import as_list
from crformula.data.assumptions import Topic
from crformula.data.dates import elapsed
from crformula.data.schedule import Schedule
from crformula.errors import DataError, listing
from crformula.files.ledger import assume, doubt
from crformula.files.options import Options
from crformula.files.text.table import cell_text, clean
from crformula.files.times.column import TimeColumn
from crformula.files.times.names import is_year
from crformula.files.times.timing import schedule_for, spaced_by

# How far the dates may stray from the periods' own numbers before they replace them as the time line.
_LEEWAY = 0.05
_LEEWAY_OF_YEARS = 0.25


def within_periods(when: TimeColumn, primary: TimeColumn, options: Options) -> tuple[np.ndarray, Schedule]:
    """Each row's occasion, from 0, and the schedule."""
    labels: list
    spans = _spans(when, primary) if when.days else {}
    listed = [clean(cell_text(time)) for time in as_list(options.times)]
    if isinstance(primary.values[0], str) and set(listed) == set(primary.values):
        labels, options = listed, replace(options, times=None)
    else:
        labels = list(spans) or [label for label in primary.ordered() if label in primary.values]
    positions, sizes = _occasions(when, primary.positions_in(labels), labels)
    options = replace(options, periods=sizes)
    if options.times is not None:
        if (n_times := len(as_list(options.times))) > sum(sizes):
            raise DataError(
                f"times= has {n_times} entries, but the rows show {sum(sizes)} occasions in the {len(sizes)} periods "
                f"of '{primary.name}'. To keep occasions without captures, list them all in times=, and give periods= "
                "the number of occasions in each period in place of the column."
            )
        return positions, schedule_for(sum(sizes), options)
    if spans and options.intervals is None and not isinstance(labels[0], date):
        return positions, _dated(labels, [spans[label][0] for label in labels], primary.name, options)
    if not isinstance(labels[0], str):
        times: list | None = labels if options.intervals is None else None
        if primary.bins and times:
            return positions, primary.bins.schedule(times, options.time_unit, sizes)
        return positions, schedule_for(sum(sizes), replace(options, times=times))
    schedule = schedule_for(sum(sizes), options)
    if options.intervals is None:
        schedule = spaced_by(labels, schedule, are_all_listed=bool(listed))
    return positions, replace(schedule, labels=tuple(labels))


def _spans(when: TimeColumn, primary: TimeColumn) -> dict[object, tuple[date, date]]:
    """The first and last date of each period, in order of time."""
    days: dict[object, list[date]] = {}
    for pair in np.unique(primary.places * len(when.days) + when.places).tolist():
        period, cell = divmod(pair, len(when.days))
        days.setdefault(primary.values[period], []).append(when.days[cell] if when.bins else when.values[cell])
    spans = dict(sorted(((label, (min(run), max(run))) for label, run in days.items()), key=lambda item: item[1]))
    for (earlier, (start, end)), (later, (next_start, _)) in pairwise(spans.items()):
        if next_start < end or next_start == start:
            raise DataError(
                f"The periods of column '{primary.name}' overlap: {earlier!r} runs from {start} to {end}, and "
                f"{later!r} begins on {next_start}. Correct the date or period that is wrong, or give each period "
                "a label that no other has."
            )
    return spans


def _occasions(when: TimeColumn, period: np.ndarray, labels: list) -> tuple[np.ndarray, list[int]]:
    """Each row's occasion, and the number of occasions in each period."""
    values = when.ordered()
    pairs, pair_of = np.unique(period * len(values) + when.positions_in(values), return_inverse=True)
    seen: list[list] = [[] for _ in labels]
    for number, place in zip(*np.divmod(pairs, len(values)), strict=True):
        seen[number].append(values[place])
    runs = seen
    if all(isinstance(value, int) for value in values):
        restarts = len(pairs) > len(values) and values[0] == 1
        spans = [range(1 if restarts else run[0], run[-1] + 1) for run in seen]
        if sum(span.stop - span.start for span in spans) <= 2 * len(pairs) + 1:
            runs = [list(span) for span in spans]
    occasions = [(number, value) for number, run in enumerate(runs) for value in run]
    if empty := [f"{value} of period {labels[number]}" for number, value in occasions if value not in seen[number]]:
        doubt(Topic.OCCASIONS, f"Nothing was caught on occasion {listing(empty, 8)}; each is kept without captures.")
    else:
        assume(Topic.OCCASIONS, f"The occasions of each period are the values of '{when.name}' that it has rows for.")
    position = {occasion: place for place, occasion in enumerate(occasions)}
    of_pair = np.array([position[number, value] for number, run in enumerate(seen) for value in run])
    return of_pair[pair_of], [len(run) for run in runs]


def _dated(labels: list, starts: list[date], name: str, options: Options) -> Schedule:
    """Periods under their own labels, timed by their first dates."""
    n_occasions, are_named = sum(options.periods), isinstance(labels[0], str)
    are_years = not are_named and all(map(is_year, labels))
    numbers = list(range(1, len(labels) + 1)) if are_named else labels
    if options.time_unit is None and _keep_step(numbers, starts, are_years):
        schedule = Schedule.build(n_occasions, numbers, periods=options.periods)
        assume(
            Topic.SPACING,
            f"The periods' dates keep step with '{name}', which is taken as the time line. time_unit= uses the dates.",
        )
    else:
        unit = options.time_unit or ("year" if are_years else "day")
        schedule = Schedule.build(n_occasions, starts, periods=options.periods, time_unit=unit)
        assume(Topic.SPACING, f"Each period is timed by its first date: {listing(starts, 6)}.")
    return replace(schedule, labels=tuple(labels))


def _keep_step(numbers: list, starts: list[date], are_years: bool) -> bool:
    """Whether the periods' own numbers tell the same gaps as their dates."""
    steps, gaps = np.diff(numbers), np.diff(elapsed(starts, "year"))
    if not len(steps):
        return True
    if (steps <= 0).any():
        return False
    if are_years:
        return bool((np.abs(gaps - steps) <= _LEEWAY_OF_YEARS).all())
    return bool((np.abs(gaps / steps * steps.sum() / gaps.sum() - 1) <= _LEEWAY).all())
