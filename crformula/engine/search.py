"""Finding the best optimum from several starts, with as much effort as the surface calls for."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from crformula.engine.ascent import Ascent
from crformula.engine.identify import STILL, Curvature, Examinable, curvature, retreat
from crformula.engine.optimize import maximize
from crformula.engine.progress import remark
from crformula.engine.surface import Peak

# Log-likelihoods closer than this are the same optimum, roughly climbed.
SAME_PEAK = 0.02
# An optimum less than this below the best lies within its 95% likelihood interval.
CLOSE_RIVAL = 1.92
MOST_RETREATS = 4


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


class Search:
    """The best optimum so far, beginning with `first`. `centre` is a point well inside the region.

    A likelihood that `is_approximate` may rise falsely where it breaks down, so there any true peak beats a climb
    that found none.
    """

    def __init__(
        self, objective: Examinable, ascent: Ascent, first: Peak, centre: np.ndarray, *, is_approximate: bool = False
    ) -> None:
        self._objective, self._ascent, self._centre = objective, ascent, centre
        self._basis, self._maxiter = ascent.basis, ascent.maxiter
        self._best, self._iterations, self._reached = first, first.iterations, [first.llf]
        self._is_approximate = is_approximate

    def run(self, near: Iterable[np.ndarray], distant: Iterator[np.ndarray], effort: Effort) -> Found:
        """Climb from all the `near` starts, and from as many `distant` ones as the evidence asks for."""
        self._challenge(near)
        n_near, n_distant = len(self._reached), 0
        local = self._settle()
        while (wanted := self._wanted(effort, local)) > n_distant:
            before = self._best
            self._challenge(islice(distant, wanted - n_distant))
            n_distant = wanted
            if self._best is not before:
                local = self._settle()
        return Found(replace(self._best, iterations=self._iterations), local, self._worth_telling(n_near))

    def _wanted(self, effort: Effort, local: Curvature) -> int:
        if self._has_rival(len(self._reached)):
            return max(effort.always, effort.several)
        is_vague = (np.linalg.norm(local.root, axis=0) > effort.vague).any()
        is_vague = is_vague or (effort.doubts_ridges and local.ridges.size)
        is_at_limit = local.boundaries.size or local.edges.size
        if is_vague or is_at_limit or not self._best.converged or min(self._reached) < self._best.llf - SAME_PEAK:
            return max(effort.always, effort.in_doubt)
        return effort.always

    def _challenge(self, starts: Iterable[np.ndarray]) -> None:
        """Climb roughly from each start, and polish whatever betters the best."""
        self._remark()
        for peak in self._ascent.challenges(starts, lambda: self._best):
            best = self._best
            if self._is_approximate and peak.converged != best.converged:
                if peak.converged:
                    self._best = peak = maximize(self._objective, peak.theta, self._basis, maxiter=self._maxiter)
                    self._reached = [llf for llf in self._reached if llf != best.llf]
            elif peak.llf > best.llf + 1e-6 or (not best.converged and peak.llf > best.llf - SAME_PEAK):
                polished = maximize(self._objective, peak.theta, self._basis, maxiter=self._maxiter)
                if polished.llf > best.llf - 1e-6:
                    self._best = peak = replace(polished, coarse=peak.coarse)
            self._iterations += peak.iterations
            if peak.converged or peak is self._best:
                self._reached.append(peak.llf)
            self._remark()

    def _remark(self) -> None:
        remark(f"start {len(self._reached) + 1}, best log-likelihood {self._best.llf:.2f}")

    def _settle(self) -> Curvature:
        """A link is flat far out whether or not the optimum lies there, so come back in and climb again."""
        objective, basis = self._objective, self._basis
        local = curvature(objective, self._best, basis)
        for _ in range(MOST_RETREATS):
            if not local.boundaries.size:
                break
            best = self._best
            inside = retreat(objective, best.theta, self._centre, basis, local.boundaries)
            again = maximize(objective, inside, basis, maxiter=self._maxiter)
            self._iterations += again.iterations
            if self._is_approximate and not again.converged:
                break
            if not again.llf > best.llf + 1e-6:
                # As good a fit off the boundary shows that the best lay at the end of a ridge.
                if again.converged and again.llf > best.llf - 1e-7 and self._is_loose(again, local.boundaries):
                    self._best, local = again, curvature(objective, again, basis)
                break
            self._reached = [again.llf if abs(llf - best.llf) < SAME_PEAK else llf for llf in self._reached]
            self._best, local = again, curvature(objective, again, basis)
        return local

    def _is_loose(self, peak: Peak, boundaries: np.ndarray) -> bool:
        """Whether real parameters move, at this peak, along what were boundaries at another."""
        return bool(np.abs(self._objective.real_slopes(peak.theta, self._basis @ boundaries)).max() > 10 * STILL)

    def _has_rival(self, n_starts: int) -> bool:
        """Whether the first start ended on a poorer optimum, or one of the first `n_starts` on a close one."""
        shortfalls = np.array([self._best.llf - llf for llf in self._reached[:n_starts]])
        is_poorer = shortfalls > SAME_PEAK
        return bool(is_poorer[0] or (is_poorer & (shortfalls < CLOSE_RIVAL)).any())

    def _worth_telling(self, n_near: int) -> tuple[float, ...]:
        """What the starts reached. That one which was meant to be extreme ended lower says nothing against the fit."""
        if self._has_rival(n_near):
            return tuple(self._reached)
        return tuple(llf for llf in self._reached if llf >= self._best.llf - SAME_PEAK)
