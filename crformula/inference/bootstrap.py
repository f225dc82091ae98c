"""The bootstrap: percentile intervals for whatever a fit reports."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crformula.engine.intervals import normal_quantile
from crformula.engine.threads import one_blas_thread
from crformula.errors import DataError, EstimationWarning, listing, suggest, warn
from crformula.inference.estimates import BOUNDARY, CONFOUNDED, NEARLY_FLAT, Estimates, Interval, assess, confounded
from crformula.inference.limits import Limits
from crformula.inference.parallel import require_count, root_seed, run_all, stream
from crformula.inference.refit import Refit, warm_start
from crformula.inference.resampling import Kind, Replicator, strata, true_numbers
from crformula.likelihood.fitting import Solution
from crformula.likelihood.objective import Likelihood
from crformula.likelihood.simulation import Seed
from crformula.quantities.abundance import abundance, births, population_size
from crformula.quantities.headcount import Headcount
from crformula.quantities.prediction import predict
from crformula.quantities.quantity import By, Quantity

KINDS = tuple(kind.value for kind in Kind)
# A replicate's size this many times the fitted one has run off to infinity.
RUNAWAY = 1000
# Limits this close together come from replicates that all sit on one boundary.
NO_WIDTH = 1e-3
STUCK = f"{BOUNDARY}: the replicates do not leave it, so these are the fit's own limits"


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

    def __init__(
        self, likelihood: Likelihood, solution: Solution, n: int, kind: str, seed: Seed, n_jobs: int | None
    ) -> None:
        if kind not in KINDS:
            raise ValueError(f"There is no bootstrap of kind '{kind}'. {suggest(kind, KINDS)}")
        self.n, self.kind, self._likelihood, self._solution = require_count(n, "n"), kind, likelihood, solution
        start = warm_start(likelihood, solution)
        self._replicator = Replicator(likelihood, solution.theta, start, Kind(kind), root_seed(seed))
        outcomes = run_all(self._replicator, range(self.n), n_jobs, "bootstrap")
        self.reasons = count_failures(outcomes, "bootstrap replicates")
        self.failed = sum(self.reasons.values())
        self._fits = {at: outcome for at, outcome in enumerate(outcomes) if isinstance(outcome, Refit)}
        found, eye = solution.identification, np.eye(len(likelihood.model.designs.names))
        rows = [
            np.where(found.involves(eye, fit.ridges), np.nan, fit.theta) if fit.ridges.size else fit.theta
            for fit in self._fits.values()
        ]
        self.params = pd.DataFrame(
            rows, index=pd.Index(self._fits, name="replicate"), columns=likelihood.model.designs.names
        )
        self.params.loc[:, confounded(found, eye)] = np.nan

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile limits of the coefficients."""
        found = self._solution.identification
        if (pinned := found.involves(np.eye(len(self._likelihood.model.designs.names)), found.boundaries, 0.01)).any():
            warn(
                f"The fit is on a boundary, where {listing(self.params.columns[pinned], 6)} can be arbitrarily "
                "large, and the replicates' limits with them. predict() gives the real values, and profile() a limit.",
                EstimationWarning,
            )
        return pd.DataFrame(np.transpose(_percentiles(self.params.to_numpy(), alpha)), index=self.params.columns)

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of each coefficient over the replicates."""
        return self.params.std()

    def predict(self, parameter: str, newdata: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """As the fit's `predict`, with the replicates' standard deviation and percentile limits."""
        return self._table(predict(self._likelihood.model, parameter, newdata), alpha)

    def abundance(self, by: By = None, method: str | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """As the fit's `abundance`, with the replicates' standard deviation and percentile limits."""
        return self._table(abundance(self._likelihood.model, by=by, method=method, variance="delta"), alpha)

    def population_size(self, by: By = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """As the fit's `population_size`, with the replicates' standard deviation and percentile limits."""
        return self._table(population_size(self._likelihood.model, by=by), alpha)

    def births(self, by: By = None, gross: bool = False, *, alpha: float = 0.05) -> pd.DataFrame:
        """As the fit's `births`, with the replicates' standard deviation and percentile limits."""
        return self._table(births(self._likelihood.model, by=by, gross=gross), alpha)

    def _replicate(self, quantity: Quantity, at: int, fit: Refit) -> np.ndarray:
        found = self._solution.identification
        sample = self._likelihood.sample if quantity.floor is None else self._replicator.sample(at)
        value, jacobian, _ = quantity.evaluate(sample, fit.theta, found.root if fit.ridges.size else None)
        return np.where(found.involves(jacobian, fit.ridges), np.nan, value) if fit.ridges.size else value

    def _warn_if_count_is_held(self) -> None:
        kind, models_unseen = self._replicator.kind, strata(self._likelihood.model, self._solution.theta)[1] is not None
        if kind is Kind.PARAMETRIC and not models_unseen:
            held = "A parametric bootstrap of cjs keeps the newly marked animals fixed"
        elif kind is Kind.NONPARAMETRIC and models_unseen:
            held = "A nonparametric bootstrap keeps the number caught fixed"
        else:
            return
        warn(f"{held}, so it can understate the spread of abundance. Use kind='predictive'.", EstimationWarning)

    def _values(self, quantity: Quantity) -> np.ndarray:
        """One row for each replicate that was fitted."""
        values = np.array([self._replicate(quantity, at, fit) for at, fit in self._fits.items()])
        if not isinstance(quantity, Headcount):
            return values
        self._warn_if_count_is_held()
        if self._replicator.kind is not Kind.PREDICTIVE:
            return values
        known = quantity.known_at(self._solution.theta)
        resampled = np.array([known(self._replicator.sample(at).freq).number for at in self._fits])
        return true_numbers(
            values, resampled, known(self._likelihood.sample.freq), stream(self._replicator.root, self.n)
        )

    def _table(self, quantity: Quantity, alpha: float) -> pd.DataFrame:
        with one_blas_thread(), np.errstate(all="ignore"):
            fitted = assess(quantity, self._solution, self._likelihood.sample)
            values = self._values(quantity)
            notes, missing = fitted.notes.copy(), np.isnan(values).sum(axis=0)
            if quantity.floor is not None:
                values[values > RUNAWAY * (fitted.value + 1)] = np.inf
            values[:, np.isnan(fitted.value) | (notes == CONFOUNDED)] = np.nan
            se = pd.DataFrame(values).std().to_numpy()
            lower, upper = _percentiles(values, alpha)
            is_predictive = self._replicator.kind is Kind.PREDICTIVE
            if quantity.floor is not None and is_predictive:
                lower, upper = np.maximum(lower, quantity.floor), np.maximum(upper, quantity.floor)
            # Data that put an estimate on a boundary put most of their resamples there too.
            stuck = (notes == BOUNDARY) & (upper - lower < NO_WIDTH)
            if (widen := notes == BOUNDARY if is_predictive else stuck).any():
                own = Limits(self._likelihood, self._solution).default(fitted, alpha)
                lower = np.where(widen, np.fmin(lower, own.lower), lower)
                upper = np.where(widen, np.fmax(upper, own.upper), upper)
        for row in np.flatnonzero(np.isin(notes, ["", BOUNDARY, NEARLY_FLAT])):
            if runaways := int(np.isinf(values[:, row]).sum()):
                notes[row] = f"unbounded in {runaways} replicates"
            elif missing[row]:
                notes[row] = f"no estimate in {missing[row]} replicates"
        notes[stuck] = STUCK
        table: Estimates = replace(fitted, se=np.where(stuck, np.nan, se), notes=notes)
        return table.table(Interval(lower, upper))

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
