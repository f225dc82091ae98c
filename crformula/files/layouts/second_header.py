"""A wide table's second header row, which may hold years, dates, sessions or effort."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from crformula.data.assumptions import Topic
from crformula.data.dates import readings, season_years
from crformula.files.layouts.wide import cell_symbol, column_symbols
from crformula.files.ledger import assume, doubt
from crformula.files.options import Options
from crformula.files.text.cells import MISSING, is_number, to_number
from crformula.files.text.header import ROW_OF_OCCASIONS
from crformula.files.text.table import Heading, Table, cell_text, clean, fold
from crformula.files.times.headers import HeaderTimes, header_family
from crformula.files.times.labels import dates_of
from crformula.files.times.names import calendar_steps, is_year

_MOST_ROWS = 3


def without_second_headers(table: Table, options: Options) -> tuple[Table, list[Heading]]:
    """Take off the first rows, if they hold numbers or dates where all rows below hold captures."""
    columns = [column for column, name in enumerate(table.names) if header_family(name)]
    if not table.has_header or len(columns) < 2 or len(table) < _MOST_ROWS + 1 or options.cells == "states":
        return table, []
    top = [[clean(cell_text(cells[row])) for cells in table.columns] for row in range(_MOST_ROWS)]
    for count in range(_MOST_ROWS, 0, -1):
        # As symbols, like the rows below, so that 1.0 is a capture here too.
        unnamed = [list(map(cell_symbol, row)) for row in top[:count] if not _is_named(row, columns[0], table)]
        if not all(sum(map(_is_figure, (row[column] for column in columns))) >= 2 for row in unnamed):
            continue
        body = table.take(np.arange(count, len(table)))
        symbols = {column: column_symbols(body, column) for column in columns}
        marks = [column for column in columns if all(len(symbol) <= 1 for symbol in symbols[column])]
        used = {"0", "1"}.union(*(symbols[column] for column in marks))
        if len(marks) >= 2 and len(body) >= 3 and all(_is_foreign(row, marks, used) for row in unnamed):
            return body, [Heading(top[row], table.origin.describe(row)) for row in range(count)]
    return table, []


def _is_named(row: list[str], first_occasion: int, table: Table) -> bool:
    """Whether a row is called 'effort' or the like, in a column where no other row is."""
    return any(
        ROW_OF_OCCASIONS.fullmatch(fold(cell)) and (table.columns[column] == cell).sum() == 1
        for column, cell in enumerate(row[:first_occasion])
    )


def _is_figure(cell: str) -> bool:
    return cell not in ("0", "1") and (is_number(cell) or header_family(cell) is not None)


def _is_foreign(row: list[str], columns: list[int], used: set[str]) -> bool:
    """Whether most of a row's cells occur nowhere among the captures."""
    cells = [row[column] for column in columns if row[column].lower() not in MISSING]
    foreign = [cell for cell in cells if cell not in used and _is_figure(cell)]
    return len(foreign) >= 2 and 2 * len(foreign) > len(cells) and ("0" not in cells or min(map(len, foreign)) > 1)


def with_second_headers(found: HeaderTimes, table: Table, below: list[Heading], options: Options) -> HeaderTimes:
    """Take the times from another header row if the header has none, and account for the other rows."""
    for heading in [*table.above, *below]:
        cells = [heading.cells[column] for column in found.columns]
        filled = [cell for cell in cells if cell]
        are_labels = len(filled) > 1 and all(is_number(cell) or header_family(cell) for cell in filled)
        if not are_labels and heading not in below:
            continue
        has_times = found.times is not None and found.times[0] not in range(1000)
        if are_labels and not has_times and (timed := _timed_by(cells, found, heading.where, options)):
            assume(Topic.HEADER, f"The second header, at {heading.where}, gives the times or periods of the occasions.")
            found = timed
            continue
        text = f"The row at {heading.where} is set aside as a second header."
        numbers = [to_number(cell) for cell in cells]
        if None not in numbers:
            name = next((cell for cell in heading.cells[: min(found.columns)] if cell), "effort")
            values = [int(number) if number is not None and number.is_integer() else number for number in numbers]
            text += f" To use it as a covariate, pass occasions={ {name: values} }."
        is_accounted_for = options.occasions is not None or (heading not in below and has_times)
        if is_accounted_for or (heading not in below and options.given("times", "intervals", "periods")):
            assume(Topic.HEADER, text)
        else:
            doubt(Topic.HEADER, text)
    return found


def _timed_by(cells: list[str], found: HeaderTimes, where: str, options: Options) -> HeaderTimes | None:
    """Years or dates, one for each occasion; or one label over each period, repeated or merged."""
    starts = [place for place, cell in enumerate(cells) if cell and (not place or cell != cells[place - 1])]
    labels = [cells[place] for place in starts]
    sizes = [end - start for start, end in pairwise([*starts, len(cells)])]
    times: list | None = season_years(labels)
    if all(label.isdecimal() and is_year(int(label)) for label in labels):
        times = list(map(int, labels))
    elif times is None and all(map(readings, labels)):
        times = dates_of(labels, lambda place: f"the header at {where}", options)
    if times and len(set(times)) == len(cells) and options.history is None:
        order = sorted(range(len(times)), key=times.__getitem__)
        return HeaderTimes(
            [found.columns[place] for place in order],
            sorted(times),
            [found.aliases[place] for place in order if found.aliases],
        )
    if starts[0] or len(labels) < 2 or (times is not None and times != sorted(set(times))):
        return None
    if len(labels) == len(cells):
        return replace(found, times=times, periods=None, names=[]) if times else _named_by(labels, found)
    if sizes == found.periods or (times and not found.periods):
        return replace(found, times=times, periods=sizes, names=[])
    return None


def _named_by(labels: list[str], found: HeaderTimes) -> HeaderTimes | None:
    """Headers such as Q1 2019, whose gaps are known."""
    return replace(found, times=None, periods=None, names=labels) if calendar_steps(labels) else None
