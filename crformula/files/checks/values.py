"""Evidence in a finished study: states and levels that look like slips, and numbers far outside the rest."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from difflib import SequenceMatcher
from functools import partial

import numpy as np

from crformula.data.assumptions import Topic
from crformula.data.columns import families
from crformula.data.study import Study
from crformula.files.ledger import doubt, is_doubted
from crformula.files.options import Options
from crformula.files.text.header import counted_runs
from crformula.files.text.table import ID_NAMES, fold

_NOT_KNOWN = ("unknown", "unk", "undetermined", "undet", "unsure", "uncertain", "notrecorded", "nd", "missing")
_SYNONYMS = (
    {"m", "male", "males", "♂"},
    {"f", "fem", "female", "females", "♀"},
    {"y", "yes"},
    {"ad", "adult", "adults"},
    {"j", "juv", "juvenile", "juveniles"},
)
_NINES = re.compile(r"-?9{2,}(?:\.9+)?|-9|-1|-?8{3,}|-?7{3,}")
_MOST_LEVELS = 30
# A lost decimal point leaves a number this many times the others' top, in no more than this share of them.
_SLIP_RATIO, _MOST_SLIPS = 5, 0.02
_CELLS_AT_ONCE = 2**20


def check_states(data: Study, options: Options) -> None:
    """One slip makes a state, and so a multi-state model."""
    if len(data.states) < 2 or options.cells is not None or is_doubted(Topic.STATES):
        return
    by_row = _captures_by_state(data)
    tally = dict(zip(data.states, (by_row @ data.freq).tolist(), strict=True))

    def shown(state: str) -> str:
        return f"{state!r} ({data.describe(int(np.argmax(by_row[data.states.index(state)] > 0)))})"

    rarest, next_rarest = sorted(data.states, key=tally.__getitem__)[:2]
    allowed = 1 + tally[next_rarest] // 100 if next_rarest == "1" and len(tally) == 2 else 1
    if unknown := [state for state in data.states if fold(state) in _NOT_KNOWN]:
        doubt(
            Topic.STATES,
            f"{shown(unknown[0])} is read as a state like the others. Pass unknown={unknown[0]!r} if it means that "
            "the state was not recorded.",
        )
    elif pair := _same_meaning(tally):
        doubt(
            Topic.STATES,
            f"{shown(pair[0])} and {shown(pair[1])} are read as two states. If they are one, spell them alike.",
        )
    elif options.header is None and _starts_with_header(data, by_row):
        doubt(
            Topic.STATES,
            f"The first animal, at {data.describe(0)}, looks like a header. Pass header=True if it is one, or "
            "cells='states' if not.",
        )
    elif tally[rarest] <= allowed and tally[next_rarest] >= 25:
        doubt(
            Topic.STATES,
            f"{shown(rarest)} is read as a state of its own, though only {tally[rarest]:g} of the "
            f"{sum(tally.values()):g} captures have it. Correct it if it is a slip, or pass cells='states' to confirm.",
        )


def _captures_by_state(data: Study) -> np.ndarray:
    """States x rows. A block of rows at a time, since each capture takes several integers."""
    n_states, n_occasions = len(data.states), data.codes.shape[1]
    by_row, step = np.empty((n_states, len(data.codes)), np.intp), _CELLS_AT_ONCE // n_occasions + 1
    for start in range(0, len(data.codes), step):
        block = data.codes[start : start + step]
        caught = (block.ravel() > 0).nonzero()[0]
        place = (block.ravel()[caught] - 1).astype(np.intp) * len(block) + caught // n_occasions
        by_row[:, start : start + step] = np.bincount(place, minlength=n_states * len(block)).reshape(n_states, -1)
    return by_row


def _starts_with_header(data: Study, by_row: np.ndarray) -> bool:
    """Whether the first row counts 1, 2, 3, or has several states that no other row has."""
    if data.origin.noun == "animal" or len(data.freq) < 5 or (data.codes[0] <= 0).any():
        return False
    symbols = [data.states[code - 1] for code in data.codes[0]]
    numbers = [int(symbol) if symbol.isdecimal() else 0 for symbol in symbols]
    is_counted = numbers == list(range(1, len(numbers) + 1)) or counted_runs(numbers) is not None
    return (is_counted and len(numbers) >= 4 and max(numbers) > 2) or (by_row[:, 1:].sum(axis=1) == 0).sum() >= 2


def _are_letters(labels: Iterable[str]) -> bool:
    """Whether each is one plain character, so that none can abbreviate or misspell another."""
    return all(len(label) == 1 and label.isascii() for label in labels)


def _same_meaning(tally: Mapping[str, float]) -> tuple[str, str] | None:
    """Two labels that are a word and its abbreviation, or a common word and a rare misspelling of it."""
    if _are_letters(tally):
        return None
    folded = {label.casefold(): label for label in tally}
    for synonyms in _SYNONYMS:
        found = [label for spelling, label in folded.items() if spelling in synonyms]
        if len(found) > 1:
            return found[0], found[1]
    words = [label for label in tally if label.isalpha()]
    initials = [label for label in words if len(label) == 1]
    spelt_out = [(short, word) for short in initials for word in words if word[1:] and word[0].upper() == short.upper()]
    if len({short for short, _ in spelt_out}) == len(initials) > 1:
        return spelt_out[0]
    for rare in (word for word in words if len(word) > 3 and tally[word] <= 2):
        for common in (word for word in words if tally[word] >= 10 * tally[rare] and abs(len(word) - len(rare)) <= 1):
            is_series = len(rare) == len(common) and rare[:-1] == common[:-1]
            is_swap = Counter(rare) == Counter(common)
            if not is_series and (is_swap or SequenceMatcher(None, rare.lower(), common.lower()).ratio() > 0.8):
                return common, rare
    return None


def check_covariates(data: Study) -> None:
    """Levels that mean the same, and numbers that are codes or slips."""
    spread = families(data.covariates)
    of_animals = data.covariates | {name: values for name, values in data.varying.items() if name not in spread}
    for name, values in of_animals.items():
        where = partial(_first_with, data, values)
        if fold(name) in ID_NAMES:
            continue
        if values.dtype.kind in "if":
            _check_numbers(name, values, where)
        elif values.dtype == object and name not in data.levels:
            _check_levels(name, values, where)
    of_groups = {name: keyed.values.ravel() for name, keyed in data.keyed.items()}
    for name, values in (data.occasions | of_groups).items():
        if values.dtype.kind in "if":
            _check_numbers(name, values, None)


def _first_with(data: Study, values: np.ndarray, value: object) -> str:
    return data.describe(int(np.argwhere(values == value)[0, 0]))


def _check_levels(name: str, values: np.ndarray, where: Callable[[object], str]) -> None:
    # A time-varying covariate is mostly gaps, which would make a long list.
    cells = (values if values.ndim == 1 else values[values.astype(bool)]).tolist()
    labels = set(cells) - {None}
    if len(labels) > _MOST_LEVELS or _are_letters(labels):
        return
    tally = Counter(cells)
    del tally[None]
    if pair := _same_meaning(tally):
        one, other = (f"{label!r} ({where(label)})" for label in pair)
        doubt(
            Topic.CATEGORIES,
            f"In '{name}', {one} and {other} are read as two categories. If they are one, spell them alike.",
        )


def _check_numbers(name: str, values: np.ndarray, where: Callable[[object], str] | None) -> None:
    """Runs of nines need only stand apart to be doubted; any other number must be far outside many others."""
    if _has_plain_ends(values):
        return
    numbers = np.unique(values[~np.isnan(values)]).tolist()
    ends = {*numbers[:2], *numbers[-2:]}
    codes = sorted(number for number in ends if _NINES.fullmatch(f"{number:.10g}"))
    rest = [number for number in numbers if number not in codes] if codes else numbers
    if len(rest) < 2:
        return
    if codes := [code for code in codes if _is_code(code, rest)]:
        place = f" ({where(codes[0])})" if where else ""
        mend = (
            f"pass na_values={ {name: [int(code) if code % 1 == 0 else code for code in codes]} }"
            if where
            else "write NaN"
        )
        doubt(
            Topic.NUMBERS,
            f"{codes[0]:g} in '{name}'{place} is read as a value, though the others run from {rest[0]:g} to "
            f"{rest[-1]:g}. If it means missing, {mend}.",
        )
    elif len(numbers) > 15 and where and (stray := _stray(numbers, values)):
        number, low, high = stray
        doubt(
            Topic.NUMBERS,
            f"{number:g} in '{name}' ({where(number)}) lies far outside the others, which run from {low:g} to "
            f"{high:g}. Correct it if it is a slip.",
        )


def _stray(numbers: list[float], values: np.ndarray) -> tuple[float, float, float] | None:
    """A number far outside the others, and their range. `numbers` are the distinct `values`, in order."""
    for lone, low, high in ((numbers[0], numbers[1], numbers[-1]), (numbers[-1], numbers[0], numbers[-2])):
        if max(low - lone, lone - high) > 8 * (high - low):
            return lone, low, high
    # A lost decimal point shows among measurements of much the same size, even if it was lost several times.
    small = np.nanquantile(values, _MOST_SLIPS, method="higher")
    large = np.nanquantile(values, 1 - _MOST_SLIPS, method="lower")
    if large / 3 < small and large < numbers[-1] / _SLIP_RATIO:
        high = numbers[bisect(numbers, 2 * large) - 1]
        if numbers[bisect(numbers, high)] > 2 * high:
            return numbers[-1], numbers[0], high
    return None


def _has_plain_ends(values: np.ndarray) -> bool:
    """Whether neither end is a run of nines, and numbers midway show that neither stands alone. This needs no sort."""
    low, high = (float(end.reduce(values, axis=None)) for end in (np.fmin, np.fmax))
    if _NINES.fullmatch(f"{low:.10g}") or _NINES.fullmatch(f"{high:.10g}"):
        return False
    if np.count_nonzero(values > high / _SLIP_RATIO) <= _MOST_SLIPS * values.size + 1:
        return False
    margin = (high - low) / 4
    return bool(((values > low + margin) & (values < high - margin)).any())


def _is_code(number: float, rest: list[float]) -> bool:
    distance, spread = max(rest[0] - number, number - rest[-1]), rest[-1] - rest[0]
    if number == -1:
        return len(rest) > 5 and distance > spread
    return distance > (spread / 2 if number < 0 <= rest[0] else 2 * spread)
