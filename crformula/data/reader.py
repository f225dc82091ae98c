"""`read`: any layout in, `Captures` out."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import IO, Any

import numpy as np
import pandas as pd

from crformula.data.by_animal import read_by_animal
from crformula.data.captures import Captures
from crformula.data.codes import UNKNOWN, UNSAMPLED, is_caught
from crformula.data.covariates import occasion_covariates, require_distinct
from crformula.data.delimited import to_grid
from crformula.data.grid import to_table
from crformula.data.headed import is_headed, read_headed
from crformula.data.inp import is_inp, read_inp, warn_of_repeated_tags
from crformula.data.long import read_long
from crformula.data.notes import from_comment
from crformula.data.options import Options
from crformula.data.source import decode, load, without_comments
from crformula.data.table import Table, fold, from_frame
from crformula.data.workbook import is_workbook, read_workbook
from crformula.errors import DataError, DataWarning, warn

_OF_CAPTURES = ("times", "intervals", "periods", "time_unit", "occasions", "unknown", "dayfirst")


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
    if isinstance(source, Captures):
        return _amended(source, options) if options.given() else source
    if isinstance(source, pd.DataFrame):
        options.refuse(["delimiter", "encoding", "sheet"], "the source is a DataFrame, not a file")
        table = from_frame(source, options.column_names())
        table.decimal = decimal
    else:
        table, options = _from_file(source, options)
    return _from_table(table, options)


def _amended(data: Captures, options: Options) -> Captures:
    if others := [name for name in options.given() if name not in _OF_CAPTURES]:
        options.refuse(others, "the data are already read")
    if options.unknown is not None and options.unknown != data._unknown and (data._codes == UNKNOWN).any():
        raise DataError(f"These data already have unknown={data._unknown!r}. Read the source again to change it.")
    table = replace(from_frame(data.to_frame()), origin=data._origin)
    return replace(_from_table(table, options), _truth=data._truth)


def _from_file(source: Any, options: Options) -> tuple[Table, Options]:
    content, name = load(source)
    if isinstance(content, bytes) and is_workbook(content):
        options.refuse(["delimiter", "encoding"], f"{name} is a workbook")
        return read_workbook(content, name, options), options
    options.refuse(["sheet"], f"{name} is text, not a workbook")
    text = decode(content, name, options.encoding)
    try:
        bare = without_comments(text, name)
    except DataError:
        # In an ordinary table, /* may be part of a cell.
        start = text.partition("/*")[0]
        if not start.strip() or is_headed(start) or is_inp(start, options):
            raise
        bare = text
    if is_headed(bare):
        return read_headed(bare, name, options)
    if is_inp(bare, options):
        warn_of_repeated_tags(text, name)
        return read_inp(bare, name, options, from_comment(text, name))
    return to_table(to_grid(bare if text.lstrip().startswith("/*") else text, name, options), options), options


def _from_table(table: Table, options: Options) -> Captures:
    source = table.origin.source
    options.refuse(
        ["groups", "covariates"], f"it names the number columns of a MARK .inp file, and {source} is not one"
    )
    if not len(table):
        raise DataError(f"There are no rows of data in {source}, so no animals. Check the source.")
    if not options.given("history", "id", "occasion") and table.find(["ch"]) is None:
        named = {fold(name): name for name in table.names}
        if "id" in named and "occasion" in named:
            state = options.state or named.get("state")
            options = replace(options, id=named["id"], occasion=named["occasion"], state=state)
    is_long = options.given("occasion", "state")
    data = _with_animals_only(read_long(table, options) if is_long else read_by_animal(table, options), source)
    if options.occasions is not None:
        of_occasions, levels = occasion_covariates(options.occasions, data._schedule)
        kept = {name: order for name, order in data._levels.items() if name not in of_occasions}
        data = replace(data, _occasions=data._occasions | of_occasions, _levels=kept | levels)
    require_distinct([*data._covariates, *data._varying], data._occasions)
    return data


def _with_animals_only(data: Captures, source: str) -> Captures:
    """Without rows that have no capture or count no animal, and without states that only they had."""
    # A product is much faster than any() along short rows.
    is_seen = np.einsum("ij->i", is_caught(data._codes))
    is_counted = data._freq > 0
    is_kept = is_seen & is_counted
    if is_kept.all():
        return data
    if not is_kept.any():
        raise DataError(f"No animal was caught in {source}: every history is all zeros or has a freq of 0.")
    if (unseen := np.flatnonzero(~is_seen & is_counted)).size:
        warn(
            f"All-zero histories, with no capture, are set aside: {data._origin.describe_all(unseen)}. "
            "Only animals that were caught belong in the data.",
            DataWarning,
        )
    rows = np.flatnonzero(is_kept)
    codes = data._codes[rows]
    is_left = np.array([(codes == code).any() for code in range(1, len(data.states) + 1)])
    if not is_left.any():
        raise DataError(f"No capture in {source} has a known state. Leave out unknown=.")
    recode = np.array([0, *np.cumsum(is_left), UNKNOWN, UNSAMPLED], dtype=np.int8)
    states = [state for state, left in zip(data.states, is_left, strict=True) if left]
    return data._resampled(rows, recode[codes], data._freq[rows], data._lost[rows], states=states)
