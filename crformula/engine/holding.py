"""Following a profile by holding a function of the coefficients at one value after another.

A steady pull (see `tilting`) is quicker, but jumps over the shoulders of a profile. A stiff spring does not.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from crformula.engine.optimize import Rules, ascend
from crformula.engine.surface import SAME_PEAK, Objective
from crformula.engine.tilting import Composed, Limit, ProfilePoint, Smooth, Tilted, log_of

# The spring's pull for each unit by which a log or a logit is off its goal.
STIFFNESS = 300.0
FIRST_STRIDE, LONGEST_STRIDE = 0.25, 2.0
# A share with this logit has reached 1.
LAST_LOGIT = 12.0
N_HALVINGS = 9
ROUGHLY = Rules(tolerance=1e-3, maxiter=100, rival=None, callback=None)


class _Point(NamedTuple):
    theta: np.ndarray
    value: float
    fall: float


@dataclass(frozen=True)
class Holder:
    """Within `drop` of a likelihood's `top`, and along the columns of `basis`."""

    likelihood: Objective
    basis: np.ndarray
    top: float
    drop: float

    @np.errstate(all="ignore")
    def far_out(self, size: Smooth, furthest: float, start: np.ndarray) -> np.ndarray | None:
        """An allowed point at which a positive `size` is about `furthest`, if its profile leads to one."""
        theta, log_size, end = start, Composed(log_of, size), np.log(furthest)
        if not np.isfinite(first := log_size.value(start)):
            return None
        for goal in [*np.arange(first + LONGEST_STRIDE, end, LONGEST_STRIDE), end]:
            point = self._held(log_size, goal, theta)
            if not self._has_reached(point, goal):
                return None
            theta = point.theta
        return theta

    @np.errstate(all="ignore")
    def past(self, share: Smooth, limit: float, starts: Iterable[np.ndarray]) -> Limit | None:
        """The highest share on another branch, if one of some starts fits plainly better than `drop` at this limit."""
        logit, goal = Composed(_logit, share), special.logit(limit)
        points = [point for start in starts if abs((point := self._held(logit, goal, start)).value - goal) < 0.1]
        inner = min(points, key=lambda point: point.fall, default=None)
        if inner is None or not inner.fall < self.drop - 2 * SAME_PEAK:
            return None
        stride = FIRST_STRIDE
        while self._has_reached(outer := self._held(logit, goal + stride, inner.theta), goal + stride):
            inner, goal, stride = outer, goal + stride, min(2 * stride, LONGEST_STRIDE)
            if goal > LAST_LOGIT:
                return Limit(1.0, ProfilePoint(inner.theta, 1.0, max(inner.fall, 1e-12), 0.0))
        for _ in range(N_HALVINGS):
            stride /= 2
            if self._has_reached(middle := self._held(logit, goal + stride, inner.theta), goal + stride):
                inner, goal = middle, goal + stride
        found = float(special.expit(inner.value))
        pull = STIFFNESS * max(goal - inner.value, 0.0) / (1 - found)
        return Limit(found, ProfilePoint(inner.theta, found, max(inner.fall, 1e-12), pull))

    def _held(self, function: Smooth, goal: float, start: np.ndarray) -> _Point:
        spring = Composed(lambda x: (-(x - goal) * (x - goal) / 2, goal - x, -1.0), function)
        tilted = Tilted(self.likelihood, spring, STIFFNESS, self.top, self.drop)
        theta = ascend(tilted, start, self.basis, ROUGHLY).theta
        return _Point(theta, function.value(theta), self.top - self.likelihood.value(theta))

    def _has_reached(self, point: _Point, goal: float) -> bool:
        return point.fall < self.drop and point.value > goal - 1


def _logit(x: float) -> tuple[float, float, float]:
    (up, up_slope, up_bend), (down, down_slope, down_bend) = log_of(x), log_of(1 - x)
    return up - down, up_slope + down_slope, up_bend - down_bend
