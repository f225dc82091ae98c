"""Wide tables, which have a column for each occasion."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from crformula.data import limits
from crformula.data.dates import SEASON, month_number, parse_dates, readings, season_years
from crformula.errors import DataError, DataWarning, listing, warn
from crformula.files.layouts.histories import Histories, code_symbols
from crformula.files.options import Options
from crformula.files.text.cells import MISSING, TRUTH, distinct, first_row, to_number
from crformula.files.text.table import Table, fold

_ANSWERS = {"yes": True, "no": False, "present": True, "absent": False} | TRUTH
_ANSWER_PAIRS = ({"y": True, "n": False}, {"t": True, "f": False}, {"+": True, "-": False})
_OCCASION_STEMS = frozenset(
    ("", "y", "x", "v", "t", "ch", "h", "o", "occ", "occasion", "year", "yr", "day", "night", "week", "month")
    + ("session", "visit", "survey", "sample", "time", "cap", "capture", "caught", "enc", "event", "det")
)
_BINARY = ({"0"}, {"1"}, {"0", "1"}, {"0", "1", "."})
_NUMBERED = re.compile(r"(\D*?)[_. -]*([0-9]{1,9})")
_NESTED = re.compile(r"(\D*?)[_. -]*([0-9]{1,4})(\D{1,12})([0-9]{1,3})")
_PREFIXED = re.compile(r"([^\W\d]+)[_. -]*([0-9].*)")


def _family(name: str) -> tuple[str, str, Any] | None:
    """The kind of a header that may name an occasion, its stem, and what sets it apart."""
    if len(name) > 80:
        return None
    prefixed = _PREFIXED.fullmatch(name)
    for stem, rest in [("", name), *([prefixed.groups()] if prefixed else [])]:
        if readings(rest) or SEASON.fullmatch(rest):
            return "date", fold(stem), rest
    if month_number(name.strip("0123456789-_./ ")):
        return "in order", "", name
    if match := _NUMBERED.fullmatch(name):
        return "number", fold(match[1]), int(match[2])
    if match := _NESTED.fullmatch(name):
        return "in order", fold(match[1]), name
    if re.fullmatch(r"(?i)(?:spring|summer|autumn|fall|winter)[_. -]*[0-9]{2,4}", name):
        return "in order", "", name
    return None


def _symbol(text: str) -> str:
    """A cell as the character it stands for; empty when it is blank."""
    lower = text.lower()
    if lower in _ANSWERS:
        return "01"[_ANSWERS[lower]]
    if re.fullmatch(r"[0-9]+[.,]0+", text):
        return text.replace(",", ".").partition(".")[0]
    return "" if lower in MISSING and text != "." else text


def cell_symbols(texts: Iterable[str], unknown: str | None = None) -> dict[str, str]:
    """What each of a column's or table's cells stands for, Y and N being answers if they stand alone."""
    symbol_of = {text: text if text == unknown else _symbol(text) for text in texts}
    filled = [text for text, symbol in symbol_of.items() if symbol not in ("", ".")]
    for pair in _ANSWER_PAIRS:
        answers = {text: pair.get(text.lower()) for text in [*filled, *(pair.keys() & symbol_of.keys())]}
        if set(answers.values()) == {True, False}:
            return symbol_of | {text: "01"[bool(answer)] for text, answer in answers.items()}
    return symbol_of


def _symbols(table: Table, column: int) -> set[str]:
    return set(map(_symbol, distinct(table.columns[column])[1]))


def find_occasions(table: Table, skip: set) -> list[int] | None:
    """The columns that are occasions, in time order, or None if there is no such run."""
    columns = [column for column in range(len(table.names)) if column not in skip]
    if not table.has_header:
        return _unnamed_occasions(table, columns)
    families: dict[tuple, dict[int, Any]] = {}
    for column in columns:
        if found := _family(table.names[column]):
            families.setdefault(found[:2], {})[column] = found[2]
    runs = {}
    for key, members in families.items():
        symbols = [_symbols(table, column) for column in members] if len(members) > 1 else []
        short = sum(all(len(symbol) <= 1 for symbol in found) for found in symbols)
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
    _require_single_characters(table, list(members))
    _warn_of_strays(table, members, [column for column in columns if column not in members], likely[0][1])
    return list(members) if likely[0][0] != "number" else sorted(members, key=members.__getitem__)


def _require_single_characters(table: Table, columns: list[int]) -> None:
    for column in columns:
        places, texts = distinct(table.columns[column])
        for place, text in enumerate(texts):
            if len(_symbol(text)) > 1:
                raise DataError(
                    f"{text[:40]!r} in column '{table.names[column]}' at "
                    f"{table.origin.describe(first_row(places, place))} is not 0 or a one-character state. "
                    "Correct it, or list the occasions' columns in history= if states are longer."
                )


def _warn_of_strays(table: Table, members: dict[int, Any], others: list[int], stem: str) -> None:
    """A misspelt header would silently lose an occasion, and a set of covariates might pass for them."""
    names = listing((table.names[column] for column in members), 4)
    runs: Counter[tuple] = Counter(found[:2] for found in map(_family, table.names) if found)
    for column in others:
        name = table.names[column]
        is_beside = column in (min(members) - 1, max(members) + 1) and re.search("[0-9]", name)
        is_placed = is_beside or min(members) < column < max(members)
        is_alone = runs[(_family(name) or ())[:2]] < 2
        if is_placed and is_alone and _symbols(table, column) - {""} in _BINARY:
            raise DataError(
                f"Column '{name}' of {table.origin.source} looks like an occasion, but is not named like "
                f"{names}. Rename it, or list the occasions' columns in history=."
            )
    is_dated = all(not isinstance(label, int) or label > 1000 for label in members.values())
    if stem not in _OCCASION_STEMS and not is_dated:
        warn(f"The columns {names} are read as the occasions. List them in history= to confirm.", DataWarning)


def _unnamed_occasions(table: Table, columns: list[int]) -> list[int] | None:
    """Every column, if none can be an id or a count."""
    symbols = [_symbols(table, column) for column in columns]
    if len(columns) < 2 or any(len(symbol) > 1 for found in symbols for symbol in found):
        return None
    inner = set().union(*symbols[:-1])
    return columns if "0" in symbols[-1] and "0" in symbols[0] and symbols[-1] <= inner | {"0", "1"} else None


def header_times(
    table: Table, columns: list[int], options: Options, may_sort: bool
) -> tuple[list[int], list | None, list]:
    """The columns in time order, the times that their headers give, and the headers' own numbers."""
    names = [table.names[column] for column in columns]
    found = [family for family in map(_family, names) if family]
    if not table.has_header or len(found) < len(names) or len({family[:2] for family in found}) > 1:
        return columns, None, []
    kind, labels = found[0][0], [family[2] for family in found]
    is_timed = bool(options.given("times", "intervals"))
    if kind == "date" and (years := season_years(labels)):
        kind, labels = "number", years
    if kind == "date":
        try:
            labels = parse_dates(labels, lambda place: f"a header of {table.origin.source}", options.dayfirst)
        except DataError:
            if not is_timed:
                raise
            kind = "in order"
    if kind == "in order":
        if not is_timed and _are_uneven_months(names):
            warn(
                f"The headers {listing(names, 4)} are not whole dates, so the occasions are read as evenly "
                "spaced, from left to right. Pass times= or intervals= to set the gaps.",
                DataWarning,
            )
        return columns, None, []
    if kind == "number" and _cross_the_century(names, labels):
        labels = [label + (1900 if label > 50 else 2000) for label in labels]
    are_times = kind == "date" or min(labels) > 1000
    if len(set(labels)) < len(labels) and (may_sort or (are_times and not is_timed and options.periods is None)):
        twice = [name for name, label in zip(names, labels, strict=True) if labels.count(label) > 1]
        raise DataError(
            f"The columns {listing(twice)} of {table.origin.source} name the same occasion. "
            "Rename them, or give the columns' positions in history= and their timing in periods= or times=."
        )
    if may_sort:
        order = sorted(range(len(labels)), key=labels.__getitem__)
        columns, labels = [columns[place] for place in order], [labels[place] for place in order]
    elif labels != sorted(set(labels)):
        if are_times and not is_timed and options.periods is None:
            raise DataError(f"history= should list the occasions in time order, not as {listing(names)}.")
        return columns, None, []
    aliases = [str(label) for label in labels] if kind == "date" else labels
    if are_times or is_timed or options.periods is not None or labels[-1] - labels[0] == len(labels) - 1:
        return columns, labels if are_times else None, aliases
    warn(
        f"The numbers in the headers {listing(names)} skip some, and are read as the times of the "
        "occasions. Pass times= to confirm or change that.",
        DataWarning,
    )
    return columns, labels, aliases


def _are_uneven_months(names: list[str]) -> bool:
    """Whether headers name months, but not one after another."""
    months = [month_number(name.strip("0123456789-_./ ")) or 0 for name in names]
    return all(months) and any((later - earlier) % 12 != 1 for earlier, later in pairwise(months))


def _cross_the_century(names: list[str], numbers: list[int]) -> bool:
    """Whether headers are two-digit years such as 98, 99, 00, 01."""
    are_years = all(name[-2:].isdigit() for name in names) and not set(numbers) & set(range(35, 66))
    return are_years and min(numbers) < 10 and 90 < max(numbers) < 100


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
    if "" in symbol_of.values():
        blank = _meaning_of_blank(options, "0" in symbol_of.values(), where(""))
        symbol_of = {text: symbol or blank for text, symbol in symbol_of.items()}
    symbols = sorted(set(symbol_of.values()))
    symbol_codes, states = code_symbols(symbols, options.unknown, where)
    code_of = dict(zip(symbols, symbol_codes.tolist(), strict=True))
    codes = np.empty((len(table), len(columns)), dtype=np.int8)
    for occasion, (places, found) in enumerate(parts):
        codes[:, occasion] = np.array([code_of[symbol_of[text]] for text in found], dtype=np.int8)[places]
    if len(states) > 1 and states[0] == "1" and "".join(states).isdigit():
        _check_for_counts(codes, states, table, where)
    return Histories(codes, states)


def _check_for_counts(codes: np.ndarray, states: tuple, table: Table, where: Callable[[str], str]) -> None:
    """Among zeros and ones, a rare 2 is more often a total or a repeat than a state."""
    last = [int(states[code - 1]) if code > 0 else 0 for code in codes[-1]]
    if codes[:-1].max(initial=0) == 1 and (codes[:-1] == 1).sum(axis=0).tolist() == last:
        raise DataError(f"The last row, {table.origin.describe(-1)}, is the total of the others. Remove it.")
    ones, others = int((codes == 1).sum()), int((codes > 1).sum())
    if ones >= 8 and others <= max(1, ones // 50):
        warn(
            f"{states[1]!r} in {where(states[1])} is read as a state of its own, which makes models "
            "multi-state. If it counts captures, write 1.",
            DataWarning,
        )


def _meaning_of_blank(options: Options, has_zeros: bool, where: str) -> str:
    if options.blank is not None:
        return str(options.blank)
    meaning = "not sampled, since misses are written 0" if has_zeros else "missed, since no cell is 0"
    warn(
        f"Empty or NA cells (first in {where}) are read as {meaning}. "
        "Pass blank='0' for missed or blank='.' for not sampled.",
        DataWarning,
    )
    return "." if has_zeros else "0"
