"""Dates as people write them, and the time between them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from enum import StrEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from crformula.errors import DataError

DAYS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}

_MONTH_NAMES = (
    "january janvier januar enero janeiro gennaio januari",
    "february fevrier februar febrero fevereiro febbraio februari",
    "march mars marz marzo marco maart mrz",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juin juni junio junho giugno",
    "july juillet juli julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october octobre oktober octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dezembro dicembre",
)
_MONTHS = {
    spelling: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for spelling in (name, name[:3], name[:4])
    if spelling != "jui"
}
_ZONE = (
    r"(?: ?[(\[]?(?:[a-z]+/[a-z_/]+|z|utc|msk|(?!oct|sept|sat)[a-z]{1,4}t)(?![a-z])[)\]]?)?"
    r"(?: ?[+-]\d\d?(?::?\d\d)?(?![\d/.-]))?(?: ?(?:utc|[a-z]{1,4}t|[(\[][a-z_/ ]+[)\]])$)?"
)
_CLOCK = re.compile(
    r"(?:^|(?<=\d)[t_:-]|,? +(?:at )?)(?P<hour>\d\d?)"
    r"(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?(?![\d:])|(?= ?[ap]\.?m\b))"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?" + _ZONE
)
# As cameras name their files: 20210503_070700, 2021-05-03 07-07-00.
_STAMP = re.compile(
    r"(?P<day>(?:19|20)\d\d(?P<mark>[-_./]?)[01]\d(?P=mark)[0-3]\d)[t_ -]?"
    r"(?P<hour>[012]\d)[-_.]?(?P<minute>[0-5]\d)(?:[-_.]?(?P<second>[0-5]\d))?" + _ZONE
)
_EXIF = re.compile(r"^(\d{4}):(\d\d):(\d\d)")
_DOTTED = re.compile(r"\s*\d\d?\. ?\d\d?\.")
SEASON = re.compile(r"([12][0-9]{3}|[0-9]{2})[-/–]([0-9]{2}|[0-9]{4})")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_SEPARATED = re.compile(r"[a-z0-9]+(?:[-/._, ]+[a-z0-9]+){0,3}\.?")


class Order(StrEnum):
    """The order of a date's parts. `CERTAIN` is for a spelling that shows it."""

    CERTAIN = "certain"
    DAY_FIRST = "day first"
    MONTH_FIRST = "month first"
    YEAR_FIRST = "year first"


ASKED_BY = {Order.DAY_FIRST: "dayfirst=True", Order.MONTH_FIRST: "dayfirst=False", Order.YEAR_FIRST: "yearfirst=True"}
Readings = dict[Order, date]


class Dates(NamedTuple):
    """A column of dates, the order that they were read in, and whether a century was supplied."""

    days: list[date]
    order: Order
    has_short_years: bool


def month_number(word: str) -> int | None:
    """The month that a name or its abbreviation means."""
    return _MONTHS.get(_plain(word).rstrip("."))


def split_clock(text: str) -> tuple[str, timedelta | None]:
    """A timestamp's date, and its time of day as written, whatever the zone."""
    plain = _EXIF.sub(r"\1-\2-\3", _plain(text))
    if match := _STAMP.fullmatch(plain):
        day, half = match["day"], None
    elif match := _CLOCK.search(plain):
        day, half = f"{plain[: match.start()]} {plain[match.end() :]}".strip(" ,"), match["half"]
    else:
        return (plain if _EXIF.match(text) else text), None
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if hour > 24 or minute > 59:
        return text, None
    if half:
        hour = hour % 12 + (12 if half == "p" else 0)
    return day, timedelta(hours=hour, minutes=minute, seconds=second)


def readings(value: object) -> Readings:
    """Every date that a cell may mean, keyed by the order of its parts."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[D]").item()
    elif isinstance(value, pd.Period):
        value = value.start_time
    if isinstance(value, date):
        return {} if value is pd.NaT else {Order.CERTAIN: date(value.year, value.month, value.day)}
    if not isinstance(value, str) or len(value) > 60:
        return {}
    text = _WEEKDAY.sub("", _plain(split_clock(value)[0]))
    if not _SEPARATED.fullmatch(text):
        return {}
    found = {}
    for order, (year, month, day) in _orders(text).items():
        if len(year) in (2, 4) and len(month) <= 2 and len(day) <= 2:
            try:
                found[order] = date(int(year) if len(year) == 4 else full_years([int(year)])[0], int(month), int(day))
            except ValueError:
                continue
    return {order: day for order, day in found.items() if 1500 < day.year < 2500}


def full_years(short: Sequence[int]) -> list[int]:
    """Two-digit years as the shortest run of years that starts in the past: 98, 99, 00 are 1998 to 2000."""
    first = min(set(short), key=lambda start: max((year - start) % 100 for year in short))
    this_year = date.today().year
    start = this_year - (this_year - first) % 100
    return [start + (year - first) % 100 for year in short]


def season_years(texts: Sequence[str]) -> list[int] | None:
    """The years in which seasons such as 2010-11, 2011/2012 and 98/99 start, if all are seasons."""
    matches = [SEASON.fullmatch(text) for text in texts]
    years = [int(match[1]) for match in matches if match and (int(match[2]) - int(match[1])) % 100 == 1]
    if not len(years) == len(texts) > 1:
        return None
    return years if min(years) >= 100 else full_years([year % 100 for year in years])


def _plain(text: str) -> str:
    if text.isascii():
        return text.strip().lower()
    decomposed = unicodedata.normalize("NFKD", text.strip().lower())
    return "".join(letter for letter in decomposed if not unicodedata.combining(letter))


def _orders(text: str) -> dict[Order, tuple[str, str, str]]:
    """Year, month and day under each order that the spelling allows."""
    numbers = re.findall(r"[0-9]+", text)
    words = [word for word in re.findall(r"[a-z]+", text) if word not in ("st", "nd", "rd", "th", "of")]
    if words:
        if len(words) > 1 or words[0] not in _MONTHS:
            return {}
        month = str(_MONTHS[words[0]])
        if len(numbers) == 1 and len(numbers[0]) == 4:
            return {Order.CERTAIN: (numbers[0], month, "1")}
        if len(numbers) == 2:
            year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
            return {Order.CERTAIN: (year, month, day), Order.YEAR_FIRST: (numbers[0], month, numbers[1])}
        return {}
    if len(numbers) == 1 and len(text) == 8:
        return {Order.CERTAIN: (text[:4], text[4:6], text[6:])}
    if re.fullmatch(r"\d{4}[-/]\d\d|\d\d?[-/]\d{4}", text):
        month, year = sorted(numbers, key=len)
        return {Order.CERTAIN: (year, month, "1")}
    if len(numbers) != 3:
        return {}
    first, second, third = numbers
    if len(first) == 4:
        return {Order.CERTAIN: (first, second, third)}
    orders = {Order.DAY_FIRST: (third, second, first), Order.MONTH_FIRST: (third, first, second)}
    if len(third) == 2:
        orders[Order.YEAR_FIRST] = (first, second, third)
    return orders


def parse_dates(values: Sequence, where: Callable[[int], str], asked: Order | None = None) -> Dates:
    """The dates in one column, which must all be in one order and leave no doubt of it."""
    options = [readings(value) for value in values]
    unsure = {place: found for place, found in enumerate(options) if Order.CERTAIN not in found}
    orders = _possible_orders(values, unsure, where, asked)
    if asked is None and unsure:
        orders = _plausible_orders(orders, [str(values[place]) for place in unsure], list(unsure.values()))
    for place, found in unsure.items():
        if len({found[order] for order in orders}) > 1:
            meanings = " or ".join(sorted({str(found[order]) for order in orders}))
            calls = " or ".join(f"{ASKED_BY[order]} for {found[order]}" for order in orders)
            raise DataError(
                f"The date {values[place]!r} ({where(place)}) is ambiguous: it may be {meanings}. "
                f"Pass {calls}, or write dates like 2021-05-17."
            )
    days = [found.get(orders[0]) or found[Order.CERTAIN] for found in options]
    are_short = [isinstance(value, str) and not re.search(r"\d{4}", split_clock(value)[0]) for value in values]
    return Dates(_in_one_run(days, are_short), orders[0] if unsure else Order.CERTAIN, any(are_short))


def _possible_orders(
    values: Sequence, unsure: dict[int, Readings], where: Callable[[int], str], asked: Order | None
) -> list[Order]:
    """The orders in which every date exists. Only with dashes is a short year as likely to come first as last."""
    orders = [asked] if asked else [Order.DAY_FIRST, Order.MONTH_FIRST]
    if not asked and all("-" in split_clock(str(values[place]))[0] for place in unsure):
        orders.append(Order.YEAR_FIRST)
    settled_by = ASKED_BY[asked] if asked else "the usual order"
    may_start_with_year = all(Order.YEAR_FIRST in found for found in unsure.values())
    for place, found in unsure.items():
        if not found:
            raise DataError(f"{values[place]!r} ({where(place)}) is not a date. Write it like 2021-05-17.")
        remaining = [order for order in orders if order in found]
        if not remaining:
            raise DataError(
                f"The date {values[place]!r} ({where(place)}) cannot be read {orders[0]}, as {settled_by} "
                "requires. Write every date in one order, best like 2021-05-17."
                + (" If the year comes first, pass yearfirst=True." if may_start_with_year else "")
            )
        if remaining != orders:
            orders, settled_by = remaining, f"{values[place]!r} ({where(place)})"
    return orders


def _plausible_orders(orders: list[Order], texts: list[str], options: list[Readings]) -> list[Order]:
    """The usual order where there is one, and any other that the dates themselves speak for."""

    def is_sorted(order: Order) -> bool:
        return (days := [found[order] for found in options]) == sorted(days)

    if orders[0] is Order.DAY_FIRST and all(map(_DOTTED.match, texts)):
        is_rivalled = Order.MONTH_FIRST in orders and len(texts) > 3 and is_sorted(Order.MONTH_FIRST)
        if not is_rivalled or is_sorted(Order.DAY_FIRST):
            orders = [Order.DAY_FIRST]
    if Order.YEAR_FIRST not in orders and all(Order.YEAR_FIRST in found for found in options):
        # Days of the month that are taken for years lie scattered, and out of order.
        usual, rival = ({found[order].year for found in options} for order in (orders[0], Order.YEAR_FIRST))
        is_scattered = max(usual) - min(usual) >= 2 * len(usual)
        is_jumbled = len(texts) > 3 and is_sorted(Order.YEAR_FIRST) and not is_sorted(orders[0])
        if max(rival) - min(rival) < (max(usual) - min(usual)) / 2 and (is_scattered or is_jumbled):
            return [*orders, Order.YEAR_FIRST]
    return orders


def _in_one_run(days: list[date], are_short: list[bool]) -> list[date]:
    """Dates with two-digit years, each in the century that keeps the column together."""
    if not any(are_short):
        return days
    years = full_years([day.year % 100 for day in days])
    shift = 0 if all(are_short) else days[are_short.index(False)].year - years[are_short.index(False)]
    return [
        date(year + shift, day.month, 1) + timedelta(days=day.day - 1) if is_short else day
        for day, year, is_short in zip(days, years, are_short, strict=True)
    ]


def elapsed(days: Sequence[date], unit: str) -> np.ndarray:
    """Time since the first date. Dates on one day of the month are whole months apart."""
    if unit in ("month", "year") and len({day.day for day in days}) == 1:
        months = np.array([day.year * 12 + day.month for day in days], dtype=float)
        return (months - months[0]) / (12 if unit == "year" else 1)
    return np.array([(day - days[0]).days for day in days]) / DAYS[unit]
