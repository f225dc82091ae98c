"""The profile-likelihood limit of any smooth function of the coefficients.

Take a share s(theta), between 0 and 1. Adding `pull * log s` to the log-likelihood is like adding so many
imaginary successes. The optimum that results is a point of the profile of s, where the profile falls at the rate
`pull / s`. A limit is found by adjusting the pull. No constraint has to be solved, and the pull keeps its
strength at a boundary, where a link is flat.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from crformula.engine.optimize import maximize
from crformula.engine.surface import Objective
from crformula.engine.sweep import Predictors
from crformula.engine.tape import Tape

MOST_CLIMBS = 16
# No pull this light takes a share from its estimate to beyond its limit.
LIGHTEST_PULL = 1e-4
# A fall within this share of the one wanted is close enough to finish along the tangent.
CLOSE = 0.02

Expansion = tuple[float, np.ndarray, np.ndarray]


class Smooth(Protocol):
    """A function of the coefficients."""

    def value(self, theta: np.ndarray) -> float: ...

    def slope(self, theta: np.ndarray, basis: np.ndarray) -> tuple[float, np.ndarray]:
        """The value, and the gradient along the columns of `basis`."""

    def derivatives(self, theta: np.ndarray, basis: np.ndarray) -> Expansion:
        """The value, and the gradient and Hessian along the columns of `basis`."""


@dataclass(frozen=True)
class Answer:
    """One of a tape's distinct requests. Its slopes are taken with the predictors `for_slopes`: see `answers`."""

    tape: Tape
    predictors: Predictors
    index: int
    for_slopes: Predictors

    def value(self, theta: np.ndarray) -> float:
        return float(self.tape.values(self.predictors, theta)[self.index])

    @property
    def _weights(self) -> np.ndarray:
        return np.eye(1, self.tape.n_distinct, self.index)[0]

    def slope(self, theta: np.ndarray, basis: np.ndarray) -> tuple[float, np.ndarray]:
        values, gradient, _ = self.tape.hessian(self.for_slopes, theta, self._weights, basis[:, :0])
        return float(values[self.index]), gradient @ basis

    def derivatives(self, theta: np.ndarray, basis: np.ndarray) -> Expansion:
        values, gradient, hessian = self.tape.hessian(self.for_slopes, theta, self._weights, basis)
        own = np.flatnonzero(hessian.any(axis=1))  # One cell has few of the coefficients.
        return float(values[self.index]), gradient @ basis, basis[own].T @ hessian[own]


@dataclass(frozen=True)
class Total:
    """A weighted sum of a tape's distinct requests."""

    tape: Tape
    predictors: Predictors
    weights: np.ndarray

    def value(self, theta: np.ndarray) -> float:
        return float(self.tape.values(self.predictors, theta) @ self.weights)

    def slope(self, theta: np.ndarray, basis: np.ndarray) -> tuple[float, np.ndarray]:
        values, gradient, _ = self.tape.hessian(self.predictors, theta, self.weights, basis[:, :0])
        return float(values @ self.weights), gradient @ basis

    def derivatives(self, theta: np.ndarray, basis: np.ndarray) -> Expansion:
        values, gradient, hessian = self.tape.hessian(self.predictors, theta, self.weights, basis)
        return float(values @ self.weights), gradient @ basis, basis.T @ hessian


def answers(tape: Tape, predictors: Predictors, place: np.ndarray) -> Callable[[int], Answer]:
    """The answer for each row of a table, whose tape may also hold requests that are undefined.

    No weight of zero would keep their NaN out of a row's slopes, so the rows share predictors that have none.
    """

    @cache
    def without_nan() -> Predictors:
        return predictors._replace(features=np.where(np.isnan(predictors.features), 0.0, predictors.features))

    return lambda row: Answer(tape, predictors, int(place[row]), without_nan())


@dataclass(frozen=True)
class Composed:
    """`outer` of an `inner` function. `outer` gives its value and its first two derivatives."""

    outer: Callable[[float], tuple[float, float, float]]
    inner: Smooth

    def value(self, theta: np.ndarray) -> float:
        return self.outer(self.inner.value(theta))[0]

    def slope(self, theta: np.ndarray, basis: np.ndarray) -> tuple[float, np.ndarray]:
        inner, gradient = self.inner.slope(theta, basis)
        value, slope, _ = self.outer(inner)
        return value, slope * gradient

    def derivatives(self, theta: np.ndarray, basis: np.ndarray) -> Expansion:
        inner, gradient, hessian = self.inner.derivatives(theta, basis)
        value, slope, bend = self.outer(inner)
        return value, slope * gradient, slope * hessian + bend * np.outer(gradient, gradient)


def complement(share: Smooth) -> Smooth:
    return Composed(lambda x: (1 - x, -1.0, 0.0), share)


def as_share(rate: Smooth) -> Smooth:
    """x / (1 + x), which brings a positive number to between 0 and 1."""
    return Composed(lambda x: (x / (1 + x), 1 / (1 + x) / (1 + x), -2 / (1 + x) / (1 + x) / (1 + x)), rate)


def log_of(x: float) -> tuple[float, float, float]:
    return (np.log(x), 1 / x, -1 / x / x) if x > 1e-150 else (-np.inf, 0.0, 0.0)


def _stiffened(x: float) -> tuple[float, float, float]:
    """The cost of a fall of x times the one wanted, with its derivatives. It steepens, to get over plateaus."""
    x = min(x, 1e50)
    return (x + x**3 / 3) / 2, (1 + x * x) / 2, x


@dataclass(frozen=True)
class Tilted:
    """`pull` times what is `pulled`, less the cost of the log-likelihood's fall from `top`."""

    likelihood: Objective
    pulled: Smooth
    pull: float
    top: float
    drop: float

    @property
    def constrained(self) -> bool:
        return self.likelihood.constrained

    def room(self, theta: np.ndarray) -> float:
        return self.likelihood.room(theta)

    def value(self, theta: np.ndarray, barrier: float = 0.0) -> float:
        llf = self.likelihood.value(theta, barrier)
        if not np.isfinite(llf):
            return -np.inf
        return self.pull * self.pulled.value(theta) - self.drop * _stiffened((self.top - llf) / self.drop)[0]

    def derivatives(self, theta: np.ndarray, basis: np.ndarray, barrier: float = 0.0) -> Expansion:
        llf, score, hessian = self.likelihood.derivatives(theta, basis, barrier)
        height, gradient, bend = self.pulled.derivatives(theta, basis)
        cost, rate, steepening = _stiffened((self.top - llf) / self.drop)
        return (
            self.pull * height - self.drop * cost,
            self.pull * gradient + rate * score,
            self.pull * bend + rate * hessian - steepening / self.drop * np.outer(score, score),
        )

    def slope(self, theta: np.ndarray, basis: np.ndarray, barrier: float = 0.0) -> tuple[float, np.ndarray]:
        llf, score = self.likelihood.slope(theta, basis, barrier)
        height, gradient = self.pulled.slope(theta, basis)
        cost, rate, _ = _stiffened((self.top - llf) / self.drop)
        return self.pull * height - self.drop * cost, self.pull * gradient + rate * score


class ProfilePoint(NamedTuple):
    """The log-likelihood has a `fall` at `theta`, and goes on falling by `pull` for each unit of log(share)."""

    theta: np.ndarray
    share: float
    fall: float
    pull: float


class Limit(NamedTuple):
    """The highest `share` that the likelihood allows, and the point of the profile that is nearest to it."""

    share: float
    point: ProfilePoint


class Walk(NamedTuple):
    """Where a profile starts, and the `directions` in which the coefficients may move."""

    start: np.ndarray
    directions: np.ndarray
    first_pull: float


@np.errstate(all="ignore")
def highest(likelihood: Objective, share: Smooth, top: float, drop: float, walk: Walk) -> Limit:
    """The highest value of `share` at which the log-likelihood is within `drop` of `top`.

    NaN if the search cannot set out, or stays on a poorer optimum however lightly it is pulled.
    """
    if np.isnan(share.slope(walk.start, walk.directions)[1]).any():
        return Limit(np.nan, ProfilePoint(walk.start, np.nan, np.inf, 0.0))
    log_share, gap = Composed(log_of, share), 1 - share.value(walk.start)
    points: list[ProfilePoint] = []
    # The latest pulls that fell short of the drop and that went past it, with their points.
    short: tuple[float, ProfilePoint] | None = None
    past: tuple[float, ProfilePoint] | None = None
    pull, start = walk.first_pull, walk.start
    for _ in range(MOST_CLIMBS):
        tilted = Tilted(likelihood, log_share, pull, top, drop)
        theta = maximize(tilted, start, walk.directions, maxiter=100).theta
        fall = max(top - likelihood.value(theta), 1e-12)
        point = ProfilePoint(theta, share.value(theta), fall, pull / _stiffened(fall / drop)[1])
        if abs(fall - drop) < CLOSE * drop:
            return Limit(min(point.share * np.exp((drop - fall) / point.pull), 1.0), point)
        if fall < drop and reaches_one(point, gap, drop):
            return Limit(1.0, point)
        if fall < drop and points and abs(point.share - points[-1].share) < 1e-7 * min(point.share, 1 - point.share):
            return Limit(point.share, point)  # The model allows no more.
        points.append(point)
        if fall < drop:
            short = pull, point
        elif not short and pull < LIGHTEST_PULL:
            break
        else:
            past = pull, point
        pull = _next_pull(points, drop)
        if short and past:
            if past[0] < 1.01 * short[0]:
                break
            if not 1.002 * short[0] < pull < past[0] / 1.002:
                pull = np.sqrt(short[0] * past[0])
        # From far off, other estimates may have run to a boundary from which they would not return.
        start = theta if drop / 2 < fall < 2 * drop else walk.start
    if short and past:  # The profile has a shoulder here, which a pull jumps over.
        inner, outer = short[1], past[1]
        return Limit(float(np.interp(drop, [inner.fall, outer.fall], [inner.share, outer.share])), outer)
    last = points[-1]
    return Limit(last.share if short and last.share > 0 else np.nan, last)


def reaches_one(point: ProfilePoint, gap: float, drop: float) -> bool:
    """Whether the share has nearly closed its `gap` to 1, and the rest of the way costs next to nothing."""
    rest = -point.pull * np.log(point.share)
    return bool(1 - point.share < 0.02 * gap + 1e-12 and rest < 0.1 and point.fall + 3 * rest < drop)


def _next_pull(points: list[ProfilePoint], drop: float) -> float:
    """The fall grows as a power of the pull: the first from a boundary, the second from a peak."""
    last, power = points[-1], 1.5
    if len(points) > 1 and last.pull != points[-2].pull:
        before = points[-2]
        power = float(np.clip(np.log(last.fall / before.fall) / np.log(last.pull / before.pull), 0.1, 4))
    return last.pull * float(np.clip((drop / last.fall) ** (1 / power), 1 / 50, 50))
