"""Profile-likelihood limits on the real scale, each worked out when it is first asked for."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from crformula.engine.holding import Holder
from crformula.engine.identify import STILL, retreat
from crformula.engine.optimize import feasible_between
from crformula.engine.secant_profile import SecantProfiles
from crformula.engine.tilting import CLOSE, Limit, ProfilePoint, Smooth, Walk, complement, highest
from crformula.inference.branches import has_twins, other_starts
from crformula.inference.estimates import Interval
from crformula.inference.real_coordinates import AT_END, real_coordinates
from crformula.likelihood.fitting import Solution
from crformula.likelihood.objective import Likelihood

# Past this much arithmetic for all the boundaries of a fit, its profiles share one Hessian.
MOST_WORK = 5e6
# Limits are checked against so many points of other profiles, and then against those of the limits that moved.
MOST_WITNESSES, MOST_ROUNDS = 100, 3
# Each limit is tried from so many other starts. The boundaries of a default table share the second number.
STARTS_PER_LIMIT, STARTS_PER_TABLE = 8, 32


class Release(NamedTuple):
    """A boundary estimate let go as far as the likelihood allows, with the other coefficients following it.

    Going a fraction t of the way to `theta` lowers the log-likelihood by `fall * (linear t + (1 - linear) t^2)`.
    """

    theta: np.ndarray
    fall: float
    linear: float


class RealProfiles:
    """The profiles of one fit. Unless they must be `exact`, those of a large fit try a quicker search first."""

    def __init__(self, likelihood: Likelihood, solution: Solution, exact: bool) -> None:
        self._likelihood, self._solution, self._found = likelihood, solution, solution.identification
        size, n_held = len(solution.theta), self._found.held.shape[1]
        is_small = (likelihood.tape.n_operations * size + size**3) * max(n_held, 1) <= MOST_WORK
        self._is_large = not (exact or is_small)
        self._searches_twice = is_small and n_held > 0 and not likelihood.model.designs.effects
        self._n_starts = STARTS_PER_LIMIT if exact else min(STARTS_PER_LIMIT, STARTS_PER_TABLE // max(n_held, 1))
        self._limits: dict[tuple[str, str, float], Limit] = {}
        self._released: dict[float, list[ProfilePoint]] = {}

    def limits(self, shares: list[Smooth], drop: float, on_boundary: np.ndarray) -> Interval:
        """The lowest and highest values of each share at which the log-likelihood is within `drop` of its top."""
        estimates = np.array([share.value(self._solution.theta) for share in shares])
        # A lower limit is the highest value of the complement, and needs no search where the estimate is that end.
        sides = [*map(complement, shares), *shares]
        sought = np.flatnonzero(~np.append(on_boundary & (estimates < 0.5), on_boundary & (estimates > 0.5)))
        known = [] if self._secant is not None else self._releasing_points(drop)
        ends = np.ones(len(sides))
        ends[sought] = [limit.share for limit in self._all_highest([sides[at] for at in sought], drop, known)]
        below, above = np.split(ends, 2)
        return Interval(np.minimum(1 - below, estimates), np.maximum(above, estimates))

    def releases(self, drop: float) -> list[Release]:
        """One for each independent way in which the fit can leave its boundaries."""
        return [
            Release(point.theta, point.fall, float(np.clip(2 - point.pull / point.fall, 0, 1)))
            for point in self._releasing_points(drop)
        ]

    def _releasing_points(self, drop: float) -> list[ProfilePoint]:
        if drop not in self._released:
            self._released[drop] = [limit.point for limit in self._all_highest(self._at_zero, drop, [])]
        return self._released[drop]

    def _all_highest(self, shares: list[Smooth], drop: float, known: list[ProfilePoint]) -> list[Limit]:
        """A sparse study's profile can have branches, and a search follows one. Others' points may lie on a higher."""
        limits = [self._highest(share, drop) for share in shares]
        if not limits or self._secant is not None:  # That search serves only fits whose boundaries act apart.
            return limits
        points = [*known, *(limit.point for limit in limits)]
        for _ in range(MOST_ROUNDS):
            allowed = [point for point in points if _is_allowed(point, drop)]
            witnesses, points = allowed[:: len(allowed) // MOST_WITNESSES + 1], []
            for at, share in enumerate(shares):
                if (higher := self._beyond(limits[at], share, drop, witnesses)) is not None:
                    limits[at] = higher
                    points.append(higher.point)
        return limits

    def _beyond(self, limit: Limit, share: Smooth, drop: float, witnesses: list[ProfilePoint]) -> Limit | None:
        """The limit on another branch, if one of some points that the likelihood allows is plainly past this one."""
        if limit.share == 1 or not witnesses:
            return None
        values = np.nan_to_num([share.value(point.theta) for point in witnesses])
        value, witness = min(float(values.max()), 1.0), witnesses[values.argmax()]
        if not _is_past(value, limit):
            return None
        walk = Walk(witness.theta, self._found.basis, drop)
        again = highest(self._likelihood, share, self._solution.llf, drop, walk)
        if not _is_past(value, again):
            return again
        return None if np.isnan(limit.share) else Limit(value, witness._replace(share=value))

    @cached_property
    def _inside(self) -> np.ndarray:
        """The optimum, drawn in from its boundaries."""
        likelihood = self._likelihood
        return retreat(
            self._likelihood,
            self._solution.theta,
            likelihood.start,
            likelihood.basis,
            self._scaled_boundaries,
        )

    @cached_property
    def _scaled_boundaries(self) -> np.ndarray:
        return np.linalg.solve(self._likelihood.basis, self._found.boundaries)

    @cached_property
    def _scaled_held(self) -> np.ndarray:
        return np.linalg.solve(self._likelihood.basis, self._found.held)

    @cached_property
    def _scaled_ridges(self) -> np.ndarray:
        return np.linalg.solve(self._likelihood.basis, self._found.ridges)

    @cached_property
    def _scaled_root(self) -> np.ndarray:
        return np.linalg.solve(self._likelihood.basis, self._found.root)

    @cached_property
    def _at_zero(self) -> list[Smooth]:
        """Real parameters on a boundary, turned so that it is zero. Those that move together count once."""
        cells, basis, held = self._likelihood.probes.reals, self._likelihood.basis, self._scaled_held
        values = cells.values(self._solution.theta)
        room = np.minimum(values, 1 - values)
        near = np.flatnonzero(cells.can_be_held(values) & (room < (STILL if held.size else AT_END)))
        if not len(near):
            return []
        slopes = cells.expand(self._inside, basis)[1][near]
        slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300)
        along = slopes @ held @ held.T
        is_held = np.linalg.norm(along, axis=1) > 0.01
        along[is_held] /= np.linalg.norm(along[is_held], axis=1, keepdims=True)
        along[~is_held] = slopes[~is_held] * (room[near][~is_held, None] < AT_END)
        chosen = []
        for at in np.argsort(-room[near], kind="stable"):
            if (length := np.linalg.norm(along[at])) > 0.3:
                along -= np.outer(along @ along[at], along[at]) / length**2
                chosen.append(near[at])
        return [cells.cell(at) if values[at] < 0.5 else complement(cells.cell(at)) for at in chosen]

    def _highest(self, share: Smooth, drop: float) -> Limit:
        # Two tables may hold the same function. It is known by its values at two unremarkable points.
        key = f"{share.value(self._found.nearby):.12g}", f"{share.value(self._unremarkable):.12g}", drop
        if key not in self._limits:
            self._limits[key] = self._on_best_branch(self._search(share, drop), share, drop)
        return self._limits[key]

    def _on_best_branch(self, limit: Limit, share: Smooth, drop: float) -> Limit:
        if not 0 < limit.share < 1:
            return limit
        holder = Holder(self._likelihood, self._found.basis, self._solution.llf, drop)
        other = holder.past(share, limit.share, self._other_starts)
        return other if other is not None and other.share > limit.share else limit

    @cached_property
    def _other_starts(self) -> list[np.ndarray]:
        """None, unless the model is prone to local optima."""
        likelihood = self._likelihood
        if self._is_large or not likelihood.model.family.n_starts or has_twins(likelihood):
            return []
        return other_starts(likelihood)[: self._n_starts]

    @cached_property
    def _unremarkable(self) -> np.ndarray:
        start, basis = self._likelihood.start, self._likelihood.basis
        step = np.random.default_rng(1).normal(0, 0.3 / np.sqrt(len(start)), len(start))
        return feasible_between(self._likelihood, start, start + basis @ step)

    @cached_property
    def _secant(self) -> SecantProfiles | None:
        if not self._is_large:
            return None
        scale = real_coordinates(self._likelihood.model, self._solution, self._unremarkable)
        return None if scale is None else SecantProfiles(self._likelihood, scale, self._solution.llf)

    def _search(self, share: Smooth, drop: float) -> Limit:
        if self._secant is not None and (limit := self._secant.highest(share, drop)) is not None:
            return limit
        theta, top, found = self._solution.theta, self._solution.llf, self._found
        value, slopes = share.slope(theta, found.basis)
        error, drift = np.linalg.norm(slopes @ self._scaled_root), np.linalg.norm(slopes @ self._scaled_ridges)
        # The first pull is exact for a quadratic peak, and otherwise for a boundary that the likelihood falls into.
        pull = max(drop, np.sqrt(2 * drop) * value / error) if value > STILL and error > drift else drop
        limit = highest(self._likelihood, share, top, drop, Walk(self._inside, found.basis, pull))
        if limit.share == 1 or not (self._searches_twice or np.isnan(limit.share)):
            return limit
        # From a start with nothing on a boundary, the same pull leads straight here again or to another branch.
        pull = limit.point.pull if limit.share > 0 and 0 < limit.point.pull < np.inf else pull
        again = highest(self._likelihood, share, top, drop, Walk(self._likelihood.start, found.basis, pull))
        if _is_allowed(again.point, drop) and _is_past(again.share, limit):
            return again
        if np.isnan(limit.share):  # Both starts lay on the slopes of a poorer optimum, and this one cannot.
            return highest(self._likelihood, share, top, drop, Walk(theta, found.basis, drop))
        return limit


def _is_allowed(point: ProfilePoint, drop: float) -> bool:
    return point.fall < (1 + CLOSE) * drop


def _is_past(share: float, limit: Limit) -> bool:
    """By more than the searches' own error. Any share that has left zero betters a search that failed."""
    if np.isnan(limit.share):
        return share > 0
    return share > limit.share + 0.05 * min(limit.share, 1 - limit.share) + 1e-4
