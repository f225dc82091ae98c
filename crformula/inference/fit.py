"""A likelihood at its optimum, and what is worked out from it once."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from crformula.engine.threads import one_blas_thread
from crformula.errors import FormulaError, suggest
from crformula.inference.branches import has_twins, other_starts
from crformula.inference.compound import assess_any
from crformula.inference.criteria import check_c_hat
from crformula.inference.estimates import BOUNDARY, CONFOUNDED, Estimates, Interval, confounded
from crformula.inference.limits import Limits
from crformula.inference.profile import Profile
from crformula.inference.random_terms import RandomTerms
from crformula.inference.runaways import Runaways, may_run_away
from crformula.inference.size_profiles import SizeProfiles, mark_flat
from crformula.likelihood.fitting import Solution
from crformula.likelihood.objective import Likelihood
from crformula.quantities.functions import own_covariance
from crformula.quantities.quantity import Quantity, Question
from crformula.quantities.usual import UsualQuestion

# The answers to so many of the usual questions are kept. The oldest goes first.
MOST_KEPT = 12


class _Kept(NamedTuple):
    estimates: Estimates
    intervals: dict[float, Interval]


class Fit:
    """The record behind `CaptureResults`. It holds nothing that depends on how a result is shown."""

    def __init__(self, likelihood: Likelihood, solution: Solution) -> None:
        self.likelihood, self.model, self.solution = likelihood, likelihood.model, solution
        self._kept: dict[tuple[UsualQuestion, float], _Kept] = {}

    def __reduce__(self) -> tuple[type["Fit"], tuple[Likelihood, Solution]]:
        return Fit, (self.likelihood, self.solution)

    def estimates(self, quantity: Quantity, c_hat: float = 1) -> Estimates:
        """A quantity's values, standard errors and notes."""
        with one_blas_thread():
            estimates = assess_any(quantity, self.solution, self.model.sample, check_c_hat(c_hat))
            return self._with_flat_rows_marked(estimates) if quantity.counts_animals else estimates

    def _with_flat_rows_marked(self, counts: Estimates) -> Estimates:
        if self.model.sizes:
            if not self._flat_sizes.any():
                return counts
            return mark_flat(counts, self.size_profiles.rows_of(counts, self._flat_sizes))
        if not may_run_away(self.model, self.solution.identification, counts):
            return counts
        return mark_flat(counts, self._runaways.rows_of(counts.quantity, counts.value))

    def interval(self, estimates: Estimates, alpha: float) -> Interval:
        with one_blas_thread():
            interval = self.limits.default(estimates, alpha)
            return self.random_terms.widened(estimates, interval, alpha) if self.model.designs.effects else interval

    def table(self, quantity: Quantity, alpha: float = 0.05, c_hat: float = 1) -> pd.DataFrame:
        estimates = self.estimates(quantity, c_hat)
        return estimates.table(self.interval(estimates, alpha))

    def covariance(self, estimates: Estimates) -> np.ndarray:
        """The covariance of a table's rows. Those that have no standard error have NaN."""
        root = self.solution.identification.root
        with one_blas_thread(), np.errstate(all="ignore"):
            at = estimates.quantity.evaluate(self.model.sample, self.solution.theta, root)
            reach = at.jacobian @ root
            whole = estimates.c_hat * (reach @ reach.T + own_covariance(at, root))
        return np.where(np.isnan(np.add.outer(estimates.se, estimates.se)), np.nan, whole)

    def estimates_of(self, question: UsualQuestion, c_hat: float = 1) -> Estimates:
        return self._keep(question, c_hat).estimates

    def answer(self, question: Question, alpha: float = 0.05, c_hat: float = 1) -> pd.DataFrame:
        """The table that a question asks for. A usual one is worked out only once."""
        if not isinstance(question, UsualQuestion):
            return self.table(question(self.model), alpha, c_hat)
        estimates, intervals = self._keep(question, c_hat)
        if alpha not in intervals:
            intervals[alpha] = self.interval(estimates, alpha)
        return estimates.table(intervals[alpha]).copy()

    def _keep(self, question: UsualQuestion, c_hat: float) -> _Kept:
        key = question, check_c_hat(c_hat)
        kept = self._kept.get(key) or _Kept(self.estimates(question(self.model), c_hat), {})
        self._kept = dict([*self._kept.items(), (key, kept)][-MOST_KEPT:])
        return kept

    def notes_on(self, contrasts: np.ndarray) -> np.ndarray:
        """For each combination of coefficients, why it has no standard error, or nothing."""
        found = self.solution.identification
        notes = np.full(len(contrasts), "", object)
        if found.root.shape == found.basis.shape and not found.hidden_ridges.size:
            return notes
        notes[found.involves(contrasts, found.boundaries, 0.01, 0.0)] = BOUNDARY
        notes[found.involves(contrasts, found.edges, 0.9999, 0.0)] = BOUNDARY
        notes[confounded(found, contrasts)] = CONFOUNDED
        return notes

    @cached_property
    def coefficient_notes(self) -> np.ndarray:
        return self.notes_on(np.eye(len(self.solution.theta)))

    @cached_property
    def limits(self) -> Limits:
        return Limits(self.likelihood, self.solution)

    @cached_property
    def random_terms(self) -> RandomTerms:
        return RandomTerms(self.likelihood, self.solution)

    @cached_property
    def size_profiles(self) -> SizeProfiles:
        return SizeProfiles(self.likelihood, self.solution)

    @cached_property
    def _flat_sizes(self) -> np.ndarray:
        return self.size_profiles.without_upper_limit()

    @cached_property
    def _runaways(self) -> Runaways:
        return Runaways(self.likelihood, self.solution)

    def coefficient(self, name: str) -> int:
        """The place of a coefficient that a user named."""
        names = self.model.designs.shown_names
        if name not in names:
            choices = ["N", *names] if self.model.sizes else names
            raise FormulaError(f"There is no coefficient '{name}'. {suggest(name, choices)}")
        return int(self.model.designs.shown[names.index(name)])

    def profile_of(self, at: int) -> Profile:
        starts = [] if has_twins(self.likelihood) else other_starts(self.likelihood)
        return Profile(self.likelihood, self.solution, np.eye(len(self.solution.theta))[at], other_starts=starts)
