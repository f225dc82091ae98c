"""All that inference knows of a model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from crformula.data import UNKNOWN
from crformula.engine.identify import Examinable, Identification, Linearised
from crformula.engine.optimize import Peak
from crformula.engine.tilting import Smooth

By = str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Sample:
    """Histories, each with the row of the original data whose covariates it has."""

    row: np.ndarray
    codes: np.ndarray
    freq: np.ndarray
    lost: np.ndarray

    @cached_property
    def seen(self) -> np.ndarray:
        return (self.codes > 0) | (self.codes == UNKNOWN)

    @cached_property
    def first(self) -> np.ndarray:
        return self.seen.argmax(axis=1)

    @cached_property
    def end(self) -> np.ndarray:
        """The occasion of a loss on capture; otherwise the last of the study."""
        final = self.codes.shape[1] - 1
        return np.where(self.lost, final - self.seen[:, ::-1].argmax(axis=1), final)

    def reweighted(self, freq: np.ndarray) -> Sample:
        return replace(self, freq=freq)

    def take(self, rows: np.ndarray) -> Sample:
        return Sample(self.row[rows], self.codes[rows], self.freq[rows], self.lost[rows])


@dataclass(frozen=True)
class Quantity:
    """A table of estimates, as a function of the data and the coefficients.

    `evaluate(sample, theta, root)` gives gradients only if `root`, a square root of the covariance,
    is given. A count has a `floor`, the animals actually caught, and its interval is log-normal
    above that; any other interval is symmetric on `scale`. `keys` are extra labels that let the
    tables of different models be matched. With `variance_is_whole`, the variance that `evaluate`
    gives already allows for the coefficients. A real parameter has each row as a `cell`, which can be profiled.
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


@dataclass(frozen=True)
class Solution:
    """An optimum, and the log-likelihood that each start reached."""

    theta: np.ndarray
    llf: float
    converged: bool
    iterations: int
    reached: tuple[float, ...]
    identification: Identification


class Problem(Protocol):
    """A model with its designs built. It pickles as the recipe that makes it."""

    names: list[str]
    basis: np.ndarray
    start: np.ndarray
    sample: Sample
    sizes: Any
    reals: Any
    n_operations: int

    def likelihood(self, sample: Sample | None = None) -> Examinable: ...

    def in_order(self, peak: Peak, likelihood: Examinable) -> Peak:
        """The same optimum, with mixture classes in their stable order."""

    def draw(self, theta: np.ndarray, rng: np.random.Generator) -> Sample:
        """New data from the model."""

    def strata(self, theta: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
        """Each row's stratum and, given coefficients, how many animals each never showed (None if not modelled)."""

    def quantity(self, kind: str, **arguments: Any) -> Quantity: ...

    def summaries(self, theta: np.ndarray, sample: Sample) -> pd.DataFrame:
        """Observed and expected counts for a test of fit."""
