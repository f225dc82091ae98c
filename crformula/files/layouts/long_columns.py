"""Which column of a long table holds what."""

from dataclasses import dataclass, replace

import numpy as np

from crformula.data.arguments import UNITS, as_list
from crformula.errors import DataError
from crformula.files.layouts.flags import flag_column
from crformula.files.layouts.joined import joined_dates, joined_ids
from crformula.files.options import Options
from crformula.files.text.cells import distinct, first_row, to_number
from crformula.files.text.table import Table, fold, objects


@dataclass(frozen=True, kw_only=True)
class Roles:
    """Positions of columns. An id or a date in several parts is also joined into a column of its own."""

    id: int
    id_parts: list[int]
    occasion: int
    date_parts: list[int]
    are_months: bool
    period: int | None
    state: int | None
    freq: int | None
    seen: int | None
    lost: int | None
    dead: int | None
    resighted: int | None

    @property
    def used(self) -> set[int | None]:
        """The columns that are not covariates."""
        flags = self.seen, self.lost, self.dead, self.resighted
        return {self.id, self.occasion, *self.date_parts, self.period, self.state, self.freq, *flags}


def assign_roles(table: Table, options: Options) -> tuple[Table, Roles]:
    """The columns that the options name, in a table that has each as one column."""
    id_parts = [table.locate(name, "id") for name in as_list(options.id)]
    date_parts = [table.locate(name, "occasion") for name in as_list(options.occasion)]
    if not id_parts or not date_parts:
        raise DataError(
            "A table with a row for each capture needs both id= and occasion=: the columns that hold "
            "the animal's mark and the date or number of the occasion."
        )
    counted = table.find(["freq"]) if options.freq is None else None
    if options.freq is not None and options.freq is not False:
        counted = table.locate(options.freq, "freq")
    roles = Roles(
        id=id_parts[0],
        id_parts=id_parts,
        occasion=date_parts[0],
        date_parts=date_parts,
        are_months=False,
        period=_period_column(table, options),
        state=None if options.state is None else table.locate(options.state, "state"),
        freq=counted,
        seen=flag_column(table, options.seen, "seen"),
        lost=flag_column(table, options.lost, "lost"),
        dead=flag_column(table, options.dead, "dead"),
        resighted=flag_column(table, options.resighted, "resighted"),
    )
    if len(id_parts) > 1:
        table = joined_ids(table, id_parts)
        roles = replace(roles, id=len(table.names) - 1)
    if len(date_parts) > 1:
        table, are_months = joined_dates(table, date_parts)
        roles = replace(roles, occasion=len(table.names) - 1, are_months=are_months)
    named = [role for role in (roles.id, roles.occasion, roles.state, roles.freq, roles.period) if role is not None]
    if len(set(named)) < len(named):
        raise DataError("id=, occasion=, state=, freq= and periods= should each name a different column.")
    return _without_signs(table, roles, options)


def _period_column(table: Table, options: Options) -> int | None:
    """The column that `periods=` names, if it names one and not a calendar unit."""
    name = options.periods
    if not isinstance(name, str):
        return None
    # A year that is part of the date, or that bin_start= moves, is the calendar's.
    is_calendar = len(as_list(options.occasion)) > 1 or "-" in str(options.bin_start)
    if name in UNITS and (is_calendar or table.find([fold(name)]) is None):
        return None
    return table.locate(name, "periods")


def _without_signs(table: Table, roles: Roles, options: Options) -> tuple[Table, Roles]:
    """secr marks a death by a negative occasion. `lost=` naming the occasion's column asks for that reading."""
    places, texts = distinct(table.columns[roles.occasion])
    is_negative = np.array([text[:1] in ("-", "−") and (to_number(text) or 0) < 0 for text in texts])
    name = table.names[roles.occasion]
    if roles.lost == roles.occasion:
        columns = list(table.columns)
        columns[roles.occasion] = objects(text.lstrip("-−") for text in texts)[places]
        table = replace(table, columns=columns).joined(f"sign of {name}", is_negative[places])
        return table, replace(roles, lost=len(table.names) - 1)
    if is_negative.any() and options.times is None:
        numbers = [to_number(text) or 0.0 for text in texts]
        if all(number and number.is_integer() for number in numbers) and max(numbers) > 0:
            place = int(is_negative.argmax())
            raise DataError(
                f"The occasion {texts[place]} in column '{name}' at {table.origin.describe(first_row(places, place))} "
                f"is negative. Pass lost='{name}' if that marks a death, as in secr; or list all the occasions in "
                "times= if it is a time."
            )
    return table, roles
