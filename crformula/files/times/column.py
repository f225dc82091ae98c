"""A long table's column of times, as all numbers, all dates or all names."""

import copy
import re
from collections import Counter
from datetime import date, timedelta

import numpy as np
import pandas as pd

from crformula.data.arguments import as_list
from crformula.data.assumptions import Topic
from crformula.data.dates import readings, season_years, split_clock
from crformula.data.schedule import as_moments
from crformula.errors import DataError, listing
from crformula.files.checks.calendar import doubt_lone_date, doubt_split_nights, doubt_split_visits
from crformula.files.ledger import assume, doubt
from crformula.files.options import Options
from crformula.files.text.cells import MISSING, distinct, first_row, is_number, numbers_of
from crformula.files.text.table import Table, cell_text, clean
from crformula.files.times.bins import Bins, BinStart
from crformula.files.times.labels import dates_of, packed_months, with_century, wrapped_order
from crformula.files.times.names import in_time_order

_TWO_PARTS = re.compile(r"([0-9]{1,4})\.([0-9]{1,2})")


class TimeColumn:
    """`values` has the time of each distinct cell, and `places` each row's cell.

    For dates, `days` and `clocks` keep the moment of each distinct cell, while `values` may be pooled into `bins`.
    """

    def __init__(self, table: Table, column: int, options: Options) -> None:
        self.table, self.column, self.name = table, column, table.names[column]
        self.places, texts = distinct(table.columns[column])
        for place, text in enumerate(texts):
            if text.lower() in MISSING:
                raise DataError(f"The occasion is missing in {self.where(place)}. Fill it in or remove the row.")
        self.values: list = texts
        self.days: list[date] = []
        self.clocks: list[timedelta | None] = []
        self.bins: Bins | None = None
        if (years := season_years(texts)) and not (options.times is not None and len(texts[0]) == 5):
            assume(Topic.DATES, f"Each season in '{self.name}' is timed by its first year: {texts[0]} is {years[0]}.")
            self.values = years
        elif 2 * sum(bool(readings(text)) for text in texts[:200]) >= len(texts[:200]):
            self._read_dates(texts, options)
        elif 2 * sum(map(is_number, texts)) > len(texts) and not self._are_numbered_in_two_parts(texts):
            self._read_numbers(texts, options)

    def _read_dates(self, texts: list[str], options: Options) -> None:
        parts = [split_clock(text) for text in texts]
        day_of, spellings = pd.factorize(np.array([day for day, _ in parts], dtype=object))
        days = dates_of(spellings.tolist(), lambda place: self.where(first_row(day_of, place)), options)
        self.values = self.days = [days[place] for place in day_of]
        self.clocks = [clock for _, clock in parts]

    def _are_numbered_in_two_parts(self, texts: list[str]) -> bool:
        """Whether 1.9 and 1.10 are the ninth and tenth of something, and not decimals."""
        matches = [match for text in texts if (match := _TWO_PARTS.fullmatch(text))]
        endings = {match[2] for match in matches}
        if len(matches) < len(texts) or not endings & set("123456789"):
            return False
        if {"9", "11"} <= endings and "10" not in endings and max(map(int, endings)) <= 2 * len(endings):
            raise DataError(
                f"Column '{self.name}' of {self.table.origin.source} counts on from .9 to .11, so .10 may have "
                "become .1 when it was stored as a number. Store it as text, starting again from the original records."
            )
        return "10" in endings

    def _read_numbers(self, texts: list[str], options: Options) -> None:
        numbers = np.empty(len(texts))
        numbers[self.places] = numbers_of(self.table, self.column)
        if (unusable := np.flatnonzero(~(np.abs(numbers) < 1e15))).size:
            raise DataError(f"The occasion in {self.where(unusable[0])} should be a number. Correct it.")
        self.values = [int(number) if number.is_integer() else number for number in numbers.tolist()]
        is_dated = bool(options.given("bin", "bin_start")) or "date" in self.name.lower()
        if is_dated and all(10_000 < day < 80_000 for day in self.values):
            self._read_day_numbers()
            return
        labels = self.values
        are_whole = all(isinstance(value, int) for value in labels)
        listed = [clean(cell_text(time)) for time in as_list(options.times)]
        if are_whole and set(texts) <= set(listed) and all(map(str.isdecimal, listed)):
            if (order := list(map(int, listed))) != sorted(order) and max(order) <= 366:
                # Months 11, 12, 1 or years 99, 00 are names, in the order given.
                self.values = texts
        elif are_whole and options.times is None:
            self.values = with_century(self.values, texts)
            self._refuse_wrapped(list(dict.fromkeys(self.values)), self.values)
        is_timed = options.given("times", "intervals") or (options.periods is not None and not are_whole)
        if not is_timed and (months := packed_months(labels, self.table.origin.source)):
            self.values, self.bins = months, Bins("month")

    def _refuse_wrapped(self, numbers: list[int], labels: list) -> None:
        if wrapped_order(numbers):
            as_written = list(dict.fromkeys(labels))
            rising = [label for _, label in sorted(zip(numbers, as_written, strict=True))]
            raise DataError(
                f"The occasions in column '{self.name}' may run over the end of a year. Pass times={as_written} "
                f"if they do, or times={rising} if not."
            )

    def _read_day_numbers(self) -> None:
        """A spreadsheet shows a date as its count of days once the cell loses its format."""
        first = self.values[0]
        self.clocks = [timedelta(seconds=round(day % 1 * 86_400)) or None for day in self.values]
        self.values = self.days = [date(1899, 12, 30) + timedelta(days=int(day)) for day in self.values]
        doubt(
            Topic.DATES,
            f"{first} in {self.where(0)} is read as a spreadsheet's number for {self.values[0]}, and "
            "so is the rest of the column. Format it as dates to be sure.",
        )

    def pool(self, options: Options) -> None:
        """Put each date in its day, which need not start at midnight, and then in its bin."""
        if not isinstance(self.values[0], date):
            if asked := options.given("bin", "bin_start"):
                raise DataError(f"{asked[0]}= needs dates, but {self.where(0)} holds {self.values[0]!r}. Leave it out.")
            return
        self._begin_days(BinStart.parse(options.bin_start).clock, options)
        rows_on: Counter[date] = Counter()
        for day, count in zip(self.values, np.bincount(self.places).tolist(), strict=True):
            rows_on[day] += count
        doubt_lone_date(rows_on, lambda day: self.where(self.values.index(day)))
        if options.bin is None:
            return
        listed = [time for time in as_moments(options.times, options.date_order) if isinstance(time, date)]
        self.bins = options.bins(options.bin, min(listed or rows_on))
        if options.bin_start is None and self.bins.unit != "week":
            doubt_split_visits(sorted(rows_on), self.bins, as_periods=False)
        if BinStart.parse(options.bin_start).month_and_day is None and options.bin != "day":
            assume(Topic.OCCASIONS, f"The first bin begins on {self.bins.floor(min(rows_on))}. bin_start= moves it.")
        start_of = {day: self.bins.floor(day) for day in rows_on}
        self.values = [start_of[day] for day in self.values]

    def _begin_days(self, start: timedelta | None, options: Options) -> None:
        clocks = [clock or timedelta() for clock in self.clocks]
        if start is None:
            if any(clocks):
                assume(Topic.DATES, "Each capture belongs to the date written, whatever its time of day or zone.")
                if options.bin is None or options.bins(options.bin, self.days[0]) == Bins("day"):
                    doubt_split_nights(self.days, clocks)
            return
        if not any(clocks):
            raise DataError(
                f"bin_start={options.bin_start!r} needs times of day, and column '{self.name}' has none. "
                "If they are in a column of their own, list both columns in occasion=."
            )
        if None in self.clocks and self.table.untyped:
            doubt(
                Topic.DATES,
                f"The date in {self.where(self.clocks.index(None))} has no time of day, and is read as midnight, "
                "in the night that began the day before. Add the time if that is wrong.",
            )
        one_day = timedelta(days=1)
        self.values = [day - one_day if clock < start else day for day, clock in zip(self.days, clocks, strict=True)]

    def moments(self) -> np.ndarray:
        """Each row's date and time in days, which orders captures within an occasion; zeros without dates."""
        if not self.days:
            return np.zeros(len(self.places))
        fractions = [clock / timedelta(days=1) if clock else 0 for clock in self.clocks]
        return (np.array([day.toordinal() for day in self.days]) + fractions)[self.places]

    def of_rows(self, rows: np.ndarray) -> "TimeColumn":
        """The times of some of the rows, once they are pooled."""
        part = copy.copy(self)
        kept, part.places = np.unique(self.places[rows], return_inverse=True)
        part.table, part.values = self.table.take(rows), [self.values[place] for place in kept]
        if self.days:
            part.days, part.clocks = [self.days[place] for place in kept], [self.clocks[place] for place in kept]
        return part

    def where(self, place: int) -> str:
        return f"column '{self.name}' at {self.table.origin.describe(first_row(self.places, place))}"

    def ordered(self) -> list:
        """The distinct values in time order."""
        if not isinstance(self.values[0], str):
            return sorted(set(self.values))
        names = list(dict.fromkeys(self.values))
        levels = [clean(cell_text(level)) for level in self.table.levels.get(self.column, [])]
        # pandas sorts categories by the alphabet unless it is told otherwise.
        is_chosen = levels != sorted(levels) or self.column in self.table.ordered
        ordered = levels if is_chosen else in_time_order(levels if len(levels) > len(names) else names)
        if ordered is None and levels:
            ordered = levels
            if names != [level for level in levels if level in names]:
                doubt(
                    Topic.OCCASIONS,
                    f"The categories of '{self.name}' are in alphabetical order, which is taken for their order "
                    "in time. List them in order in times=.",
                )
        if ordered is None:
            raise DataError(
                f"The order of {listing(map(repr, names), 6)} in column '{self.name}' is unknown. List them in "
                "order in times=, or use numbers or dates with their year."
            )
        digits = [re.findall("[0-9]{1,9}", name) for name in names]
        if not is_chosen and all(len(found) == 1 for found in digits):
            self._refuse_wrapped([int(found[0]) for found in digits], names)
        assume(Topic.OCCASIONS, f"The order of '{self.name}' is {listing(ordered, 8)}.")
        return ordered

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
