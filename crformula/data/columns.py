"""Named columns of covariates."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

Columns = dict[str, np.ndarray]

_SUFFIXED = re.compile(r"(.*?[^_. -])[_. -]??((?<=_)-)?(\d{4}-\d\d(?:-\d\d)?|\d{1,15}(?:\.\d{1,20})?)", re.ASCII)


def families(names: Iterable[str]) -> dict[str, dict[Any, str]]:
    """Columns such as radio1981 and radio_1982, by their common stem and then by suffix."""
    found: dict[str, dict[Any, str]] = {}
    spelling: dict[str, str] = {}
    for name in names:
        # The pattern is ASCII so that only 0-9 are digits; other letters stand in as x.
        match = len(name) < 200 and _SUFFIXED.fullmatch(re.sub(r"[^\x00-\x7f]", "x", name))
        if match and re.search("[A-Za-z]", match[1]):
            stem, suffix = name[: match.end(1)], match[3]
            label = suffix if "-" in suffix else float((match[2] or "") + suffix)
            found.setdefault(spelling.setdefault(stem.casefold(), stem), {}).setdefault(label, name)
    return found
