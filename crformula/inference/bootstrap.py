"""The bootstrap: three ways to resample, and percentile intervals for whatever a fit reports."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from crformula.engine.intervals import normal_quantile
from crformula.engine.threads import one_blas_thread
from crformula.errors import DataError, EstimationWarning, listing, suggest, warn
from crformula.inference.estimates import BOUNDARY, CONFOUNDED, NEARLY_FLAT, Estimates, assess, confounded
from crformula.inference.parallel import Seed, require_count, root_seed, run_all, stream
from crformula.inference.protocol import By, Problem, Quantity, Sample, Solution
from crformula.inference.refit import Refit, refit, warm_start

KINDS = ("predictive", "nonparametric", "parametric", "population")
# A replicate's size this many times the fitted one has run off to infinity.
RUNAWAY = 1000


@dataclass
class Replicator:
    """Makes and fits replicate i from its own random stream, so results do not depend on who runs it."""

    problem: Problem
    theta: np.ndarray
    start: np.ndarray
    kind: str
    root: int

    @cached_property
    def _strata(self) -> list[tuple[np.ndarray, float | None]]:
        group, unseen = self.problem.strata(None if self.kind == "nonparametric" else self.theta)
        return [(np.flatnonzero(group == at), None if unseen is None else unseen[at]) for at in range(group.max() + 1)]

    def sample(self, replicate: int) -> Sample:
        rng, original = stream(self.root, replicate), self.problem.sample
        if self.kind == "parametric":
            return self.problem.draw(self.theta, rng)
        freq = np.zeros(len(original.freq))
        for rows, unseen in self._strata:
            weights = original.freq[rows]
            if self.kind == "nonparametric":
                draws = max(round(weights.sum()), 1)
                freq[rows] = rng.multinomial(draws, weights / weights.sum()) * weights.sum() / draws
            elif unseen is None:
                freq[rows] = rng.poisson(weights)
            else:
                total = weights.sum() + min(unseen, 1e12)
                freq[rows] = rng.multinomial(int(total + rng.random()), np.append(weights / total, 0))[:-1]
        return original.reweighted(freq)

    def __call__(self, replicate: int) -> Refit | str:
        try:
            return refit(self.problem, self.sample(replicate), self.start)
        except DataError as error:
            return str(error)


def count_failures(outcomes: list[Any], what: str) -> dict[str, int]:
    """The reasons among some outcomes. Some failures get a warning, and nothing but failures an error."""
    reasons = dict(Counter(outcome for outcome in outcomes if isinstance(outcome, str)))
    told = listing((f"{reason.rstrip('.')} ({count})" for reason, count in reasons.items()), 4)
    if sum(reasons.values()) == len(outcomes):
        raise DataError(f"Every one of the {len(outcomes)} {what} failed: {told}.")
    if reasons:
        warn(
            f"{sum(reasons.values())} of {len(outcomes)} {what} failed and are left out: {told}.",
            EstimationWarning,
        )
    return reasons


class Bootstrap:
    """Replicates of a fit. `fit.bootstrap` makes one.

    Attributes
    ----------
    params : DataFrame
        The coefficients, one row for each replicate that was fitted. A coefficient about which a
        replicate said nothing is missing there.
    failed : int
        How many replicates could not be fitted; `reasons` counts them by cause.
    """

    def __init__(self, problem: Problem, solution: Solution, n: int, kind: str, seed: Seed, n_jobs: int | None) -> None:
        if kind not in KINDS:
            raise ValueError(f"There is no bootstrap of kind '{kind}'. {suggest(kind, KINDS)}")
        self.n, self.kind, self._problem, self._solution = require_count(n, "n"), kind, problem, solution
        self._replicator = Replicator(problem, solution.theta, warm_start(problem, solution), kind, root_seed(seed))
        outcomes = run_all(self._replicator, range(self.n), n_jobs, "bootstrap")
        self.reasons = count_failures(outcomes, "bootstrap replicates")
        self.failed = sum(self.reasons.values())
        self._fits = {at: outcome for at, outcome in enumerate(outcomes) if isinstance(outcome, Refit)}
        found, eye = solution.identification, np.eye(len(problem.names))
        rows = [
            np.where(found.involves(eye, fit.ridges), np.nan, fit.theta) if fit.ridges.size else fit.theta
            for fit in self._fits.values()
        ]
        self.params = pd.DataFrame(rows, index=pd.Index(self._fits, name="replicate"), columns=problem.names)
        self.params.loc[:, confounded(found, eye)] = np.nan

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile limits of the coefficients."""
        return pd.DataFrame(np.transpose(_percentiles(self.params.to_numpy(), alpha)), index=self.params.columns)

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of each coefficient over the replicates."""
        return self.params.std()

    def predict(self, parameter: str, newdata: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """As the fit's `predict`, with the replicates' standard deviation and percentile limits."""
        return self._table(self._problem.quantity("predict", parameter=parameter, newdata=newdata), alpha)

    def abundance(self, by: By = None, method: str | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """As the fit's `abundance`, with the replicates' standard deviation and percentile limits."""
        if self.kind == "parametric" and self._problem.strata(self._solution.theta)[1] is None:
            warn(
                "A parametric bootstrap of cjs keeps the newly marked animals fixed, so it understates the spread of "
                "abundance. Use kind='nonparametric'.",
                EstimationWarning,
            )
        return self._table(self._problem.quantity("abundance", by=by, method=method, variance="delta"), alpha)

    def population_size(self, by: By = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """As the fit's `population_size`, with the replicates' standard deviation and percentile limits."""
        return self._table(self._problem.quantity("population_size", by=by), alpha)

    def births(self, by: By = None, gross: bool = False, *, alpha: float = 0.05) -> pd.DataFrame:
        """As the fit's `births`, with the replicates' standard deviation and percentile limits."""
        return self._table(self._problem.quantity("births", by=by, gross=gross), alpha)

    def _replicate(self, quantity: Quantity, at: int, fit: Refit) -> np.ndarray:
        found = self._solution.identification
        sample = self._problem.sample if quantity.floor is None else self._replicator.sample(at)
        value, jacobian, _ = quantity.evaluate(sample, fit.theta, found.root if fit.ridges.size else None)
        return np.where(found.involves(jacobian, fit.ridges), np.nan, value) if fit.ridges.size else value

    def _table(self, quantity: Quantity, alpha: float) -> pd.DataFrame:
        with one_blas_thread(), np.errstate(all="ignore"):
            fitted = assess(quantity, self._solution, self._problem.sample)
            values = np.array([self._replicate(quantity, *item) for item in self._fits.items()])
            notes, known = fitted.notes.copy(), ~np.isnan(values)
            if quantity.floor is not None:
                values[values > RUNAWAY * (fitted.value + 1)] = np.inf
            values[:, np.isnan(fitted.value) | (notes == CONFOUNDED)] = np.nan
            se = pd.DataFrame(values).std().to_numpy()
            lower, upper = _percentiles(values, alpha)
        for row in np.flatnonzero(np.isin(notes, ["", BOUNDARY, NEARLY_FLAT])):
            if runaways := int(np.isinf(values[:, row]).sum()):
                notes[row] = f"unbounded in {runaways} replicates"
            elif not known[:, row].all():
                notes[row] = f"no estimate in {(~known[:, row]).sum()} replicates"
        table: Estimates = replace(fitted, se=se, notes=notes)
        return table.table(limits=(lower, upper))

    def __repr__(self) -> str:
        return f"<Bootstrap: {self.n} {self.kind} replicates, {self.failed} failed>"


def _percentiles(values: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """Limits at rank (n + 1) alpha / 2 from each end, which cover as they should for any n."""
    normal_quantile(alpha)
    huge, limits = np.finfo(float).max / 4, np.full((2, values.shape[1]), np.nan)
    known = ~np.isnan(values).all(axis=0)
    if known.any():
        limits[:, known] = np.nanquantile(
            np.minimum(values[:, known], huge), [alpha / 2, 1 - alpha / 2], 0, method="weibull"
        )
    lower, upper = np.where(limits > huge * 1e-20, np.inf, limits)
    return lower, upper
