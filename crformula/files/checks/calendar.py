"""Evidence that the calendar or the clock cuts one visit in two, or that a date is a slip."""

from collections import Counter
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from itertools import pairwise

from crformula.data.assumptions import Topic
from crformula.files.ledger import doubt
from crformula.files.times.bins import Bins

# In days: the longest pause inside one visit or field season, the longest such visit, and the least gap between two.
_VISITS = {"week": (1, 4, 3), "month": (3, 14, 14), "year": (92, 240, 150)}


def doubt_split_visits(days: Sequence[date], bins: Bins, as_periods: bool) -> None:
    """Warn if sorted dates form short visits with long gaps between, and the end of a bin falls inside one."""
    if bins.unit not in _VISITS or bins.length > 1:
        return
    pause, longest, least_gap = _VISITS[bins.unit]
    visits = [[days[0]]]
    for earlier, later in pairwise(days):
        if (later - earlier).days > pause:
            visits.append([])
        visits[-1].append(later)
    split = [visit for visit in visits if bins.number(visit[0]) != bins.number(visit[-1])]
    are_visits = 2 * sum(len(visit) > 1 for visit in visits) > len(visits) > 1
    if not split or not are_visits or any((visit[-1] - visit[0]).days > longest for visit in visits):
        return
    if any((later[0] - earlier[-1]).days < least_gap for earlier, later in pairwise(visits)):
        return
    if start := _clear_start(visits, bins.unit):
        mend = f"Pass bin_start='{start}' to keep each together"
    elif as_periods:
        mend = f"Pass periods={[len(visit) for visit in visits]} to keep each together"
    else:
        mend = "To keep each together, number them in a column and name that as the occasion"
    doubt(
        Topic.OCCASIONS,
        f"The dates fall into {len(visits)} bouts of sampling, and the end of a {bins.unit} splits that of "
        f"{split[0][0]} to {split[0][-1]} into two {'periods' if as_periods else 'occasions'}. {mend}.",
    )


def _clear_start(visits: list[list[date]], unit: str) -> str | None:
    """A first day of the year that gives each field season a year of its own, if there is one."""
    if unit != "year":
        return None
    for month in sorted(range(2, 13), key=lambda month: abs(month - 7)):
        bins = Bins(unit, anchor=date(1, month, 1))
        firsts, lasts = ([bins.number(visit[end]) for visit in visits] for end in (0, -1))
        if firsts == lasts and len(set(firsts)) == len(firsts):
            return f"{month:02}-01"
    return None


def doubt_split_nights(days: Sequence[date], clocks: Sequence[timedelta]) -> None:
    """Warn if captures are made only at night, and midnight falls among them."""
    hours = [clock / timedelta(hours=1) for clock in clocks]
    evenings = {day for day, hour in zip(days, hours, strict=True) if hour >= 18}
    mornings = {day - timedelta(days=1) for day, hour in zip(days, hours, strict=True) if 0 < hour < 5}
    if (nights := evenings & mornings) and not any(10 <= hour < 15 for hour in hours):
        doubt(
            Topic.OCCASIONS,
            f"Captures are made at night, and midnight splits the night of {min(nights)} between two days. "
            "Pass bin_start='12:00' to keep each night together.",
        )


def doubt_lone_date(rows_on: Counter[date], where: Callable[[date], str]) -> None:
    """Warn of a first or last date that has one row and lies far from all the others."""
    days = sorted(rows_on)
    if len(days) < 4 or rows_on.total() < 20:
        return
    for lone, rest in ((days[0], days[1:]), (days[-1], days[:-1])):
        distance = min(abs(lone - rest[0]), abs(lone - rest[-1])).days
        if rows_on[lone] == 1 and distance > max(180, 2 * (rest[-1] - rest[0]).days):
            doubt(
                Topic.DATES,
                f"{lone} ({where(lone)}) lies far from all other dates, which run from {rest[0]} to {rest[-1]}. "
                "Correct it if it is a slip.",
            )
