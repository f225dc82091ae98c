"""Profile limits from gradients alone, for fits with so many coefficients that a Hessian at each step is too dear.

This is sequential quadratic programming (Nocedal and Wright 2006, chapter 18), on the real scale. Each step goes to
the highest share that a quadratic picture of the likelihood allows, within the walls. All the searches of a fit
begin with one Hessian, and each corrects its own copy by BFGS. Every coefficient moves, so other estimates leave and
reach boundaries as they do in `tilting`. A search that does not settle gives no answer.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import blas, lapack

from crformula.engine.real_scale import RealScale
from crformula.engine.surface import Objective
from crformula.engine.tilting import CLOSE, Limit, ProfilePoint, Smooth, reaches_one

# Most searches take three to six steps. One that takes many has met saddles, where gradients alone can stop short.
MOST_STEPS, MOST_RETREATS = 16, 6
# A search has settled when the next step is worth less than this much log-likelihood.
SETTLED = 1e-5
# The log-likelihood that may be lost by stopping a margin short of one wall.
MOST_LOST = 0.01
LONGEST_IN_ODDS = 6.0
# For so many rounds a step may both meet walls and leave them. After that it only meets them, so as to end.
FREE_ROUNDS = 8


class _Point(NamedTuple):
    """The log-likelihood's fall and its gradient; and the share, with the gradient of its `height`.

    The height is the share itself or, `in_odds`, its logit: whichever is nearer to linear in the coordinates.
    """

    place: np.ndarray
    theta: np.ndarray
    fall: float
    score: np.ndarray
    share: float
    rise: np.ndarray
    in_odds: bool

    @property
    def height(self) -> float:
        return special.logit(self.share) if self.in_odds else self.share

    @property
    def stretch(self) -> float:
        """The slope of the share in its height."""
        return self.share * (1 - self.share) if self.in_odds else 1.0

    def with_rise_in_height(self) -> "_Point":
        return self._replace(rise=self.rise / self.stretch)

    def share_after(self, move: np.ndarray) -> float:
        height = self.height + self.rise @ move
        return special.expit(height) if self.in_odds else min(height, 1.0)

    def gradient(self, price: float) -> np.ndarray:
        """That of the log-likelihood plus `price` times the height."""
        return self.score + price * self.rise

    def merit(self, price: float, drop: float) -> float:
        """The augmented Lagrangian."""
        return price * self.height - self.fall - (self.fall - drop) ** 2 / drop / 2


class _Step(NamedTuple):
    """A `move`, and the information times it. `price` is the rate at which the profile falls, at its end.

    `wall` is -1 or 1 for the coordinates that end at their lower or upper walls.
    """

    move: np.ndarray
    force: np.ndarray
    price: float
    wall: np.ndarray


class SecantProfiles:
    """The limits of any shares of one fit, whose log-likelihood is `top`."""

    @np.errstate(all="ignore")
    def __init__(self, likelihood: Objective, scale: RealScale, top: float) -> None:
        self._likelihood, self._scale, self._start = likelihood, scale, scale.optimum()
        self._theta, linked = scale.linked(self._start)
        # Falls are measured from here, so that the margins cost nothing.
        self._top, score = self._slope(self._theta)
        self._score = score / linked.slope
        lost = top - self._top
        self._covariance = self._first_covariance() if lost < MOST_LOST * (1 + scale.reals.at_end.sum()) else None

    def _slope(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        llf, score = self._likelihood.slope(theta, self._scale.directions)
        is_valid = np.isfinite(llf) and np.isfinite(score).all() and self._likelihood.room(theta) > 0
        return llf if is_valid else -np.inf, score

    def _first_covariance(self) -> np.ndarray | None:
        """The inverse of the information, made positive. It is taken a little way in, where rounding hides less."""
        theta, linked = self._scale.linked(self._scale.optimum(margins=100))
        _, score, hessian = self._likelihood.derivatives(theta, self._scale.directions)
        information = (np.diag(score * linked.bend) - hessian) / np.outer(linked.slope, linked.slope)
        if not np.isfinite(information).all():
            return None
        # Nothing need curve at a wall that the likelihood falls away from, nor along a ridge.
        information += np.diag(0.1 * self._score**2 + 0.01)
        units = np.abs(np.diag(information)) ** -0.5
        sizes, axes = np.linalg.eigh(information * np.outer(units, units))
        root = units[:, None] * axes / np.sqrt(np.maximum(np.abs(sizes), 1e-5))
        return root @ root.T

    @np.errstate(all="ignore")
    def highest(self, share: Smooth, drop: float) -> Limit | None:
        """The highest value of `share` at which the log-likelihood is within `drop` of its top."""
        if self._covariance is None:
            return None
        scale, covariance = self._scale, self._covariance.copy()
        value, rise = share.slope(self._theta, scale.directions)
        rise = rise / scale.linked(self._start)[1].slope
        of_reals, of_others = np.split(rise**2 * np.diag(covariance), [len(scale.reals.value)])
        in_odds = of_others.sum() > of_reals.sum()
        here = _Point(self._start, self._theta, 0.0, self._score, value, rise, in_odds).with_rise_in_height()
        wall = (here.place >= scale.upper).astype(int) - (here.place <= scale.lower)
        if (-wall * rise * scale.margin >= 0.1 * value).sum() > 1:
            return None  # A product of boundary estimates can rise in several ways, and no slope here tells the best.
        wall[wall * here.rise < -0.01 * np.abs(here.rise).max()] = 0
        for _ in range(MOST_STEPS):
            if 1 - here.share < (1e-10 if in_odds else 10 * scale.margin) and here.fall < drop:
                return Limit(1.0, ProfilePoint(here.theta, here.share, max(here.fall, 1e-12), 0.0))
            step = _best_step(here, covariance, scale, wall, drop)
            if step is None:
                return None
            point = ProfilePoint(here.theta, here.share, max(here.fall, 1e-12), step.price * here.share / here.stretch)
            if here.fall < drop and reaches_one(point, 1 - value, drop):
                return Limit(1.0, point)
            if abs(here.fall - drop) < CLOSE * drop and step.move @ step.force < 2 * SETTLED:
                leans_on_margin = scale.margin * np.abs(step.wall * here.gradient(step.price)).max() > MOST_LOST
                return None if leans_on_margin else Limit(here.share_after(step.move), point)
            there, length = self._advance(share, here, step, drop)
            if there is None:
                return None
            change = here.gradient(step.price) - there.gradient(step.price)
            _update(covariance, length * step.move, length * step.force, change)
            here, wall = there, step.wall
        return None

    def _advance(self, share: Smooth, here: _Point, step: _Step, drop: float) -> tuple[_Point | None, float]:
        """The end of as much of a step as does some good, and the fraction that that is."""
        slope, length = step.move @ (here.gradient(step.price) + (here.fall / drop - 1) * here.score), 1.0
        for _ in range(MOST_RETREATS):
            there = self._point(share, here, length * step.move)
            gain = there.merit(step.price, drop) - here.merit(step.price, drop)
            if -SETTLED / 10 < gain < np.inf:
                return there, length
            length *= np.clip(np.nan_to_num(slope * length / (slope * length - gain) / 2), 0.25, 0.6)
        return None, length

    def _point(self, share: Smooth, here: _Point, move: np.ndarray) -> _Point:
        place = np.clip(here.place + move, self._scale.lower, self._scale.upper)
        theta, linked = self._scale.linked(place)
        (llf, score), (value, rise) = self._slope(theta), share.slope(theta, self._scale.directions)
        there = _Point(place, theta, self._top - llf, score / linked.slope, value, rise / linked.slope, here.in_odds)
        return there.with_rise_in_height()


def _best_step(here: _Point, covariance: np.ndarray, scale: RealScale, wall: np.ndarray, drop: float) -> _Step | None:
    """Guess which walls the step ends at, solve for it, and mend the guess (Hintermüller et al. 2002).

    Given the walls, the move and its force are each the first of two rows, plus the price times the second.
    """
    gradients, below, above = np.array([here.score, here.rise]), scale.lower - here.place, scale.upper - here.place
    unhindered, price = gradients @ covariance, np.nan
    for round_ in range(len(wall) + FREE_ROUNDS):
        held, moves, forces = np.flatnonzero(wall), unhindered.copy(), gradients.copy()
        if len(held):
            to_walls = np.array([np.where(wall < 0, below, above)[held], np.zeros(len(held))])
            rows = covariance[held]
            _, pushes, failure = lapack.dposv(rows[:, held], (to_walls - unhindered[:, held]).T)
            if failure:
                return None
            moves += pushes.T @ rows
            moves[:, held] = to_walls
            forces[:, held] += pushes.T
        # A wrong guess can hold the share still. The last price then shows which wall to leave.
        price = _price(here, moves, forces, drop) if here.rise @ moves[1] > 0 else price
        if not np.isfinite(price):
            return None
        move, force = moves[0] + price * moves[1], forces[0] + price * forces[1]
        mended = np.where(wall, wall, (move > above).astype(int) - (move < below))
        if round_ < FREE_ROUNDS:
            mended[wall * (force - here.gradient(price)) > 0] = 0
        if (mended == wall).all():
            return _Step(move, force, price, wall) if here.rise @ moves[1] > 0 else None
        wall = mended
    return None


def _price(here: _Point, moves: np.ndarray, forces: np.ndarray, drop: float) -> float:
    """The price at which the step spends all of the drop, or else goes as far as one step may."""
    variance = here.rise @ moves[1]
    left = drop - here.fall + moves[0] @ (here.score - forces[0] / 2)
    furthest = ((LONGEST_IN_ODDS if here.in_odds else 0.9 * (1 - here.share)) - here.rise @ moves[0]) / variance
    return max(min(np.sqrt(2 * max(left, 0) / variance), furthest), 0.0)


def _update(covariance: np.ndarray, move: np.ndarray, force: np.ndarray, change: np.ndarray) -> None:
    """BFGS in place, given the gradient's fall over a move. Powell's damping keeps the matrix positive."""
    expected, found = move @ force, move @ change
    if not expected > 0:
        return
    if found < 0.2 * expected:
        change = force + 0.8 * expected / (expected - found) * (change - force)
        found = 0.2 * expected
    image = covariance @ change
    partner = ((1 + change @ image / found) / 2 * move - image) / found
    blas.dgemm(1.0, np.array([move, partner]).T, np.array([partner, move]), 1.0, covariance.T, overwrite_c=True)
