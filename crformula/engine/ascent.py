"""Climbing from afar, on a coarse likeness of the objective for as long as that serves."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from crformula.engine.axes import Spectrum, inverse_along
from crformula.engine.optimize import ON_EDGE, Callback, Rules, ascend, feasible_between, finish
from crformula.engine.surface import Objective, Peak

# With less information than this along some axis, a coarse peak may be one that the coarseness made.
FIRM = 0.1


class Likeness(NamedTuple):
    """A cheaper objective with nearly the same peaks. Its curvature is off by about the share `error`.

    Where the objective `is_prone` to local optima, a likeness is believed only at a firm peak.
    """

    objective: Objective
    error: float
    is_prone: bool


@dataclass(frozen=True)
class Ascent:
    """Every peak that it returns is the `objective`'s own, and was verified there."""

    objective: Objective
    likeness: Likeness | None
    basis: np.ndarray
    maxiter: int

    def climb(self, start: np.ndarray, rival: Peak | None = None, callback: Callback | None = None) -> Peak:
        """See `maximize`."""
        rules = Rules.of(self.maxiter, rival, callback)
        if self.likeness is None or (self.likeness.is_prone and rival is not None and rival.coarse is None):
            return ascend(self.objective, start, self.basis, rules)
        near = ascend(self.likeness.objective, start, self.basis, rules.for_likeness())
        if rival is not None and rival.coarse is not None and near.theta is rival.coarse.theta:
            return replace(rival, iterations=near.iterations)
        peak = self._go_on(self.likeness, near, start, rules._replace(maxiter=self.maxiter - near.iterations))
        return replace(peak, iterations=near.iterations + peak.iterations)

    def _go_on(self, likeness: Likeness, near: Peak, start: np.ndarray, rules: Rules) -> Peak:
        """Climb the objective itself, with what can be believed of the coarse peak."""
        if not rules.maxiter:
            return ascend(self.objective, near.theta, self.basis, rules)
        is_inside = near.converged and self.objective.room(near.theta) > ON_EDGE
        theta = near.theta if is_inside else (near.behind_barrier or near).theta
        sizes, axes = near.information or Spectrum.of(
            -np.nan_to_num(likeness.objective.derivatives(theta, self.basis)[2])
        )
        loose = axes[:, sizes < FIRM]
        if is_inside and not loose.size:
            peak = finish(self.objective, theta, inverse_along(axes, sizes), self.basis, likeness.error, rules)
            return replace(peak, coarse=peak.coarse or near)
        if loose.size and likeness.is_prone:
            return ascend(self.objective, start, self.basis, rules)
        # A link is flat far out, so an estimate that went there for want of some animals would not come back.
        theta = theta - self.basis @ loose @ (loose.T @ np.linalg.solve(self.basis, theta - start))
        peak = ascend(self.objective, feasible_between(self.objective, start, theta), self.basis, rules)
        return peak if loose.size else replace(peak, coarse=peak.coarse or near)
