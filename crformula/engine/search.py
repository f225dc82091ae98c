"""Finding the best optimum from several starts, with as much effort as the surface calls for."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple, cast

import numpy as np

from crformula.engine.ascent import Ascent
from crformula.engine.axes import row_norms
from crformula.engine.identify import STILL, Curvature, Examinable, curvature, retreat
from crformula.engine.optimize import maximize
from crformula.engine.progress import remark
from crformula.engine.surface import SAME_PEAK, Peak
from crformula.engine.threads import in_threads

# An optimum less than this below the best lies within its 95% likelihood interval.
CLOSE_RIVAL = 1.92
MOST_RETREATS = 4
# A climb that found no peak of an approximate likelihood must be this much higher, when checked, to beat one that did.
PLAINLY_HIGHER = 1.0

Climb = Callable[[np.ndarray, Peak], Peak]
Chore = Callable[[], object]
Check = Callable[[Peak], float]


class Effort(NamedTuple):
    """How many distant starts to climb from: in any case, if the optimum is in doubt, and if there are several.

    A standard error above `vague`, in the scaled coordinates, is a reason for doubt, and so may a ridge be.
    """

    always: int = 0
    in_doubt: int = 0
    several: int = 0
    vague: float = np.inf
    doubts_ridges: bool = False


class Found(NamedTuple):
    peak: Peak
    local: Curvature
    reached: tuple[float, ...]


def _prevails(climb: Peak, best: Peak, check: Check) -> bool:
    """Whether a climb beats the best, where only one of the two found a peak."""
    return check(climb) > check(best) + (-PLAINLY_HIGHER if climb.converged else PLAINLY_HIGHER)


class Search:
    """The best optimum so far, beginning with `first`. `centre` is a point well inside the region.

    An approximate likelihood may rise falsely where it breaks down. It comes with a `check`, which gives a better
    value. As many climbs as `least_for_threads` are long enough, in all, to be made side by side.
    """

    def __init__(
        self,
        objective: Examinable,
        ascent: Ascent,
        first: Peak,
        centre: np.ndarray,
        *,
        check: Check | None,
        least_for_threads: float,
    ) -> None:
        self._objective, self._ascent, self._centre = objective, ascent, centre
        self._basis, self._maxiter = ascent.basis, ascent.maxiter
        self._best, self._iterations, self._reached = first, first.iterations, [first.llf]
        self._local = curvature(objective, first, self._basis)
        self._check, self._least_for_threads = check, least_for_threads

    def run(self, near: list[np.ndarray], distant: Iterator[np.ndarray], effort: Effort) -> Found:
        """Climb from all the `near` starts, and from as many `distant` ones as the evidence asks for."""
        chores: list[Chore] = [self._settle] if self._local.boundaries.size else []
        if chores and self._least_for_threads <= 2:
            chores.append(self._objective.count_structural_ridges)  # A fit with boundaries will be asked for this.
        self._challenge(self._climbs(self._climb_near, iter(near), len(near), chores))
        n_near, n_distant = len(self._reached), 0
        while (wanted := self._wanted(effort)) > n_distant:
            self._challenge(self._climbs(self._ascent.climb, distant, wanted - n_distant))
            n_distant = wanted
        return Found(replace(self._best, iterations=self._iterations), self._local, self._worth_telling(n_near))

    def _wanted(self, effort: Effort) -> int:
        has_broken_down = self._check is not None and not self._best.converged  # No two such climbs end alike.
        if self._has_rival(len(self._reached)) and not has_broken_down:
            return max(effort.always, effort.several)
        local, best = self._local, self._best
        is_vague = effort.vague < np.inf and row_norms(local.root.T).max(initial=0) > effort.vague
        is_vague = is_vague or (effort.doubts_ridges and local.ridges.size > 0)
        is_at_limit = local.boundaries.size or local.edges.size
        if is_vague or is_at_limit or not best.converged or min(self._reached) < best.llf - SAME_PEAK:
            return max(effort.always, effort.in_doubt)
        return effort.always

    def _climbs(
        self, climb: Climb, starts: Iterator[np.ndarray], count: int, chores: Sequence[Chore] = ()
    ) -> Iterator[Peak]:
        """The peaks of so many starts, climbed against the best so far: or side by side, the best before them all.

        The chores are done before any peak is given.
        """
        if len(chores) + count >= self._least_for_threads:
            jobs: list[Chore] = [*chores, *(partial(climb, start, self._best) for start in islice(starts, count))]
            done = in_threads(lambda job: job(), jobs)
            yield from (cast(Peak, peak) for peak in islice(done, len(chores), None))
            return
        for chore in chores:
            chore()
        for start in islice(starts, count):
            yield climb(start, self._best)

    def _climb_near(self, start: np.ndarray, rival: Peak) -> Peak:
        """A close rival from such a start draws a warning, so it must not be a climb that stuck on a flat link."""
        peak = self._ascent.climb(start, rival)
        if not (peak.converged and SAME_PEAK < rival.llf - peak.llf < CLOSE_RIVAL):
            return peak
        if not (boundaries := curvature(self._objective, peak, self._basis).boundaries).size:
            return peak
        again = self._ascent.climb(retreat(self._objective, peak.theta, self._centre, self._basis, boundaries), rival)
        better = again if again.converged and again.llf > peak.llf else peak
        return replace(better, iterations=peak.iterations + again.iterations)

    def _challenge(self, peaks: Iterable[Peak]) -> None:
        """Polish and settle whatever betters the best."""
        self._remark()
        has_moved = False
        for peak in peaks:
            best = self._best
            if self._check is not None and peak.converged != best.converged:
                if _prevails(peak, best, self._check):
                    self._best = peak = self._polished(peak) if peak.converged else peak
                    if not best.converged:
                        self._reached = [llf for llf in self._reached if llf != best.llf]
            elif peak.llf > best.llf + 1e-6 or (not best.converged and peak.llf > best.llf - SAME_PEAK):
                polished = self._polished(peak)
                if polished.llf > best.llf - 1e-6:
                    self._best = peak = polished
            self._iterations += peak.iterations
            if peak.converged or peak is self._best:
                self._reached.append(peak.llf)
            has_moved = has_moved or self._best is not best
            self._remark()
        if has_moved:
            self._local = curvature(self._objective, self._best, self._basis)
            self._settle()

    def _polished(self, peak: Peak) -> Peak:
        return replace(maximize(self._objective, peak.theta, self._basis, maxiter=self._maxiter), coarse=peak.coarse)

    def _remark(self) -> None:
        remark(f"start {len(self._reached) + 1}, best log-likelihood {self._best.llf:.2f}")

    def _settle(self) -> None:
        """A link is flat far out whether or not the optimum lies there, so come back in and climb again."""
        objective, basis = self._objective, self._basis
        for _ in range(MOST_RETREATS):
            best, boundaries = self._best, self._local.boundaries
            if not boundaries.size:
                break
            inside = retreat(objective, best.theta, self._centre, basis, boundaries)
            again = maximize(objective, inside, basis, maxiter=self._maxiter)
            self._iterations += again.iterations
            if self._check is not None and not again.converged and not _prevails(again, best, self._check):
                break
            if not again.llf > best.llf + 1e-6:
                # As good a fit off the boundary shows that the best lay at the end of a ridge.
                if again.converged and again.llf > best.llf - 1e-7 and self._is_loose(again, boundaries):
                    self._best, self._local = again, curvature(objective, again, basis)
                break
            self._reached = [again.llf if abs(llf - best.llf) < SAME_PEAK else llf for llf in self._reached]
            self._best, self._local = again, curvature(objective, again, basis)

    def _is_loose(self, peak: Peak, boundaries: np.ndarray) -> bool:
        """Whether real parameters move, at this peak, along what were boundaries at another."""
        return bool(np.abs(self._objective.real_slopes(peak.theta, self._basis @ boundaries)).max() > 10 * STILL)

    def _has_rival(self, n_starts: int) -> bool:
        """Whether the first start ended on a poorer optimum, or one of the first `n_starts` on a close one."""
        first, *others = (self._best.llf - llf for llf in self._reached[:n_starts])
        return first > SAME_PEAK or any(SAME_PEAK < shortfall < CLOSE_RIVAL for shortfall in others)

    def _worth_telling(self, n_near: int) -> tuple[float, ...]:
        """What the starts reached. That one which was meant to be extreme ended lower says nothing against the fit."""
        if self._has_rival(n_near):
            return tuple(self._reached)
        return tuple(llf for llf in self._reached if llf >= self._best.llf - SAME_PEAK)
