"""MARK's .inp format: a history, a count for each group, covariates and a semicolon."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from crformula.data import limits
from crformula.data.arguments import as_list
from crformula.data.assumptions import Topic
from crformula.data.origin import Origin
from crformula.data.room import claim
from crformula.errors import DataError, listing
from crformula.files.layouts.frequencies import frequencies
from crformula.files.ledger import assume, doubt
from crformula.files.options import Options
from crformula.files.text.cells import NOT_A_NUMBER, is_number, numbers_of, tidy_numbers
from crformula.files.text.delimited import first_lines, has_known_header
from crformula.files.text.frames import as_pandas
from crformula.files.text.table import Table, cell_text, clean, objects

_OTHER_DATA = re.compile(
    r"^[ \t]*(recovery\s+matrix|nest\s+survival|known\s+fate|proc(?=\s+[a-z]))\b",
    re.IGNORECASE | re.MULTILINE,
)
_LABEL = re.compile(r"\bglabel ?\( ?(\d{1,4}) ?\) ?=([^;\n]{0,100});", re.IGNORECASE)
_REMARK = re.compile(r";[ \t]*(?://|# )[^\n]*")
_TAG = re.compile(r"^[ \t]*/\*([^*\n]{1,200})\*/[ \t]*[^\s/]", re.MULTILINE)
# A record also takes about as much as three words for itself.
_BYTES_PER_WORD = 70


def is_inp(text: str, options: Options) -> bool:
    """Whether text without comments is made of MARK's records."""
    if options.given("history", "freq", "id", "occasion", "state", "delimiter"):
        return False
    if _OTHER_DATA.search(text[:5000]):
        return True
    lines = [line[:50_000].rstrip() for line in first_lines(records_only(text[:500_000]))]
    is_described = bool(options.given("groups", "covariates"))
    if _has_ended_records(lines):
        # A header that names every field makes it a table, semicolons or not.
        is_header = has_known_header(lines[0], options) and len(lines[0].split()) == len(lines[-1].rstrip("; ").split())
        return is_described or not is_header
    if has_known_header(text, options):
        return False
    are_pairs = all(len(words) == 2 and len(words[0]) > 1 and _is_record(words) for words in map(str.split, lines))
    return is_described or (bool(lines) and are_pairs)


def _has_ended_records(lines: list[str]) -> bool:
    """Whether semicolons end records of a history and numbers, rather than part the cells of a table."""
    ended = [line for line in lines if ";" in line]
    # What precedes a line's first semicolon has spaces in it, unless the record began on a line above.
    closing = sum(
        line[-1] == ";" and (line.count(";") == 1 or _is_record(line.partition(";")[0].split())) for line in ended
    )
    records = [piece.split() for piece in "\n".join(lines).split(";")[:-1] if piece.strip()]
    if not records or 2 * closing < len(ended):
        return False
    return 2 * sum(_is_record(words[:2]) for words in records) >= len(records)


def group_labels(text: str) -> dict[str, list[str]] | None:
    """The groups that the file's glabel statements name."""
    labels = {int(number): label.strip() for number, label in _LABEL.findall(text)}
    return {"group": [labels[key] for key in sorted(labels)]} if labels else None


def records_only(text: str) -> str:
    """Text without labels of groups, and without remarks after a record."""
    return _REMARK.sub(";", _LABEL.sub("", text))


def _is_record(words: list[str]) -> bool:
    return (
        len(words) > 1
        and "," not in words[0]
        and is_number(words[1])
        and all(is_number(word) or word.lower() in NOT_A_NUMBER for word in words[2:])
    )


def read_inp(text: str, name: str, options: Options, notes: Mapping) -> tuple[Table, Options]:
    """A table of one row for each history and group, from text without comments."""
    if other := _OTHER_DATA.search(text):
        kind, where = " ".join(other[1].lower().split()), f"Line {text.count(chr(10), 0, other.start()) + 1} of {name}"
        if kind == "proc":
            raise DataError(f"{where} starts a MARK program (proc), which cannot be read. Give a file of data alone.")
        raise DataError(f"{where} starts {kind} data. Write its heading as '{kind} group=1;'.")
    if options.live_dead or "kind" in notes:
        assume(Topic.LAYOUT, "The file is a MARK .inp file.")
    else:
        assume(Topic.LAYOUT, "The file is a MARK .inp file of live encounters, with one character for each occasion.")
    groups, covariates = options.groups, options.covariates
    if groups is None:
        groups = notes.get("groups") or group_labels(text)
    names = [clean(str(label)) for label in as_list(notes.get("covariates") if covariates is None else covariates)]
    expected = 1 + len(names) + (_count(group_table(groups, None)) if groups is not None else 1)
    n_records = max(text.count(";"), text.count("\n"))
    claim(_BYTES_PER_WORD * (expected + 3) * n_records, f"the records of {name}", "Merge equal histories.")
    words, widths, origin = _records(records_only(text), name, expected)
    width = _one_width(words, widths, origin, expected)
    grid = objects(words).reshape(len(widths), width)
    by_group = group_table(groups, width - 1 - len(names)) if groups is not None else {}
    n_groups = _count(by_group)
    if 1 + n_groups + len(names) != width:
        raise DataError(_unexplained(name, width - 1, by_group, names))
    headers = ["ch", *(f"number {place}" for place in range(1, n_groups + 1)), *names]
    table = Table(headers, list(grid.T), origin, untyped=True, decimal=options.decimal)
    counts = np.column_stack([frequencies(table, column) for column in range(1, n_groups + 1)])
    values = [tidy_numbers(numbers_of(table, column)) for column in range(1 + n_groups, width)]
    # A record whose counts are all zero keeps one row, so that its history is still checked.
    is_kept = counts != 0
    is_kept[:, 0] |= ~is_kept.any(axis=1)
    rows, group = np.nonzero(is_kept)
    table = Table(["ch", "freq"], [grid[rows, 0], counts[rows, group]], origin.take(rows), notes=notes or None)
    for variable, levels in by_group.items():
        table.levels[len(table.names)] = [level for level in levels if level]
        table.names.append(variable)
        table.columns.append(objects(levels)[group])
    table.names += names
    table.columns += [column[rows] for column in values]
    return table, replace(options, history="ch", freq="freq", groups=None, covariates=None)


def _count(groups: dict[str, list]) -> int:
    return len(next(iter(groups.values()))) if groups else 1


def _unexplained(name: str, found: int, groups: dict, covariates: list[str]) -> str:
    if found == 0:
        return f"The records of {name} have no count after the history. Add one: '1010 1;'."
    if not groups and not covariates:
        return (
            f"Each record of {name} has {found} numbers after its history, and the file does not say which "
            "count groups and which are covariates. Name them in order, like groups={'sex': ['M', 'F']} "
            "for two columns of counts, or covariates=['mass'] for a number that follows the counts."
        )
    return (
        f"Each record of {name} has {found} numbers after its history, but the options explain "
        f"{_count(groups) + len(covariates)}: {_count(groups)} for the counts (groups=) and "
        f"{len(covariates)} for covariates=. Name every column."
    )


def group_table(groups: Any, n_columns: int | None) -> dict[str, list[str]]:
    """Each grouping variable's label for each column of counts."""
    if (frame := as_pandas(groups)) is not None:
        groups = {name: values.tolist() for name, values in frame.items()}
    if not isinstance(groups, Mapping) or not groups or not all(len(as_list(v)) for v in groups.values()):
        raise DataError(f"groups= should label each column of counts, like {{'sex': ['M', 'F']}}: {groups!r}.")
    table = {str(name): [clean(cell_text(label)) for label in as_list(v)] for name, v in groups.items()}
    sizes = [len(labels) for labels in table.values()]
    are_levels = len(table) > 1 and all(len(set(labels)) == len(labels) for labels in table.values())
    is_even = len(set(sizes)) == 1
    if is_even and not (are_levels and math.prod(sizes) == n_columns != sizes[0]):
        return table
    if not are_levels:
        raise DataError(f"The lists in groups= differ in length ({listing(sizes)}). Give each one label per column.")
    limits.require(math.prod(sizes), limits.COLUMNS, "groups", "List fewer levels in groups=.")
    crossed = list(itertools.product(*table.values()))
    if n_columns == len(crossed):
        doubt(
            Topic.COLUMNS,
            f"The columns of counts are taken in the order {listing('/'.join(cell) for cell in crossed)}. "
            "To confirm or change it, give each variable in groups= one label per column.",
        )
    return dict(zip(table, map(list, zip(*crossed, strict=True)), strict=True))


def _records(text: str, name: str, expected: int) -> tuple[list[str], list[int], Origin]:
    """All words, how many each record has, and the line on which each starts."""
    words: list[str] = []
    widths: list[int] = []
    lines: list[int] = []
    unended: list[int] = []
    line = 1
    pieces = text.replace('"', " ").split(";")
    for place, piece in enumerate(pieces, 1):
        found = piece.split()
        if len(found) == expected and place < len(pieces) and (widths or is_number(found[1])):
            words += found
            widths.append(expected)
            lines.append(line + piece.count("\n", 0, piece.index(found[0])))
        elif found:
            records = _untangled(piece, line, name, is_first=not widths)
            for number, record in records:
                words += record
                widths.append(len(record))
                lines.append(number)
            unended += [number for number, _ in (records if place == len(pieces) else records[:-1])]
        line += piece.count("\n")
    if not widths:
        raise DataError(f"{name} has no rows of data. Check that it is the right file.")
    if unended:
        where = Origin("line", np.array(unended), name).describe_all(np.arange(len(unended)))
        doubt(Topic.TEXT, f"The semicolon is missing at {where}; the line is read as a whole record. Add it.")
    return words, widths, Origin("line", np.array(lines), name)


def _untangled(piece: str, line: int, name: str, is_first: bool) -> list[tuple[int, list[str]]]:
    """The records between two semicolons: one over several lines, or several that lack theirs."""
    rows = [(number, row.split()) for number, row in enumerate(piece.split("\n"), line) if row.strip()]
    titles = list(itertools.takewhile(lambda row: _is_title(row[1]), rows[:-1])) if is_first else []
    if titles:
        doubt(Topic.ROWS, f"Line {titles[0][0]} of {name} is set aside as a title. Put it inside /* */.")
        rows = rows[len(titles) :]
    first = rows[0][1]
    if len(first) > 1 and all(len(row) == len(first) and len(row[0]) > 1 for _, row in rows):
        return rows
    return [(rows[0][0], [word for _, row in rows for word in row])]


def _is_title(words: list[str]) -> bool:
    has_prose = re.search(r"[^\W\d]{3}|^#", " ".join(words)) is not None
    may_be_history = "0" in words[0] or (words[0].isupper() and _is_record(words) and len(words[1]) < 4)
    return has_prose and not may_be_history


def _one_width(words: list[str], widths: list[int], origin: Origin, expected: int) -> int:
    tally = Counter(widths)
    width = max(tally, key=lambda size: (tally[size], size == expected))
    if len(tally) > 1:
        odd = [row for row, size in enumerate(widths) if size != width]
        start = sum(widths[: odd[0]])
        shown = " ".join(words[start : start + widths[odd[0]]])[:80]
        raise DataError(
            f"Most records have {width} fields, but not at {origin.describe_all(odd)}: {shown!r} has "
            f"{widths[odd[0]]}. Look for a missing semicolon or number, a space inside the history, or a "
            "remark outside /* */."
        )
    return width


def warn_of_repeated_tags(text: str, name: str) -> None:
    """Comments before records often hold the animals' tags, which should not repeat."""
    tags = Counter(tag.strip() for tag in _TAG.findall(text))
    repeated = [tag for tag, count in tags.items() if count > 1 and re.search(r"\d", tag)]
    if repeated and 2 * len(tags) > tags.total():
        starts = [match.start() for match in _TAG.finditer(text) if match[1].strip() == repeated[0]]
        lines = listing(text.count("\n", 0, start) + 1 for start in starts[:8])
        doubt(
            Topic.IDS,
            f"The comment '{repeated[0]}' starts lines {lines} of {name}. If it is an animal's id, it is "
            "a duplicate, counted each time: merge its records.",
        )
