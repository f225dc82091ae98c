"""Evidence that one id is several animals, or several ids are one."""

import re
from collections.abc import Callable
from itertools import filterfalse

import numpy as np

from crformula.data.assumptions import Topic
from crformula.errors import DataError, listing
from crformula.files.ledger import doubt
from crformula.files.text.table import fold

_NO_MARK = re.compile(
    r"(?:un|not|no)(?:mark|tag|band|ring|chip|id|read|identifi|known|record)(?:ed|ged|ped|able)?|unk|none|missing"
)
_DIGIT = re.compile("[0-9]")
_PLAIN = re.compile("([a-z]*)0*([0-9]*)")
_PIECES = re.compile(r"[0-9]+|[^\W\d_]+")
_FILLER = re.compile(r"0+|-9+|-1|9{3,}|new|x+|u|um|escaped?|lost|\W+", re.IGNORECASE)


def check_ids(ids: list[str], rows: np.ndarray, where: Callable[[int], str], are_joined: bool) -> None:
    """`rows` counts the rows of each id, and `where` finds an id's first."""
    for place, tag in enumerate(ids if "+" in "".join(ids) else ()):
        if "E+" in tag.upper() and tag[0].isdigit():
            raise DataError(
                f"The id {tag!r} at {where(place)} is in scientific notation, so different animals may now share "
                "it. Store the column as text, starting again from the original records."
            )
    marks = [tag.rpartition("/")[2] for tag in ids] if are_joined else ids
    words = set(filterfalse(_DIGIT.search, marks))
    if absent := sorted(word for word in words if _NO_MARK.fullmatch(fold(word))):
        place = min(map(marks.index, absent))
        raise DataError(
            f"The id {ids[place]!r} ({where(place)}) says that the animal had no mark, so its rows are not "
            f"one animal's. Pass na_values={absent} to set such captures aside."
        )
    _doubt_twins(ids, where)
    _doubt_fillers(ids, marks, words, rows, where)


def _spelling(tag: str) -> tuple[str, ...]:
    """An id without its case, its leading zeros, or the marks between its letters and numbers."""
    tag = tag.casefold().removesuffix(".0")
    if plain := _PLAIN.fullmatch(tag):
        return plain.groups() if plain[1] and tag != plain[1] else (plain[1] or plain[2],)
    if not _DIGIT.search(tag) or re.fullmatch(r"-?[0-9]+\.[0-9]+|-[0-9]+", tag):
        # In colour rings and radio frequencies, every mark and zero counts.
        return ("".join(tag.split()),)
    pieces = _PIECES.findall(tag)
    if len(digits := "".join(pieces)) >= 8 and digits.isdigit():
        return (digits.lstrip("0"),)
    return tuple(piece.lstrip("0") for piece in pieces)


def _doubt_twins(ids: list[str], where: Callable[[int], str]) -> None:
    first_with: dict[tuple, int] = {}
    firsts = [first_with.setdefault(_spelling(tag), place) for place, tag in enumerate(ids)]
    pairs = [(first, place) for place, first in enumerate(firsts) if first != place]
    if not pairs:
        return
    one, other = (f"{ids[place]!r} ({where(place)})" for place in pairs[0])
    more = listing((f"{ids[first]!r} and {ids[place]!r}" for first, place in pairs[1:]), 4)
    doubt(
        Topic.IDS,
        f"The ids {one} and {other} are read as two animals{f'; so are {more}' if more else ''}. "
        "If they are one, spell them alike.",
    )


def _doubt_fillers(
    ids: list[str], marks: list[str], words: set[str], rows: np.ndarray, where: Callable[[int], str]
) -> None:
    """An id with far more rows than any other, or with the most and unlike the others, may stand for no id.

    `marks` are the ids without any site before them, and `words` those of them that have no digit.
    """
    if len(ids) < 5:
        return
    second, top = np.argsort(rows, kind="stable")[-2:]
    # In a run of numbers, 0 and 999 are ids like any other; among names, so is 'U'.
    are_plain = len(words) > len(marks) / 5 or not {"1", "01", "001", "0001", "998"}.isdisjoint(marks)
    suspects = [
        place
        for place in np.flatnonzero(rows > 1).tolist()
        if _FILLER.fullmatch(marks[place]) and (not are_plain or (marks[place] in words and len(words) < 3))
    ]
    if (rows[top] >= 10 and rows[top] > 4 * rows[second]) or (words == {marks[top]} and rows[top] >= rows[second] > 1):
        suspects.append(top)
    if suspects:
        place = suspects[0]
        doubt(
            Topic.IDS,
            f"The id {ids[place]!r} ({where(place)}) is unlike the others, and is read as one animal with "
            f"{rows[place]} rows. If it stands for unmarked animals, pass na_values=[{marks[place]!r}].",
        )
