"""Profile-likelihood limits on the real scale, each worked out when it is first asked for."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from crformula.engine.identify import STILL, retreat
from crformula.engine.optimize import feasible_between
from crformula.engine.secant_profile import SecantProfiles
from crformula.engine.tilting import Limit, Smooth, Walk, complement, highest
from crformula.inference.real_coordinates import AT_END, real_coordinates
from crformula.likelihood.fitting import Solution
from crformula.likelihood.objective import Likelihood

# Past this much arithmetic for all the boundaries of a fit, its profiles share one Hessian.
MOST_WORK = 5e6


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
        self.is_large = not exact and (likelihood.tape.n_operations * size + size**3) * max(n_held, 1) > MOST_WORK
        self._limits: dict[tuple[str, str, float], Limit] = {}
        self._releases: dict[float, list[Release]] = {}

    def limits(self, share: Smooth, drop: float, on_boundary: bool) -> tuple[float, float]:
        """The lowest and highest values of a share at which the log-likelihood is within `drop` of its top."""
        estimate = share.value(self._solution.theta)
        lower = 0.0 if on_boundary and estimate < 0.5 else 1 - self._highest(complement(share), drop).share
        upper = 1.0 if on_boundary and estimate > 0.5 else self._highest(share, drop).share
        return min(lower, estimate), max(upper, estimate)

    def releases(self, drop: float) -> list[Release]:
        """One for each independent way in which the fit can leave its boundaries."""
        if drop not in self._releases:
            points = [self._highest(share, drop).point for share in self._at_zero]
            self._releases[drop] = [
                Release(point.theta, point.fall, float(np.clip(2 - point.pull / point.fall, 0, 1))) for point in points
            ]
        return self._releases[drop]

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
            self._limits[key] = self._search(share, drop)
        return self._limits[key]

    @cached_property
    def _unremarkable(self) -> np.ndarray:
        start, basis = self._likelihood.start, self._likelihood.basis
        step = np.random.default_rng(1).normal(0, 0.3 / np.sqrt(len(start)), len(start))
        return feasible_between(self._likelihood, start, start + basis @ step)

    @cached_property
    def _secant(self) -> SecantProfiles | None:
        if not self.is_large:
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
        return highest(self._likelihood, share, top, drop, Walk(self._inside, found.basis, pull))
