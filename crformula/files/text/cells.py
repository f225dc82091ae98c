"""Raw cells to numbers, truth values or words."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from crformula.data.assumptions import Topic
from crformula.data.dates import parse_dates
from crformula.errors import DataError
from crformula.files.ledger import assume, doubt
from crformula.files.text.table import Table, cell_text, clean, objects

MISSING = frozenset(
    (
        "",
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "nan",
        "nat",
        "null",
        "<na>",
        "\\n",
        ".",
        "-",
        "--",
        "---",
        "–",
        "—",
        "?",
    )
    + ("#n/a", "#na", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#nv")
)
# These are real levels in a column of words, but not in a column of numbers.
NOT_A_NUMBER = MISSING | {"none", "nil", "missing", "unknown", "unk", "nd", "n.d.", "n/d", "*", "..", "..."}
TRUTH = {"true": True, "false": False, "vrai": True, "faux": False, "wahr": True, "falsch": False}

NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{other} '’\u202f\u2009][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, other in ((".", ","), (",", "."))
}
# pandas takes longer to set out than Python takes to go through so many cells.
_SHORT = 500
_INFINITE = {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity")}
_WHOLE_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?|\w{1,9}[-/. ]\w{1,9}[-/., ]{1,2}\d{4}")
_CODE = re.compile(r"0[0-9]+|[0-9]{16,}")
_WITH_UNIT = re.compile(r"[<>~]?[-+]?[0-9][0-9.,]* ?(?:%|m?g|kg|[mck]?m|°C?)")


def distinct(column: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Each row's place in a list of the column's values as clean text, so each is examined once."""
    if column.dtype == object and len(column) <= _SHORT:
        with suppress(TypeError):  # A cell may be a list.
            cells = column.tolist()
            place_of = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
            if all(type(cell) is str for cell in place_of):
                return np.fromiter(map(place_of.get, cells), np.intp, len(cells)), list(map(clean, place_of))
    try:
        places, values = pd.factorize(column)
    except TypeError:
        places, values = pd.factorize(objects(map(cell_text, column)))
    texts = [clean(value if type(value) is str else cell_text(value)) for value in values.tolist()]
    if len(places) and places.min() < 0:
        places = np.where(places < 0, len(texts), places)
        texts.append("")
    return places, texts


def first_row(places: np.ndarray, place: int) -> int:
    """The first row that holds one of the distinct values."""
    return int(np.argmax(places == place))


def to_number(text: str, mark: str = ".") -> float | None:
    """A number written with this decimal mark, and perhaps with its thousands set apart."""
    if mark == "." and NUMBER.fullmatch(text):
        return float(text)
    if text.lower() in _INFINITE:
        return np.inf
    if text.isalpha():
        return None
    text = text.replace("−", "-")
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^-0-9{mark}]", "", text)
    elif mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return float(text) if NUMBER.fullmatch(text) else None


def is_number(text: str) -> bool:
    """Whether text is a number under either decimal mark."""
    return to_number(text) is not None or to_number(text, ",") is not None


def _marks_shown(table: Table) -> set[str]:
    """The decimal marks that some cell near the top of the table can only be read with."""
    marks = set()
    for column in table.columns[:200]:
        for text in {cell.strip() for cell in column[:500].tolist() if type(cell) is str}:
            # Histories such as 10.1 are no evidence.
            if text.strip("01.") and (to_number(text) is None) != (to_number(text, ",") is None):
                marks.add("," if to_number(text) is None else ".")
    return marks


def _numbers(texts: list[str], table: Table, where: Callable[[int], str]) -> np.ndarray | None:
    """The values as numbers under one decimal mark, or None if some are words."""
    fits = {}
    for mark in [table.decimal] if table.decimal else [".", ","]:
        numbers = []
        for text in texts:
            number = to_number(text, mark)
            if number is None and text.lower() not in NOT_A_NUMBER:
                break
            numbers.append(np.nan if number is None else number)
        else:
            fits[mark] = np.array(numbers, dtype=float)
            if not any("," in text or "." in text for text in texts):
                break
    if len(fits) == 2 and (doubtful := np.flatnonzero((fits["."] < fits[","]) | (fits["."] > fits[","]))).size:
        shown, place = _marks_shown(table), int(doubtful[0])
        if shown == {","} and "," in texts[place]:
            assume(Topic.NUMBERS, f"The comma in {texts[place]!r} {where(place)} starts the decimals, as elsewhere.")
            return fits[","]
        if "," in shown or ("," in texts[place] and not shown):
            raise DataError(
                f"{texts[place]!r} {where(place)} may be {fits['.'][place]:g} or {fits[','][place]:g}. "
                "Pass decimal='.' or decimal=',' to say which mark starts the decimals."
            )
        if "," in texts[place]:
            assume(Topic.NUMBERS, f"The comma in {texts[place]!r} {where(place)} marks thousands.")
    if not fits and all(is_number(text) or text.lower() in NOT_A_NUMBER for text in texts):
        return _mixed_marks(texts, table.decimal, where)
    return next(iter(fits.values()), None)


def _mixed_marks(texts: list[str], mark: str | None, where: Callable[[int], str]) -> np.ndarray:
    """Numbers typed now with points and now with commas, where each can mean only one thing."""
    numbers = []
    for place, text in enumerate(texts):
        meanings = {to_number(text, "."), to_number(text, ",")} - {None}
        if len(meanings) > 1 and mark is None:
            raise DataError(
                f"{text!r} {where(place)} is ambiguous, as the column has both decimal points and "
                "decimal commas. Use one mark, or pass decimal='.' or decimal=','."
            )
        numbers.append(to_number(text, mark or ".") if len(meanings) > 1 else next(iter(meanings), None))
    return np.array(numbers, dtype=float)


def tidy_numbers(numbers: np.ndarray) -> np.ndarray:
    """A copy as int64 when whole and complete, else as float64."""
    if numbers.dtype.kind == "i":
        return numbers.astype(np.int64)
    numbers = numbers.astype(float)
    whole = (numbers == np.trunc(numbers)).all() and (np.abs(numbers) < 2**53).all()
    return numbers.astype(np.int64) if whole else numbers


def _locator(table: Table, column: int, places: np.ndarray) -> Callable[[int], str]:
    return lambda place: f"in column '{table.names[column]}' at {table.origin.describe(first_row(places, place))}"


def numbers_of(table: Table, column: int) -> np.ndarray:
    """A column that must be numbers, with NaN where it is missing."""
    cells = table.columns[column]
    if cells.dtype != object:
        return cells.astype(float)
    places, texts = distinct(cells)
    where = _locator(table, column, places)
    numbers = _numbers(texts, table, where)
    if numbers is None:
        words = (not is_number(text) and text.lower() not in NOT_A_NUMBER for text in texts)
        place = next(place for place, is_word in enumerate(words) if is_word)
        raise DataError(f"{texts[place][:40]!r} {where(place)} should be a number. Correct it.")
    return numbers[places]


def labels_of(table: Table, column: int) -> np.ndarray:
    """A column of names as text, with None where it is missing."""
    places, labels = distinct_labels(table, column)
    return labels[places]


def distinct_labels(table: Table, column: int) -> tuple[np.ndarray, np.ndarray]:
    """As `distinct`, for a column of names. Cells that were spelt differently may give the same label."""
    places, texts = distinct(table.columns[column])
    names = [None if text.lower() in MISSING else text for text in texts]
    # Whole numbers that passed through a float.
    if all(name is None or (name.endswith(".0") and name[:-2].isdigit()) for name in names):
        names = [name and name[:-2] for name in names]
    return places, objects(names)


def typed(table: Table, column: int) -> np.ndarray:
    """A covariate in its natural type: int64, float64 with NaN, bool, or text with None."""
    cells = table.columns[column]
    if cells.dtype != object:
        return cells.copy() if cells.dtype == bool else _finite(tidy_numbers(cells), table, column)
    places, texts = distinct(cells)
    if column in table.levels:
        return objects(text or None for text in texts)[places]
    known = [text for text in texts if text.lower() not in MISSING]
    if known and all(text.lower() in TRUTH for text in known):
        truths = np.array([TRUTH.get(text.lower(), np.nan) for text in texts])
        return truths[places]
    where = _locator(table, column, places)
    if not known or (any(map(is_number, known)) and not _are_labels(table, cells, known)):
        numbers = _numbers(texts, table, where)
        if numbers is not None:
            return _finite(tidy_numbers(numbers)[places], table, column)
    if days := _as_iso_dates(known):
        return objects(map(days.get, texts))[places]
    _warn_of_slips(texts, places, where)
    signs = {"-"} if "+" in texts else set()
    return objects(None if text.lower() in MISSING and text not in signs else text for text in texts)[places]


def _as_iso_dates(texts: list[str]) -> dict[str, str]:
    """Each text's ISO date, if all are whole dates beyond doubt. Others stay the labels that they are."""
    if not all(_WHOLE_DATE.fullmatch(text) for text in texts):
        return {}
    try:
        return dict(zip(texts, map(str, parse_dates(texts, str).days), strict=True))
    except DataError:
        return {}


def _are_labels(table: Table, cells: np.ndarray, known: list[str]) -> bool:
    """Whether digits are names: codes such as 007, or whole numbers that a DataFrame holds as text."""
    if not all(text.isdigit() for text in known):
        return False
    if any(map(_CODE.fullmatch, known)):
        return True
    return not table.untyped and pd.api.types.infer_dtype(cells[~pd.isna(cells)]) == "string"


def _finite(numbers: np.ndarray, table: Table, column: int) -> np.ndarray:
    endless = np.isinf(numbers).nonzero()[0]
    if endless.size:
        doubt(
            Topic.NUMBERS,
            f"Column '{table.names[column]}' is infinite at {table.origin.describe_all(endless)}, "
            "which is read as missing. Correct it if a formula needs it.",
        )
        numbers[endless] = np.nan
    return numbers


def _warn_of_slips(texts: list[str], places: np.ndarray, where: Callable[[int], str]) -> None:
    """Point at what makes a column of words look like a mistake."""
    known = [place for place, text in enumerate(texts[:2000]) if text.lower() not in NOT_A_NUMBER]
    words = [place for place in known if not is_number(texts[place])]
    if not words:
        return
    are_few = len(words) < len(known) and 2 * (rows := np.bincount(places))[words].sum() <= rows[known].sum()
    if are_few or all(_WITH_UNIT.fullmatch(texts[at]) for at in words):
        doubt(
            Topic.NUMBERS,
            f"{texts[words[0]][:40]!r} {where(words[0])} is not a number, so the whole column is read as "
            "categories. If it should be numbers, correct that cell or leave it empty.",
        )
    elif pair := spelt_alike(texts[place] for place in words):
        doubt(
            Topic.CATEGORIES,
            f"{pair[1]!r} {where(texts.index(pair[1]))} is spelt nearly like {pair[0]!r}, but is read "
            "as another category. If they are one, spell them alike.",
        )


def spelt_alike(texts: Iterable[str]) -> list[str]:
    """The first spellings that differ only in letter case, spacing or a final stop; empty if none do."""
    plain = {text: "".join(text.casefold().split()).rstrip(".") for text in texts}
    if len(set(plain.values())) == len(plain):
        return []
    shared = next(spelling for spelling, count in Counter(plain.values()).items() if count > 1)
    return [text for text in plain if plain[text] == shared]


def holds_numbers_as_text(table: Table, skip: Iterable[int]) -> bool:
    """Whether a DataFrame was evidently read with dtype=str: all text, with a freq or decimals in it."""
    if table.levels or any(column.dtype != object for column in table.columns):
        return False
    skipped = set(skip)
    for place, column in enumerate(table.columns):
        if place in skipped:
            continue
        texts = {cell.strip() for cell in column[:50].tolist() if isinstance(cell, str)}
        numbers = list(filter(is_number, texts))
        if numbers and (table.names[place].lower() == "freq" or not "".join(numbers).isdigit()):
            return True
    return False
