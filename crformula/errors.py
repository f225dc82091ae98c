"""The errors that a user can mend, and the warnings that a user can filter."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


class DataError(ValueError):
    """The data cannot be read, or cannot support what was asked of them."""


class FormulaError(ValueError):
    """A formula or a model option is wrong."""


class CRFormulaWarning(UserWarning):
    """The base of every warning that the package gives."""


class DataWarning(CRFormulaWarning):
    """Something in the data was set aside or looks like a mistake."""


class FormulaWarning(CRFormulaWarning):
    """Part of a formula has no effect on these data."""


class EstimationWarning(CRFormulaWarning):
    """An estimate or its error should not be taken at face value."""


def warn(message: str, category: type[CRFormulaWarning]) -> None:
    """Warn, pointing at the user's line however deep in the package we are."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect our warnings in place of giving them. Unlike a filter, this is safe among threads."""
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items joined by commas, with a count in place of a long tail."""
    texts = [str(item) for item in items]
    tail = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + tail


def suggest(name: object, choices: Iterable[object]) -> str:
    """The sentences that follow an unknown name: the nearest choice, then all of them."""
    known = list(dict.fromkeys(str(choice) for choice in choices))
    folded = {choice.lower(): choice for choice in reversed(known)}
    near = difflib.get_close_matches(str(name).lower()[:100], folded, n=1, cutoff=0.55)
    guess = f"Did you mean '{folded[near[0]]}'? " if near else ""
    return f"{guess}The choices are: {listing(known, 25) or 'none'}."
