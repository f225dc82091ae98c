"""A spreadsheet to a table."""

import io
import re
import zipfile
from typing import Any

import numpy as np

from crformula.data import limits
from crformula.data.assumptions import Topic
from crformula.data.origin import Origin
from crformula.errors import DataError, listing, suggest
from crformula.files.ledger import assume, doubt
from crformula.files.options import Options
from crformula.files.text.grid import Grid, to_table
from crformula.files.text.header import known_headers
from crformula.files.text.table import NumberCell, Table, cell_text, fold, objects

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c [^<>]{0,200}?\br=["']([A-Za-z]{1,3})(\d{1,10})["'][^<>]{0,200}(?<!/)>""")
_SMALLER = "Delete stray cells far from the table, or save the sheet as CSV."


def is_workbook(content: bytes) -> bool:
    """Whether a file starts as Excel's and OpenDocument's do."""
    return content.startswith((_ZIP, _OLD_EXCEL))


def read_workbook(content: bytes, name: str, options: Options) -> Table:
    """The table on the chosen sheet, or on the only one that can be meant."""
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(_ZIP):
            _require_modest_size(content, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        grids = [_grid(book, sheet, name) for sheet in _sheets(book, name, options.sheet)]
    except (DataError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic in the compiled reader is not an Exception.
        raise DataError(
            f"{name} cannot be read as a workbook ({error}). If it is damaged, protected by a password "
            "or an archive, open it and save it again as .xlsx or CSV."
        ) from error
    return to_table(_choose([grid for grid in grids if grid.cells.size], name, options), options)


def _require_modest_size(content: bytes, name: str) -> None:
    """The reader unpacks everything and allocates each sheet's whole rectangle, so measure both first."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.require(unpacked, limits.WORKBOOK_BYTES, f"bytes in {name} once unpacked", _SMALLER)
        for member in archive.namelist():
            if re.search(r"worksheets/[^/]*\.xml$", member):
                rows, columns = _extent(archive, member)
                limits.require(rows * columns, limits.WORKBOOK_CELLS, f"cells in a sheet of {name}", _SMALLER)


def _extent(archive: zipfile.ZipFile, member: str) -> tuple[int, int]:
    last_row, letters, tail = 0, {b"A"}, b""
    with archive.open(member) as sheet:
        while piece := sheet.read(1 << 22):
            if cells := _FILLED_CELL.findall(tail + piece):
                letters.update(column.upper() for column, _ in cells)
                last_row = max(last_row, max(int(row) for _, row in cells))
            tail = piece[-500:]
    widest = max(letters, key=lambda column: (len(column), column))
    return last_row, sum((letter - 64) * 26**place for place, letter in enumerate(reversed(widest)))


def _sheets(book: Any, name: str, wanted: str | int | None) -> list[str]:
    names = list(book.sheet_names)
    if wanted is None:
        from python_calamine import SheetTypeEnum, SheetVisibleEnum

        return [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
    spelt = [sheet for sheet in names if sheet.strip().casefold() == str(wanted).strip().casefold()]
    if isinstance(wanted, int) and 0 <= wanted < len(names):
        return [names[wanted]]
    if not spelt:
        raise DataError(f"{name} has no sheet {wanted!r}. {suggest(wanted, names)}")
    return spelt[:1]


def _grid(book: Any, title: str, name: str) -> Grid:
    sheet = book.get_sheet_by_name(title)
    source = f"sheet '{title}' in {name}"
    limits.require(sheet.height * sheet.width, limits.WORKBOOK_CELLS, f"cells on {source}", _SMALLER)
    rows = sheet.to_python() if sheet.start else []
    first = sheet.start[0] + 1 if sheet.start else 1
    cells = objects(_text(cell) for row in rows for cell in row).reshape(len(rows), len(rows[0]) if rows else 0)
    return Grid(cells, Origin("row", np.arange(first, first + len(rows)), source))


def _text(cell: object) -> str:
    if type(cell) not in (int, float):
        return cell_text(cell)
    text = cell_text(cell)
    # A fourth decimal keeps 1.234 from being taken for thousands.
    return NumberCell(text + "0" if text[-4:-3] == "." and "e" not in text else text)


def _choose(grids: list[Grid], name: str, options: Options) -> Grid:
    if not grids:
        raise DataError(f"{name} has no rows on the sheets read. Pass sheet= to choose another.")
    known = known_headers(options)
    tables = [grid for grid in grids if len(grid.cells) > 1] or grids
    headed = [grid for grid in tables if known.intersection(map(fold, grid.cells[:30, :500].ravel()))]
    numeric = [grid for grid in headed or tables if any(cell[:1] in "01" for cell in grid.cells[:60].ravel() if cell)]
    candidates = numeric if len(headed) != 1 and numeric else headed or tables
    if len(candidates) > 1:
        sheets = listing(grid.origin.source.removesuffix(f" in {name}") for grid in candidates)
        raise DataError(f"{name} may have data on several sheets ({sheets}). Pass sheet= to choose one.")
    if len(tables) > 1 and not headed:
        doubt(Topic.LAYOUT, f"Only {candidates[0].origin.source} is read. Pass sheet= to confirm or change that.")
    elif len(grids) > 1:
        assume(Topic.LAYOUT, f"Only {candidates[0].origin.source} is read.")
    return candidates[0]
