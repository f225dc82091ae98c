"""`read`: any layout in, `Captures` out."""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, time
from typing import IO, Any, Literal, Protocol

import pandas as pd

from crformula.api.captures import Captures
from crformula.data.room import Room
from crformula.engine.memory import memory_limit
from crformula.files.options import Options
from crformula.files.reader import amended, read_study

Column = str | int
Flag = Column | Mapping[str, Any] | Literal[False]
Unit = Literal["day", "week", "month", "year"]


class ForeignTable(Protocol):
    """A table of polars, Arrow or another library that narwhals knows."""

    @property
    def columns(self) -> Any: ...


def read(
    source: str | os.PathLike | IO | pd.DataFrame | ForeignTable | Captures,
    *,
    times: Iterable[Any] | None = None,
    intervals: Iterable[float] | None = None,
    periods: Iterable[int] | str | None = None,
    time_unit: Unit | None = None,
    occasions: Mapping[str, Any] | pd.DataFrame | ForeignTable | None = None,
    groups: Mapping[str, Sequence] | pd.DataFrame | ForeignTable | None = None,
    covariates: Sequence[str] | None = None,
    history: Column | Iterable[Column] | None = None,
    freq: Column | Literal[False] | None = None,
    id: Column | Sequence[Column] | None = None,
    occasion: Column | Sequence[Column] | None = None,
    state: Column | None = None,
    seen: Flag | None = None,
    lost: Flag | None = None,
    live_dead: bool | None = None,
    dead: Flag | None = None,
    resighted: Flag | None = None,
    entry: Column | None = None,
    exit: Column | None = None,
    last_alive: Column | None = None,
    end: float | str | date | None = None,
    repeats: Literal["first", "last"] | None = None,
    unknown: str | int | None = None,
    bin: str | None = None,
    bin_start: str | date | time | None = None,
    pad: bool | int | None = None,
    blank: Literal["0", "."] | None = None,
    cells: Literal["states", "counts"] | None = None,
    na_values: str | float | Iterable[Any] | Mapping[str, Any] | None = None,
    header: bool | None = None,
    dayfirst: bool | None = None,
    yearfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Captures:
    """Read capture histories from a file or a DataFrame.

    The layout is told from the content: a column `ch` of histories, a column per occasion, a row per
    capture, MARK's .inp, recovery matrices and nests, a table of entry, exit and fate, or E-SURGE's headed
    format. In a history `0` is missed, `.` is not sampled,
    and any other character is the state seen. A negative `freq` is that many animals not released
    at their last capture. What the reader decides without being told is in the result's `assumptions`.

    Columns are given by name, or by position from 0.

    Parameters
    ----------
    source
        A path, an open file, a table of pandas, polars or Arrow, or `Captures` to be given other timing.
    times
        When each occasion was, as numbers, dates or names; with `periods`, when each period was.
    intervals
        The gaps instead. Zeros join occasions into periods, as in MARK.
    periods
        The number of occasions in each primary period; or "year", "month", "week" or "day" to group
        dated occasions; or the column of a long table that holds the period.
    time_unit
        What one unit of time is when there are dates, and so the span that survival refers to.
    occasions
        Covariates of occasions, a row for each occasion or period; anything that `DataFrame` takes. Or rows in any
        order, keyed by `time` or `period`, and also by `state` or covariates of the animals.
    groups
        The groups that a MARK file's columns of counts stand for, like ``{"sex": ["M", "F"]}``.
    covariates
        The names of the numbers that follow the counts in a MARK file, like ``["mass"]``.
    history
        The column of histories, or the columns of occasions in time order.
    freq
        The column that counts the animals with each history. False says that each row is one animal.
    id
        The column of the animal's mark, or several that identify it together, like ``["site", "tag"]``.
    occasion
        A long table's column of dates, numbers or names; or the parts of a date, like
        ``["year", "month", "day"]`` or ``["date", "time"]``.
    state
        A long table's column of states.
    seen
        A long table's column that says whether a row is a capture: 1 and 0, yes and no, or a count. Other
        values that mean yes are listed like ``{"result": ["hit"]}``. False says that every row is one.
    lost
        The column that says whether the animal died or was removed at this capture, written as for `seen`.
        Naming the column of occasions reads a negative occasion as a death. False says that there is none.
    live_dead
        True if the histories are MARK's LDLD pairs: on each occasion a capture, and then in the interval after it
        1 for found dead or 2 for resighted alive. False confirms that they are live captures.
    dead
        The column that says whether a long table's row is a death, or whether a spell under watch ended in one.
        Written as for `seen`, like ``{"event": ["shot", "found dead"]}``.
    resighted
        The column that says whether a long table's row is a live sighting between occasions, for `barker`.
    entry, exit
        The columns of the times at which each animal or nest came under watch, and left it.
    last_alive
        The column of the last day on which each nest was active.
    end
        In data with deaths, when the interval after the last occasion ends. `times` or `intervals` may have
        one more entry instead.
    repeats
        Which of an animal's captures on one occasion gives its state and covariates.
    unknown
        The code of a capture whose state was not recorded.
    bin
        Pools the dates of a long table into occasions: "day", "week", "month", "year", or a number of them
        like "10 days".
    bin_start
        Where bins and calendar periods begin: "07-01" for winters, "12:00" for nights, or a whole date.
    pad
        Puts back lost leading zeros, up to this many occasions; True means the longest history.
    blank
        What an empty cell of a wide table or of `seen` means: "0" for missed or "." for not sampled.
    cells
        Whether numbers above 1 in a wide table are "states" or "counts" of captures. In any layout,
        "states" also confirms a state that looks like a slip.
    na_values
        More marks for a missing value, like ``[-999, "unmarked"]``, or those of each column, like
        ``{"mass": [0]}``. A long table's captures with such an id are set aside.
    header
        Whether the table has a header, when its content leaves that in doubt.
    dayfirst
        Whether 03/05/2021 is the third of May.
    yearfirst
        Whether 21/05/03 is in 2021.
    decimal
        The mark that starts the decimals, which settles 1,234.
    delimiter
        The character between cells.
    encoding
        The code page of text that is not Unicode.
    sheet
        The sheet of a workbook, by name or position.

    Raises
    ------
    DataError
        If the data cannot be read without guessing. The message names the place and the mend.
    """
    options = Options(**{name: value for name, value in locals().items() if name != "source" and value is not None})
    with Room(memory_limit):
        if not isinstance(source, Captures):
            return Captures(read_study(source, options))
        return Captures(amended(source._study, options)) if options.given() else source
