"""The user's own marks for a missing value."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from crformula.data.arguments import as_list
from crformula.files.options import Options
from crformula.files.text.cells import distinct, to_number
from crformula.files.text.table import Table, cell_text, clean


def marks_for(table: Table, column: int, options: Options) -> list[str]:
    """What `na_values=` says is missing in one column."""
    marks = options.na_values
    if isinstance(marks, Mapping):
        own = [values for name, values in marks.items() if table.locate(name, "na_values") == column]
        marks = [mark for values in own for mark in as_list(values)]
    return [clean(cell_text(mark)).casefold() for mark in as_list(marks)]


def is_marked(cells: np.ndarray, marks: Collection[str]) -> np.ndarray:
    """Which cells hold a mark, in any case or with any decimals. Codes such as 0099 are not numbers."""
    numbers = {to_number(mark) for mark in marks} - {None}

    def matches(text: str) -> bool:
        if text.casefold() in marks:
            return True
        is_code = text.isdigit() and text.startswith("0")
        return bool(numbers) and not is_code and (to_number(text) in numbers or to_number(text, ",") in numbers)

    places, texts = distinct(cells)
    return np.array([matches(text) for text in texts], dtype=bool)[places]


def blanked(table: Table, options: Options, spare: Collection[int | None], keep: Collection[str] = ()) -> Table:
    """The table with marked cells empty, except in the `spare` columns and for the marks to `keep`."""
    if options.na_values is None:
        return table
    columns, levels = list(table.columns), dict(table.levels)
    for column, cells in enumerate(table.columns):
        marks = set() if column in spare else set(marks_for(table, column, options)).difference(keep)
        if marks and (marked := is_marked(cells, marks)).any():
            columns[column] = np.where(marked, np.array(None if cells.dtype == object else np.nan), cells)
            if column in levels:
                levels[column] = [level for level in levels[column] if cell_text(level).casefold() not in marks]
    return replace(table, columns=columns, levels=levels)
