"""Histories, as text or as cells, to a matrix of codes."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from numbers import Number
from typing import NamedTuple

import numpy as np

from crformula.data import limits
from crformula.data.assumptions import Topic
from crformula.data.codes import MISSED, UNKNOWN, UNSAMPLED, natural_key
from crformula.data.origin import Origin
from crformula.errors import DataError, listing
from crformula.files.ledger import doubt
from crformula.files.options import Options
from crformula.files.text.cells import MISSING, spelt_alike
from crformula.files.text.table import NumberCell, cell_text, clean

_SCIENTIFIC = re.compile(r"[0-9](?:[.,][0-9]*)?[eE]\+[0-9]+|[1-9][.,][0-9]+[eE][1-9][0-9]?")
_SPACED = re.compile(r"[^\s,;|](?:[\s,;|]+[^\s,;|])+")
_AS_TEXT = (
    "Store the column as text (in a spreadsheet, format it as Text before entering or importing the "
    "histories; in pandas, read it with dtype={'ch': str})"
)
_NEVER_STATES = re.compile(r"""[\s,;|"'=+\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffd]""")
_NOT_PLAIN = bytes(byte for byte in range(256) if not bytes([byte]).isalnum() and byte != ord("."))


class Histories(NamedTuple):
    """Codes by row and occasion, and the states that the positive ones stand for."""

    codes: np.ndarray
    states: tuple[str, ...]


def from_text(cells: np.ndarray, origin: Origin, options: Options) -> Histories:
    """Histories written one character to an occasion."""
    texts = cells.tolist()
    joined = _joined_if_regular(texts)
    if joined is None or options.pad or isinstance(texts[0], NumberCell):
        texts = _repaired(texts, origin, options.pad)
        joined = "".join(texts)
    width = len(texts[0])
    if width < 2:
        raise DataError(
            f"The histories in {origin.source} cover only one occasion ({texts[0]!r} at "
            f"{origin.describe(0)}), and at least two occasions are needed. If each occasion has a "
            "column of its own, list them in history=."
        )
    limits.require_histories(len(texts), width, origin.source)
    if joined.isascii():
        points = np.frombuffer(joined.encode(), dtype=np.uint8)
        present = [point for point in range(points.min(), int(points.max()) + 1) if chr(point) in joined]
    else:
        points = np.frombuffer(joined.encode("utf-32-le"), dtype="<u4")
        present = sorted(map(ord, set(joined)))
    symbols = [chr(point) for point in present]
    codes, states = code_symbols(
        symbols, options.unknown, lambda symbol: origin.describe(joined.index(symbol) // width)
    )
    if "." in symbols and all(text.endswith(".0") for text in texts):
        doubt(
            Topic.CAPTURES,
            f"Every history in {origin.source} ends in '.0', which is read as two occasions. "
            f"If it comes from numbers with a decimal point, remove it. {_AS_TEXT}.",
        )
    lookup = np.zeros(max(present[-1] + 1, 256), dtype=np.int8)
    lookup[present] = codes
    # Translating bytes is several times as fast as indexing.
    coded = np.frombuffer(joined.encode().translate(lookup.data), np.int8) if joined.isascii() else lookup[points]
    return Histories(coded.reshape(len(texts), width), states)


def _joined_if_regular(texts: list) -> str | None:
    """All histories end to end, if they are text of one length with nothing to mend."""
    try:
        lines = "\n".join(texts)
    except TypeError:
        return None
    if not lines.isascii() or not texts or not (width := len(texts[0])):
        return None
    # If the line breaks fall evenly, and nothing else is left out, then all have one length and are plain.
    joined = lines.encode().translate(None, _NOT_PLAIN).decode()
    breaks = "\n" * (len(texts) - 1)
    if (
        len(joined) != width * len(texts)
        or len(lines) != len(joined) + len(breaks)
        or lines[width :: width + 1] != breaks
    ):
        return None
    if len(texts[0]) <= 4 and not MISSING.isdisjoint({text.lower() for text in set(texts)} - {"."}):
        return None
    return joined


def _repaired(cells: list, origin: Origin, pad: bool | int | None) -> list[str]:
    """Histories without the wrapping that keeps them text, or the reason why they cannot be used."""
    texts = [clean(cell if type(cell) is str else cell_text(cell)) for cell in cells]
    unwrapped = {text: _unwrapped(text) for text in set(texts)}
    texts = [unwrapped[text] for text in texts]
    kinds = set(unwrapped.values())
    symbols = set("".join(text for text in kinds if text.lower() not in MISSING))
    # NA and NAN are true histories where N and A are states.
    absent = {text for text in kinds if text.lower() in MISSING and not (text and set(text) <= symbols)}
    if absent:
        rows = [row for row, text in enumerate(texts) if text in absent]
        raise DataError(f"The history is missing at {origin.describe_all(rows)}. Fill it in or remove the row.")
    is_ragged = len(set(map(len, kinds))) > 1
    if spoiled := {text for text in kinds if _SCIENTIFIC.fullmatch(text) and (is_ragged or "+" in text)}:
        row = next(row for row, text in enumerate(texts) if text in spoiled)
        raise DataError(
            f"The history at {origin.describe(row)} is {texts[row]!r}: it was turned into a number in "
            f"scientific notation, which loses leading zeros and digits for good. {_AS_TEXT}, "
            "starting again from the original records."
        )
    if is_ragged and all(re.fullmatch(r"(0|[1-9][0-9]*)[.,]0+", text) for text in kinds):
        texts = [re.split("[.,]", text)[0] for text in texts]
    if pad:
        texts = _padded(texts, origin, pad)
    _require_one_length(texts, origin)
    if bad := _NEVER_STATES.search("".join(texts)):
        row = bad.start() // len(texts[0])
        raise DataError(
            f"The history {texts[row][:60]!r} at {origin.describe(row)} holds {bad.group()!r}, which cannot "
            "be a state. Write one letter or digit for each occasion; if fields have run together, "
            "pass delimiter=."
        )
    if not pad and all(isinstance(cell, NumberCell | Number) for cell in cells):
        doubt(
            Topic.CAPTURES,
            f"The histories in {origin.source} are stored as numbers, so any leading zeros that they all "
            f"had are lost; they are read as {len(texts[0])} occasions. {_AS_TEXT}, or pass pad= with "
            "the number of occasions.",
        )
    return texts


def _unwrapped(text: str) -> str:
    if text.isalnum():
        return text
    text = text.removeprefix("=").strip("\"'‘’“”").strip()
    if text[:1] in "[(" and text[-1:] in "])":
        text = text[1:-1].strip()
    return re.sub(r"[\s,;|]", "", text) if _SPACED.fullmatch(text) else text


def _padded(texts: list[str], origin: Origin, pad: bool | int) -> list[str]:
    width = max(map(len, texts)) if pad is True else int(pad)
    limits.require_histories(len(texts), width, origin.source)
    for row, text in enumerate(texts):
        if len(text) > width or (len(text) < width and not _may_have_lost_zeros(text)):
            raise DataError(
                f"The history {text[:60]!r} at {origin.describe(row)} has {len(text)} characters, and lost "
                f"leading zeros cannot explain why it lacks the {width} of pad=. Correct one or the other."
            )
    tails = [text[15:] for text in texts if len(text) > 15 and text[0] != "0"]
    if tails and not "".join(tails).strip("0") and any(len(text) < width for text in texts):
        doubt(
            Topic.CAPTURES,
            f"No history in {origin.source} has a capture after its 15th digit, which is all that a "
            "spreadsheet keeps of a number. Padding cannot restore those: check the original records.",
        )
    return [text.zfill(width) for text in texts]


def _may_have_lost_zeros(text: str) -> bool:
    return text.isdigit() and (text[0] != "0" or text == "0")


def _require_one_length(texts: list[str], origin: Origin) -> None:
    lengths = Counter(map(len, texts))
    if len(lengths) == 1:
        return
    usual, longest = lengths.most_common(1)[0][0], max(lengths)
    odd = [row for row, text in enumerate(texts) if len(text) != usual]
    message = (
        f"The histories differ in length: {texts[odd[0]][:60]!r} at {origin.describe(odd[0])} has "
        f"{len(texts[odd[0]])} occasions, where {lengths[usual]} of the {len(texts)} have {usual}."
    )
    if len(odd) > 1:
        message += f" See {origin.describe_all(odd)}."
    if all(_may_have_lost_zeros(text) for text in set(texts) if len(text) < longest):
        raise DataError(
            f"{message} They seem to have lost their leading zeros by being treated as numbers. "
            f"{_AS_TEXT}. If the study had {longest} occasions, pad={longest} puts the zeros back."
        )
    raise DataError(f"{message} Give each one character per occasion: 0 if missed, '.' if not sampled.")


def code_symbols(
    symbols: Sequence[str], unknown: str | None, where: Callable[[str], str]
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The code of each symbol, and the states among them in natural order."""
    special = {"0": MISSED, ".": UNSAMPLED} | ({} if unknown is None else {unknown: UNKNOWN})
    states = sorted(set(symbols) - special.keys(), key=natural_key)
    if len(states) > limits.STATES:
        mend = "Check that the columns read hold states, not measurements or names."
        limits.require(len(states), limits.STATES, f"states ({listing(map(repr, states), 5)})", mend)
    if unknown is not None and unknown in symbols and not states:
        raise DataError(f"Every capture has the code unknown={unknown!r}, so no state is known. Leave it out.")
    if unknown is not None and unknown not in symbols:
        doubt(Topic.STATES, f"No capture has the code unknown={unknown!r}. The states are {listing(states)}.")
    if states != ["1"]:
        _warn_of_doubtful_states(states, where)
    code = special | {state: number for number, state in enumerate(states, 1)}
    return np.array([code[symbol] for symbol in symbols], dtype=np.int8), tuple(states)


def _warn_of_doubtful_states(states: list[str], where: Callable[[str], str]) -> None:
    if pair := spelt_alike(states):
        doubt(
            Topic.STATES,
            f"{pair[0]!r} ({where(pair[0])}) and {pair[1]!r} ({where(pair[1])}) are read as two states. "
            "If they are one, spell them alike.",
        )
    looks_like_a_digit = "1" in states and set(states) <= set("1OolI")
    for state in states:
        if len(state) == 1 and (not state.isalnum() or (looks_like_a_digit and state != "1")):
            doubt(
                Topic.STATES,
                f"{state!r} ({where(state)}) is read as a capture in a state of that name. Write 0 for "
                f"missed and '.' for not sampled, or pass unknown={state!r} for an unrecorded state.",
            )
