"""What the user asked of `read`, checked for type before any file is opened."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from crformula.data.arguments import UNITS, as_list, require_choice
from crformula.errors import DataError


@dataclass(frozen=True, eq=False)
class Options:
    """The keyword arguments of `read`, which documents them."""

    times: Any = None
    intervals: Any = None
    periods: Any = None
    time_unit: str | None = None
    occasions: Any = None
    groups: Any = None
    covariates: Any = None
    history: Any = None
    freq: Any = None
    id: Any = None
    occasion: Any = None
    state: Any = None
    unknown: Any = None
    bin: str | None = None
    pad: bool | int | None = None
    blank: str | int | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        require_choice("time_unit", self.time_unit, UNITS)
        require_choice("bin", self.bin, UNITS)
        require_choice("decimal", self.decimal, (".", ","))
        require_choice("blank", self.blank, ("0", "."))
        require_choice("dayfirst", self.dayfirst, ("True", "False"))
        if self.pad is not None and not (isinstance(self.pad, int | np.integer) and self.pad >= 0):
            raise DataError(f"pad={self.pad!r} should be the number of occasions, or True for the longest.")
        delimiter = self.delimiter
        if delimiter is not None and not (
            isinstance(delimiter, str) and len(delimiter) == 1 and delimiter not in '"\r\n\0'
        ):
            raise DataError(f"delimiter={delimiter!r} should be one character, such as ';', or ' '.")
        if self.unknown is not None:
            code = str(self.unknown).strip()
            if not isinstance(self.unknown, str | int | np.integer) or code in ("0", "."):
                raise DataError(
                    f"unknown={self.unknown!r} should be one code, such as 'U', "
                    "other than '0' (missed) and '.' (not sampled)."
                )
            object.__setattr__(self, "unknown", code)

    def given(self, *names: str) -> list[str]:
        """Those of the named options, or of all, that the user set."""
        chosen = names or [field.name for field in fields(self)]
        return [name for name in chosen if getattr(self, name) is not None]

    def refuse(self, names: Iterable[str], reason: str) -> None:
        """Stop at an option that would otherwise be ignored."""
        for name in self.given(*names):
            raise DataError(f"{name}= does not apply here: {reason}.")

    def column_names(self) -> list[str]:
        """The headers that the user says the table has."""
        named = [self.freq, self.id, self.occasion, self.state, *as_list(self.history)]
        return [name for name in named if isinstance(name, str)]
