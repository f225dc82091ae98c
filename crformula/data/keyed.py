"""Covariates of occasions that differ between groups of animals, or between states."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

Key = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Keyed:
    """One covariate, with a row of `values` for each of `keys` and a column for each occasion.

    A key has the text of each covariate of animals named in `by`, and then a state's name if `by_state`.
    """

    by: tuple[str, ...]
    by_state: bool
    keys: tuple[Key, ...]
    values: np.ndarray

    @property
    def key_names(self) -> tuple[str, ...]:
        return (*self.by, "state") if self.by_state else self.by

    def rows_of(self, keys: Iterable[Key]) -> np.ndarray:
        """The row of each key, or -1 if there is none."""
        place = {key: at for at, key in enumerate(self.keys)}
        return np.array([place.get(key, -1) for key in keys], np.intp)


def key_text(value: object) -> str:
    """One spelling for a value, whichever type a table held it in. Empty if it is missing."""
    if isinstance(value, bool | np.bool_ | float | np.floating):
        number = float(value)
        return "" if np.isnan(number) else repr(number).removesuffix(".0")
    return "" if value is None else str(value)
