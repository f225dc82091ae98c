"""`read`: any layout in, `Captures` out."""

import os
from collections.abc import Mapping, Sequence
from typing import IO, Any

import pandas as pd

from crformula.api.captures import Captures
from crformula.files.options import Options
from crformula.files.reader import amended, read_study


def read(
    source: str | os.PathLike | IO | pd.DataFrame | Captures,
    *,
    times: Any = None,
    intervals: Any = None,
    periods: Any = None,
    time_unit: str | None = None,
    occasions: Any = None,
    groups: Mapping[str, Sequence] | pd.DataFrame | None = None,
    covariates: Sequence[str] | None = None,
    history: Any = None,
    freq: str | int | None = None,
    id: str | int | None = None,
    occasion: str | int | None = None,
    state: str | int | None = None,
    unknown: str | int | None = None,
    bin: str | None = None,
    pad: bool | int | None = None,
    blank: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Captures:
    """Read capture histories from a file or a DataFrame.

    The layout is told from the content: a column `ch` of histories, a column per occasion, a row per
    capture, MARK's .inp or E-SURGE's headed format. In a history `0` is missed, `.` is not sampled,
    and any other character is the state seen. A negative `freq` is that many animals not released
    at their last capture.

    Parameters
    ----------
    source
        A path, an open file, a DataFrame, or `Captures` to be given other timing.
    times
        When each occasion was, as numbers or dates; with `periods`, when each period was.
    intervals
        The gaps instead. Zeros join occasions into periods, as in MARK.
    periods
        The number of occasions in each primary period; or "year", "month", "week" or "day" to group
        dated occasions; or the column of a long table that holds the period.
    time_unit
        What one unit of time is when there are dates: "day", "week", "month" or "year".
    occasions
        Covariates of occasions, a row for each occasion or period; anything that `DataFrame` takes.
    groups, covariates
        What the number columns of a MARK file are, like ``{"sex": ["M", "F"]}`` and ``["mass"]``.
    history, freq
        The column of histories or the columns of occasions, and the column of counts, by name or by
        position from 0. ``freq=False`` says that each row is one animal.
    id, occasion, state
        The columns of a long table, which has a row for each capture.
    unknown
        The code of a capture whose state was not recorded.
    bin
        Pools the dates of a long table into occasions: "day", "week", "month" or "year".
    pad
        Puts back lost leading zeros, up to this many occasions; True means the longest history.
    blank
        What an empty cell of a wide table means: "0" for missed or "." for not sampled.
    dayfirst, decimal, delimiter, encoding, sheet
        Settle what a file leaves in doubt: 03/05/2021, 1,234, the character between cells, the
        code page, and the sheet of a workbook.

    Raises
    ------
    DataError
        If the data cannot be read without guessing. The message names the place and the mend.
    """
    options = Options(**{name: value for name, value in locals().items() if name != "source"})
    if not isinstance(source, Captures):
        return Captures(read_study(source, options))
    return Captures(amended(source._study, options)) if options.given() else source
