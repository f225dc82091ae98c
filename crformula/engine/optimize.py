"""Trust-region Newton steps in scaled coordinates, with a barrier for bounded links."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

# A direction with less information than this has a standard error above 100 on the link scale.
WEAK = 1e-4
BARRIERS = (3e-2, 1e-3, 3e-5, 1e-6, 3e-8)
ON_EDGE = 1e-4
# From this many coefficients on, a Hessian costs enough to be worth several gradient steps.
MANY = 48


class Objective(Protocol):
    """A log-likelihood, plus `barrier` times a term that falls to -inf at the edge of its region."""

    @property
    def constrained(self) -> bool: ...

    def value(self, theta: np.ndarray, barrier: float = 0.0) -> float: ...

    def derivatives(
        self, theta: np.ndarray, basis: np.ndarray, barrier: float = 0.0
    ) -> tuple[float, np.ndarray, np.ndarray]: ...

    def slope(self, theta: np.ndarray, basis: np.ndarray, barrier: float = 0.0) -> tuple[float, np.ndarray]: ...

    def room(self, theta: np.ndarray) -> float:
        """How far the tightest constraint is from binding."""


@dataclass(frozen=True)
class Peak:
    """`hessian` is in the scaled coordinates of the climb, where no barrier was part of it."""

    theta: np.ndarray
    llf: float
    converged: bool
    iterations: int
    hessian: np.ndarray | None = None


def maximize(
    objective: Objective, theta: np.ndarray, basis: np.ndarray, *, maxiter: int = 300, rival: Peak | None = None
) -> Peak:
    """Climb from `theta` along the columns of `basis`, each of which moves the predictors by about 1.

    Against a `rival` the climb is rough, and ends there as soon as it is plainly heading for it.
    """
    tolerance = 1e-8 if rival is None else 1e-4
    if not objective.constrained:
        return _climb(objective, theta, basis, 0.0, tolerance, maxiter, rival)
    iterations = 0
    for barrier in BARRIERS[:-1]:
        peak = _climb(objective, theta, basis, barrier, barrier / 10, maxiter, rival)
        if rival is not None and peak.theta is rival.theta:
            return peak
        theta, iterations = peak.theta, iterations + peak.iterations
        if objective.room(theta) > 10 * barrier:
            break
    peak = _climb(objective, theta, basis, BARRIERS[-1], tolerance / 100, maxiter, rival)
    return Peak(peak.theta, objective.value(peak.theta), peak.converged, iterations + peak.iterations)


def _climb(
    objective: Objective,
    theta: np.ndarray,
    basis: np.ndarray,
    barrier: float,
    tolerance: float,
    maxiter: int,
    rival: Peak | None = None,
) -> Peak:
    radius, iteration, trusted = 2.0, 0, False
    value, gradient, hessian = objective.derivatives(theta, basis, barrier)
    while True:
        if not (np.isfinite(value) and np.isfinite(hessian).all()):
            return Peak(theta, value if np.isfinite(value) else -np.inf, False, iteration)
        if not len(gradient):
            return Peak(theta, value, True, 0)
        information, axes = np.linalg.eigh(-hessian)
        slope, curvature = gradient @ axes, np.abs(information) + 1e-10
        gains = slope * slope / curvature / 2
        gain, saddle = gains.sum(), information[0] < -WEAK
        here = Peak(theta, value, bool(gain < max(1e-5, tolerance) and not saddle), iteration, hessian)
        # Estimates that head for a boundary never arrive; the others are polished to the last digits.
        done = gain < tolerance and (tolerance > 1e-6 or gains[curvature > WEAK].sum() < 1e-14)
        if iteration == maxiter or (done and not saddle):
            return here
        if rival is not None and information[0] > WEAK and value < rival.llf + 1e-3:
            miss = np.linalg.solve(basis, rival.theta - theta) @ axes - slope / curvature
            if miss @ miss < 0.01 and (curvature * miss) @ miss < 1:
                return replace(rival, iterations=iteration)
        if done:
            slope[0] += np.copysign(curvature[0], slope[0])
        noise = 2e-13 * (abs(value) + 10)
        while True:
            step = _damped_step(slope, curvature, radius)
            move, length = basis @ (axes @ step), np.sqrt(step @ step)
            promised = slope @ step - (curvature * step) @ step / 2
            # While steps keep their promise, the next one's derivatives will be needed anyway.
            eager = trusted and not barrier and len(slope) < MANY
            there = objective.derivatives(theta + move, basis, barrier) if eager else None
            rise = (objective.value(theta + move, barrier) if there is None else there[0]) - value
            if rise < np.inf and (rise > 0 or (promised < noise and rise > -noise)):
                break
            radius, trusted = length / 4, False
            if radius < 1e-11:
                return here
        if promised > noise:
            radius = length / 2 if rise < promised / 4 else min(max(radius, 2 * length), 20.0)
            trusted = 0.7 * promised < rise < 1.15 * promised
        elif here.converged and gain > 100 * promised:
            return here
        # A rise beyond the promise marks an exponential tail, along which Newton's steps are short.
        while rise > 1.15 * promised > noise and length < 4:
            further = objective.value(theta + 2 * move, barrier) - value
            if not further > rise:
                break
            move, length, rise, there = 2 * move, 2 * length, further, None
        theta, iteration = theta + move, iteration + 1
        if len(slope) >= MANY and gain > tolerance:
            inverse = axes / (curvature + 1e-3 * np.sqrt(slope @ slope)) @ axes.T
            theta = _coast(objective, theta, basis, barrier, inverse, radius, tolerance)
        value, gradient, hessian = there or objective.derivatives(theta, basis, barrier)


def _coast(
    objective: Objective,
    theta: np.ndarray,
    basis: np.ndarray,
    barrier: float,
    inverse: np.ndarray,
    radius: float,
    tolerance: float,
) -> np.ndarray:
    """BFGS steps from the latest Hessian, for about as long as a new one would take."""
    value, gradient = objective.slope(theta, basis, barrier)
    for _ in range(len(gradient) // 5):
        step = inverse @ gradient
        if not gradient @ step > tolerance * 1e-3:
            break
        step *= min(1.0, radius / np.sqrt(step @ step))
        new_value, new_gradient = objective.slope(theta + basis @ step, basis, barrier)
        if not (np.isfinite(new_value) and np.isfinite(new_gradient).all()):
            radius = np.sqrt(step @ step) / 4
            continue
        change = gradient - new_gradient
        if (bend := step @ change) > 0:
            turn = np.eye(len(step)) - np.outer(step, change) / bend
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / bend
        if new_value > value:
            theta, value, gradient = theta + basis @ step, new_value, new_gradient
        else:
            radius = np.sqrt(step @ step) / 2
    return theta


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
