"""Stretches of the calendar that pool dates into occasions or periods."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import NamedTuple

from crformula.data.dates import DAYS, split_clock
from crformula.data.schedule import Schedule
from crformula.errors import DataError

_LENGTH = re.compile(r"([1-9][0-9]{0,3})?[ -]*(day|night|week|month|year)s?", re.IGNORECASE)
_DAY = re.compile(r"(?:([0-9]{4})-)?([0-9]{1,2})-([0-9]{1,2})")
_MONTHS_IN = {"month": 1, "year": 12}


class BinStart(NamedTuple):
    """What `bin_start=` says: a day of the year, perhaps with its year, and the hour at which days begin."""

    year: int | None = None
    month_and_day: tuple[int, int] | None = None
    clock: timedelta | None = None

    @classmethod
    def parse(cls, value: object) -> "BinStart":
        if value is None:
            return cls()
        day, clock = split_clock(str(value).strip())
        if not day and clock is not None:
            return cls(clock=clock)
        try:
            if match := _DAY.fullmatch(day):
                start = date(int(match[1] or 2001), int(match[2]), int(match[3]))
                return cls(start.year if match[1] else None, (start.month, start.day), clock or None)
        except ValueError:
            pass
        raise DataError(
            f"bin_start={value!r} should be a month and day like '07-01', a date like '2021-05-03', "
            "or a time of day like '07:00'."
        )


def bin_length(value: object) -> tuple[int, str]:
    """The number and the unit that `bin=` gives."""
    if not (match := _LENGTH.fullmatch(str(value).strip())):
        raise DataError(
            f"bin={value!r} is not a choice. Give 'day', 'week', 'month' or 'year', or a whole number of them "
            "like '10 days'."
        )
    return int(match[1] or 1), match[2].lower().replace("night", "day")


@dataclass(frozen=True)
class Bins:
    """Bins of `length` units, one of which begins on `anchor`. The default, a Monday, gives the calendar's own."""

    unit: str
    length: int = 1
    anchor: date = date.min

    @classmethod
    def of(cls, text: str, start: BinStart, first: date) -> "Bins":
        """The bins that the options ask for, in a study that begins on `first`."""
        length, unit = bin_length(text)
        if start.month_and_day is None:
            return cls(unit, length, date.min if length == 1 else cls(unit).floor(first))
        month, day = start.month_and_day
        if unit in _MONTHS_IN and ((unit == "month" and day > 28) or (month, day) == (2, 29)):
            raise DataError(f"Not every {unit} has the day on which bin_start= falls. Choose an earlier one.")
        year = first.year if (month, day) <= (first.month, first.day) else first.year - 1
        return cls(unit, length, date(start.year or year, month, day))

    def number(self, day: date) -> int:
        """The bin of a date, counted consecutively."""
        if self.unit not in _MONTHS_IN:
            return (day - self.anchor).days // (self.length * int(DAYS[self.unit]))
        months = 12 * (day.year - self.anchor.year) + day.month - self.anchor.month - (day.day < self.anchor.day)
        return months // (self.length * _MONTHS_IN[self.unit])

    def start(self, number: int) -> date:
        """The first day of a bin."""
        try:
            if self.unit not in _MONTHS_IN:
                return self.anchor + timedelta(days=number * self.length * DAYS[self.unit])
            years, month = divmod(self.anchor.month - 1 + number * self.length * _MONTHS_IN[self.unit], 12)
            return date(self.anchor.year + years, month + 1, self.anchor.day)
        except (ValueError, OverflowError) as error:
            raise DataError("bin= and bin_start= give a bin that starts outside the calendar. Check them.") from error

    def floor(self, day: date) -> date:
        """The first day of a date's bin."""
        return self.start(self.number(day))

    def schedule(self, starts: Sequence[date], time_unit: str | None, periods: list[int] | None = None) -> Schedule:
        """The schedule of some bins, which are occasions, or periods if their sizes are given."""
        counted_in = time_unit or (self.unit if self.unit in _MONTHS_IN else "day")
        schedule = Schedule.build(sum(periods) if periods else len(starts), starts, None, periods, counted_in)
        if self.unit == "year":
            return replace(schedule, labels=tuple(day.year for day in starts))
        if self.unit == "month" and self.anchor.day == 1:
            return replace(schedule, labels=tuple(label[:7] for label in schedule.labels))
        return schedule
