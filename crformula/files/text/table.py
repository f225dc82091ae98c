"""A table as it came, before its columns have meanings, and where each row came from."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from crformula.data import limits
from crformula.data.origin import Origin
from crformula.errors import DataError, listing, suggest

HISTORY_NAMES = (
    *("ch", "history", "histories", "capturehistory", "capturehistories", "encounterhistory"),
    *("encounterhistories", "detectionhistory", "caphist", "capthist", "enchist", "eh", "hist"),
)
ID_NAMES = (
    *("id", "animalid", "individualid", "indid", "tagid", "birdid", "fishid", "animal", "individual"),
    *("tag", "ring", "band", "pittag", "tagnumber", "ringnumber", "bandnumber"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_FULL_WIDTH = {point: point - 0xFEE0 for point in range(0xFF01, 0xFF5F)}
_PLAIN = _INVISIBLE | _FULL_WIDTH | {0xA0: 0x20}


class NumberCell(str):
    """The text of a cell that a workbook held as a number."""


class Heading(NamedTuple):
    """A row that describes the columns beside the header, and where it was."""

    cells: list[str]
    where: str


@dataclass(eq=False)
class Table:
    """Named columns of raw cells.

    `untyped` is set for files, whose text has yet to be told apart into numbers and words.
    `levels` holds the categories of categorical columns, and `ordered` those columns whose order was declared.
    `notes` is what our own writers left for `read`. `above` holds the rows that stood above the header.
    """

    names: list[str]
    columns: list[np.ndarray]
    origin: Origin
    untyped: bool = False
    has_header: bool = True
    decimal: str | None = None
    levels: dict[int, list] = field(default_factory=dict)
    ordered: set[int] = field(default_factory=set)
    notes: Any = None
    above: list[Heading] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.origin.keys)

    def find(self, candidates: Iterable[str]) -> int | None:
        """The column that has the earliest of these names, whatever its case and punctuation."""
        keys = list(map(fold, self.names))
        for candidate in candidates:
            if candidate in keys:
                return self._only([place for place, key in enumerate(keys) if key == candidate], candidate)
        return None

    def locate(self, wanted: Any, option: str) -> int:
        """The column that an option names, by header or else by position from 0."""
        name = clean(cell_text(wanted))
        is_position = isinstance(wanted, int | np.integer) and not isinstance(wanted, bool)
        if self.has_header or not is_position:
            places = [place for place, header in enumerate(self.names) if header == name]
            if not places and fold(name) and not is_position:
                places = [place for place, header in enumerate(self.names) if fold(header) == fold(name)]
            if places:
                return self._only(places, name)
        if is_position and -len(self.names) <= wanted < len(self.names):
            return int(wanted) % len(self.names)
        advice = suggest(name, self.names)
        if not self.has_header:
            advice = f"It has no header, so give positions from 0 to {len(self.names) - 1}."
        raise DataError(f"{option}= names the column {wanted!r}, which {self.origin.source} lacks. {advice}")

    def _only(self, places: list[int], name: str) -> int:
        if len(places) > 1:
            raise DataError(
                f"Columns {listing(place + 1 for place in places)} of {self.origin.source} "
                f"are each named '{name}'. Rename or remove all but one."
            )
        return places[0]

    def joined(self, name: str, column: np.ndarray) -> "Table":
        """The table with one more column."""
        return replace(self, names=[*self.names, name], columns=[*self.columns, column])

    def take(self, rows: np.ndarray) -> "Table":
        return replace(self, columns=[column[rows] for column in self.columns], origin=self.origin.take(rows))


def clean(text: str) -> str:
    """Text without surrounding space or invisible marks, its accents in one form."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text).translate(_PLAIN).strip()


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """A header without case, spaces or punctuation."""
    # R and Excel leave a wrongly decoded byte-order mark on the first header.
    return re.sub(r"^ï(»¿|\.\.)|[\W_]+", "", name.casefold())


def cell_text(value: object) -> str:
    """A cell of any type as it would be typed; empty when it is missing."""
    if isinstance(value, str):
        return str(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        number = float(value)
        if number.is_integer() and abs(number) < 1e15:
            return str(int(number))
        if number != number:
            return ""
        return np.format_float_scientific(number) if abs(number) >= 1e15 else repr(number)
    if isinstance(value, np.datetime64):
        return cell_text(pd.Timestamp(value))
    if isinstance(value, datetime) and value.time() == time():
        return date(value.year, value.month, value.day).isoformat()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def objects(values: Iterable) -> np.ndarray:
    """A one-dimensional array of Python objects."""
    return np.fromiter(values, dtype=object)


def from_frame(frame: pd.DataFrame, wanted: Iterable[str] = ()) -> Table:
    """A DataFrame's columns as arrays, with the index as a column when it is named."""
    limits.require(len(frame.columns), limits.COLUMNS, "columns in the table", "Keep those that you need.")
    index = frame.index
    series = list(frame.items())
    for level, name in enumerate(index.names):
        is_needed = isinstance(name, str) and (name in wanted or fold(name) in ("ch", *ID_NAMES))
        if is_needed and name not in frame.columns:
            series.append((name, index.get_level_values(level)))
    keys = np.asarray(index) if index.dtype.kind in "iu" else objects(map(cell_text, index))
    table = Table([], [], Origin("row", keys.copy()), notes=frame.attrs.get("crformula"))
    table.has_header = not len(series) or [name for name, _ in series] != list(range(len(series)))
    for name, values in series:
        if isinstance(dtype := values.dtype, pd.CategoricalDtype):
            table.levels[len(table.names)] = dtype.categories.tolist()
            if dtype.ordered:
                table.ordered.add(len(table.names))
        header = clean("_".join(filter(None, map(cell_text, name))) if isinstance(name, tuple) else cell_text(name))
        table.names.append(header if table.has_header else f"column{name}")
        table.columns.append(_array(values))
    return table


def _array(values: pd.Series | pd.Index) -> np.ndarray:
    """Numbers and truth values in NumPy's types, and all else as objects."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biufO":
        return np.asarray(values.values)
    if dtype.kind in "biuf" and not isinstance(dtype, pd.SparseDtype):
        if not values.isna().any():
            return values.to_numpy(dtype={"b": bool, "i": np.int64, "u": np.uint64, "f": float}[dtype.kind])
        if dtype.kind in "bf":
            return values.to_numpy(dtype=float, na_value=np.nan)
    return np.asarray(values.array if dtype.kind == "O" else values.astype(object), dtype=object)
