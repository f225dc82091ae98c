"""The likelihood of a model with shared random effects or smooths, which Laplace's approximation integrates out.

Two views of it serve the rest of the package. `JointLikelihood` keeps the effects among the coefficients, so that
whatever is worked out from a fit needs no notion of them. `Marginal` is without them: it is what a user sees, and
what the optimiser climbs.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from crformula.data.sample import Sample
from crformula.engine.laplace import Mode, find_mode
from crformula.engine.surface import WEAK, Peak
from crformula.engine.tilting import Expansion
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.objective import Likelihood
from crformula.likelihood.probes import Probes

# With a slope below this, a climb is near enough to its end for a saddle to matter.
NEARLY_LEVEL = 0.1
# In steps that each move the predictors by about 1.
SHORT_STEP = 0.3


def likelihood_of(model: HistoryModel) -> Likelihood:
    return JointLikelihood(model) if model.designs.effects else Likelihood(model)


class Penalised(Likelihood):
    """The log-likelihood given the effects z, less |z - centre|^2 / 2, plus `tilt` times the coefficients."""

    def __init__(self, model: HistoryModel, sample: Sample | None = None, probes: Probes | None = None) -> None:
        super().__init__(model, sample, probes)
        self.places = model.designs.random
        self.centre, self.tilt = np.zeros(len(self.start))[self.places], np.zeros(len(self.start))

    def _penalty(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        gradient, departure = self.tilt.copy(), theta[self.places] - self.centre
        gradient[self.places] -= departure
        return float(self.tilt @ theta - departure @ departure / 2), gradient

    def value(self, theta: np.ndarray, barrier: float = 0.0) -> float:
        return super().value(theta, barrier) + self._penalty(theta)[0]

    def slope(self, theta: np.ndarray, basis: np.ndarray, barrier: float = 0.0) -> tuple[float, np.ndarray]:
        (value, slope), (penalty, gradient) = super().slope(theta, basis, barrier), self._penalty(theta)
        return value + penalty, slope + gradient @ basis

    def derivatives(self, theta: np.ndarray, basis: np.ndarray, barrier: float = 0.0) -> Expansion:
        (value, slope, hessian), (penalty, gradient) = super().derivatives(theta, basis, barrier), self._penalty(theta)
        return value + penalty, slope + gradient @ basis, hessian - basis[self.places].T @ basis[self.places]

    def observed_slopes(self, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Each effect's distribution counts as one more observation of it."""
        return np.vstack([super().observed_slopes(theta, directions), directions[self.places]])


class JointLikelihood(Penalised):
    """l - z'z / 2 + C, where Laplace's correction C is a function of the other coefficients alone.

    Notes
    -----
    Its maximum over z is the marginal log-likelihood, so it has the same optimum and the same profiles. The inverse
    of its information is the marginal covariance V for the other coefficients, and for the effects it is::

        H^-1 + G V G'          G: how the mode moves with the other coefficients (Kass and Steffey 1989)

    Its Hessian takes a shortcut for C that is good enough for climbing. That of `exact()` does not.
    """

    def __init__(self, model: HistoryModel, sample: Sample | None = None, probes: Probes | None = None) -> None:
        super().__init__(model, sample, probes)
        self.effects, self.is_exact = self.probes.effects, False
        self.own_basis = self.basis[np.ix_(self.effects.others, self.effects.others)]
        self._latest: Mode | None = None

    def exact(self) -> JointLikelihood:
        twin = JointLikelihood(self.model, self.sample, self.probes)
        twin.is_exact = True
        return twin

    def mode(self, theta: np.ndarray) -> Mode | None:
        """The effects' mode for the other coefficients of `theta`, sought from its own effects and else from zero."""
        latest, others = self._latest, self.effects.others
        if latest is not None and np.array_equal(latest.theta[others], theta[others]):
            return latest
        mode = find_mode(self.hessian_times, self.effects, theta)
        if mode is None and theta[self.places].any():
            mode = find_mode(self.hessian_times, self.effects, theta - self.effects.embedded(theta[self.places]))
        self._latest = mode or latest
        return mode

    def value(self, theta: np.ndarray, barrier: float = 0.0) -> float:
        value = super().value(theta, barrier)
        mode = self.mode(theta) if np.isfinite(value) else None
        return -np.inf if mode is None else value + mode.correction

    def slope(self, theta: np.ndarray, basis: np.ndarray, barrier: float = 0.0) -> tuple[float, np.ndarray]:
        (value, slope), mode = super().slope(theta, basis, barrier), self.mode(theta)
        if mode is None:
            return -np.inf, slope * np.nan
        return value + mode.correction, slope + mode.correction_gradient @ basis

    def derivatives(self, theta: np.ndarray, basis: np.ndarray, barrier: float = 0.0) -> Expansion:
        (value, slope, hessian), mode = super().derivatives(theta, basis, barrier), self.mode(theta)
        if mode is None:
            return -np.inf, slope * np.nan, hessian * np.nan
        slope, rough = slope + mode.correction_gradient @ basis, hessian + basis.T @ mode.rough_bend @ basis
        if self.is_exact or _seems_a_saddle(slope, rough):
            exact = hessian + basis.T @ mode.exact_bend(self.own_basis) @ basis
            # On the edge of the valid region, the differences step outside it.
            return value + mode.correction, slope, exact if np.isfinite(exact).all() else rough
        return value + mode.correction, slope, rough


def _seems_a_saddle(slope: np.ndarray, hessian: np.ndarray) -> bool:
    """The shortcut can bend a ridge into a saddle, which a climb would try to slide off for ever."""
    is_level = len(slope) > 0 and np.linalg.norm(slope) < NEARLY_LEVEL and np.isfinite(hessian).all()
    return bool(is_level and np.linalg.eigvalsh(hessian)[-1] > WEAK)


class Marginal:
    """The marginal log-likelihood, as a function of the coefficients that are not effects.

    Keeping the effects at their mode straightens the curved valley along which they trade off against their
    standard deviation. Each search for the mode begins where the last ended, and the first at `theta`.
    """

    def __init__(self, joint: JointLikelihood, theta: np.ndarray | None = None) -> None:
        self.joint, self._effects, self.model = joint, joint.effects, joint.model
        self.basis, self.start = joint.own_basis, joint.start[joint.effects.others]
        self.constrained, self._last = joint.constrained, joint.start if theta is None else theta
        self._anchor: Mode | None = None
        # On sparse data the effects can have two modes, so a point that a climb stood on must keep its own.
        self._visited: dict[bytes, np.ndarray] = {}

    def joint_point(self, params: np.ndarray) -> np.ndarray:
        """These coefficients, with the effects at their mode."""
        effects, guess = self._effects, self._last.copy()
        guess[effects.others] = params
        # As a standard deviation grows, the effects on the link scale do not grow with it.
        growth = np.append(guess - self._last, 0.0)[effects.log_sigma]
        guess[effects.places] *= np.exp(-np.maximum(growth, 0))
        known = self._visited.get(params.tobytes())
        mode = self.joint.mode(self._foreseen(params, guess) if known is None else known)
        if mode is None:
            return guess
        self._last = mode.theta
        return mode.theta

    def _foreseen(self, params: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        """Close to the last point at which derivatives were taken, its tangent is the better guess."""
        if self._anchor is None:
            return otherwise
        others = self._effects.others
        step = params - self._anchor.theta[others]
        if np.linalg.norm(np.linalg.solve(self.basis, step)) > SHORT_STEP:
            return otherwise
        guess = self._anchor.theta + self._anchor.following @ step
        guess[others] = params
        return guess

    def checked_value(self, peak: Peak) -> float:
        """The log-likelihood, without the error of Laplace's approximation."""
        mode = self.joint.mode(self.joint_point(peak.theta))
        return -np.inf if mode is None else peak.llf + mode.error()

    def joint_peak(self, peak: Peak) -> Peak:
        return replace(peak, theta=self.joint_point(peak.theta), information=None)

    def _lifted(self, params: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        theta = self._visited[params.tobytes()] = self.joint_point(params)
        mode = self._anchor = self.joint.mode(theta)
        return theta, (np.eye(len(theta))[:, self._effects.others] if mode is None else mode.following) @ directions

    def room(self, theta: np.ndarray) -> float:
        return self.joint.room(self.joint_point(theta))

    def value(self, theta: np.ndarray, barrier: float = 0.0) -> float:
        return self.joint.value(self.joint_point(theta), barrier)

    def slope(self, theta: np.ndarray, basis: np.ndarray, barrier: float = 0.0) -> tuple[float, np.ndarray]:
        directions = np.eye(self._effects.size)[:, self._effects.others] @ basis
        return self.joint.slope(self.joint_point(theta), directions, barrier)

    def derivatives(self, theta: np.ndarray, basis: np.ndarray, barrier: float = 0.0) -> Expansion:
        return self.joint.derivatives(*self._lifted(theta, basis), barrier)

    def real_slopes(self, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
        return self.joint.real_slopes(*self._lifted(theta, directions))

    def edge_normals(self, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
        return self.joint.edge_normals(*self._lifted(theta, directions))

    def observed_slopes(self, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
        return self.joint.observed_slopes(*self._lifted(theta, directions))

    def possible_slopes(self, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
        return self.joint.possible_slopes(*self._lifted(theta, directions))

    def count_structural_ridges(self) -> int:
        return self.joint.count_structural_ridges()

    def balanced(self, theta: np.ndarray) -> np.ndarray:
        return self.joint.balanced(self.joint_point(theta))[self._effects.others]


def without_effects(likelihood: Likelihood, theta: np.ndarray | None = None) -> Likelihood | Marginal:
    """The log-likelihood as a function of the coefficients that a user sees."""
    return Marginal(likelihood, theta) if isinstance(likelihood, JointLikelihood) else likelihood


def with_effects(objective: Likelihood | Marginal, peak: Peak) -> Peak:
    """A peak of `without_effects`, in all the coefficients."""
    return objective.joint_peak(peak) if isinstance(objective, Marginal) else peak
