"""The profile likelihood of a random term's standard deviation, and what it means for other intervals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from crformula.engine.optimize import feasible_between, maximize
from crformula.engine.surface import WEAK, Peak
from crformula.inference.estimates import Estimates, Interval
from crformula.inference.refit import warm_start
from crformula.likelihood.fitting import Solution
from crformula.likelihood.marginal import Penalised, with_effects, without_effects
from crformula.likelihood.objective import Likelihood

# A profile that has not fallen at these standard deviations has the limits 0 and infinity.
SMALLEST, LARGEST = 1e-3, 15.0
# Other standard deviations start each climb from at least here, where they have a slope.
CLEAR_OF_ZERO = 0.1


class Point(NamedTuple):
    """The best coefficients for one standard deviation, and how far their log-likelihood lies below the top."""

    fall: float
    theta: np.ndarray


class SigmaProfile:
    def __init__(self, likelihood: Likelihood, solution: Solution, name: str) -> None:
        designs, spreads = likelihood.model.designs, likelihood.model.family.spreads
        self._likelihood, self._solution, self._at = likelihood, solution, designs.blocks[name].start
        self._log_sigmas = [block.start for term, block in designs.blocks.items() if term in spreads]
        self.estimate = float(np.exp(solution.theta[self._at]))
        self._log_se = float(np.linalg.norm(solution.identification.root[self._at]))
        self._points = {self.estimate: Point(0.0, warm_start(likelihood, solution))}

    def at(self, sigma: float) -> Point:
        if sigma not in self._points:
            nearest = self._points[min(self._points, key=lambda known: abs(known - sigma))].theta
            start, shown = nearest.copy(), self._likelihood.model.designs.shown
            start[self._log_sigmas] = np.maximum(start[self._log_sigmas], np.log(CLEAR_OF_ZERO))
            safe = self._likelihood.start.copy()
            start[self._at] = safe[self._at] = np.log(sigma)
            objective = without_effects(self._likelihood, nearest)
            # Against a rival a climb is rough, which is enough here.
            nobody = Peak(np.zeros(0), -np.inf, converged=False, iterations=0)
            params = feasible_between(objective, safe[shown], start[shown])
            peak = maximize(objective, params, np.delete(objective.basis, self._at, axis=1), rival=nobody)
            fall = float(np.clip(self._solution.llf - peak.llf, 0, 1e3))
            self._points[sigma] = Point(fall, with_effects(objective, peak).theta)
        return self._points[sigma]

    def lower(self, drop: float) -> float:
        if self.estimate <= SMALLEST:
            return 0.0
        guess = self.estimate * np.exp(-1.5 * np.sqrt(2 * drop) * self._log_se)
        return self._crossing([guess, SMALLEST] if guess > 0.2 * self.estimate else [SMALLEST], drop, otherwise=0.0)

    def upper(self, drop: float) -> float:
        reach = np.clip(2 * np.sqrt(2 * drop) * self._log_se * self.estimate, 0, 1) if self.estimate > 0.05 else 0.5
        steps = self.estimate + max(reach, 0.1 * self.estimate) * 2.0 ** np.arange(12)
        return self._crossing([*steps[steps < LARGEST], max(LARGEST, self.estimate)], drop, otherwise=np.inf)

    def _crossing(self, outwards: list[float], drop: float, otherwise: float) -> float:
        """The root of the fall is nearly straight in sigma, so a few climbs find where it reaches the drop."""
        inner = self.estimate
        for outer in outwards:
            if self.at(outer).fall > drop:
                return float(optimize.brentq(lambda x: np.sqrt(self.at(x).fall / drop) - 1, inner, outer, rtol=2e-3))
            inner = outer
        return otherwise


class LargerSigma:
    """The fit at a standard deviation that spends about half of the allowed drop in the log-likelihood.

    A small estimate of sigma shrinks the effects hard, and their errors with them, though a larger one fits nearly
    as well. An interval must also hold what that one allows with the rest of the drop.
    """

    def __init__(self, likelihood: Likelihood, solution: Solution, profile: SigmaProfile, drop: float) -> None:
        sigma = np.sqrt((profile.estimate**2 + min(profile.upper(drop), LARGEST) ** 2) / 2)
        self._sample, (fall, self._theta) = likelihood.sample, profile.at(float(sigma))
        self._share_left = max(1 - fall / drop, 1e-6)
        found, basis, designs = solution.identification, likelihood.basis, likelihood.model.designs
        log_sigmas = [designs.blocks[name].start for name in designs.effects if name in designs.of]
        held = np.linalg.solve(basis, np.hstack([found.held, found.ridges, basis[:, log_sigmas]]))
        free = basis @ linalg.null_space(held.T, rcond=0.05)
        hessian = Penalised(likelihood.model, likelihood.sample, likelihood.probes).derivatives(self._theta, free)[2]
        sizes, axes = np.linalg.eigh(-np.nan_to_num(hessian))
        self._root = free @ axes[:, sizes > WEAK] / np.sqrt(sizes[sizes > WEAK])

    @np.errstate(all="ignore")
    def widened(self, estimates: Estimates, interval: Interval, alpha: float) -> Interval:
        quantity = estimates.quantity
        at = quantity.evaluate(self._sample, self._theta, self._root)
        variance = at.variance + (0 if quantity.variance_is_whole else np.square(at.jacobian @ self._root).sum(axis=1))
        there = replace(estimates, value=at.value, se=np.sqrt(estimates.c_hat * np.maximum(variance, 0)))
        lower, upper = there.wald_limits(2 * special.ndtr(special.ndtri(alpha / 2) * np.sqrt(self._share_left)))
        is_plain = estimates.notes == ""
        return Interval(
            np.where(is_plain, np.fmin(interval.lower, lower), interval.lower),
            np.where(is_plain, np.fmax(interval.upper, upper), interval.upper),
        )
