"""The order and spacing that names such as S1, Q3 2019 and 2021-W05 imply."""

import re
from collections.abc import Sequence
from datetime import date
from itertools import pairwise

from crformula.data.assumptions import Topic
from crformula.data.codes import natural_key
from crformula.data.dates import full_years
from crformula.errors import listing
from crformula.files.ledger import doubt
from crformula.files.text.table import fold

_QUARTER = ("q", "qtr", "quarter")
_WEEK = ("w", "wk", "week")


def is_year(number: float) -> bool:
    """Whether a number could be a year of a study."""
    return 1800 <= number <= 2200


def across_century(numbers: Sequence[int], are_padded: bool) -> list[int] | None:
    """The years that 98, 99, 00, 01 stand for; None unless the numbers are short years on both sides of 00."""
    if min(numbers) < 0 or max(numbers) > 99 or not min(numbers) < 35 < 66 <= max(numbers):
        return None
    years = full_years(numbers)
    is_compact = max(years) - min(years) <= 2 * len(set(years))
    looks_like_years = are_padded and min(numbers) < 10 and max(numbers) > 90 and not set(numbers) & set(range(35, 66))
    return years if min(years) < 2000 <= max(years) and (is_compact or looks_like_years) else None


def _words(name: str) -> tuple[str, ...]:
    return tuple(map(fold, natural_key(name)[0][::2]))


def _numbers(names: Sequence[str]) -> list[tuple[int, ...]] | None:
    """The numbers in each name, a year first, if the names differ in nothing else."""
    if len(set(map(_words, names))) > 1:
        return None
    columns = [list(column) for column in zip(*(natural_key(name)[0][1::2] for name in names), strict=True)]
    if len(columns) == 1:
        columns = [across_century(columns[0], are_padded=False) or columns[0]]
    elif len(columns) == 2 and _words(names[0])[0] in _QUARTER and max(columns[0]) <= 4 and max(columns[1]) < 100:
        columns[1] = full_years(columns[1])
    columns.sort(key=lambda column: not all(map(is_year, column)))
    numbers = list(zip(*columns, strict=True))
    return numbers if len(set(numbers)) == len(names) else None


def in_time_order(names: Sequence[str]) -> list[str] | None:
    """Distinct names, given as they first appear, in the order of their numbers; None if that is not known."""
    numbers = _numbers(names)
    if numbers is None or len(numbers[0]) > 3:
        return None
    has_year = all(is_year(row[0]) for row in numbers)
    if not has_year and len(numbers[0]) > 1:
        # 03/05 may be either way round, and the last number of 'S1 19' or 'night 1, trip 2' may outrank the first.
        is_bare = not any(_words(names[0])) and not all(re.fullmatch(r"[0-9]+\.[0-9]+", name) for name in names)
        ends_like_year = min(row[-1] for row in numbers) > max(9, *(row[0] for row in numbers))
        backwards = sorted(numbers, key=lambda row: row[::-1])
        if is_bare or (backwards != sorted(numbers) and (ends_like_year or numbers == backwards)):
            return None
    elif not has_year and names[0][0].isdigit():
        # Such as 3 May, without its year.
        return None
    if has_year and len(numbers[0]) == 3 and not re.match(r"\D*[0-9]{4}", names[0]):
        return None
    return [name for _, name in sorted(zip(numbers, names, strict=True))]


def calendar_steps(names: Sequence[str]) -> list[int] | None:
    """The years, quarters or weeks from the first name to each, if the names are such and rise."""
    numbers, words = _numbers(names), set(_words(names[0]))
    if numbers is None or not all(is_year(row[0]) for row in numbers):
        return None
    if all(row[1:] == numbers[0][1:] for row in numbers):
        steps = [row[0] for row in numbers]
    elif len(numbers[0]) == 2 and words.intersection(_QUARTER):
        steps = [4 * year + quarter for year, quarter in numbers]
    elif len(numbers[0]) == 2 and words.intersection(_WEEK):
        steps = [date.fromisocalendar(year, 1, 1).toordinal() // 7 + week for year, week in numbers]
    else:
        return None
    return [step - steps[0] for step in steps] if steps == sorted(set(steps)) else None


def doubt_even_spacing(names: Sequence[str], are_all_listed: bool) -> None:
    """Warn if names that are read as evenly spaced skip years, or skip numbers that the user has not vouched for."""
    years = [int(match[0]) for name in names if (match := re.search(r"(?<!\d)(?:19|20)\d\d(?!\d)", name))]
    skips = len(years) == len(names) and any(abs(later - earlier) > 1 for earlier, later in pairwise(years))
    if not are_all_listed:
        pairs = pairwise(_numbers(names) or [])
        skips = skips or any(left[:-1] == right[:-1] and right[-1] - left[-1] > 1 for left, right in pairs)
    if skips:
        doubt(
            Topic.SPACING,
            f"The occasions {listing(names, 8)} skip some numbers, but are read as evenly spaced. "
            "Give the gaps in intervals=; or, if other occasions had no captures, list them all in times=.",
        )
