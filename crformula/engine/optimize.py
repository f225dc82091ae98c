"""Trust-region Newton steps in scaled coordinates, with a barrier for bounded links."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

# A direction with less information than this has a standard error above 100 on the link scale.
WEAK = 1e-4
BARRIERS = (3e-2, 1e-3, 3e-5, 1e-6, 3e-8)
ON_EDGE = 1e-4


class Objective(Protocol):
    """A log-likelihood, plus `barrier` times a term that falls to -inf at the edge of its region."""

    @property
    def constrained(self) -> bool: ...

    def value(self, theta: np.ndarray, barrier: float = 0.0) -> float: ...

    def derivatives(
        self, theta: np.ndarray, basis: np.ndarray, barrier: float = 0.0
    ) -> tuple[float, np.ndarray, np.ndarray]: ...

    def room(self, theta: np.ndarray) -> float:
        """How far the tightest constraint is from binding."""


@dataclass(frozen=True)
class Peak:
    theta: np.ndarray
    llf: float
    converged: bool
    iterations: int


def maximize(
    objective: Objective, theta: np.ndarray, basis: np.ndarray, *, rough: bool = False, maxiter: int = 300
) -> Peak:
    """Climb from `theta` along the columns of `basis`, each of which moves the predictors by about 1."""
    tolerance = 1e-4 if rough else 1e-8
    if not objective.constrained:
        return _climb(objective, theta, basis, 0.0, tolerance, maxiter)
    iterations = 0
    for barrier in BARRIERS[:-1]:
        peak = _climb(objective, theta, basis, barrier, barrier / 10, maxiter)
        theta, iterations = peak.theta, iterations + peak.iterations
        if objective.room(theta) > 10 * barrier:
            break
    peak = _climb(objective, theta, basis, BARRIERS[-1], tolerance / 100, maxiter)
    return Peak(peak.theta, objective.value(peak.theta), peak.converged, iterations + peak.iterations)


def _climb(
    objective: Objective, theta: np.ndarray, basis: np.ndarray, barrier: float, tolerance: float, maxiter: int
) -> Peak:
    radius, iteration = 2.0, 0
    while True:
        value, gradient, hessian = objective.derivatives(theta, basis, barrier)
        if not (np.isfinite(value) and np.isfinite(hessian).all()):
            return Peak(theta, value if np.isfinite(value) else -np.inf, False, iteration)
        if not len(gradient):
            return Peak(theta, value, True, 0)
        information, axes = np.linalg.eigh(-hessian)
        slope, curvature = gradient @ axes, np.abs(information) + 1e-10
        gains = slope * slope / curvature / 2
        gain, saddle = gains.sum(), information[0] < -WEAK
        good_enough = bool(gain < max(1e-5, tolerance) and not saddle)
        # Estimates that head for a boundary never arrive; the others are polished to the last digits.
        done = gain < tolerance and (tolerance > 1e-6 or gains[curvature > WEAK].sum() < 1e-14)
        if iteration == maxiter or (done and not saddle):
            return Peak(theta, value, good_enough, iteration)
        if done:
            slope[0] += np.copysign(curvature[0], slope[0])
        noise = 2e-13 * (abs(value) + 10)
        while True:
            step = _damped_step(slope, curvature, radius)
            move, length = basis @ (axes @ step), np.sqrt(step @ step)
            promised = slope @ step - (curvature * step) @ step / 2
            rise = objective.value(theta + move, barrier) - value
            if rise > 0 or (promised < noise and rise > -noise):
                break
            radius = length / 4
            if radius < 1e-11:
                return Peak(theta, value, good_enough, iteration)
        if promised > noise:
            radius = length / 2 if rise < promised / 4 else min(max(radius, 2 * length), 20.0)
        elif good_enough and gain > 100 * promised:
            return Peak(theta, value, True, iteration)
        # A rise beyond the promise marks an exponential tail, along which Newton's steps are short.
        while rise > 1.15 * promised > noise and length < 4:
            further = objective.value(theta + 2 * move, barrier) - value
            if not further > rise:
                break
            move, length, rise = 2 * move, 2 * length, further
        theta, iteration = theta + move, iteration + 1


def _damped_step(slope: np.ndarray, curvature: np.ndarray, radius: float) -> np.ndarray:
    """The best step within the radius. Some damping is always on, to stop drift along flat ridges."""
    damping = 0.003 * np.sqrt(slope @ slope)
    for _ in range(30):
        step = slope / (curvature + damping)
        length = np.sqrt(step @ step)
        if length <= 1.1 * radius:
            break
        damping += (length / radius - 1) * length**2 / (step @ (step / (curvature + damping)))
    return step


def feasible_between(objective: Objective, safe: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The point `wanted`, moved towards `safe` until the likelihood exists."""
    for _ in range(40):
        if np.isfinite(objective.value(wanted)):
            return wanted
        wanted = safe + 0.6 * (wanted - safe)
    return safe
