"""Dates as people write them, and the time between them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date, timedelta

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
_CLOCK = re.compile(
    r"(?:t|,? +(?:at )?)\d{1,2}[:h]\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)?"
    r" ?(?:z|utc|gmt)?(?:[+-]\d\d(?::?\d\d)?)?$"
)
SEASON = re.compile(r"([12][0-9]{3})[-/–]([0-9]{2}|[0-9]{4})")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_SEPARATED = re.compile(r"[a-z0-9]+(?:[-/._, ]+[a-z0-9]+){0,3}\.?")

Readings = dict[str, date]


def month_number(word: str) -> int | None:
    """The month that a name or its abbreviation means."""
    return _MONTHS.get(_plain(word).rstrip("."))


def readings(value: object) -> Readings:
    """Every date that a cell may mean, keyed by the order of its parts; "any" when that is certain."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[D]").item()
    elif isinstance(value, pd.Period):
        value = value.start_time
    if isinstance(value, date):
        return {} if value is pd.NaT else {"any": date(value.year, value.month, value.day)}
    if not isinstance(value, str) or len(value) > 60:
        return {}
    text = _WEEKDAY.sub("", _CLOCK.sub("", _plain(value)))
    if not _SEPARATED.fullmatch(text):
        return {}
    found = {}
    for order, (year, month, day) in _orders(text).items():
        if len(year) in (2, 4) and len(month) <= 2 and len(day) <= 2:
            century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
            try:
                found[order] = date(century + int(year), int(month), int(day))
            except ValueError:
                continue
    return {order: day for order, day in found.items() if 1500 < day.year < 2500}


def season_years(texts: Sequence[str]) -> list[int] | None:
    """The years in which seasons such as 2010-11 and 2011/2012 start, if all are seasons."""
    matches = [SEASON.fullmatch(text) for text in texts]
    years = [int(match[1]) for match in matches if match and (int(match[2]) - int(match[1])) % 100 == 1]
    return years if len(years) == len(texts) > 1 else None


def _plain(text: str) -> str:
    decomposed = unicodedata.normalize("NFKD", text.strip().lower())
    return "".join(letter for letter in decomposed if not unicodedata.combining(letter))


def _orders(text: str) -> dict[str, tuple[str, str, str]]:
    """Year, month and day under each order that the spelling allows."""
    numbers = re.findall(r"[0-9]+", text)
    words = [word for word in re.findall(r"[a-z]+", text) if word not in ("st", "nd", "rd", "th", "of")]
    if words:
        if len(words) > 1 or words[0] not in _MONTHS:
            return {}
        month = str(_MONTHS[words[0]])
        if len(numbers) == 1 and len(numbers[0]) == 4:
            return {"any": (numbers[0], month, "1")}
        if len(numbers) == 2:
            year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
            return {"any": (year, month, day)}
        return {}
    if len(numbers) == 1 and len(text) == 8:
        return {"any": (text[:4], text[4:6], text[6:])}
    if re.fullmatch(r"\d{4}[-/]\d\d|\d\d?[-/]\d{4}", text):
        month, year = sorted(numbers, key=len)
        return {"any": (year, month, "1")}
    if len(numbers) != 3:
        return {}
    first, second, third = numbers
    if len(first) == 4:
        return {"any": (first, second, third)}
    orders = {"day first": (third, second, first), "month first": (third, first, second)}
    if len(third) == 2 and "-" in text:
        orders["year first"] = (first, second, third)
    return orders


def parse_dates(values: Sequence, where: Callable[[int], str], dayfirst: bool | None = None) -> list[date]:
    """The dates in one column, which must all be in one order and leave no doubt of it."""
    options = [readings(value) for value in values]
    asked = "day first" if dayfirst else "month first"
    orders = ["day first", "month first", "year first"] if dayfirst is None else [asked]
    settled_by = f"dayfirst={dayfirst}"
    for place, found in enumerate(options):
        if not found:
            raise DataError(f"{values[place]!r} ({where(place)}) is not a date. Write it like 2021-05-17.")
        remaining = [order for order in orders if "any" in found or order in found]
        if not remaining:
            raise DataError(
                f"The date {values[place]!r} ({where(place)}) cannot be read {orders[0]}, as {settled_by} "
                "requires. Write every date in one order, best like 2021-05-17."
            )
        if remaining != orders:
            orders, settled_by = remaining, f"{values[place]!r} ({where(place)})"
    for place, found in enumerate(options):
        meanings = {found[order] for order in orders if order in found}
        # With dots between the parts, only day.month.year is in use.
        dotted = orders[0] == "day first" and re.match(r"\s*\d\d?\. ?\d\d?\.", str(values[place]))
        if len(meanings) > 1 and not dotted:
            raise DataError(
                f"The date {values[place]!r} ({where(place)}) is ambiguous: it may be "
                f"{' or '.join(sorted(map(str, meanings)))}. Pass dayfirst=True for day/month/year "
                "or dayfirst=False for month/day/year, or write dates like 2021-05-17."
            )
    return [found.get("any") or found[orders[0]] for found in options]


def elapsed(days: Sequence[date], unit: str) -> np.ndarray:
    """Time since the first date. Dates on one day of the month are whole months apart."""
    if unit in ("month", "year") and len({day.day for day in days}) == 1:
        months = np.array([bin_number(day, "month") for day in days], dtype=float)
        return (months - months[0]) / (12 if unit == "year" else 1)
    return np.array([(day - days[0]).days for day in days]) / DAYS[unit]


def bin_number(day: date, unit: str) -> int:
    """The calendar day, week (from Monday), month or year of a date, counted consecutively."""
    if unit == "year":
        return day.year
    if unit == "month":
        return day.year * 12 + day.month - 1
    return (day.toordinal() - 1) // int(DAYS[unit])


def bin_start(number: int, unit: str) -> date:
    """The first day of a bin."""
    if unit == "year":
        return date(number, 1, 1)
    if unit == "month":
        return date(number // 12, number % 12 + 1, 1)
    return date.min + timedelta(days=number * DAYS[unit])
