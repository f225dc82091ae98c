"""What the user asked of `read`, checked for type before any file is opened."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, time
from typing import Any

import numpy as np

from crformula.data.arguments import UNITS, as_list, require_choice
from crformula.data.dates import Order
from crformula.errors import DataError
from crformula.files.times.bins import Bins, BinStart, bin_length


@dataclass(frozen=True, eq=False)
class Options:
    """The keyword arguments of `read`, which documents them."""

    times: Any = None
    intervals: Any = None
    periods: Any = None
    time_unit: str | None = None
    occasions: Any = None
    groups: Any = None
    covariates: Any = None
    history: Any = None
    freq: Any = None
    id: Any = None
    occasion: Any = None
    state: Any = None
    unknown: Any = None
    bin: str | None = None
    pad: bool | int | None = None
    blank: str | int | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    bin_start: str | date | time | None = None
    seen: Any = None
    lost: Any = None
    repeats: str | None = None
    cells: str | None = None
    na_values: Any = None
    header: bool | None = None
    yearfirst: bool | None = None
    live_dead: bool | None = None
    dead: Any = None
    resighted: Any = None
    entry: Any = None
    exit: Any = None
    last_alive: Any = None
    end: Any = None

    def __post_init__(self) -> None:
        require_choice("time_unit", self.time_unit, UNITS)
        if self.bin is not None:
            bin_length(self.bin)
        BinStart.parse(self.bin_start)
        require_choice("repeats", self.repeats, ("first", "last"))
        require_choice("cells", self.cells, ("states", "counts"))
        require_choice("live_dead", self.live_dead, ("True", "False"))
        require_choice("header", self.header, ("True", "False"))
        require_choice("yearfirst", self.yearfirst, ("True", "False"))
        if self.yearfirst and self.dayfirst:
            raise DataError("Pass dayfirst=True or yearfirst=True, not both.")
        require_choice("decimal", self.decimal, (".", ","))
        require_choice("blank", self.blank, ("0", "."))
        require_choice("dayfirst", self.dayfirst, ("True", "False"))
        if self.pad is not None and not (isinstance(self.pad, int | np.integer) and self.pad >= 0):
            raise DataError(f"pad={self.pad!r} should be the number of occasions, or True for the longest.")
        delimiter = self.delimiter
        if delimiter is not None and not (
            isinstance(delimiter, str) and len(delimiter) == 1 and delimiter not in '"\r\n\0'
        ):
            raise DataError(f"delimiter={delimiter!r} should be one character, such as ';', or ' '.")
        if self.unknown is not None:
            code = str(self.unknown).strip()
            if not isinstance(self.unknown, str | int | np.integer) or code in ("0", "."):
                raise DataError(
                    f"unknown={self.unknown!r} should be one code, such as 'U', "
                    "other than '0' (missed) and '.' (not sampled)."
                )
            object.__setattr__(self, "unknown", code)

    @property
    def date_order(self) -> Order | None:
        """The order of the parts of dates, if the user gave one."""
        if self.yearfirst:
            return Order.YEAR_FIRST
        if self.dayfirst is None:
            return None
        return Order.DAY_FIRST if self.dayfirst else Order.MONTH_FIRST

    @property
    def lists_deaths(self) -> bool:
        """Whether `dead=` lists the values that mean death, so that all others mean none."""
        return isinstance(self.dead, Mapping)

    def bins(self, text: str, first: date) -> Bins:
        """The bins of `bin=` or `periods=`, for a study that begins on `first`."""
        return Bins.of(text, BinStart.parse(self.bin_start), first)

    def given(self, *names: str) -> list[str]:
        """Those of the named options, or of all, that the user set."""
        values = vars(self)
        return [name for name in names or values if values[name] is not None]

    def refuse(self, names: Iterable[str], reason: str) -> None:
        """Stop at an option that would otherwise be ignored."""
        for name in names:
            if getattr(self, name) is not None:
                raise DataError(f"{name}= does not apply here: {reason}.")

    def refuse_counts(self) -> None:
        """Stop at cells='counts' in a layout that has no cells of occasions."""
        if self.cells == "counts":
            self.refuse(["cells"], "only a table with a column per occasion has cells that count captures")

    def column_names(self) -> list[str]:
        """The headers that the user says the table has."""
        named = [self.freq, self.state, self.seen, self.lost, self.dead, self.entry, self.exit, self.last_alive]
        named += [*as_list(self.id), *as_list(self.occasion), *as_list(self.history)]
        return [name for name in named if isinstance(name, str)]
