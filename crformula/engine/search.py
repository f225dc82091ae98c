"""Finding the best optimum from several starts, and checking it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from crformula.engine.identify import Curvature, Examinable, curvature, retreat
from crformula.engine.optimize import Peak, maximize

# Log-likelihoods closer than this are the same optimum, roughly climbed.
SAME_PEAK = 0.02


@dataclass(frozen=True)
class Search:
    peak: Peak
    local: Curvature
    reached: tuple[float, ...]

    @property
    def doubtful(self) -> bool:
        """Whether the surface shows signs of having other optima."""
        disagree = min(self.reached) < self.peak.llf - SAME_PEAK
        return disagree or not self.peak.converged or bool(self.local.boundaries.size)


def search(
    objective: Examinable,
    starts: Sequence[np.ndarray],
    centre: np.ndarray,
    basis: np.ndarray,
    maxiter: int,
    reserve: Iterable[np.ndarray] = (),
) -> Search:
    """Climb from each start and keep the best; `centre` is a point well inside the region.

    The `reserve` starts are drawn on only if the outcome is doubtful, and count only if they better it.
    """
    first = maximize(objective, starts[0], basis, maxiter=maxiter)
    found = _challenge(objective, first, [first.llf], starts[1:], centre, basis, maxiter)
    if found.doubtful and (more := list(reserve)):
        wider = _challenge(objective, found.peak, list(found.reached), more, centre, basis, maxiter)
        if wider.peak.llf > found.peak.llf + 1e-6 or wider.peak.converged > found.peak.converged:
            return wider
    return found


def _challenge(
    objective: Examinable,
    best: Peak,
    reached: list[float],
    starts: Sequence[np.ndarray],
    centre: np.ndarray,
    basis: np.ndarray,
    maxiter: int,
) -> Search:
    iterations = best.iterations
    for start in starts:
        peak = maximize(objective, start, basis, rival=best, maxiter=maxiter)
        if peak.llf > best.llf + 1e-6 or (not best.converged and peak.llf > best.llf - SAME_PEAK):
            polished = maximize(objective, peak.theta, basis, maxiter=maxiter)
            if polished.llf > best.llf - 1e-6:
                best = peak = polished
        iterations += peak.iterations
        if peak.converged or peak is best:
            reached.append(peak.llf)
    local = curvature(objective, best, basis)
    # A link is flat far out whether or not the optimum lies there, so come back in and climb again.
    for _ in range(4):
        if not local.boundaries.size:
            break
        inside = retreat(objective, best.theta, centre, basis, local.boundaries)
        again = maximize(objective, inside, basis, maxiter=maxiter)
        iterations += again.iterations
        if not again.llf > best.llf + 1e-6:
            break
        reached = [again.llf if abs(llf - best.llf) < SAME_PEAK else llf for llf in reached]
        best, local = again, curvature(objective, again, basis)
    return Search(replace(best, iterations=iterations), local, tuple(reached))
