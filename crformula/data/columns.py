"""Named columns of covariates."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from crformula.data.origin import Origin

Columns = dict[str, np.ndarray]

_SUFFIXED = re.compile(r"(.*?[^_. -])[_. -]??((?<=_)-)?(\d{4}-\d\d(?:-\d\d)?|\d{1,15}(?:\.\d{1,20})?)", re.ASCII)


def families(names: Iterable[str]) -> dict[str, dict[Any, str]]:
    """Columns such as radio1981 and radio_1982, by their common stem and then by suffix."""
    found: dict[str, dict[Any, str]] = {}
    spelling: dict[str, str] = {}
    for name in names:
        if not name[-1:].isdigit():
            continue
        # The pattern is ASCII so that only 0-9 are digits; other letters stand in as x.
        match = len(name) < 200 and _SUFFIXED.fullmatch(re.sub(r"[^\x00-\x7f]", "x", name))
        if match and re.search("[A-Za-z]", match[1]):
            stem, suffix = name[: match.end(1)], match[3]
            label = suffix if "-" in suffix else float((match[2] or "") + suffix)
            found.setdefault(spelling.setdefault(stem.casefold(), stem), {}).setdefault(label, name)
    return found


def changes(values: np.ndarray) -> tuple[np.ndarray, int]:
    """The rows in which a time-varying covariate changes, and the number that have two values to compare."""
    is_known = ~pd.isna(values)
    first = values[np.arange(len(values)), is_known.argmax(axis=1)]
    return np.flatnonzero((is_known & (values != first[:, None])).any(axis=1)), int((is_known.sum(axis=1) > 1).sum())


def explain_change(varying: Columns, origin: Origin, name: str) -> str | None:
    """A message for a covariate, recorded at each capture, that would be constant but for a few animals."""
    if name not in varying or origin.noun != "animal":
        return None
    rows, compared = changes(varying[name])
    if not 0 < len(rows) <= max(1, compared / 5) or compared < 3:
        return None
    return (
        f"'{name}' differs between the captures of {origin.describe_all(rows)}. So it changes with time, and is "
        f"missing wherever an animal was not caught. Correct those records, or use first({name})."
    )
