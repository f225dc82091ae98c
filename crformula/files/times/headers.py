"""The order and times of occasions, from the headers of their columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from crformula.data.arguments import as_list
from crformula.data.assumptions import Topic
from crformula.data.dates import SEASON, Order, month_number, readings, season_years
from crformula.data.schedule import Schedule
from crformula.errors import DataError, listing
from crformula.files.ledger import assume, doubt
from crformula.files.options import Options
from crformula.files.text.header import counted_runs
from crformula.files.text.table import Table, fold
from crformula.files.times.bins import Bins
from crformula.files.times.labels import dates_of, packed_months, with_century, wrapped_order
from crformula.files.times.names import in_time_order, is_year
from crformula.files.times.timing import schedule_for, spaced_by

_NUMBERED = re.compile(r"(\D*?)[_. -]*([0-9]{1,9})")
_NESTED = re.compile(r"(\D*?)[_. -]*([0-9]{1,4})(\D{1,12})([0-9]{1,4})")
_PREFIXED = re.compile(r"([^\W\d]+)[_. -]*([0-9].*)")


@dataclass(frozen=True)
class HeaderTimes:
    """Columns in time order, and what their headers say.

    `times` are numbers or dates, and `aliases` the headers' own labels. `names` are headers that are neither.
    `periods` are the sizes of the runs in which the headers count from 1, or that another header row spans.
    """

    columns: list[int]
    times: list | None = None
    aliases: Sequence = ()
    bins: Bins | None = None
    names: list[str] = field(default_factory=list)
    periods: list[int] | None = None

    def schedule(self, n_occasions: int, options: Options) -> Schedule:
        """The schedule under the user's options, which outrank the headers."""
        is_timed = options.given("times", "intervals")
        times_fit = options.times is None or len(as_list(options.times)) == len(self.periods or ())
        if self.periods and times_fit and not options.given("periods", "intervals"):
            assume(Topic.OCCASIONS, f"The headers show periods of {listing(self.periods)} occasions.")
            times = options.times if is_timed else self.times
            return schedule_for(n_occasions, replace(options, periods=self.periods, times=times))
        if self.periods:
            schedule = schedule_for(n_occasions, options)
            if schedule.periods not in (None, tuple(self.periods)):
                doubt(Topic.OCCASIONS, f"The options overrule the headers, which show periods={self.periods}.")
            if not is_timed and self.times and schedule.periods == tuple(self.periods):
                return schedule_for(n_occasions, replace(options, times=self.times))
            return schedule
        schedule = schedule_for(n_occasions, options, self.times, self.bins)
        if self.names and not is_timed and not schedule.periods:
            if not _are_uneven_parts_of_dates(self.names):
                return spaced_by(self.names, schedule, are_all_listed=False)
            doubt(
                Topic.SPACING,
                f"The headers {listing(self.names, 4)} are not whole dates, so the occasions are read as evenly "
                "spaced, from left to right. Pass times= or intervals= to set the gaps.",
            )
        return schedule


def _are_uneven_parts_of_dates(names: list[str]) -> bool:
    """Whether headers are such as 05/17, or name months but not one after another."""
    months = [month_number(name.strip("0123456789-_./ ")) or 0 for name in names]
    if all(months):
        return any((later - earlier) % 12 != 1 for earlier, later in pairwise(months))
    return all(re.fullmatch(r"\d\d[-/]\d\d", name) for name in names)


def header_family(name: str) -> tuple[str, str, Any] | None:
    """The kind of a header that may name an occasion, its stem, and what sets it apart."""
    if len(name) > 80:
        return None
    prefixed = _PREFIXED.fullmatch(name)
    for stem, rest in [("", name), *([prefixed.groups()] if prefixed else [])]:
        if readings(rest) or SEASON.fullmatch(rest):
            return "date", fold(stem), rest
    if month_number(name.strip("0123456789-_./ ")):
        return "in order", "", name
    if match := _NUMBERED.fullmatch(name):
        return "number", fold(match[1]), int(match[2])
    if match := _NESTED.fullmatch(name):
        return "in order", fold(match[1]), name
    if re.fullmatch(r"(?i)(?:spring|summer|autumn|fall|winter)[_. -]*[0-9]{2,4}", name):
        return "in order", "", name
    return None


def header_times(table: Table, columns: list[int], options: Options) -> HeaderTimes:
    """What the headers of the occasions' columns say. The columns are sorted unless the user listed them."""
    names = [table.names[column] for column in columns]
    found = [family for family in map(header_family, names) if family]
    if not table.has_header:
        return HeaderTimes(columns)
    if len(found) < len(names) or len({family[:2] for family in found}) > 1:
        return HeaderTimes(columns, names=names)
    kind, labels = found[0][0], [family[2] for family in found]
    is_timed = bool(options.given("times", "intervals"))
    if kind == "date" and (years := season_years(labels)):
        is_short_run = len(labels[0]) == 5 and years == list(range(years[0], years[0] + len(years)))
        return HeaderTimes(columns) if is_short_run else _sorted(table, HeaderTimes(columns, years, years), options)
    if kind == "date" and not any(SEASON.fullmatch(label) and len(label) == 5 for label in labels):
        try:
            days = _dates(names, labels, table.origin.source, options)
        except DataError:
            if not is_timed:
                raise
        else:
            return _sorted(table, HeaderTimes(columns, days, list(map(str, days))), options)
    if kind != "number":
        return _named(columns, names, options)
    if runs := counted_runs(labels):
        return HeaderTimes(columns, periods=runs)
    return _numbered(table, columns, with_century(labels, names), options)


def _dates(names: list[str], texts: list[str], source: str, options: Options) -> list:
    """Dates in headers. R writes 5/10/2020 as X5.10.2020, so there the dots do not show that days come first."""
    days = dates_of(texts, lambda place: f"a header of {source}", options)
    rival = [readings(text).get(Order.MONTH_FIRST) for text in texts]
    others = [day for day in rival if day]
    if options.date_order or len(others) < len(days) or others == days or others != sorted(others):
        return days
    is_tighter = names[0].startswith("X") and others[-1] - others[0] < max(days) - min(days)
    if is_tighter or days not in (sorted(days), sorted(days, reverse=True)):
        raise DataError(
            f"The headers {listing(names, 4)} of {source} are ambiguous. Pass dayfirst=True for "
            f"{listing(days, 3)}, or dayfirst=False for {listing(others, 3)}."
        )
    return days


def _named(columns: list[int], names: list[str], options: Options) -> HeaderTimes:
    """Headers such as Q1 2019 and Apr, which stay as they stand unless their years put them in another order."""
    has_years = all(any(is_year(int(part)) for part in re.findall("[0-9]+", name)) for name in names)
    ordered = in_time_order(names) if has_years and options.history is None else None
    if ordered and ordered != names:
        assume(Topic.OCCASIONS, f"The columns are put in time order: {listing(ordered, 8)}.")
        return HeaderTimes([columns[names.index(name)] for name in ordered], names=ordered)
    return HeaderTimes(columns, names=names)


def _numbered(table: Table, columns: list[int], numbers: list[int], options: Options) -> HeaderTimes:
    is_timed = bool(options.given("times", "intervals"))
    if not is_timed and (months := packed_months(numbers, table.origin.source)):
        return _sorted(table, HeaderTimes(columns, months, numbers, Bins("month")), options)
    if min(numbers) > 1000:
        if not is_timed and min(numbers) > 99_999 and max(numbers) - min(numbers) > 12 * len(numbers):
            doubt(
                Topic.SPACING,
                f"The headers {listing(numbers, 4)} are read as plain numbers, whose differences are the gaps. "
                "If they are dates, give them in times=.",
            )
        return _sorted(table, HeaderTimes(columns, numbers, numbers), options)
    if options.history is None and wrapped_order(numbers):
        names = [table.names[column] for column in columns]
        raise DataError(
            f"The headers of {table.origin.source} seem to run over the end of a year. If they are in time order, "
            f"pass history={names}."
        )
    found = _sorted(table, HeaderTimes(columns, aliases=numbers), options)
    labels = list(found.aliases)
    if not labels or is_timed or options.periods is not None or labels[-1] - labels[0] == len(labels) - 1:
        return found
    doubt(
        Topic.SPACING,
        f"The numbers in the headers {listing(table.names[column] for column in found.columns)} skip some, and are "
        "read as the times of the occasions. Pass times= to confirm or change that.",
    )
    return replace(found, times=labels)


def _sorted(table: Table, found: HeaderTimes, options: Options) -> HeaderTimes:
    """The columns in the order of their labels. Columns that the user listed must be in it, or be given times."""
    labels, names = list(found.aliases), [table.names[column] for column in found.columns]
    may_sort = options.history is None
    are_relied_on = found.times is not None and not options.given("times", "intervals", "periods")
    if len(set(labels)) < len(labels) and (may_sort or are_relied_on):
        twice = [name for name, label in zip(names, labels, strict=True) if labels.count(label) > 1]
        raise DataError(
            f"The columns {listing(twice)} of {table.origin.source} name the same occasion. "
            "Rename them, or give the columns' positions in history= and their timing in periods= or times=."
        )
    if labels == sorted(set(labels)):
        return found
    if not may_sort:
        if are_relied_on:
            raise DataError(f"history= should list the occasions in time order, not as {listing(names)}.")
        return HeaderTimes(found.columns)
    order = sorted(range(len(labels)), key=labels.__getitem__)
    assume(Topic.OCCASIONS, f"The columns are put in time order: {listing((names[place] for place in order), 8)}.")
    columns = [found.columns[place] for place in order]
    return replace(found, columns=columns, times=found.times and sorted(found.times), aliases=sorted(labels))
