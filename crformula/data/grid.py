"""Finding the table in a grid of cells: its header, and the rows and columns that are not data."""

import re
from dataclasses import dataclass

import numpy as np

from crformula.data.cells import MISSING, is_number, to_number
from crformula.data.dates import readings
from crformula.data.options import Options
from crformula.data.table import HISTORY_NAMES, Origin, Table, clean, fold
from crformula.errors import DataError, DataWarning, warn

_TOP = 60
_TOTALS = re.compile(r"(grand |sub)?totals?:?|sum:?|summe|gesamt|somme|totale", re.IGNORECASE)
_UNIT = re.compile(r"[(\[][^\d()]{1,20}[)\]]|[mk]?g|[mck]?m|%|°C|days|years|-|units?")
_YEAR_OR_DATE = re.compile(r"[A-Za-z]?(?:(?:19|20)\d\d|(?=.*[2-9])\d\d?\.\d\d?\.\d\d(?:\d\d)?|20\d{6})")
_HISTORY = re.compile(r"[01.]{2,}|0[0-9A-Za-z.]+|[0-9A-Z.]*00[0-9A-Z.]*")


@dataclass(eq=False)
class Grid:
    """Rows of text cells, padded with empty ones. `widths` counts the cells that each row really had."""

    cells: np.ndarray
    origin: Origin
    widths: np.ndarray | None = None
    keeps_empty_cells: bool = True

    def take(self, rows: np.ndarray) -> "Grid":
        widths = None if self.widths is None else self.widths[rows]
        return Grid(self.cells[rows], self.origin.take(rows), widths, self.keeps_empty_cells)


def known_headers(options: Options) -> set[str]:
    """Names that mark a row as the header."""
    return ({fold(name) for name in options.column_names()} - {""}) or {*HISTORY_NAMES, "freq"}


def to_table(grid: Grid, options: Options) -> Table:
    """The table below any titles and above any notes."""
    grid = _without_empty_rows(grid)
    if not len(grid.cells):
        raise DataError(f"{grid.origin.source} is empty: it has no rows. Check that it is the right file.")
    top = [[clean(cell) for cell in row] for row in grid.cells[:_TOP].tolist()]
    header, start = _find_header(top, options)
    for place, row in enumerate(top[: start if header is None else header]):
        if _fill(row) >= _fill(top[min(start, len(top) - 1)]) and any(map(_is_history, row)):
            warn(
                f"The row at {grid.origin.describe(place)} is set aside: it is above the header.", DataWarning
            )
    names = None if header is None else top[header]
    body = _without_asides(grid.take(np.arange(start, len(grid.cells))), names)
    used = (body.cells != "").any(axis=0)
    if names is None:
        used[np.argmax(used) : len(used) - np.argmax(used[::-1])] = used.any()
        _check_widths(body, int(np.flatnonzero(used).max(initial=0)) + 1)
        names = [f"column{place - np.argmax(used)}" for place in range(len(used))]
    else:
        names = _aligned(names, body, None if grid.widths is None else int(grid.widths[header]))
        used |= np.array([bool(name) for name in names])
    kept = np.flatnonzero(used)
    return Table(
        [names[place] for place in kept],
        [np.ascontiguousarray(body.cells[:, place]) for place in kept],
        body.origin,
        untyped=True,
        has_header=header is not None,
        decimal=options.decimal,
    )


def _fill(row: list[str]) -> int:
    return len(row) - row.count("")


def _is_history(cell: str) -> bool:
    return bool(_HISTORY.fullmatch(cell)) and not _YEAR_OR_DATE.fullmatch(cell)


def _without_empty_rows(grid: Grid) -> Grid:
    """Only rows whose first cell is blank need a closer look."""
    if not grid.cells.size:
        return grid
    doubtful = [row for row, cell in enumerate(grid.cells[:, 0].tolist()) if not cell or cell.isspace()]
    empty = [row for row in doubtful if not "".join(grid.cells[row]).strip()]
    return grid.take(np.delete(np.arange(len(grid.cells)), empty)) if empty else grid


def _find_header(top: list[list[str]], options: Options) -> tuple[int | None, int]:
    """The row of the header, if there is one, and the first row of data."""
    known = known_headers(options)
    usual = sorted(map(_fill, top))[len(top) * 3 // 4]
    hits = [len(known.intersection(map(fold, row))) for row in top]
    # A row may be a remark such as "History, see notes", so the best match wins and then the fullest.
    named = [place for place, row in enumerate(top) if hits[place] and not _is_remark(row, usual)]
    if named:
        header = max(named, key=lambda place: (hits[place], min(_fill(top[place]), usual)))
        if _fill(top[header]) > 1 or usual < 3 or header == len(top) - 1 or _is_data(top, header + 1):
            return header, header + 1
    data = (
        place
        for place, row in enumerate(top)
        if not _is_remark(row, usual) and _is_data(top, place) and not _is_caption(top, place)
    )
    start = next(data, None)
    if start is None:
        header = next(place for place, row in enumerate(top) if _fill(row) >= usual)
        return header, header + 1
    above = [
        place for place in range(start) if _fill(top[place]) >= min(2, usual) and "#" not in top[place][0][:1]
    ]
    above = above or [place for place in range(start) if _fill(top[place]) >= usual]
    if above and _fill(top[above[-1]]) >= _fill(top[start]) / 2:
        return above[-1], above[-1] + 1
    return None, start


def _is_remark(row: list[str], usual: int) -> bool:
    return row[0].startswith("#") and _fill(row) != usual


def _is_caption(top: list[list[str]], place: int) -> bool:
    """Whether a row with a number in it, such as 'Year: 2021', still lies above the header."""
    row = top[place]
    has_captures = any(cell in ("0", "1") or _is_history(cell) for cell in row)
    least = _fill(row) + has_captures
    below = range(place + 1, min(len(top), place + 6))
    return any(_fill(top[other]) >= max(2, least) and not _is_data(top, other) for other in below)


def _is_data(top: list[list[str]], place: int) -> bool:
    """Whether a row holds observations rather than names, which may themselves be years or 1, 2, 3."""
    row = top[place]
    numbers = [(column, cell) for column, cell in enumerate(row) if is_number(cell)]
    if len(numbers) > 1 and all(cell.isascii() and cell.isdigit() and len(cell) < 9 for _, cell in numbers):
        values = [int(cell) for _, cell in numbers]
        below = [other[column] for other in top[place + 1 :] for column, _ in numbers]
        is_ordered = values in (sorted(set(values)), sorted(set(values), reverse=True))
        are_short = all((to_number(cell) or 0) < 10 for cell in below)
        are_years = all(1800 <= value <= 2200 or readings(str(value)) for value in values)
        are_counted = is_ordered and min(values) > 0 and are_short and str(max(values)) not in below
        if are_counted or (are_years and (is_ordered or are_short)):
            return False
    if numbers or any(_is_history(cell) and cell[0] in "0." for cell in row):
        return True
    return _matches_histories_below(top, place)


def _matches_histories_below(top: list[list[str]], place: int) -> bool:
    """Whether a row's first cell is a history of letters like those under it."""
    first, below = top[place][0], [row[0] for row in top[place + 1 :]]
    symbols = set("".join(below))
    return (
        "0" in symbols | set(first)
        and all(len(cell) == len(first) for cell in below)
        and set(first) <= (symbols | {"0"} if below else set("0ABCD."))
        and bool(first)
    )


def _without_asides(body: Grid, names: list[str] | None) -> Grid:
    """Set aside comments, repeats of the header, and totals and notes at the foot."""
    if not body.cells.size:
        return body
    lead = 0 if names is None else next(place for place, name in enumerate(names) if name)
    leads = body.cells[:, lead].tolist()
    asides: dict[str, list[int]] = {"a comment": [], "a repeat of the header": [], "a total or a note": []}
    width = _fill(names or body.cells[0].tolist())
    for row in [row for row, cell in enumerate(leads) if cell[:1] == "#"]:
        is_short = _fill(body.cells[row].tolist()) < width or not body.keeps_empty_cells and leads[row] == "#"
        if leads[row].lower() not in MISSING and (is_short or leads[row][:2] == "# "):
            asides["a comment"].append(row)
    if names is not None:
        first = [clean(cell) for cell in body.cells[0] if cell.strip()]
        if len(leads) > 1 and all(_UNIT.fullmatch(cell) for cell in first):
            asides["a row of units"] = [0]
        for row in np.flatnonzero(body.cells[:, lead] == names[lead]).tolist():
            if [clean(cell) for cell in body.cells[row]] == names:
                asides["a repeat of the header"].append(row)
    for row in range(len(leads) - 1, max(0, len(leads) - 20), -1):
        if not _is_footer([clean(cell) for cell in body.cells[row] if cell.strip()], width, body):
            break
        asides["a total or a note"].insert(0, row)
    for kind, rows in asides.items():
        if rows:
            warn(f"Set aside as {kind}: {body.origin.describe_all(rows)}. Remove it if so.", DataWarning)
    dropped = [row for rows in asides.values() for row in rows]
    return body.take(np.delete(np.arange(len(leads)), dropped)) if dropped else body


def _is_footer(cells: list[str], width: int, body: Grid) -> bool:
    if _TOTALS.fullmatch(cells[0]):
        return True
    if not body.keeps_empty_cells:
        return cells[0].endswith(":") or re.fullmatch(r"\(\d+ rows?\)", " ".join(cells)) is not None
    is_prose = " " in cells[0] and re.search(r"[^\W\d]{3}", cells[0]) is not None
    return is_prose and (len(cells) == 1 or (len(cells) < width and ":" in cells[0]))


def _aligned(names: list[str], body: Grid, written: int | None) -> list[str]:
    """The header over the right columns: R writes none above its row names."""
    if written is None or body.widths is None or not len(body.cells):
        return names
    if (body.widths == written + 1).all() and (body.cells[:, written] != "").any():
        firsts = [clean(cell) for cell in body.cells[:, 0].tolist()]
        # Unquoted decimal commas also make every row one cell too long.
        are_histories = (
            len(set(map(len, firsts))) == 1
            and 2 * sum(map(_is_history, firsts)) > len(firsts)
            and len(firsts[0]) > 2
        )
        if len(set(firsts)) == len(firsts) and not are_histories:
            return ["", *names[:-1]]
    _check_widths(body, max(place for place, name in enumerate(names) if name) + 1, written)
    return names


def _check_widths(body: Grid, needed: int, allowed: int | None = None) -> None:
    if body.widths is None:
        return
    long = np.flatnonzero((body.cells[:, allowed or needed :] != "").any(axis=1))
    if long.size:
        raise DataError(
            f"The header has {allowed} fields, but there are more at {body.origin.describe_all(long)}. "
            "Name every column, and put quotes around values that contain the delimiter, such as "
            "decimal commas. If the delimiter was misjudged, pass delimiter=."
        )
    short = np.flatnonzero(body.widths < needed)
    if not short.size:
        return
    message = f"There are fewer than {needed} fields at {body.origin.describe_all(short)}"
    if not body.keeps_empty_cells or allowed is None:
        raise DataError(f"{message}, so it is unclear which is absent. Write NA for a missing value.")
    warn(f"{message}; the last ones are read as missing. Check that none was left out earlier.", DataWarning)
