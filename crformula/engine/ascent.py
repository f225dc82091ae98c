"""Climbing from afar, on a coarse likeness of the objective for as long as that serves."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from crformula.engine.optimize import ON_EDGE, Callback, Rules, ascend, finish
from crformula.engine.surface import Objective, Peak
from crformula.engine.threads import in_threads


class Likeness(NamedTuple):
    """A cheaper objective with nearly the same peaks. Its curvature is off by about the share `error`."""

    objective: Objective
    error: float


@dataclass(frozen=True)
class Ascent:
    """Every peak that it returns is the `objective`'s own, and was verified there.

    Climbs that are long and independent of each other may be made `side_by_side`, in threads.
    """

    objective: Objective
    likeness: Likeness | None
    basis: np.ndarray
    maxiter: int
    side_by_side: bool = False

    def climb(self, start: np.ndarray, rival: Peak | None = None, callback: Callback | None = None) -> Peak:
        """See `maximize`."""
        rules = Rules.of(self.maxiter, rival, callback)
        if self.likeness is None:
            return ascend(self.objective, start, self.basis, rules)
        coarse = self.likeness.objective
        near = ascend(coarse, start, self.basis, rules.for_likeness())
        if rival is not None and rival.coarse is not None and near.theta is rival.coarse.theta:
            return replace(rival, iterations=near.iterations)
        rules = rules._replace(maxiter=self.maxiter - near.iterations)
        if near.converged and rules.maxiter and self.objective.room(near.theta) > ON_EDGE:
            if near.hessian is None:
                near = replace(near, hessian=coarse.derivatives(near.theta, self.basis)[2])
            peak = finish(self.objective, near, self.basis, self.likeness.error, rules)
        else:
            there = (near.behind_barrier or near).theta
            if not np.isfinite(self.objective.value(there)):  # Histories that it left out may be impossible there.
                there = start
            peak = ascend(self.objective, there, self.basis, rules)
        return replace(peak, iterations=near.iterations + peak.iterations, coarse=peak.coarse or near)

    def challenges(self, starts: Iterable[np.ndarray], best: Callable[[], Peak]) -> Iterator[Peak]:
        """The peak of each start, climbed against the best so far: or side by side, the best before them all."""
        if not self.side_by_side:
            return (self.climb(start, best()) for start in starts)
        return in_threads(partial(self.climb, rival=best()), list(starts))
