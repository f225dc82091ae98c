"""Climbing from afar, on a coarse likeness of the objective for as long as that serves."""

from dataclasses import dataclass, replace

import numpy as np

from crformula.engine.optimize import Callback, Objective, Peak, finish, maximize


@dataclass(frozen=True)
class Ascent:
    """Every peak that it returns is the `objective`'s own, verified there."""

    objective: Objective
    coarse: Objective | None
    basis: np.ndarray
    maxiter: int

    def climb(self, start: np.ndarray, rival: Peak | None = None, callback: Callback | None = None) -> Peak:
        """See `maximize`."""
        spent, near = 0, None
        if self.coarse is not None and self.maxiter:
            coarse_rival = None if rival is None else rival.coarse
            near = maximize(self.coarse, start, self.basis, maxiter=self.maxiter, rival=coarse_rival, callback=callback)
            if rival is not None and coarse_rival is not None and near.theta is coarse_rival.theta:
                return replace(rival, iterations=near.iterations)
            spent = near.iterations
        left = self.maxiter - spent
        if self.coarse is None or near is None or not np.isfinite(near.llf):
            return maximize(self.objective, start, self.basis, maxiter=left, rival=rival, callback=callback)
        hessian = self.coarse.derivatives(near.theta, self.basis)[2] if near.hessian is None else near.hessian
        peak = finish(
            self.objective, replace(near, hessian=hessian), self.basis, maxiter=left, rival=rival, callback=callback
        )
        return replace(peak, iterations=spent + peak.iterations, coarse=peak.coarse or near)
