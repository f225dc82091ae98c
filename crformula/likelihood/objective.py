"""A model's log-likelihood for one sample, with everything that the optimiser asks of it."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from crformula.data.sample import Sample
from crformula.engine.identify import structural_ridges
from crformula.engine.optimize import ON_EDGE
from crformula.engine.surface import compact
from crformula.engine.sweep import Predictors
from crformula.engine.tilting import Expansion
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.probes import HistoryScores, Probes
from crformula.likelihood.rare_captures import RARE, precise_terms
from crformula.likelihood.sizes import catches
from crformula.likelihood.terms import Terms, likelihood_terms


class Likelihood:
    """The sum of a model's terms, each times its animals; and with population sizes, of log(N! / (N - n)!)."""

    # Whether it turns to `_Precise` where animals are hardly ever caught.
    _falls_back = True

    def __init__(self, model: HistoryModel, sample: Sample | None = None, probes: Probes | None = None) -> None:
        sample = sample or model.sample
        self.model, self.sizes, self.probes = model, model.sizes, probes or Probes(model)
        self.basis, self.start = model.designs.basis, model.start
        self.unseen = model.designs.unseen
        self.terms = self._terms_of(sample)
        self.tape = self.terms.tape
        found = catches(model.family, sample) if self.sizes else None
        self._members = None if found is None else (found.animal, self.sizes.place(found, sample))
        self._scores: HistoryScores | None = None
        self._n_structural_ridges: int | None = None
        self._latest_expansion: tuple[np.ndarray, np.ndarray, Expansion] | None = None
        self._weigh(sample)

    def __reduce__(self) -> tuple[type[Likelihood], tuple[HistoryModel, Sample | None]]:
        return type(self), (self.model, None if self.sample is self.model.sample else self.sample)

    def of(self, sample: Sample) -> Likelihood:
        """The same model's likelihood for another sample."""
        return type(self)(self.model, sample, self.probes)

    def _terms_of(self, sample: Sample) -> Terms:
        is_observed = sample.codes is self.model.sample.codes
        return self.model.terms if is_observed else likelihood_terms(self.model.life, sample, self.sizes)

    def _weigh(self, sample: Sample) -> None:
        self.sample = sample
        self._set_weights(self.tape.merge(self.terms.weights(sample.freq)))
        self.caught: np.ndarray = np.zeros(0)
        if self._members is not None:
            animal, size = self._members
            self.caught = np.bincount(size + 1, sample.freq[animal], len(self.sizes) + 1)[1:]

    def _set_weights(self, weights: np.ndarray) -> None:
        """A request that counts for nothing may have no finite value."""
        self.weights, self._counted = weights, slice(None) if weights.all() else np.flatnonzero(weights)

    @cached_property
    def _predictors(self) -> Predictors:
        return self.model.predictors_for(self.sample)

    @property
    def constrained(self) -> bool:
        return self.model.bounds is not None

    def gradients_per_hessian(self, size: int) -> float:
        return self.tape.gradients_per_hessian(size)

    def room(self, theta: np.ndarray) -> float:
        return np.inf if self.model.bounds is None else float(self.model.bounds.slack(theta).min())

    def _orderings(self, theta: np.ndarray) -> np.ndarray:
        """log(N! / (N - n)!), in a form that keeps its digits when N is huge."""
        n, unseen = self.caught, self.unseen.numbers(theta)
        exact = special.gammaln(n + unseen + 1) - special.gammaln(unseen + 1)
        if not (unseen > 1e3).any():
            return exact
        large = np.maximum(unseen, 1e3)
        stirling = (large + 0.5) * np.log1p(n / large) + n * (np.log(n + large) - 1) - n / (n + large) / large / 12
        return np.where(unseen > 1e3, stirling, exact)

    def _ordering_slopes(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        n, unseen = self.caught, self.unseen.numbers(theta)
        large = np.maximum(unseen, 1e4) + 0.5
        first = np.where(
            unseen > 1e4, np.log1p(n / large), special.digamma(n + unseen + 1) - special.digamma(unseen + 1)
        )
        second = np.where(
            unseen > 1e4,
            -n / large / (n + large),
            special.zeta(2, n + unseen + 1) - special.zeta(2, unseen + 1),
        )
        return unseen * first, unseen * first + unseen * unseen * second

    def _total(self, values: np.ndarray, theta: np.ndarray) -> float:
        total = float(values[self._counted].dot(self.weights[self._counted]))
        return total + float(self._orderings(theta).sum()) if len(self.caught) else total

    @cached_property
    def _log_caught(self) -> np.ndarray:
        """Where the values of log P(caught) are. They were asked for between the histories and the sizes."""
        return self.tape.place[len(self.sample.freq) : len(self.tape.place) - len(self.sizes)]

    def _has_lost_digits(self, values: np.ndarray, theta: np.ndarray) -> bool:
        """Whether some animals are so rarely caught that only the precise form of the terms will do."""
        if not self._falls_back:
            return False
        if len(self._log_caught) and not values[self._log_caught].min() > math.log(RARE):
            return True
        return bool(len(self.caught)) and bool((RARE * self.unseen.numbers(theta) > self.caught + 1).any())

    @cached_property
    def _precise(self) -> Likelihood:
        return _Precise(self.model, self.sample, self.probes)

    @np.errstate(invalid="ignore")
    def value(self, theta: np.ndarray, barrier: float = 0.0) -> float:
        """The log-likelihood; minus infinity outside the valid region."""
        values = self.tape.values(self._predictors, theta)
        if self._has_lost_digits(values, theta):
            return self._precise.value(theta, barrier)
        total = self._total(values, theta)
        if (bounds := self.model.bounds) is not None:
            total += barrier * float(bounds.barriers(theta).sum())
        return total if math.isfinite(total) else -np.inf

    def _projection(self, basis: np.ndarray) -> Any:
        return self._own_projection if basis is self.basis else basis.T

    @cached_property
    def _own_projection(self) -> Any:
        return compact(self.basis.T)

    @np.errstate(invalid="ignore", over="ignore")
    def slope(self, theta: np.ndarray, basis: np.ndarray, barrier: float = 0.0) -> tuple[float, np.ndarray]:
        total, gradient, _ = self._expand(theta, basis[:, :0], barrier)
        return total, self._projection(basis).dot(gradient)

    @np.errstate(invalid="ignore", over="ignore")
    def derivatives(
        self, theta: np.ndarray, basis: np.ndarray, barrier: float = 0.0
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The Hessian is symmetric only to within rounding error."""
        total, gradient, hessian = self._expand(theta, basis, barrier)
        projection = self._projection(basis)
        return total, projection.dot(gradient), projection.dot(hessian)

    @np.errstate(invalid="ignore", over="ignore")
    def hessian_times(self, theta: np.ndarray, basis: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, the gradient in the coefficients, and the Hessian times the basis, given any random effects."""
        values, gradient, hessian = self.tape.hessian(self._predictors, theta, self.weights, basis)
        if self._has_lost_digits(values, theta):
            return self._precise.hessian_times(theta, basis)
        total, unseen = self._total(values, theta), self.unseen
        if len(self.caught):
            first, second = self._ordering_slopes(theta)
            gradient[unseen.block] += first @ unseen.matrix
            hessian[unseen.block] += unseen.matrix.T @ (second[:, None] * unseen.log_slopes(basis))
        return total, gradient, hessian

    def _expand(self, theta: np.ndarray, basis: np.ndarray, barrier: float) -> tuple[float, np.ndarray, np.ndarray]:
        """As `hessian_times`, with the barrier."""
        latest = self._latest_expansion
        if latest is not None and np.array_equal(latest[1], theta) and np.array_equal(latest[0], basis):
            total, gradient, hessian = latest[2]
        else:
            total, gradient, hessian = expansion = self.hessian_times(theta, basis)
            if barrier and basis.size:  # It is wanted again whenever the barrier is lowered, or taken away.
                self._latest_expansion = basis.copy(), theta.copy(), expansion
        if barrier and (bounds := self.model.bounds) is not None:
            logs, push, bend = bounds.tape.hessian(self.model.predictors, theta, bounds.weights, basis)
            total += barrier * logs.sum()
            gradient, hessian = gradient + barrier * push, hessian + barrier * bend
        if not math.isfinite(gradient.dot(gradient)):
            gradient = np.where(np.isinf(gradient), np.nan, gradient)
        return total, gradient, hessian

    def by_animal(self, theta: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One animal's share of the log-likelihood and of its slopes, for each row.

        The terms of a population size are divided equally among the animals caught.
        """
        values, slopes = self.tape.jacobian(self._predictors, theta, directions)
        if self._has_lost_digits(values, theta):
            return self._precise.by_animal(theta, directions)
        both = np.column_stack([values, slopes])
        shares = self.terms.by_animal(both, len(self.sample.freq))
        if self._members is not None:
            pooled = both[self.tape.place[-len(self.sizes) :]]
            pooled[:, 0] += self._orderings(theta)
            pooled[:, 1:] += self._ordering_slopes(theta)[0][:, None] * self.unseen.log_slopes(directions)
            animal, size = self._members
            np.add.at(shares, animal, (pooled / self.caught[:, None])[size])
        return shares[:, 0], shares[:, 1:]

    def real_slopes(self, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
        return self.probes.reals.weighted_slopes(theta, directions)

    def edge_normals(self, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
        bounds = self.model.bounds
        if bounds is None or not (binding := bounds.binding(theta)).any():
            return directions[:0]
        slopes = bounds.tape.jacobian(self.model.predictors, theta, directions)[1][binding]
        # A slack that is zero only as a limit, or by construction, has no slope and is no wall.
        slopes = slopes * bounds.slack(theta)[binding, None]
        return slopes[np.linalg.norm(slopes, axis=1) > ON_EDGE]

    def observed_slopes(self, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
        if self._scores is None:
            self._scores = self.probes.scores_of(self.sample)
        rows = self._scores.slopes(theta, directions, self.sample.freq)
        if not self.sizes:
            return rows
        # Only the expected number caught, N * P(caught), tells a size from the other parameters.
        caught = self.probes.sizes_caught
        chance, slopes = (part[caught.place] for part in caught.jacobian(self._predictors, theta, directions))
        unseen = self.unseen.numbers(theta)
        growth = (unseen / (unseen + self.caught))[:, None] * self.unseen.log_slopes(directions)
        return np.vstack([rows, np.sqrt(self.caught)[:, None] * (slopes / chance[:, None] + growth)])

    def balanced(self, theta: np.ndarray) -> np.ndarray:
        if not self.sizes:
            return theta
        tape = self.probes.sizes_caught
        chance = np.clip(tape.values(self._predictors, theta)[tape.place], 1e-12, 1 - 1e-12)
        return self.unseen.nearest(theta, np.log(self.caught * (1 / chance - 1)))

    def possible_slopes(self, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
        return self.probes.possible_scores.slopes(theta, directions)

    def count_structural_ridges(self) -> int:
        if self._n_structural_ridges is None:
            self._n_structural_ridges = structural_ridges(self, self.start, self.basis)
        return self._n_structural_ridges


class _Precise(Likelihood):
    """The same likelihood, slower, but right however rarely animals are caught."""

    _falls_back = False

    def _terms_of(self, sample: Sample) -> Terms:
        return precise_terms(self.model.life, sample, self.sizes)
