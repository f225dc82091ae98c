"""Columns that answer yes or no for each row: was the animal seen, and was it removed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from crformula.data.arguments import as_list
from crformula.errors import DataError, listing
from crformula.files.text.cells import MISSING, TRUTH, distinct, first_row, to_number
from crformula.files.text.table import Table, cell_text, clean, fold

NO, YES, BLANK = 0, 1, -1

_PLAIN = dict.fromkeys(("yes", "y", "t", "x", "+", "✓", "✔"), True) | dict.fromkeys(("no", "n", "f"), False) | TRUTH
_WORDS = {
    "seen": dict.fromkeys(("seen", "present", "detected", "caught", "captured", "observed"), True)
    | dict.fromkeys(("notseen", "unseen", "absent", "notdetected", "undetected", "missed", "notcaught"), False),
    "lost": dict.fromkeys(("dead", "died", "death", "killed", "removed", "lost", "euthanized", "euthanised"), True)
    | dict.fromkeys(("alive", "live", "released", "ok"), False),
    "dead": dict.fromkeys(("dead", "died", "death", "killed", "mortality", "recovery", "recovered", "shot"), True)
    | dict.fromkeys(("harvested", "founddead", "failed", "fail", "failure", "depredated", "predated"), True)
    | dict.fromkeys(("alive", "live", "censored", "censor", "survived", "released", "release", "marked"), False)
    | dict.fromkeys(("marking", "banded", "ringed", "tagged", "capture", "captured", "recapture", "recaptured"), False)
    | dict.fromkeys(("hatched", "fledged", "success", "successful", "active", "resighted", "resighting"), False),
    "resighted": dict.fromkeys(("resighted", "resighting"), True),
}


def flag_column(table: Table, wanted: Any, option: str) -> int | None:
    """The column that `seen=`, `lost=`, `dead=` or `resighted=` names."""
    if wanted is None or wanted is False:
        return None
    if isinstance(wanted, Mapping):
        if len(wanted) != 1:
            raise DataError(f"{option}= takes one column, with the values that mean yes, like {{'fate': ['D']}}.")
        wanted = next(iter(wanted))
    return table.locate(wanted, option)


def answer(text: str, option: str) -> int | None:
    """What a cell says, with any count above zero a yes; None if it is not an answer."""
    lower = text.lower()
    if lower in MISSING:
        return BLANK
    if (number := to_number(text)) is not None:
        is_answer = number in (0, 1) or (option == "seen" and number > 0 and number.is_integer())
        return int(number > 0) if is_answer else None
    if option == "dead" and lower in ("f", "t", "x", "+"):
        return None  # F may be false, failed or fledged.
    said = _PLAIN.get(lower, _WORDS[option].get(fold(lower)))
    return None if said is None else int(said)


def answers(table: Table, column: int, wanted: Any, option: str) -> np.ndarray:
    """`YES`, `NO` or `BLANK` for each row."""
    places, texts = distinct(table.columns[column])
    name = table.names[column]
    if isinstance(wanted, Mapping):
        chosen = {clean(cell_text(value)).casefold() for values in wanted.values() for value in as_list(values)}
        if chosen.isdisjoint(text.casefold() for text in texts):
            raise DataError(
                f"No row of '{name}' has a value that {option}= lists. It holds {listing(map(repr, texts))}."
            )
        return np.array([YES if text.casefold() in chosen else NO for text in texts], dtype=np.int8)[places]
    said = [answer(text, option) for text in texts]
    if "-" in texts and "+" in texts:
        said[texts.index("-")] = NO
    if None in said:
        place = said.index(None)
        raise DataError(
            f"{texts[place][:40]!r} in column '{name}' at {table.origin.describe(first_row(places, place))} is "
            f"neither yes nor no. Write 1 and 0, or list the values that mean yes: {option}={{'{name}': [...]}}."
        )
    return np.array(said, dtype=np.int8)[places]
