"""One Newton step, as long as the quadratic picture of the surface can be trusted.

Products are written with `dot`, which on a small fit's arrays takes half the time of `@`.
"""

import math
from typing import NamedTuple

import numpy as np

from crformula.engine.axes import Spectrum, in_basis, inverse_along
from crformula.engine.coasting import rounding_error
from crformula.engine.surface import WEAK, Peak, Surface

FIRST_RADIUS = 2.0
# Three in four steps up to this length are taken as they are. Longer ones often overshoot.
USUALLY_KEPT = 2.3
# A climb gives up at the first radius. It does at the second if it faces a wall that no barrier leads it along.
LEAST_RADIUS, LEAST_AT_WALL = 1e-11, 1e-4


class Quadratic:
    """Newton's picture of the surface around `theta`, along the axes of the Hessian.

    Curvatures are taken as positive, so that a step leads uphill from a saddle too.
    """

    def __init__(self, theta: np.ndarray, value: float, gradient: np.ndarray, information: Spectrum) -> None:
        self.theta, self.value, self.axes = theta, value, information.axes
        self.slope, self.curvature = gradient.dot(self.axes), np.abs(information.sizes) + 1e-10
        least = float(information.sizes[0])
        self.is_saddle, self.is_firm = least < -WEAK, least > WEAK
        self._full_step = self.slope / self.curvature
        self.gain, self.is_tilted = float(self.slope.dot(self._full_step)) / 2, False

    def is_verified(self, tolerance: float) -> bool:
        return bool(self.gain < max(1e-5, tolerance) and not self.is_saddle)

    def is_level(self, tolerance: float) -> bool:
        """Estimates that head for a boundary never arrive; the others are polished to the last digits."""
        return self.gain < tolerance and (tolerance > 1e-6 or self.slope.dot(self._firm_part()) / 2 < 1e-14)

    def last_step(self, longest: float) -> np.ndarray | None:
        """Newton's step, if it is so short that this picture holds at its end."""
        if not (self.gain < 1e-5 and self.is_firm):
            return None
        along = self._full_step
        return self.axes.dot(along) if along.dot(along) < longest**2 else None

    def firm_step(self) -> np.ndarray:
        """Newton's step along the axes that the data hold."""
        return self.axes.dot(self._firm_part())

    def _firm_part(self) -> np.ndarray:
        return self._full_step * (self.curvature > WEAK)

    def heads_for(self, rival: Peak, basis: np.ndarray) -> bool:
        """Whether a full Newton step would land within a standard error of the rival, and close to it."""
        if not (self.is_firm and self.value < rival.llf + 1e-3):
            return False
        miss = in_basis(basis, rival.theta - self.theta).dot(self.axes) - self._full_step
        return miss.dot(miss) < 0.01 and miss.dot(self.curvature * miss) < 1

    def tilt(self) -> None:
        """Lean along the axis that curves upwards, so as to slide off a saddle."""
        self.slope[0] += np.copysign(self.curvature[0], self.slope[0])
        self.is_tilted = True

    def damped_inverse(self) -> np.ndarray:
        return inverse_along(self.axes, self.curvature + 1e-3 * math.sqrt(self.slope.dot(self.slope)))


class _Step(NamedTuple):
    """A move in the coefficients, and the derivatives at its end if they are known."""

    move: np.ndarray
    length: float
    promised: float
    rise: float
    derivatives: tuple[float, np.ndarray, np.ndarray] | None


class TrustRegion:
    """How far Newton's picture may be followed, judged by whether the steps rise as it promises."""

    def __init__(self, surface: Surface) -> None:
        self.surface, self.radius = surface, FIRST_RADIUS

    def advance(self, here: Quadratic, is_verified: bool) -> _Step | None:
        """A step uphill, or None if a wall or rounding error hides whatever is left to gain."""
        noise = rounding_error(here.value)
        step = self._attempt(here)
        if self.surface.barrier and step.rise == -np.inf and (shorter := self._short_of_wall(here, step)) is not None:
            return shorter
        growth = 2
        while not (0 < step.rise < np.inf or (step.promised < noise and abs(step.rise) < noise)):
            self.radius, growth = step.length / 4, 1  # It will not grow again at once.
            is_at_wall = step.rise == -np.inf and not self.surface.barrier
            if self.radius < (LEAST_AT_WALL if is_at_wall else LEAST_RADIUS):
                return None
            step = self._attempt(here)
        if here.is_tilted:  # What it promised was made up, so falling short says nothing against the radius.
            self.radius = max(self.radius, 2 * step.length)
        elif step.promised > noise:
            fell_short = step.rise < step.promised / 4
            self.radius = step.length / 2 if fell_short else min(max(self.radius, growth * step.length), 20.0)
        elif is_verified and here.gain > 100 * step.promised:
            return None
        # A rise beyond the promise marks an exponential tail, along which Newton's steps are short.
        while (step.rise > 1.15 * step.promised > noise or here.is_tilted) and step.length < 4:
            further = self.surface.value(here.theta + 2 * step.move) - here.value
            if not further > step.rise:
                break
            step = _Step(2 * step.move, 2 * step.length, step.promised, further, None)
        return step

    def _short_of_wall(self, here: Quadratic, step: _Step) -> _Step | None:
        """A part of a step that crossed a wall. The radius stays, since the next picture will show that wall."""
        for share in 0.5 ** np.arange(1, 12):
            rise = self.surface.value(here.theta + share * step.move) - here.value
            if rise > 0.7 * share * step.promised:
                return _Step(share * step.move, share * step.length, share * step.promised, rise, None)
        return None

    def _attempt(self, here: Quadratic) -> _Step:
        along = _damped_step(here.slope, here.curvature, self.radius)
        move, length = self.surface.basis.dot(here.axes.dot(along)), math.sqrt(along.dot(along))
        promised = float(here.slope.dot(along)) - float(along.dot(here.curvature * along)) / 2
        # If the step is kept, the derivatives at its end will be needed anyway.
        if length < USUALLY_KEPT and not self.surface.barrier and not self.surface.has_dear_hessian:
            derivatives = self.surface.derivatives(here.theta + move)
            return _Step(move, length, promised, derivatives[0] - here.value, derivatives)
        return _Step(move, length, promised, self.surface.value(here.theta + move) - here.value, None)


def _damped_step(slope: np.ndarray, curvature: np.ndarray, radius: float) -> np.ndarray:
    """The best step within the radius. Some damping is always on, to stop drift along flat ridges."""
    damping = 0.003 * math.sqrt(slope.dot(slope))
    for _ in range(30):
        step = slope / (damped := curvature + damping)
        length = math.sqrt(step.dot(step))
        if length <= 1.1 * radius:
            break
        damping += (length / radius - 1) * length**2 / float(step.dot(step / damped))
    return step
