"""Profile-likelihood limits for one coefficient, or one combination of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from crformula.engine.intervals import normal_quantile
from crformula.engine.optimize import maximize
from crformula.engine.surface import SAME_PEAK
from crformula.inference.refit import warm_start
from crformula.likelihood.fitting import Solution
from crformula.likelihood.objective import Likelihood

# In steps that each move the predictors by about 1: the longest stride, and where to give up.
STRIDE, HORIZON = 2.0, 30.0

# For each value that was held, the best log-likelihood and its coefficients.
_Branch = dict[float, tuple[float, np.ndarray]]


@dataclass
class Profile:
    """The best log-likelihood for each value of `contrast @ theta + offset`, found by walking out from the optimum.

    Each limit is tried from the `other_starts`. One that fits better there begins a branch, which is walked too.
    Where such a branch is likely, every value is also tried `afresh`, from the default start.
    """

    likelihood: Likelihood
    solution: Solution
    contrast: np.ndarray
    offset: float = 0.0
    other_starts: Sequence[np.ndarray] = ()
    afresh: bool = False

    def __post_init__(self) -> None:
        basis, root = self.likelihood.basis, self.solution.identification.root
        scaled, spread = self.contrast @ basis, self.contrast @ root
        self._free = basis @ linalg.null_space(scaled[None])
        self.estimate, self.unit = self._value(self.solution.theta), float(np.linalg.norm(scaled))
        self._plain = basis @ scaled / self.unit**2
        self.se = float(np.linalg.norm(spread))
        self._along = root @ spread / self.se**2 if self.se > 1e-3 * self.unit else self._plain
        self._inside = warm_start(self.likelihood, self.solution)
        self._branches: list[_Branch] = [{self.estimate: (self.solution.llf, self.solution.theta)}]

    def _value(self, theta: np.ndarray) -> float:
        return float(self.contrast @ theta + self.offset)

    def at(self, value: float) -> float:
        """Minus infinity if the valid region does not reach that far."""
        return max(self._on(branch, value) for branch in self._branches)

    def _on(self, branch: _Branch, value: float) -> float:
        while value not in branch:
            nearest = min(branch, key=lambda known: abs(known - value))
            theta, goal = branch[nearest][1], value
            while not (starts := self._starts(theta, goal)):
                goal = (goal + nearest) / 2
                if abs(goal - nearest) < 1e-7 * self.unit:
                    return -np.inf
            best = max((maximize(self.likelihood, start, self._free) for start in starts), key=lambda peak: peak.llf)
            branch[goal] = best.llf, best.theta
        return branch[value][0]

    def _starts(self, theta: np.ndarray, goal: float) -> list[np.ndarray]:
        """Valid points with the coefficient at its goal: the best from here, and some clear of boundaries."""
        moved = [theta + way * (goal - self._value(theta)) for way in (self._along, self._plain)]
        starts = [max(moved, key=self.likelihood.value)]
        others = [] if self._inside is self.solution.theta else [self._inside]
        if self.afresh:
            others.append(self.likelihood.start)
        starts += [self._moved(other, goal) for other in others]
        return [start for start in starts if np.isfinite(self.likelihood.value(start))]

    def _moved(self, theta: np.ndarray, goal: float) -> np.ndarray:
        return theta + self._plain * (goal - self._value(theta))

    def _finds_branch(self, value: float, height: float) -> bool:
        """Whether some other start climbs plainly above the `height` that the profile has at a value."""
        starts = [self._moved(start, value) for start in self.other_starts]
        peaks = [maximize(self.likelihood, start, self._free) for start in starts]
        best = max(peaks, key=lambda peak: peak.llf, default=None)
        if best is None or best.llf < height + SAME_PEAK:
            return False
        self._branches.append({value: (best.llf, best.theta)})
        return True

    def limit(self, side: int, drop: float, furthest: float | None = None, exact: bool = True) -> float:
        """Where the profile has fallen by `drop` on one side, or infinity if it never does."""
        target, inner = self.solution.llf - drop, self.estimate
        if furthest is None:
            furthest = side * max(side * self.estimate, 0) + side * HORIZON * self.unit
        stride = min(1.1 * np.sqrt(2 * drop) * self.se or np.inf, STRIDE * self.unit)
        while side * (furthest - inner) > 0:
            outer = inner + side * stride
            if self.at(outer) < target:
                if not exact:
                    return outer
                outer = optimize.brentq(lambda x: max(self.at(x) - target, -1e3), inner, outer, xtol=1e-6 * stride)
                if not self._finds_branch(outer, max(self.at(outer), target)):
                    return float(outer)
            inner, stride = outer, min(2 * stride, STRIDE * self.unit)
        return side * np.inf

    def curve(self, low: float, high: float, points: int = 41) -> tuple[np.ndarray, np.ndarray]:
        grid = np.linspace(low, high, points)
        for branch in self._branches:  # Outwards from where it was found, or a leap could land on another branch.
            for value in grid[np.abs(grid - next(iter(branch))).argsort()].tolist():
                self._on(branch, value)
        return grid, np.array([self.at(value) for value in grid.tolist()])


def allowed_drop(alpha: float, c_hat: float = 1.0) -> float:
    return c_hat * normal_quantile(alpha) ** 2 / 2
