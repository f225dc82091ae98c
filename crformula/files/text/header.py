"""Which of a table's first rows is its header, if any is."""

import re
from itertools import pairwise

from crformula.data.arguments import as_list
from crformula.data.dates import readings
from crformula.files.options import Options
from crformula.files.text.cells import is_number, to_number
from crformula.files.text.table import HISTORY_NAMES, ID_NAMES, fold

Rows = list[list[str]]

CROSSES = frozenset("xX×✓✔✗✘√*+")
_CROSSES_AND_BLANKS = CROSSES | {"", "-", "–"}
# What people call a row that describes the occasions.
ROW_OF_OCCASIONS = re.compile(
    r"(?:trap|net|survey|sampling)?(?:effort|nights|hours|days)|traps|nets|observers?|weather|temp(?:erature)?|dates?"
)
_UNIT = re.compile(r"[(\[][^\d()]{1,20}[)\]]|[mk]?g|[mck]?m|%|°C|days|years|-|units?")
_HISTORY = re.compile(r"[01.]{2,}|0[0-9A-Za-z.]+|(?=.*00)[0-9A-Z.]+")
_YEAR_OR_DATE = re.compile(r"[A-Za-z]?(?:(?:19|20)\d\d|(?=.*[2-9])\d\d?\.\d\d?\.\d\d(?:\d\d)?|20\d{6})")


def known_headers(options: Options) -> set[str]:
    """Names that mark a row as the header."""
    return ({fold(name) for name in options.column_names()} - {""}) or {*HISTORY_NAMES, "freq"}


def fill(row: list[str]) -> int:
    """The number of cells that hold something."""
    return len(row) - row.count("")


def is_history(cell: str) -> bool:
    """Whether a cell is much more likely a history than a name."""
    return bool(_HISTORY.fullmatch(cell)) and not _YEAR_OR_DATE.fullmatch(cell)


def has_captures(row: list[str]) -> bool:
    """Whether a row has a history, or the 0 or 1 of a wide table."""
    return any(cell in ("0", "1") or is_history(cell) for cell in row)


def is_units(row: list[str]) -> bool:
    """Whether a row gives the units of the columns above it."""
    return all(_UNIT.fullmatch(cell) for cell in row if cell)


def counted_runs(numbers: list[int]) -> list[int] | None:
    """The lengths of the runs in 1, 2, 3, 1, 2; None unless the numbers count from 1 more than once."""
    ends = [number for number, following in pairwise([*numbers, 1]) if following == 1]
    are_runs = len(ends) > 1 and sum(ends) == len(numbers) and 2 * ends.count(1) < len(ends)
    return ends if are_runs and numbers == [step for end in ends for step in range(1, end + 1)] else None


def find_header(top: Rows, options: Options) -> tuple[int | None, int]:
    """The row of the header, if there is one, and the first row of data."""
    usual = sorted(map(fill, top))[len(top) * 3 // 4]
    rows = [place for place, row in enumerate(top) if fill(row) == usual or not row[0].startswith("#")]
    if options.header is False:
        return None, rows[0]
    if (header := _named_header(top, rows, usual, options)) is not None:
        return header, header + 1
    if (header := _header_over_crosses(top, rows)) is not None:
        return header, header + 1
    header, start = _header_by_content(top, rows, usual, options)
    return (start, start + 1) if header is None and options.header else (header, start)


def _header_over_crosses(top: Rows, rows: list[int]) -> int | None:
    """The last row that names several columns, below which those columns hold only crosses and blanks."""
    for place in rows[:10]:
        columns = [column for column, cell in enumerate(top[place]) if cell not in _CROSSES_AND_BLANKS]
        below = [{row[column] for row in top[place + 1 :]} for column in columns]
        if sum(cells <= _CROSSES_AND_BLANKS and bool(cells & CROSSES) for cells in below) >= 2:
            return None if has_captures(top[place]) and "0" in top[place] else place
    return None


def _header_by_content(top: Rows, rows: list[int], usual: int, options: Options) -> tuple[int | None, int]:
    """The last full row above the first that holds observations."""
    first_full = next(place for place in rows if fill(top[place]) >= usual)
    if _has_values_at_positions(top[first_full:], options) and not any(fill(row) > 1 for row in top[:first_full]):
        return None, next(place for place in rows if place == first_full or has_captures(top[place]))
    start = next((place for place in rows if _is_data(top, place) and not _is_caption(top, place)), None)
    if start is None:
        return first_full, first_full + 1
    above = [place for place in rows if place < start and fill(top[place]) >= min(2, usual)]
    above = [place for place in above if not is_units(top[place])]
    while len(above) > 1 and _are_measurements(top[above[-1]], top[above[-2]]):
        above.pop()
    if above and fill(top[above[-1]]) >= fill(top[start]) / 2:
        return above[-1], above[-1] + 1
    return None, start


def _are_measurements(row: list[str], upper: list[str]) -> bool:
    """Whether a row has plain numbers, such as effort, under a row that names their columns."""
    if ROW_OF_OCCASIONS.fullmatch(fold(row[0])) and fold(upper[0]) in ID_NAMES:
        return True
    columns = [column for column, cell in enumerate(row) if is_number(cell)]
    if len(columns) < 2 or not all(upper[column] for column in columns):
        return False
    numbers = [int(row[column]) if row[column].isdecimal() else 0 for column in columns]
    if counted_runs(numbers) or numbers == list(range(1, len(numbers) + 1)) or fold(row[0]) in ID_NAMES:
        return False
    are_years = min(numbers) > 1000 and fold(upper[0]) not in ID_NAMES
    return not are_years and len({upper[column] for column in columns}) == len(columns)


def _named_header(top: Rows, rows: list[int], usual: int, options: Options) -> int | None:
    """The row with most of the names that we look for, and then the fullest: a title may have one too."""
    known = known_headers(options)
    hits = {place: len(known.intersection(map(fold, top[place]))) for place in rows}
    named = [place for place in rows if hits[place]]
    if not options.column_names():
        # Among the data, CH is a country or an observer.
        data = (place for place in rows[1:] if has_captures(top[place]) and fill(top[place]) >= usual - 1 > 1)
        first_data = next(data, len(top))
        named = [place for place in named if place < first_data or top[place][0] == "ch"]
    if not named:
        return None
    header = max(named, key=lambda place: (hits[place], min(fill(top[place]), usual)))
    is_title = fill(top[header]) == 1 and usual > 2 and header + 1 < len(top) and not _is_data(top, header + 1)
    return None if is_title else header


def _has_values_at_positions(top: Rows, options: Options) -> bool:
    """Whether the first row has a count, a time or a history where an option's position says one is."""

    def cells(position: object) -> list[str]:
        if type(position) is int and -len(top[0]) <= position < len(top[0]):
            return [row[position] for row in top]
        return []

    times = [column for position in as_list(options.occasion) if (column := cells(position))]
    if any(is_number(column[0]) or readings(column[0]) for column in [*times, cells(options.freq)] if column):
        return True
    if any(column[0] in column[1:] for column in [*times, cells(options.id)] if column):
        return True
    histories = cells(*as_list(options.history)) if len(as_list(options.history)) == 1 else []
    if len(histories) < 2 or len(set(map(len, histories))) > 1:
        return False
    return histories[0].isdigit() or set(histories[0]) <= set("".join(histories[1:]))


def _is_caption(top: Rows, place: int) -> bool:
    """Whether a row with a number in it, such as 'Year: 2021', still lies above the header."""
    least = max(2, fill(top[place]) + has_captures(top[place]))
    below = range(place + 1, min(len(top), place + 6))
    return any(fill(top[other]) >= least and not _is_data(top, other) for other in below)


def _is_data(top: Rows, place: int) -> bool:
    """Whether a row holds observations rather than names."""
    row = top[place]
    if fold(row[0]) in ID_NAMES and all(other[0] != row[0] for other in top[place + 1 : place + 3]):
        return False
    following = top[place + 1 : place + 4]
    if following and any(
        readings(cell) and all(readings(other[at]) for other in following) for at, cell in enumerate(row[:20])
    ):
        return True
    numbered = [column for column, cell in enumerate(row) if is_number(cell)]
    if _are_labels_of_occasions(top[place:], numbered):
        return False
    if numbered or any(is_history(cell) and cell[0] in "0." for cell in row):
        return True
    first, below = row[0], [other[0] for other in top[place + 1 :]]
    symbols = set("".join(below)) or set("ABCD.")
    is_like_those_below = all(len(cell) == len(first) for cell in below) and set(first) <= symbols | {"0"}
    return bool(first) and is_like_those_below and "0" in symbols | set(first)


def _are_labels_of_occasions(top: Rows, columns: list[int]) -> bool:
    """Whether the numbers in the first row are years, or count 1, 2, 3 above the symbols of a wide table."""
    cells = [top[0][column] for column in columns]
    if len(cells) < 2 or not all(cell.isascii() and cell.isdigit() and len(cell) < 9 for cell in cells):
        return False
    values = list(map(int, cells))
    below = {row[column] for row in top[1:] for column in columns}
    is_ordered = values in (sorted(set(values)), sorted(set(values), reverse=True))
    heads_symbols = all((to_number(cell) or 0) < 10 for cell in below)
    if all(1800 <= value <= 2200 or readings(str(value)) for value in values):
        return is_ordered or heads_symbols
    if all(len(cell) == 2 for cell in cells):
        return heads_symbols and bool(below)
    is_counted = (is_ordered or counted_runs(values) is not None) and heads_symbols and min(values) > 0
    return is_counted and (str(max(values)) not in below or fold(top[0][0]) in ID_NAMES)
