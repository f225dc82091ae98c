"""Wide tables, which have a column for each occasion."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from crformula.data import limits
from crformula.data.assumptions import Topic
from crformula.errors import DataError, listing
from crformula.files.layouts.histories import Histories, code_symbols
from crformula.files.ledger import assume, doubt
from crformula.files.options import Options
from crformula.files.text.cells import MISSING, TRUTH, distinct, first_row, to_number
from crformula.files.text.header import CROSSES
from crformula.files.text.table import Table
from crformula.files.times.headers import header_family

_ANSWERS = {"yes": True, "no": False, "present": True, "absent": False} | TRUTH
_ANSWER_PAIRS = ({"y": True, "n": False}, {"t": True, "f": False}, {"+": True, "-": False})
_OCCASION_STEMS = frozenset(
    ("", "y", "x", "v", "t", "ch", "h", "o", "occ", "occasion", "year", "yr", "day", "night", "week", "month")
    + ("session", "visit", "survey", "sample", "time", "cap", "capture", "caught", "enc", "event", "det")
)
_BINARY = ({"0"}, {"1"}, {"0", "1"}, {"0", "1", "."})


def cell_symbol(text: str) -> str:
    """A cell as the character it stands for; empty when it is blank."""
    lower = text.lower()
    if lower in _ANSWERS:
        return "01"[_ANSWERS[lower]]
    if re.fullmatch(r"[0-9]+[.,]0+", text):
        return text.replace(",", ".").partition(".")[0]
    return "" if lower in MISSING and text != "." else text


def cell_symbols(texts: Iterable[str], unknown: str | None = None) -> dict[str, str]:
    """What each of a column's or table's cells stands for, Y and N being answers if they stand alone."""
    symbol_of = {text: text if text == unknown else cell_symbol(text) for text in texts}
    filled = [text for text, symbol in symbol_of.items() if symbol not in ("", ".")]
    for pair in _ANSWER_PAIRS:
        answers = {text: pair.get(text.lower()) for text in [*filled, *(pair.keys() & symbol_of.keys())]}
        if set(answers.values()) == {True, False}:
            return symbol_of | {text: "01"[bool(answer)] for text, answer in answers.items()}
    return symbol_of


def column_symbols(table: Table, column: int) -> set[str]:
    """The characters that a column's cells stand for."""
    return set(map(cell_symbol, distinct(table.columns[column])[1]))


def find_occasions(table: Table, skip: set, are_counts: bool = False) -> list[int] | None:
    """The columns that are occasions, or None if there is no such run."""
    columns = [column for column in range(len(table.names)) if column not in skip]
    if not table.has_header:
        return _unnamed_occasions(table, columns)
    families: dict[tuple, dict[int, Any]] = {}
    for column in columns:
        if found := header_family(table.names[column]):
            families.setdefault(found[:2], {})[column] = found[2]
    runs = {}
    for key, members in families.items():
        symbols = [column_symbols(table, column) for column in members] if len(members) > 1 else []
        short = sum(all(len(symbol) <= 1 or (are_counts and symbol.isdigit()) for symbol in found) for found in symbols)
        if 2 * short > len(symbols) or (symbols and key[1] == "" and any("0" in found for found in symbols)):
            runs[key] = members
    likely = [key for key in runs if key[1] in _OCCASION_STEMS] or list(runs)
    if len(likely) > 1 and sum(key[1] == "" for key in likely) == 1:
        likely = [key for key in likely if key[1] == ""]
    if len(likely) > 1:
        sets = "; ".join(listing((table.names[column] for column in runs[key]), 3) for key in likely)
        raise DataError(
            f"Several sets of columns in {table.origin.source} could be the occasions: {sets}. "
            "List the right ones, in time order, in history=."
        )
    if not likely:
        return None
    members = runs[likely[0]]
    if not are_counts:
        _require_single_characters(table, list(members))
    _warn_of_strays(table, members, [column for column in columns if column not in members], likely[0][1])
    return list(members)


def _require_single_characters(table: Table, columns: list[int]) -> None:
    for column in columns:
        places, texts = distinct(table.columns[column])
        for place, text in enumerate(texts):
            if len(cell_symbol(text)) > 1:
                raise DataError(
                    f"{text[:40]!r} in column '{table.names[column]}' at "
                    f"{table.origin.describe(first_row(places, place))} is not 0 or a one-character state. "
                    "Correct it; or pass cells='counts' if cells count captures; or list the occasions' columns "
                    "in history= if states are longer."
                )


def _warn_of_strays(table: Table, members: dict[int, Any], others: list[int], stem: str) -> None:
    """A misspelt header would silently lose an occasion, and a set of covariates might pass for them."""
    names = listing((table.names[column] for column in members), 4)
    runs: Counter[tuple] = Counter(found[:2] for found in map(header_family, table.names) if found)
    for column in others:
        name = table.names[column]
        is_beside = column in (min(members) - 1, max(members) + 1) and re.search("[0-9]", name)
        is_placed = is_beside or min(members) < column < max(members)
        is_alone = runs[(header_family(name) or ())[:2]] < 2
        if is_placed and is_alone and column_symbols(table, column) - {""} in _BINARY:
            raise DataError(
                f"Column '{name}' of {table.origin.source} looks like an occasion, but is not named like "
                f"{names}. Rename it, or list the occasions' columns in history=."
            )
    is_dated = all(not isinstance(label, int) or label > 1000 for label in members.values())
    if stem not in _OCCASION_STEMS and not is_dated:
        doubt(Topic.LAYOUT, f"The columns {names} are read as the occasions. List them in history= to confirm.")


def _unnamed_occasions(table: Table, columns: list[int]) -> list[int] | None:
    """Every column, if none can be an id or a count."""
    symbols = [column_symbols(table, column) for column in columns]
    if len(columns) < 2 or any(len(symbol) > 1 for found in symbols for symbol in found):
        return None
    inner = set().union(*symbols[:-1])
    return columns if "0" in symbols[-1] and "0" in symbols[0] and symbols[-1] <= inner | {"0", "1"} else None


def from_columns(table: Table, columns: Sequence[int], options: Options) -> Histories:
    """Histories from one column for each occasion."""
    limits.require_histories(len(table), len(columns), table.origin.source)
    parts = [distinct(table.columns[column]) for column in columns]
    texts = {text for _, found in parts for text in found}
    symbol_of = cell_symbols(texts, options.unknown)

    def where(symbol: str) -> str:
        return next(
            f"column '{table.names[column]}' at {table.origin.describe(first_row(places, place))}"
            for column, (places, found) in zip(columns, parts, strict=True)
            for place, text in enumerate(found)
            if symbol_of[text] == symbol
        )

    for symbol in sorted(set(symbol_of.values()) - {options.unknown or ""}):
        if len(symbol) > 1 and not symbol.isdigit() and to_number(symbol) is not None:
            raise DataError(
                f"{symbol!r} in {where(symbol)} is not a state. Check that history= lists only occasions, "
                "each holding 0 for missed, or else 1 or the state seen."
            )
    marks = set(symbol_of.values()) - {"", "0", ".", options.unknown}
    are_crosses = bool(marks) and marks <= CROSSES
    if options.cells == "counts" and (words := sorted(mark for mark in marks if not str(mark).isdigit())):
        raise DataError(f"{words[0]!r} in {where(str(words[0]))} is not a count. Correct it, or leave out cells=.")
    if "" in symbol_of.values():
        has_zeros = "0" in symbol_of.values()
        if are_crosses and not has_zeros and options.blank is None and texts <= {*marks, "", "-", "–"}:
            assume(Topic.CAPTURES, "A cross is a capture, and an empty cell is a miss.")
            blank = "0"
        else:
            blank = meaning_of_blank(options, has_zeros, where(""))
        symbol_of = {text: symbol or blank for text, symbol in symbol_of.items()}
    if options.cells == "counts" or (are_crosses and options.cells is None and marks not in ({"x"}, {"X"})):
        symbol_of = {text: "1" if symbol in marks else symbol for text, symbol in symbol_of.items()}
    symbols = sorted(set(symbol_of.values()))
    symbol_codes, states = code_symbols(symbols, options.unknown, where)
    code_of = dict(zip(symbols, symbol_codes.tolist(), strict=True))
    codes = np.empty((len(table), len(columns)), dtype=np.int8)
    for occasion, (places, found) in enumerate(parts):
        codes[:, occasion] = np.array([code_of[symbol_of[text]] for text in found], dtype=np.int8)[places]
    if len(states) > 1 and states[0] == "1" and "".join(states).isdecimal() and options.cells is None:
        _check_for_counts(codes, states, table, where)
    return Histories(codes, states)


def _check_for_counts(codes: np.ndarray, states: tuple, table: Table, where: Callable[[str], str]) -> None:
    """Numbers above 1 may be totals or counts of captures, and not states."""
    last = [int(states[code - 1]) if code > 0 else 0 for code in codes[-1]]
    if codes[:-1].max(initial=0) == 1 and (codes[:-1] == 1).sum(axis=0).tolist() == last:
        raise DataError(f"The last row, {table.origin.describe(-1)}, is the total of the others. Remove it.")
    if len(states) > 2 and codes[0].min() > 0 and codes[1:].max(initial=0) == 1 and len(codes) >= 5:
        # The first row alone is odd, which the check of the whole study reports.
        return
    tally = np.bincount(codes[codes > 0], minlength=len(states) + 1)[1:]
    is_stray = tally[0] >= 8 and tally[1:].sum() <= max(1, tally[0] // 50)
    if is_stray or _fall_like_counts(codes, [int(state) for state in states], tally):
        doubt(
            Topic.STATES,
            f"{states[1]!r} in {where(states[1])} is read as a state of its own, which makes models multi-state. "
            "Pass cells='counts' if the numbers count captures, or cells='states' to confirm.",
        )
    else:
        assume(Topic.STATES, f"The numbers {listing(states)} are states. cells='counts' reads them as counts.")


def _fall_like_counts(codes: np.ndarray, numbers: list[int], tally: np.ndarray) -> bool:
    """Whether numbers thin out as counts do, and do not stay with an animal as states do."""
    if tally.sum() < 10 or tally[0] < tally[1:].max():
        return False
    if numbers[-1] > len(numbers) + 1 and tally[-1] <= 2:
        return True
    rows, occasions = np.nonzero(codes > 0)
    seen, is_pair = codes[rows, occasions], np.diff(rows) == 0
    share = tally / tally.sum()
    by_chance = (share**2).sum()
    stays = (np.diff(seen) == 0)[is_pair].mean() if is_pair.any() else 0
    thins_out = (tally[1:3] < 0.8 * tally[:-1][:2]).all() and share[-1] <= (0.2 if len(numbers) == 2 else 0.15)
    return bool(thins_out and stays - by_chance < 0.25 * (1 - by_chance))


def meaning_of_blank(options: Options, has_zeros: bool, where: str) -> str:
    """The character that an empty cell stands for."""
    if options.blank is not None:
        return str(options.blank)
    meaning = "not sampled, since misses are written 0" if has_zeros else "missed, since no cell is 0"
    doubt(
        Topic.CAPTURES,
        f"Empty or NA cells (first in {where}) are read as {meaning}. "
        "Pass blank='0' for missed or blank='.' for not sampled.",
    )
    return "." if has_zeros else "0"
