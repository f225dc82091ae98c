"""MARK's files that hold a block for each group: recovery matrices, nests, and counts of known fates."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crformula.data import limits
from crformula.data.arguments import as_list
from crformula.data.assumptions import Topic
from crformula.data.fates import Kind
from crformula.data.origin import Origin
from crformula.errors import DataError
from crformula.files.layouts.inp import group_labels, group_table, records_only
from crformula.files.ledger import assume
from crformula.files.options import Options
from crformula.files.text.cells import to_number
from crformula.files.text.table import Table, clean, objects

_HEADING = re.compile(r"(recovery\s+matrix|nest\s+survival|known\s+fate)(?:\s+group\s*=\s*(\d{1,4}))?", re.IGNORECASE)
_START = re.compile(rf"^\s*{_HEADING.pattern}\s*;", re.IGNORECASE | re.MULTILINE)
NEST_COLUMNS = ("FirstFound", "LastPresent", "LastChecked", "Fate", "Freq")


class _Record(NamedTuple):
    line: int
    words: list[str]


class _Block(NamedTuple):
    kind: str
    group: int
    line: int
    records: list[_Record]


def has_blocks(text: str) -> bool:
    """Whether text without comments has such a heading."""
    return _START.search(text[:50_000]) is not None


def read_blocks(text: str, name: str, options: Options, notes: Mapping) -> tuple[Table, Options]:
    """A table of nests, or of LDLD histories with their counts."""
    options.refuse(["history", "freq", "id", "occasion", "state", "entry", "exit"], f"{name} is in a format of MARK's")
    blocks = _blocks(records_only(text), name)
    kind, covariates = blocks[0].kind, options.covariates or notes.get("covariates")
    if options.live_dead is False:
        options.refuse(["live_dead"], f"{name} holds {kind} data")
    assume(Topic.LAYOUT, f"The file is in MARK's {kind} format.")
    if kind == "nest survival":
        names = [*NEST_COLUMNS, *(clean(str(label)) for label in as_list(covariates))]
        by_block = [_nests(block, name, names) for block in blocks]
    else:
        options.refuse(["covariates"], f"MARK's {kind} format has none")
        names, notes = ["ch", "freq"], {"kind": Kind.KNOWN_FATES if kind == "known fate" else Kind.LIVE_DEAD}
        by_block = [(_known_fates if kind == "known fate" else _recoveries)(block, name) for block in blocks]
        options = replace(options, history="ch", freq="freq")
    records = [record for records in by_block for record in records]
    if not records:
        raise DataError(f"{name} counts no animals. Check that it is the right file.")
    columns = [objects(column) for column in zip(*(record.words for record in records), strict=True)]
    origin = Origin("line", np.array([record.line for record in records]), name)
    table = Table(names, columns, origin, untyped=True, decimal=options.decimal, notes=notes or None)
    group = np.repeat([block.group - 1 for block in blocks], [len(records) for records in by_block])
    labels = options.groups if options.groups is not None else notes.get("groups") or group_labels(text)
    for variable, levels in _groups(labels, max(block.group for block in blocks), name).items():
        table.levels[len(table.names)] = [level for level in levels if level]
        table = table.joined(variable, objects(levels)[group])
    return table, replace(options, groups=None, covariates=None)


def _blocks(text: str, name: str) -> list[_Block]:
    blocks: list[_Block] = []
    line = 1
    for piece in text.split(";"):
        start = line + piece.count("\n", 0, len(piece) - len(piece.lstrip()))
        line += piece.count("\n")
        if heading := _HEADING.fullmatch(piece.strip()):
            blocks.append(_Block(" ".join(heading[1].lower().split()), int(heading[2] or 1), start, []))
        elif piece.strip() and not blocks:
            raise DataError(f"Line {start} of {name} comes before the first heading. Put it inside /* */.")
        elif piece.strip():
            blocks[-1].records.append(_Record(start, piece.split()))
    for at, block in enumerate(blocks):
        if block.kind != blocks[0].kind or block.group in (0, *(earlier.group for earlier in blocks[:at])):
            raise DataError(
                f"The heading on line {block.line} of {name} repeats a group, or starts another kind of data. "
                f"Number the groups from 1, as in '{blocks[0].kind} group=2;'."
            )
    return blocks


def _groups(labels: object, n_groups: int, name: str) -> dict[str, list[str]]:
    if labels is None:
        if n_groups == 1:
            return {}
        assume(Topic.COLUMNS, f"The blocks are the levels 1 to {n_groups} of 'group'. groups= names them.")
        return {"group": [str(number) for number in range(1, n_groups + 1)]}
    groups = group_table(labels, n_groups)
    if len(next(iter(groups.values()))) != n_groups:
        raise DataError(f"{name} has {n_groups} groups. Give groups= one label for each.")
    return groups


def _nests(block: _Block, name: str, columns: list[str]) -> list[_Record]:
    for line, words in block.records:
        if len(words) != len(columns):
            raise DataError(
                f"Line {line} of {name} has {len(words)} numbers, where {len(columns)} are expected: "
                f"{', '.join(columns)}. Name any that follow in covariates=, like ['AgeDay1'], or look for a "
                "missing semicolon."
            )
    return block.records


def _counts(record: _Record, name: str) -> list[float]:
    numbers = [to_number(word) for word in record.words]
    for word, number in zip(record.words, numbers, strict=True):
        if number is None or not 0 <= number <= limits.ANIMALS:
            raise DataError(f"{word[:40]!r} in the row at line {record.line} of {name} is not a count. Correct it.")
    return [number or 0.0 for number in numbers]


def marked_once(n_occasions: int, released: int, died: int | None) -> str:
    """The LDLD history of an animal that was released once, and perhaps found dead."""
    symbols = ["0"] * (2 * n_occasions)
    symbols[2 * released] = "1"
    if died is not None:
        symbols[2 * died + 1] = "1"
    return "".join(symbols)


def _recoveries(block: _Block, name: str) -> list[_Record]:
    """Row i holds the recoveries of cohort i from interval i on, and the last row each cohort's size."""
    rows = [_counts(record, name) for record in block.records]
    if len(rows) < 2 or len(rows[-1]) != len(rows) - 1:
        raise DataError(
            f"The recovery matrix at line {block.line} of {name} should end with a row of the numbers released, one "
            f"for each of the {max(len(rows) - 1, 1)} rows above it. Look for a missing row or semicolon."
        )
    width, histories = len(rows[0]), []
    limits.require_histories(width * len(rows), width, name)
    for cohort, (record, row, released) in enumerate(zip(block.records, rows, rows[-1], strict=False)):
        if len(row) == width and not any(row[:cohort]):
            row = row[cohort:]
        if len(row) != width - cohort:
            raise DataError(
                f"The row at line {record.line} of {name} has {len(row)} counts, but cohort {cohort + 1} of a matrix "
                f"with {width} intervals needs {width - cohort}. Look for a missing number or semicolon."
            )
        if sum(row) > released:
            raise DataError(
                f"The row at line {record.line} of {name} has {sum(row):g} recoveries of {released:g} animals "
                "released. Correct it, or the last row."
            )
        counts = {None: released - sum(row)} | dict(enumerate(row, cohort))
        histories += [
            _Record(record.line, [marked_once(width, cohort, died), repr(count)])
            for died, count in counts.items()
            if count
        ]
    return histories


def _known_fates(block: _Block, name: str) -> list[_Record]:
    """A row for each interval holds the animals at risk, and those of them that died."""
    assume(Topic.COUNTS, "The counts do not say which animal is which, so each counts once for every interval.")
    histories = []
    limits.require_histories(2 * len(block.records), len(block.records), name)
    for interval, record in enumerate(block.records):
        row = _counts(record, name)
        if len(row) != 2 or row[1] > row[0]:
            raise DataError(
                f"The row at line {record.line} of {name} should hold the number at risk, and then how many of them "
                "died. Correct it."
            )
        histories += [
            _Record(record.line, [marked_once(len(block.records), interval, died), repr(count)])
            for died, count in ((None, row[0] - row[1]), (interval, row[1]))
            if count
        ]
    return histories
