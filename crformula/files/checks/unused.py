"""Evidence in the columns of a long table that no option names: misses, deaths, sessions and dates."""

import re

import numpy as np
import pandas as pd

from crformula.data.assumptions import Topic
from crformula.data.columns import Columns
from crformula.data.dates import parse_dates, readings, split_clock
from crformula.errors import DataError
from crformula.files.layouts.flags import NO, YES, answer
from crformula.files.layouts.rows import Rows
from crformula.files.ledger import doubt
from crformula.files.text.cells import distinct
from crformula.files.text.table import fold
from crformula.files.times.names import is_year

DETECTIONS = re.compile(
    r"(?:is|was)?(?:caught|captured?|det|detect(?:ed|ions?)?|seen|obs|observed|encounter(?:ed)?|sighted|present|"
    r"presence|y)(?:yn|01)?"
)
_DEATHS = re.compile(r"(?:is|trap)?(?:dead|died|death|mort|mortality|killed|removed|lost|loss)(?:yn|01)?")
_SURVIVALS = re.compile(r"(?:is|released)?(?:alive|survived)(?:yn|01)?")
_FATES = re.compile(r"fate|status|condition|disposition|outcome")
_SESSIONS = re.compile(r"(?:session|period|primary|primaryperiod|trip|season|year|yr)(?:id|no|num|number)?")


def _answers(values: np.ndarray, option: str) -> np.ndarray | None:
    """A column as yes and no, if that is all that it holds."""
    if any(answer(text, option) is None for text in distinct(values[:50])[1]):
        return None
    places, texts = distinct(values)
    said = [answer(text, option) for text in texts]
    return None if None in said else np.array(said)[places]


def check_for_misses(columns: Columns, rows: Rows, is_capture: np.ndarray) -> None:
    """A table with a row for every animal and occasion would otherwise read as all captures."""
    first = np.full(rows.shape[0], rows.n_occasions)
    np.minimum.at(first, rows.animal, rows.occasion)
    is_filled = np.zeros(rows.shape[0] * rows.shape[1], bool)
    is_filled[rows.cell[is_capture]] = True
    n_cells = np.count_nonzero(is_filled)
    is_never_missed = n_cells == (rows.n_occasions - first).sum() and n_cells - rows.shape[0] >= 10
    source, calls = rows.table.origin.source, []
    for name, values in columns.items():
        is_named = DETECTIONS.fullmatch(fold(name))
        said = _answers(values, "seen") if is_named or is_never_missed else None
        if is_named and said is not None and (said == YES).any() and (is_capture & (said == NO)).any():
            raise DataError(
                f"Column '{name}' of {source} suggests that some rows are not captures. Pass seen='{name}' to read "
                f"those rows as misses (as state='{name}' does too, if there are no states), or seen=False if all "
                "are captures."
            )
        if not is_never_missed:
            continue
        if said is not None and _comes_and_goes(said == YES, rows):
            calls.append(f"seen='{name}'")
        elif said is None and len(words := pd.unique(values)) == 2 and _comes_and_goes(values == words[0], rows):
            calls += [f"seen={ {name: [word]} }" for word in words.tolist()]
    if calls:
        doubt(
            Topic.CAPTURES,
            f"No animal in {source} is ever missed, so some rows may not be captures. Pass {' or '.join(calls)} "
            "if that tells which are, or seen=False if all are.",
        )


def _comes_and_goes(flag: np.ndarray, rows: Rows) -> bool:
    """Whether a flag differs within occasions, and turns off again for some animal, as detections do."""
    first = np.full(rows.shape[0], rows.n_occasions)
    np.minimum.at(first, rows.animal[flag], rows.occasion[flag])
    turns_off = (~flag & (rows.occasion > first[rows.animal])).any()
    return bool(turns_off and np.isin(rows.occasion[flag], rows.occasion[~flag]).any())


def _means_death(name: str, text: str) -> bool:
    """A plain yes or no is read by the column's name. Under one like 'status', only a word such as 'dead' counts."""
    if _DEATHS.fullmatch(name) or answer(text, "seen") is None:
        return answer(text, "lost") == YES
    return bool(_SURVIVALS.fullmatch(name)) and answer(text, "seen") == NO


def check_for_deaths(columns: Columns, rows: Rows, is_capture: np.ndarray) -> None:
    """Animals that died in the trap would otherwise count as released."""
    is_last = rows.occasion == rows.last_occasion(is_capture)[rows.animal]
    for name, values in columns.items():
        if not any(pattern.fullmatch(fold(name)) for pattern in (_DEATHS, _SURVIVALS, _FATES)):
            continue
        places, texts = distinct(values)
        is_death = [_means_death(fold(name), text) for text in texts]
        deaths = np.array(is_death)[places]
        if deaths.any() and is_last[deaths].all():
            words = [text for text, dies in zip(texts, is_death, strict=True) if dies]
            is_plain = _answers(values, "lost") is not None and not _SURVIVALS.fullmatch(fold(name))
            call = repr(name) if is_plain else repr({name: words})
            doubt(
                Topic.LOSSES,
                f"Column '{name}' seems to mark deaths ({rows.table.origin.describe_all(np.flatnonzero(deaths))}), "
                f"but those animals are read as released. Pass lost={call} to remove them, or lost=False if not. "
                f"If they were found dead between occasions, pass dead={call}.",
            )


def _in_days(values: np.ndarray) -> np.ndarray | None:
    """A column of years or dates as days; None if it is neither, or has gaps."""
    if values.dtype.kind == "i":
        return values * 365.25 if is_year(values.min()) and is_year(values.max()) else None
    if values.dtype != object or not readings(values[0]):
        return None
    places, texts = distinct(values)
    day_of, spellings = pd.factorize(np.array([split_clock(text)[0] for text in texts], dtype=object))
    try:
        days = parse_dates(spellings.tolist(), str).days
    except DataError:
        return None
    return np.array([day.toordinal() for day in days], dtype=float)[day_of][places]


def _goes_back(rows: Rows, order: np.ndarray) -> bool:
    """Whether, in this order of the rows, more than the odd animal returns to an earlier occasion."""
    animal, occasion = rows.animal[order], rows.occasion[order]
    is_same = np.diff(animal) == 0
    back = np.unique(animal[1:][is_same & (np.diff(occasion) < 0)])
    return len(back) > len(np.unique(animal[1:][is_same])) / 10


def check_for_sessions(columns: Columns, rows: Rows, occasion_name: str, is_even: bool) -> None:
    """Numbers or names of occasions may restart in each session, or hide gaps that a column of dates shows."""
    for name, values in columns.items():
        days = _in_days(values)
        session = days if days is not None else _sessions(name, values, rows)
        if session is not None and _goes_back(rows, np.lexsort((rows.occasion, session, rows.animal))):
            mend = f"periods='{name}'" if values.dtype != object or days is None else f"occasion='{name}'"
            if fold(occasion_name) == "month" and days is not None and values.dtype != object:
                mend = f"occasion={[name, occasion_name]}"
            doubt(
                Topic.SESSIONS,
                f"'{occasion_name}' restarts as '{name}' goes on, so captures from different times are pooled into "
                f"one occasion. Pass {mend} to keep them apart.",
            )
            return
        if days is not None and is_even and _doubt_even_gaps(name, days, rows):
            return


def _sessions(name: str, values: np.ndarray, rows: Rows) -> np.ndarray | None:
    """Each row's session, if a column is named like one or parts the table into blocks that share animals."""
    session = pd.factorize(values)[0]
    if session.min() < 0 or not 0 < session.max() < len(session) / 2:
        return None
    if _SESSIONS.fullmatch(fold(name)):
        # Sessions may also lie inside occasions, and then the table runs forward as it stands.
        return session if _goes_back(rows, np.argsort(rows.animal, kind="stable")) else None
    if np.count_nonzero(np.diff(session)) != session.max():
        return None
    twice = len(np.unique(rows.cell * (session.max() + 1) + session)) - len(np.unique(rows.cell))
    return session if twice > max(2, rows.shape[0] / 5) else None


def _doubt_even_gaps(name: str, days: np.ndarray, rows: Rows) -> bool:
    by_occasion = pd.Series(days).groupby(rows.occasion)
    gaps = np.diff(by_occasion.median())
    if (
        len(gaps) != rows.n_occasions - 1
        or not (by_occasion.max().iloc[:-1].to_numpy() < by_occasion.min().iloc[1:]).all()
    ):
        return False
    is_uneven = gaps.max() > 1.8 * gaps.min() and gaps.max() - gaps.min() > 14
    if is_uneven:
        unit, length = ("years", 365.25) if (gaps % 365.25 == 0).all() else ("days", 1)
        doubt(
            Topic.SPACING,
            f"The occasions are read as evenly spaced, but column '{name}' shows that they are not. "
            f"Pass intervals={[round(gap / length) for gap in gaps.tolist()]} for its gaps in {unit}.",
        )
    return bool(is_uneven)
