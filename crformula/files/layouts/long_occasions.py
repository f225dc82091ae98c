"""The occasions of a long table, from its numbers, dates or names."""

import re
from dataclasses import replace
from datetime import date, timedelta
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from crformula.data import limits
from crformula.data.arguments import UNITS, as_list
from crformula.data.codes import natural_key
from crformula.data.dates import bin_number, bin_start, parse_dates, readings, season_years
from crformula.data.schedule import Schedule, as_moments, period_sizes
from crformula.errors import DataError, DataWarning, listing, warn
from crformula.files.layouts.covariates import occasion_table
from crformula.files.layouts.timing import binned, schedule_for
from crformula.files.options import Options
from crformula.files.text.cells import MISSING, distinct, first_row, is_number, numbers_of
from crformula.files.text.table import Table, cell_text, clean, fold


class _Column:
    """The distinct values of a column of times, as all numbers, all dates or all names."""

    def __init__(self, table: Table, column: int, options: Options) -> None:
        self.table, self.column = table, column
        self.places, texts = distinct(table.columns[column])
        for place, text in enumerate(texts):
            if text.lower() in MISSING:
                raise DataError(f"The occasion is missing in {self.where(place)}. Fill it in or remove the row.")
        self.values: list = texts
        if years := season_years(texts):
            self.values = years
        elif 2 * sum(bool(readings(text)) for text in texts[:200]) >= len(texts[:200]):
            self.values = parse_dates(texts, self.where, options.dayfirst)
        elif 2 * sum(map(is_number, texts)) > len(texts):
            numbers = np.empty(len(texts))
            numbers[self.places] = numbers_of(table, column)
            if (unusable := np.flatnonzero(~(np.abs(numbers) < 1e15))).size:
                raise DataError(f"The occasion in {self.where(unusable[0])} should be a number. Correct it.")
            self.values = [int(number) if number.is_integer() else number for number in numbers.tolist()]

    def read_day_numbers(self, options: Options) -> None:
        """A spreadsheet shows a date as its count of days once the cell loses its format."""
        is_dated = options.bin is not None or "date" in self.table.names[self.column].lower()
        if is_dated and all(isinstance(day, int | float) and 10_000 < day < 80_000 for day in self.values):
            first = self.values[0]
            self.values = [date(1899, 12, 30) + timedelta(days=int(day)) for day in self.values]
            warn(
                f"{first} in {self.where(0)} is read as a spreadsheet's number for {self.values[0]}, and "
                "so is the rest of the column. Format it as dates to be sure.",
                DataWarning,
            )

    def where(self, place: int) -> str:
        row = first_row(self.places, place)
        return f"column '{self.table.names[self.column]}' at {self.table.origin.describe(row)}"

    def ordered(self) -> list:
        """The distinct values in time order."""
        values = set(self.values)
        if not isinstance(self.values[0], str):
            return sorted(values)
        if self.column in self.table.levels:
            return [clean(cell_text(level)) for level in self.table.levels[self.column]]
        # S1, S2 or 2021-W01 sort by their numbers, but 03/05 and 3 May do not.
        patterns = {tuple(natural_key(value)[0][::2]) for value in values}
        if len(patterns) == 1 and all(re.match(r"[^\W\d]|\d{4}", value) for value in values):
            return sorted(values, key=natural_key)
        raise DataError(
            f"The order of {listing(map(repr, dict.fromkeys(self.values)), 6)} in column "
            f"'{self.table.names[self.column]}' is unknown. List them in order in times=, "
            "or use numbers or dates with their year."
        )

    def positions_in(self, occasions: list) -> np.ndarray:
        """Each row's occasion."""
        position = {value: place for place, value in enumerate(occasions)}
        for place, value in enumerate(self.values):
            if value not in position:
                raise DataError(
                    f"The capture in {self.where(place)} is at none of the occasions "
                    f"({listing(occasions, 6)}). Add its time to times=, or pool dates with bin=."
                )
        return np.array([position[value] for value in self.values], dtype=np.intp)[self.places]


def period_column(table: Table, options: Options) -> int | None:
    """The column that `periods=` names, if it names one and not a calendar unit."""
    name = options.periods
    if not isinstance(name, str) or (name in UNITS and table.find([fold(name)]) is None):
        return None
    return table.locate(name, "periods")


def assign_occasions(table: Table, column: int, options: Options) -> tuple[np.ndarray, Schedule]:
    """Each row's occasion, from 0, and the schedule."""
    when = _Column(table, column, options)
    when.read_day_numbers(options)
    if options.bin is not None:
        if not isinstance(when.values[0], date):
            raise DataError(f"bin= needs dates, but {when.where(0)} holds {when.values[0]!r}. Leave it out.")
        when.values = [bin_start(bin_number(day, options.bin), options.bin) for day in when.values]
    if (primary := period_column(table, options)) is not None:
        return _within_periods(when, _Column(table, primary, options), options)
    occasions = _listed(when, options)
    is_listed = occasions is not None
    if occasions is None:
        occasions = _filled(when, options)
    else:
        options = replace(options, times=None)
    if len(occasions) < 2:
        raise DataError(
            f"{table.origin.source} covers only one occasion ({listing(occasions)}), and at least two "
            "occasions are needed. Check occasion= and bin=, or list all occasions in times=."
        )
    limits.require_histories(1, len(occasions), table.origin.source)
    positions = when.positions_in(occasions)
    empty = [occasions[place] for place in np.flatnonzero(np.bincount(positions, minlength=len(occasions)) == 0)]
    if empty and not is_listed and (options.times is None or options.periods is not None):
        warn(
            f"Nothing was caught at {listing(empty, 8)} in {table.origin.source}; each is kept as an "
            "occasion without captures. If nobody sampled then, list the true occasions in times=.",
            DataWarning,
        )
    if options.bin is not None and not options.given("times", "intervals", "periods"):
        return positions, binned([bin_number(day, options.bin) for day in occasions], options.bin, options.time_unit)
    return positions, schedule_for(len(occasions), options, None if isinstance(occasions[0], str) else occasions)


def _listed(when: _Column, options: Options) -> list | None:
    """The occasions, if `times=` lists them in the column's own terms."""
    if options.times is None:
        return None
    sample, times = when.values[0], as_list(options.times)
    if len(times) != (_declared_count(options) or len(times)):
        return None
    if isinstance(sample, str):
        names = [clean(cell_text(time)) for time in times]
        if len(set(names)) < len(names):
            raise DataError(f"times= names an occasion twice: {listing(names)}.")
        return names if set(names) & set(when.values) else None
    moments = as_moments(times, options.dayfirst)
    if options.bin == "year" and all(isinstance(year, int) and 1500 < year < 2500 for year in moments):
        return [date(year, 1, 1) for year in moments]
    if not moments or isinstance(sample, date) != isinstance(moments[0], date):
        return None
    if options.bin is not None:
        return list(dict.fromkeys(bin_start(bin_number(day, options.bin), options.bin) for day in moments))
    are_numbered = all(isinstance(value, int) and 1 <= value <= len(moments) for value in when.values)
    return None if are_numbered and not set(when.values) <= set(moments) else moments


def _declared_count(options: Options) -> int | None:
    """How many occasions the options imply."""
    if isinstance(options.periods, str):
        return None
    if options.periods is not None:
        return sum(period_sizes(options.periods))
    if options.times is not None:
        return len(as_list(options.times))
    if options.intervals is not None:
        return len(as_list(options.intervals)) + 1
    return None if options.occasions is None else len(occasion_table(options.occasions))


def _filled(when: _Column, options: Options) -> list:
    """The occasions seen, and those between them that the numbering or the calendar implies."""
    seen, declared = when.ordered(), _declared_count(options)
    if len(seen) == declared:
        return seen
    if options.bin is not None:
        # Between calendar periods there was no sampling.
        period = options.periods if options.periods in UNITS and isinstance(options.periods, str) else None
        runs = [list(run) for _, run in groupby(seen, lambda day: period and bin_number(day, period))]
        spans = [range(bin_number(run[0], options.bin), bin_number(run[-1], options.bin) + 1) for run in runs]
        limits.require_histories(1, sum(map(len, spans)), when.table.origin.source)
        return [bin_start(number, options.bin) for span in spans for number in span]
    if isinstance(seen[0], str) and when.column not in when.table.levels:
        _warn_of_skipped_names(seen)
    if not all(isinstance(value, int) for value in seen):
        return seen
    if declared is not None and seen[0] >= 1 and seen[-1] <= declared <= limits.OCCASIONS:
        return list(range(1, declared + 1))
    span = seen[-1] - seen[0] + 1
    is_regular = len(seen) > 3 and len(set(np.diff(seen).tolist())) == 1
    if span == len(seen) or span == declared or (span <= 2 * len(seen) + 1 and not is_regular):
        return list(range(seen[0], seen[-1] + 1))
    warn(
        f"The occasions of {when.table.origin.source} are taken to be at {listing(seen, 8)}, with none "
        "between. If there were others without captures, list them all in times=.",
        DataWarning,
    )
    return seen


def _warn_of_skipped_names(names: list[str]) -> None:
    numbers = [natural_key(name)[0][1::2] for name in names]
    if any(left[:-1] == right[:-1] and right[-1] - left[-1] > 1 for left, right in pairwise(numbers) if left):
        warn(
            f"The occasions {listing(names, 8)} skip some numbers, but are read as evenly spaced. "
            "If others had no captures, list them all in times=.",
            DataWarning,
        )


def _within_periods(when: _Column, primary: _Column, options: Options) -> tuple[np.ndarray, Schedule]:
    """Occasions that are numbered or dated inside the periods of another column."""
    labels, values = primary.ordered(), when.ordered()
    period, step = primary.positions_in(labels), when.positions_in(values)
    pairs, pair_of = np.unique(period * len(values) + step, return_inverse=True)
    seen: dict[int, list] = {}
    for number, place in zip(*np.divmod(pairs, len(values)), strict=True):
        seen.setdefault(int(number), []).append(values[place])
    runs: dict[int, Any] = dict(seen)
    if all(isinstance(value, int) for value in values):
        restarts = sum(map(len, seen.values())) > len(values) and values[0] == 1
        spans = {number: range(1 if restarts else run[0], run[-1] + 1) for number, run in seen.items()}
        if sum(span.stop - span.start for span in spans.values()) <= 2 * len(pairs) + 1:
            runs = dict(spans)
    occasions = [(number, value) for number, run in runs.items() for value in run]
    position = {occasion: place for place, occasion in enumerate(occasions)}
    if len(occasions) > len(pairs):
        empty = [f"{value} of period {labels[number]}" for number, value in occasions if value not in seen[number]]
        warn(f"Nothing was caught on occasion {listing(empty, 8)}; each is kept without captures.", DataWarning)
    positions = np.array([position[number, value] for number, run in seen.items() for value in run])[pair_of]
    times = options.times
    if not options.given("times", "intervals") and not isinstance(labels[0], str):
        times = [labels[number] for number in runs]
    timed = replace(options, times=times, periods=[len(run) for run in runs.values()])
    return positions, schedule_for(len(occasions), timed)
