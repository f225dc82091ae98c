"""Dates and numbers that label occasions, in a column or in headers, and what reading them takes for granted."""

from collections.abc import Callable, Sequence
from datetime import date
from itertools import pairwise

from crformula.data.assumptions import Topic
from crformula.data.dates import Order, parse_dates
from crformula.errors import DataError, listing
from crformula.files.ledger import assume, doubt
from crformula.files.options import Options
from crformula.files.times.names import across_century, is_year


def dates_of(texts: Sequence[str], where: Callable[[int], str], options: Options) -> list[date]:
    """The dates of occasions."""
    days, order, has_short_years = parse_dates(texts, where, options.date_order)
    if order is not Order.CERTAIN and options.date_order is None:
        # A date such as 05/05 would read the same either way.
        shown = max((place for place, day in enumerate(days) if day.day != day.month), default=-1)
        assume(Topic.DATES, f"Dates are written {order}: {texts[shown]!r} is {days[shown]}.")
    if has_short_years:
        assume(Topic.DATES, f"Years have two digits, and the dates run from {min(days)} to {max(days)}.")
    if max(days).toordinal() > date.today().toordinal() + 1:
        place = days.index(max(days))
        doubt(
            Topic.DATES,
            f"{texts[place]!r} ({where(place)}) is read as {days[place]}, which lies in the future. "
            "Correct it if it is a slip.",
        )
    return days


def with_century(numbers: list[int], texts: Sequence[str]) -> list[int]:
    """Numbers as they are, unless they are two-digit years on both sides of 00."""
    years = across_century(numbers, are_padded=all(len(text) > 1 and text[-2:].isdigit() for text in texts))
    if years:
        assume(Topic.DATES, f"The occasions' numbers are the years {min(years)} to {max(years)}.")
    return years or numbers


def packed_months(numbers: Sequence[float], source: str) -> list[date] | None:
    """The months that 201912 and 202001 stand for. Within one year such numbers are evenly spaced as they are."""
    if not all(isinstance(number, int) for number in numbers):
        return _dotted_months(numbers)
    digits = len(str(numbers[0])) - 4
    if digits not in (1, 2, 3) or any(len(str(number)) != digits + 4 for number in numbers):
        return None
    parts = [divmod(int(number), 10**digits) for number in numbers]
    years = {year for year, _ in parts}
    if len(years) == 1 or not all(map(is_year, years)) or max(numbers) - min(numbers) < len(numbers):
        return None
    shown, last = listing(sorted(set(numbers)), 6), max(rest for _, rest in parts)
    if digits == 2 and all(1 <= rest <= 12 for _, rest in parts):
        text = f"The occasions {shown} are read as years and months."
        if last < 12 and all((year, 1) in parts for year in years):
            doubt(Topic.DATES, f"{text} If they number the visits of each year, give the gaps in intervals=.")
        else:
            assume(Topic.DATES, text)
        return [date(year, month, 1) for year, month in parts]
    if digits == 1 and last > 4:
        # More likely a count of days.
        return None
    raise DataError(
        f"The occasions {shown} of {source} look like dates or years with a number attached, so their differences "
        "are not gaps in time. Write them as dates like 2021-05-17, or give the gaps in intervals=."
    )


def _dotted_months(numbers: Sequence[float]) -> list[date] | None:
    """The months that 2019.12 and 2020.01 stand for. 1.1, 1.2, 2.1 stay decimals, but are doubted."""
    parts = [(int(number), round(number % 1 * 100, 6)) for number in numbers]
    wholes, rests = ({part[side] for part in parts} for side in (0, 1))
    shown = listing(sorted(set(numbers)), 6)
    if len(wholes) < 2 or len(rests) < 2:
        return None
    if all(map(is_year, wholes)) and rests <= set(range(1, 13)):
        assume(Topic.DATES, f"The occasions {shown} are read as years and months.")
        return [date(year, int(month), 1) for year, month in parts]
    if rests == set(range(10, 10 * len(rests) + 1, 10)) and all((whole, 10) in parts for whole in wholes):
        sizes = [sum(part[0] == whole for part in set(parts)) for whole in sorted(wholes)]
        doubt(
            Topic.SPACING,
            f"The occasions {shown} are read as decimals, whose differences are the gaps. If they number the "
            f"occasions of each period, pass periods={sizes}.",
        )
    return None


def wrapped_order(numbers: Sequence[int]) -> bool:
    """Whether numbers, as they stand, run over the end of a year: 11, 12, 1, 2 or 51, 52, 1."""
    falls = sum(later < earlier for earlier, later in pairwise(numbers))
    is_year_end = max(numbers) in (12, 52, 53) or 355 <= max(numbers) <= 366
    return falls == 1 and is_year_end and len(numbers) > 3 and numbers[0] - numbers[-1] > 3
