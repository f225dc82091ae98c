"""Where each row of a study came from."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from crformula.errors import listing


@dataclass(frozen=True, eq=False)
class Origin:
    """Where rows came from, kept so that a message can point at one."""

    noun: str
    keys: np.ndarray
    file: str | None = None

    @property
    def source(self) -> str:
        return self.file or "the table"

    def describe(self, row: int) -> str:
        return self.describe_all([row])

    def describe_all(self, rows: Iterable[int] | np.ndarray) -> str:
        keys = list(dict.fromkeys(self.keys[np.asarray(rows, dtype=np.intp)].tolist()))
        shown = listing((repr(key) if isinstance(key, str) else key for key in keys), 8)
        return f"{self.noun}{'s' * (len(keys) > 1)} {shown}" + (f" of {self.file}" if self.file else "")

    def take(self, rows: np.ndarray | slice) -> "Origin":
        return replace(self, keys=self.keys[rows])
