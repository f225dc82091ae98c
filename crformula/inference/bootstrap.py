"""The bootstrap: percentile intervals for whatever a fit reports."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from crformula.engine.intervals import normal_quantile
from crformula.engine.threads import one_blas_thread
from crformula.errors import DataError, EstimationWarning, FormulaError, listing, suggest, warn
from crformula.inference.compound import assess_any
from crformula.inference.criteria import check_c_hat
from crformula.inference.estimates import (
    BOUNDARY,
    CONFOUNDED,
    NEARLY_FLAT,
    RESTS_ON_BOUNDARY,
    Estimates,
    Interval,
    confounded,
)
from crformula.inference.fit import Fit
from crformula.inference.limits import Limits
from crformula.inference.parallel import require_count, root_seed, run_all, stream
from crformula.inference.questions import Questions
from crformula.inference.refit import Refit, warm_start
from crformula.inference.resampling import Kind, Replicator, strata, true_numbers
from crformula.likelihood.fitting import Solution
from crformula.likelihood.objective import Likelihood
from crformula.likelihood.simulation import Seed
from crformula.quantities.abundance import abundance
from crformula.quantities.functions import Function
from crformula.quantities.headcount import Headcount
from crformula.quantities.quantity import By, Quantity, Question

KINDS = tuple(kind.value for kind in Kind)
# A replicate's size this many times the fitted one has run off to infinity.
RUNAWAY = 1000
# Limits this close together come from replicates that all sit on one boundary.
NO_WIDTH = 1e-3
STUCK = f"{BOUNDARY}: the replicates do not leave it, so these are the fit's own limits"


def count_failures(outcomes: Sequence[object], what: str) -> dict[str, int]:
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


class Bootstrap(Questions):
    """Replicates of a fit. `fit.bootstrap` makes one.

    It answers the questions that a fit does, with the replicates' standard deviation and percentile limits.
    `c_hat` stretches both about the estimate.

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
        self.params = self.params.iloc[:, likelihood.model.designs.shown]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile limits of the coefficients."""
        found, designs = self._solution.identification, self._likelihood.model.designs
        if (pinned := found.involves(np.eye(len(designs.names))[designs.shown], found.boundaries, 0.01)).any():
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

    @cached_property
    def _asked(self) -> list[Fit]:
        return [Fit(self._likelihood, self._solution)]

    def _answer(self, question: Question, alpha: float, c_hat: float | None) -> pd.DataFrame:
        return self._table(question(self._likelihood.model), alpha, check_c_hat(1 if c_hat is None else c_hat))

    def _covariance_of(self, question: Question, c_hat: float | None) -> tuple[pd.DataFrame, np.ndarray]:
        quantity = question(self._likelihood.model)
        with one_blas_thread(), np.errstate(all="ignore"):
            values = self._values(quantity)
            fitted = assess_any(quantity, self._solution, self._likelihood.sample)
            values[:, np.isnan(fitted.value) | (fitted.notes == CONFOUNDED)] = np.nan
            return quantity.labels, pd.DataFrame(values).cov().to_numpy() * check_c_hat(1 if c_hat is None else c_hat)

    def _abundance(self, by: By, method: str | None, variance: str | None) -> Question:
        if variance is not None:
            raise FormulaError("A bootstrap takes its variance from the replicates. Leave variance= out.")
        return lambda model: abundance(model, by, method, "delta")

    def _replicate(self, quantity: Quantity, at: int, fit: Refit) -> np.ndarray:
        found = self._solution.identification
        sample = self._replicator.sample(at) if quantity.counts_animals else self._likelihood.sample
        table = quantity.evaluate(sample, fit.theta, found.root if fit.ridges.size else None)
        if not fit.ridges.size:
            return table.value
        return np.where(found.involves(table.jacobian, fit.ridges), np.nan, table.value)

    def _of_true_numbers(self, function: Function) -> np.ndarray:
        """A function of each replicate's counts, taken as `_values` takes them, and of its other estimates."""
        sample = self._likelihood.sample
        tables = [
            self._values(table)
            if table.counts_animals
            else np.array([table.evaluate(sample, fit.theta, None).value for fit in self._fits.values()])
            for table in function.inputs
        ]
        return np.array([function.caller.values(inputs) for inputs in zip(*tables, strict=True)])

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
        if isinstance(quantity, Function) and quantity.counts_animals:
            return np.where(np.isnan(values), np.nan, self._of_true_numbers(quantity))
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

    def _table(self, quantity: Quantity, alpha: float, c_hat: float) -> pd.DataFrame:
        with one_blas_thread(), np.errstate(all="ignore"):
            fitted = assess_any(quantity, self._solution, self._likelihood.sample, c_hat)
            values = self._values(quantity)
            notes, missing = fitted.notes.copy(), np.isnan(values).sum(axis=0)
            if quantity.floor is not None:
                values[values > RUNAWAY * (fitted.value + 1)] = np.inf
            values[:, np.isnan(fitted.value) | (notes == CONFOUNDED)] = np.nan
            se = pd.DataFrame(values).std().to_numpy() * np.sqrt(c_hat)
            lower, upper = (_stretched(limit, fitted) for limit in _percentiles(values, alpha))
            is_predictive = self._replicator.kind is Kind.PREDICTIVE
            if quantity.floor is not None and is_predictive:
                lower, upper = np.maximum(lower, quantity.floor), np.maximum(upper, quantity.floor)
            # Data that put an estimate on a boundary put most of their resamples there too.
            stuck = (notes == BOUNDARY) & (upper - lower < NO_WIDTH)
            if (widen := (notes == RESTS_ON_BOUNDARY) | (notes == BOUNDARY if is_predictive else stuck)).any():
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


def _stretched(limit: np.ndarray, fitted: Estimates) -> np.ndarray:
    """A limit moved out from the estimate by the root of c-hat, on a scale that keeps it possible."""
    quantity, factor = fitted.quantity, np.sqrt(fitted.c_hat)
    if factor == 1:
        return limit
    if quantity.is_probability:
        centre = special.logit(fitted.value)
        on_link = special.expit(centre + factor * (special.logit(limit) - centre))
        is_inside = np.minimum(fitted.value, 1 - fitted.value) > NO_WIDTH
        return np.where(is_inside, on_link, np.clip(fitted.value + factor * (limit - fitted.value), 0, 1))
    plain = fitted.value + factor * (limit - fitted.value)
    if quantity.is_signed:
        return plain
    floor = 0.0 if quantity.floor is None else quantity.floor
    above = fitted.value - floor
    return np.where((above > NO_WIDTH) & (limit >= floor), floor + above * ((limit - floor) / above) ** factor, plain)


def _percentiles(values: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """Limits at rank (n + 1) alpha / 2 from each end, which cover as they should for any n."""
    normal_quantile(alpha)
    huge, limits = np.finfo(float).max / 4, np.full((2, values.shape[1]), np.nan)
    known = ~np.isnan(values).all(axis=0)
    if known.any():
        limits[:, known] = np.nanquantile(
            np.clip(values[:, known], -huge, huge), [alpha / 2, 1 - alpha / 2], 0, method="weibull"
        )
    lower, upper = np.where(np.abs(limits) > huge * 1e-20, np.copysign(np.inf, limits), limits)
    return lower, upper
