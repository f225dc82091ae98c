"""Delimited text to a grid of cells."""

import csv
import io
import re
from array import array
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd

from crformula.data import limits
from crformula.data.assumptions import Topic
from crformula.data.origin import Origin
from crformula.data.room import claim
from crformula.errors import DataError
from crformula.files.ledger import assume
from crformula.files.options import Options
from crformula.files.text.grid import Grid
from crformula.files.text.header import known_headers
from crformula.files.text.table import fold, objects

LONG_TEXT = 50_000
# A text is parted so many characters at a time, and the equal cells of such a piece share their memory.
PIECE = 2**21
_BYTES_PER_CELL = 16
_BYTES_PER_STRING = 64
_BYTES_PER_LINE = 32
_SMALLER = "Drop unneeded columns, or read the study in parts, such as one for each site."
_SPACES = " "
_DECLARED = re.compile(r'"?sep=([^"\n])"?[,;\t]*(?=\n)', re.IGNORECASE)
_WORD = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\S+)')
_WHOLLY_QUOTED = re.compile(r'^"((?:[^"\n]|"")*+)"$', re.MULTILINE)
_RULE = re.compile(r"^[ \t]*[-=+|:][-=+|: \t]{2,}$", re.MULTILINE)


def first_lines(text: str, count: int = 200) -> list[str]:
    """The first lines that hold something."""
    return [match.group() for match in islice(re.finditer(r"\S[^\n]*", text), count)]


def to_grid(text: str, name: str, options: Options) -> Grid:
    """The cells of a text table."""
    delimiter = options.delimiter
    if declared := _DECLARED.match(text):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    # The line under a typed header.
    text = _RULE.sub("", text[:2000], count=1) + text[2000:] if re.search("---|===", text[:2000]) else text
    if all(_WHOLLY_QUOTED.fullmatch(line) for line in first_lines(text)) and _has_fields(text):
        # A spreadsheet that did not know the delimiter saved each line as one cell.
        text = _WHOLLY_QUOTED.sub(lambda line: line[1].replace('""', '"'), text)
    if delimiter != ";" and _ends_like_mark(first_lines(text)):
        text = re.sub(r";[ \t]*$", "", text, flags=re.MULTILINE)
    if not delimiter:
        delimiter = _delimiter(first_lines(text), options)
        if delimiter in text:
            assume(Topic.TEXT, f"Cells are parted by {delimiter!r}.")
    if len(text) <= LONG_TEXT:
        return _any_grid(text, delimiter, name)
    _claim_cells(text, delimiter, name)
    return _regular_grid(text, delimiter, name) or _any_grid(text, delimiter, name)


def _pieces(text: str) -> Iterator[str]:
    """The text in runs of whole lines."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + PIECE) + 1 or len(text)
        yield text[start:end]
        start = end


def _claim_cells(text: str, delimiter: str, name: str) -> None:
    """The memory that the cells will take, judged from the first piece."""
    piece = text[:PIECE]
    cells = piece.split() if delimiter == _SPACES else piece.replace("\n", delimiter).split(delimiter)
    n_bytes = _BYTES_PER_CELL * len(cells) + _BYTES_PER_STRING * len(set(cells)) + _BYTES_PER_LINE * piece.count("\n")
    claim(n_bytes * len(text) / len(piece), f"the cells of {name}", _SMALLER)


def _regular_grid(text: str, delimiter: str, name: str) -> Grid | None:
    """The cells of a text without quotes whose lines all have one width. pandas parts those several times as fast."""
    if delimiter == _SPACES or not delimiter.isascii() or '"' in text:
        return None
    width, n_rows = text.count(delimiter, 0, text.find("\n")) + 1, text.count("\n") + (not text.endswith("\n"))
    # pandas refuses a line that is longer than the first, so with this count none is shorter.
    if not 1 < width <= limits.COLUMNS or text.count(delimiter) != (width - 1) * n_rows:
        return None
    cells, n_filled = np.empty((n_rows, width), object, order="F"), 0
    for piece in _pieces(text):
        try:
            part = pd.read_csv(
                io.BytesIO(piece.encode()), sep=delimiter, header=None, dtype=object, na_filter=False,
                skip_blank_lines=False, lineterminator="\n", engine="c", low_memory=False,
            )  # fmt: skip
        except ValueError:
            return None
        if part.shape[1] != width:
            return None
        cells[n_filled : n_filled + len(part)] = part.to_numpy()
        n_filled += len(part)
    if n_filled != n_rows:
        return None
    return Grid(cells, Origin("line", np.arange(1, n_rows + 1, dtype=np.int64), name), np.full(n_rows, width))


def _any_grid(text: str, delimiter: str, name: str) -> Grid:
    cells: list[str] = []
    shared: dict[str, str] = {}
    widths, numbers = array("q"), array("q")
    for number, row in _rows(text, delimiter, name):
        if row:
            cells += map(shared.setdefault, row, row)
            widths.append(len(row))
            numbers.append(number)
            if len(shared) > PIECE // 16:
                shared.clear()
    origin = Origin("line", np.array(numbers, dtype=np.int64), name)
    counts = np.array(widths, dtype=np.intp)
    width = int(counts.max(initial=0))
    mend = "Check its line ends and delimiter."
    limits.require(width, limits.COLUMNS, f"columns in {name}", mend)
    n_absent = width * len(counts) - len(cells)
    limits.require(n_absent, limits.TABLE_CELLS, f"cells absent from the short lines of {name}", mend)
    claim(_BYTES_PER_CELL * n_absent, f"the short lines of {name}", mend)
    written = objects(cells)
    del cells
    grid = np.full((len(counts), width), "", dtype=object, order="F")
    grid[np.arange(width) < counts[:, None]] = written
    return Grid(grid, origin, counts, keeps_empty_cells=delimiter != _SPACES)


def has_known_header(text: str, options: Options) -> bool:
    """Whether one of the first lines names a column that we are looking for."""
    known = known_headers(options)
    lines = [line[:20_000] for line in first_lines(text, 30)]
    return any(fold(cell) in known for line in lines for cell in re.split(r"[,;|\s]", line))


def _ends_like_mark(lines: list[str]) -> bool:
    """Whether semicolons end the rows rather than part their cells."""
    ended = [line for line in lines if ";" in line]
    return 2 * len(ended) >= len(lines) and all(line.index(";") == len(line.rstrip()) - 1 for line in ended)


def _has_fields(text: str) -> bool:
    lines = first_lines(text)
    return bool(lines) and any(all(mark in line for line in lines) for mark in ",;\t")


def _words(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return [quoted.replace('""', '"') or bare for quoted, bare in _WORD.findall(line)]


def _split(line: str, delimiter: str) -> list[str]:
    """One line's cells, roughly, for choosing a delimiter."""
    if delimiter == _SPACES:
        return _words(line)
    return re.sub(r'"[^"]*"', lambda match: match.group().replace(delimiter, " "), line).split(delimiter)


def _delimiter(lines: list[str], options: Options) -> str:
    """The delimiter that reveals a known header, and then one that gives most lines the same width."""
    known = known_headers(options)
    lines = [line[:200_000] for line in lines if not line.startswith("# ")]
    header_at, regular = {}, {}
    for mark in ("\t", ";", "|", ",", _SPACES):
        rows = [_split(line, mark) for line in lines]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        regular[mark] = max(widths.values(), default=0)
        named = (place for place, row in enumerate(rows[:30]) if row[1:] and known & set(map(fold, row)))
        header_at[mark] = max(named, default=-1)
    alone_at = max((place for place, line in enumerate(lines[:30]) if fold(line) in known), default=-1)
    if alone_at >= header_at[_SPACES] and alone_at > max(header_at[mark] for mark in "\t;|,"):
        return "\t"
    best = max(regular.values())
    if regular[_SPACES] > regular["\t"] and header_at[_SPACES] >= header_at["\t"]:
        # Tabs that only align the columns, or that are mixed with spaces.
        are_uneven = any("\t\t" in line for line in lines) or regular["\t"] < 0.8 * regular[_SPACES]
        if are_uneven or regular[_SPACES] == len(lines):
            del regular["\t"]
    return max(
        regular,
        key=lambda mark: (
            header_at[mark] >= 0 and (mark != _SPACES or 2 * regular[mark] >= best),
            regular[mark] >= max(1, 0.6 * best),
        ),
    )


def _lines(text: str) -> Iterator[str]:
    """Each with its line end."""
    return chain.from_iterable(map(io.StringIO, _pieces(text)))


def _rows(text: str, delimiter: str, name: str) -> Iterator[tuple[int, list[str]]]:
    """Each record with the line that it starts on."""
    if delimiter == _SPACES:
        yield from enumerate(map(_words, _lines(text)), 1)
        return
    if '"' not in text:
        for number, line in enumerate(_lines(text), 1):
            if line != "\n":
                yield number, line.removesuffix("\n").split(delimiter)
        return
    if '" ' in text:
        text = re.sub(rf'" +(?={re.escape(delimiter)}|\n|\Z)', '"', text)
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 1
    try:
        for row in reader:
            extra_lines = reader.line_num - number
            # A cell may hold line breaks, but not whole records.
            if extra_lines and number > 1 and _swallows_records(row, delimiter):
                raise csv.Error("it runs over other rows")
            yield number, row
            number = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"A quotation mark on line {number} of {name} is unmatched or misplaced ({error}). "
            'Close it, or write a quote inside a quoted cell twice ("").'
        ) from error


def _swallows_records(row: list[str], delimiter: str) -> bool:
    parts = [part for cell in row if "\n" in cell for part in cell.split("\n")[1:]]
    return any(part.count(delimiter) >= max(2, len(row) - 1) or re.match(r"[01]{3,}\b", part) for part in parts)
