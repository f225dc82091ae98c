"""A table of estimates, as a function of the data and the coefficients."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from crformula.data.sample import Sample
from crformula.engine.identify import Linearised
from crformula.engine.tilting import Smooth
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.unseen import Unseen

By = str | Sequence[str] | None


@dataclass(frozen=True)
class Quantity:
    """What can be asked of a model.

    `evaluate(sample, theta, root)` gives gradients only if `root`, a square root of the covariance,
    is given. A count has a `floor`, the animals actually caught, and its interval is log-normal
    above that; any other interval is symmetric on `scale`. `keys` are extra labels that let the
    tables of different models be matched. With `variance_is_whole`, the variance that `evaluate`
    gives already allows for the coefficients. A real parameter has each row as a `cell`, which can be profiled.
    Where a row is its floor plus some numbers never caught, `unseen` gives those.
    """

    labels: pd.DataFrame
    evaluate: Callable[[Sample, np.ndarray, np.ndarray | None], Linearised]
    scale: str = "count"
    floor: np.ndarray | None = None
    caught: np.ndarray | None = None
    is_probability: bool = False
    variance_is_whole: bool = False
    notes: dict[int, str] = field(default_factory=dict)
    keys: pd.DataFrame | None = None
    cell: Callable[[int], Smooth] | None = None
    unseen: Callable[[int], Unseen] | None = None

    @property
    def is_signed(self) -> bool:
        """Whether it may be negative, as a difference may."""
        return self.scale == "identity"

    @property
    def counts_animals(self) -> bool:
        """Whether it depends on the animals caught, and not on the coefficients alone."""
        return self.floor is not None


@dataclass(frozen=True)
class Compound(Quantity):
    """A quantity whose rows each rest on several estimates, any of which may be confounded or on a boundary.

    Rows with the same number in `falling` can only fall from one to the next, and so can their upper limits.
    """

    falling: np.ndarray | None = None


@dataclass(frozen=True, kw_only=True)
class Rescaled(Quantity):
    """A `rate` to some `power`. It keeps the rate's notes, and its limits are the rate's to that power."""

    rate: Quantity
    power: float


# The same thing asked of any model.
Question = Callable[[HistoryModel], Quantity]
