"""An id or a date that is held in several columns."""

from datetime import date, timedelta

import numpy as np

from crformula.data.dates import full_years, month_number, readings, split_clock
from crformula.errors import DataError, listing
from crformula.files.text.cells import labels_of
from crformula.files.text.table import Table, fold, objects

_DATE_PARTS = {
    "year": ("year", "yr", "y", "yy", "yyyy", "annee", "année", "jahr", "ano", "año"),
    "month": ("month", "mon", "mo", "m", "mm", "mois", "monat", "mes"),
    "day": ("day", "d", "dd", "dy", "jour", "dia", "día"),
    "ordinal": ("doy", "yday", "jday", "julian", "julianday", "juliandate", "dayofyear"),
    "hour": ("hour", "hr", "h", "hh"),
    "minute": ("minute", "min"),
    "second": ("second", "sec", "s"),
}


def joined_ids(table: Table, columns: list[int]) -> Table:
    """The table with a last column of whole ids, such as north/12. An id is missing if any part is."""

    def quoted(part: str) -> str:
        return repr(part) if "/" in part else part

    rows = zip(*(labels_of(table, column).tolist() for column in columns), strict=True)
    ids = objects(None if None in parts else "/".join(map(quoted, parts)) for parts in rows)
    name = "_".join(table.names[column] for column in columns)
    return table.joined(f"{name}_id" if name in table.names else name, ids)


def joined_dates(table: Table, columns: list[int]) -> tuple[Table, bool]:
    """The table with a last column of whole dates, and whether they are months only."""
    parts = [labels_of(table, column) for column in columns]
    for column, cells in zip(columns, parts, strict=True):
        if (absent := np.flatnonzero(np.equal(cells, None))).size:  # type: ignore[call-overload]
            where = table.origin.describe_all(absent)
            raise DataError(f"The occasion is missing in column '{table.names[column]}' at {where}. Fill it in.")
    names = [table.names[column] for column in columns]
    roles = _roles(names, parts)
    if "year" in roles and all(year.isdigit() and len(year) <= 2 for year in parts[roles.index("year")]):
        short = sorted(set(map(int, parts[roles.index("year")])))
        year_of = dict(zip(short, map(str, full_years(short)), strict=True))
        parts[roles.index("year")] = objects(year_of[int(year)] for year in parts[roles.index("year")])
    rows = list(zip(*(cells.tolist() for cells in parts), strict=True))
    stamps = {}
    for row in dict.fromkeys(rows):
        try:
            stamps[row] = _stamp(dict(zip(roles, row, strict=True)))
        except (ValueError, OverflowError) as error:
            raise DataError(
                f"{listing(row)} in columns {listing(names)} at {table.origin.describe(rows.index(row))} is not a "
                f"date when read as {listing(roles)}. Correct it."
            ) from error
    return table.joined(", ".join(names), objects(map(stamps.get, rows))), set(roles) == {"year", "month"}


def _roles(names: list[str], parts: list[np.ndarray]) -> list[str]:
    """What each column holds, by its cells or its name, or else by its place in year, month, day."""
    roles = [_role(name, cells) for name, cells in zip(names, parts, strict=True)]
    usual = ["year", "month", "day", "hour", "minute", "second"][: len(roles)]
    fit_the_usual = all(role in ("", part) for role, part in zip(roles, usual, strict=False))
    # Unnamed parts are in order only if the first is plainly a year.
    if len(roles) == len(usual) >= 3 and fit_the_usual and (roles[0] or len(parts[0][0]) == 4):
        return usual
    calendar = set(roles) - {"clock", "hour", "minute", "second"}
    if calendar == {"year", "day"} and max(map(len, parts[roles.index("day")])) == 3:
        roles[roles.index("day")], calendar = "ordinal", {"year", "ordinal"}
    whole = ({"date"}, {"year", "month"}, {"year", "month", "day"}, {"year", "ordinal"})
    if calendar in whole and len(set(roles)) == len(roles):
        return roles
    mend = ""
    if len(names) == 2:
        outer, inner = names
        mend = f" If '{inner}' counts the occasions of each '{outer}', pass occasion='{inner}', periods='{outer}'."
    raise DataError(
        f"The columns {listing(names)} of occasion= do not make a date. It takes a year, month and day; a year and "
        f"a column named 'month' or 'doy' (day of the year); or a date and a time of day.{mend}"
    )


def _role(name: str, cells: np.ndarray) -> str:
    day, clock = split_clock(cells[0])
    if clock is not None and not day:
        return "clock"
    if fold(name) == "time" and all(map(str.isdecimal, cells)) and max(map(len, cells)) in (3, 4):
        return "clock"
    if readings(cells[0]):
        return "date"
    if month_number(cells[0]):
        return "month"
    return next((role for role, names in _DATE_PARTS.items() if fold(name) in names), "")


def _stamp(parts: dict[str, str]) -> str:
    """One row's parts as a date, with its time of day if it has one."""
    if "date" in parts:
        day = parts["date"]
    elif "ordinal" in parts:
        found = date(int(parts["year"]), 1, 1) + timedelta(days=int(parts["ordinal"]) - 1)
        if found.year != int(parts["year"]):
            raise ValueError("the year has no such day")
        day = str(found)
    else:
        month = month_number(parts["month"]) or int(parts["month"])
        day = str(date(int(parts["year"]), month, int(parts.get("day", 1))))
    if "hour" in parts:
        return f"{day} {int(parts['hour'])}:{int(parts.get('minute', 0)):02}:{int(parts.get('second', 0)):02}"
    if parts.get("clock", "").isdecimal():
        return "{} {}:{:02}".format(day, *divmod(int(parts["clock"]), 100))
    return f"{day} {parts['clock']}" if "clock" in parts else day
