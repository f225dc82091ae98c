"""Checks on the plain arguments that describe a study."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from crformula.errors import DataError, suggest

UNITS = ("day", "week", "month", "year")


def require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse an option that is set to none of its choices."""
    if value is not None and str(value) not in choices:
        raise DataError(f"{name}={value!r} is not a choice. {suggest(value, map(repr, choices))}")


def as_list(value: Any) -> list:
    """Nothing, one value or several, as a list."""
    if value is None:
        return []
    if isinstance(value, np.ndarray):
        return list(value.ravel())
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        return [value]
    return list(value)
