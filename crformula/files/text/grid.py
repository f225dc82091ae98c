"""Finding the table in a grid of cells: its header, and the rows and columns that are not data."""

import re
from dataclasses import dataclass

import numpy as np

from crformula.data.assumptions import Topic
from crformula.data.origin import Origin
from crformula.errors import DataError
from crformula.files.ledger import assume, doubt
from crformula.files.options import Options
from crformula.files.text.cells import MISSING
from crformula.files.text.header import fill, find_header, has_captures, is_history, is_units
from crformula.files.text.table import Heading, Table, clean

_TOP = 60
_TOTALS = re.compile(r"(grand |sub)?totals?:?|sum:?|summe|gesamt|somme|totale", re.IGNORECASE)


@dataclass(eq=False)
class Grid:
    """Rows of text cells, padded with empty ones. `widths` counts the cells that each row really had."""

    cells: np.ndarray
    origin: Origin
    widths: np.ndarray | None = None
    keeps_empty_cells: bool = True

    def take(self, rows: np.ndarray | slice) -> "Grid":
        widths = None if self.widths is None else self.widths[rows]
        return Grid(self.cells[rows], self.origin.take(rows), widths, self.keeps_empty_cells)


def to_table(grid: Grid, options: Options) -> Table:
    """The table below any titles and above any notes."""
    grid = _without_empty_rows(grid)
    if not len(grid.cells):
        raise DataError(f"{grid.origin.source} is empty: it has no rows. Check that it is the right file.")
    top = [[clean(cell) for cell in row] for row in grid.cells[:_TOP].tolist()]
    header, start = find_header(top, options)
    for place, row in enumerate(top[: start if header is None else header]):
        if fill(row) >= fill(top[min(start, len(top) - 1)]) and has_captures(row) and not _is_counted(row):
            doubt(Topic.HEADER, f"The row at {grid.origin.describe(place)} is set aside: it is above the header.")
    names = None if header is None else top[header]
    _note_header(grid.origin, header, start, options)
    body = _without_asides(grid.take(slice(start, None)), names)
    used = (body.cells[:_TOP] != "").any(axis=0)
    used[~used] = (body.cells[:, ~used] != "").any(axis=0)
    if names is None:
        used[np.argmax(used) : len(used) - np.argmax(used[::-1])] = used.any()
        _check_widths(body, int(np.flatnonzero(used).max(initial=0)) + 1)
        names = [f"column{place - np.argmax(used)}" for place in range(len(used))]
    else:
        names = _aligned(names, body, None if grid.widths is None else int(grid.widths[header]))
        if header and grid.keeps_empty_cells:
            names = _with_names_above(names, np.where(used, top[header - 1], "").tolist())
        used |= np.array([bool(name) for name in names])
    kept = np.flatnonzero(used)
    return Table(
        [names[place] for place in kept],
        [np.ascontiguousarray(body.cells[:, place]) for place in kept],
        body.origin,
        untyped=True,
        has_header=header is not None,
        decimal=options.decimal,
        above=[Heading([top[row][place] for place in kept], grid.origin.describe(row)) for row in range(header or 0)],
    )


def _note_header(origin: Origin, header: int | None, start: int, options: Options) -> None:
    if header is not None:
        assume(Topic.HEADER, f"The header is {origin.describe(header)}.")
    elif options.header is None:
        assume(Topic.HEADER, f"There is no header, and the data start at {origin.describe(start)}.")
    if titles := range(start if header is None else header):
        assume(Topic.ROWS, f"Not read as data, being above the table: {origin.describe_all(titles)}.")


def _with_names_above(names: list[str], upper: list[str]) -> list[str]:
    """In a header of two rows, columns such as id and sex are often named in the upper one only."""
    if fill(upper) < 3:
        return names
    return [name or (cell if cell[:1].isalpha() else "") for name, cell in zip(names, upper, strict=True)]


def _is_counted(row: list[str]) -> bool:
    """Whether a row numbers its columns, so that its 1 is no capture."""
    numbers = [int(cell) for cell in row if cell.isdecimal() and len(cell) < 9]
    return len(numbers) > 2 and numbers == list(range(1, len(numbers) + 1))


def _without_empty_rows(grid: Grid) -> Grid:
    """Only rows whose first cell is blank need a closer look."""
    if not grid.cells.size:
        return grid
    leads = grid.cells[:, 0].tolist()
    if all(map(str.strip, leads)):
        return grid
    doubtful = [row for row, cell in enumerate(leads) if not cell.strip()]
    empty = [row for row in doubtful if not "".join(grid.cells[row]).strip()]
    return grid.take(np.delete(np.arange(len(grid.cells)), empty)) if empty else grid


def _without_asides(body: Grid, names: list[str] | None) -> Grid:
    """Set aside comments, repeats of the header, and totals and notes at the foot."""
    if not body.cells.size:
        return body
    lead = 0 if names is None else next(place for place, name in enumerate(names) if name)
    leads = body.cells[:, lead].tolist()
    asides: dict[str, list[int]] = {"a comment": [], "a repeat of the header": [], "a total or a note": []}
    width = fill(names or body.cells[0].tolist())
    for row in [row for row, cell in enumerate(leads) if cell[:1] == "#"] if "#" in "".join(leads) else ():
        # A tag may start with # too, but then its row has other cells.
        filled = fill(body.cells[row].tolist())
        is_spaced = leads[row] == "#" or leads[row][:2] == "# "
        is_comment = filled == 1 or (is_spaced and (filled < width or not body.keeps_empty_cells))
        if is_comment and leads[row].lower() not in MISSING:
            asides["a comment"].append(row)
    if names is not None:
        if len(leads) > 1 and is_units([clean(cell) for cell in body.cells[0]]):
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
            doubt(Topic.ROWS, f"Set aside as {kind}: {body.origin.describe_all(rows)}. Remove it if so.")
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
            len(set(map(len, firsts))) == 1 and 2 * sum(map(is_history, firsts)) > len(firsts) and len(firsts[0]) > 2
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
    doubt(Topic.TEXT, f"{message}; the last ones are read as missing. Check that none was left out earlier.")
