"""Laplace's approximation to an integral over standard normal effects (Skaug and Fournier 2006).

With l the log-likelihood given the effects z, and H = I - l_zz at the mode of l - z'z / 2::

    log integral = l - z'z / 2 + C,      C = -log det(H) / 2

C is called the correction here. Its gradient is a sum of third derivatives of l along the columns of a root of
the inverse of H, and second differences of exact gradients give those.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from crformula.engine.axes import exceeds

MOST_STEPS = 60
# Steps of the finite differences: in standard errors of the effects, and along the basis of the other coefficients.
EFFECT_STEP, COEFFICIENT_STEP = 4e-3, 2e-3
# The three-point Gauss-Hermite rule has a weight of 1/6 at this many standard deviations on each side.
HERMITE_POINT = np.sqrt(3)
MOST_CHECKED = 60
# Data can flatten a mode until it is about to vanish. The correction then grows without end, though the integral
# does not. A mode with less than this share of the curvature that the effects have without data is not used.
FLATTEST = 0.5

# At some coefficients: the log-likelihood, its gradient, and its Hessian times some directions.
Expand = Callable[[np.ndarray, np.ndarray], tuple[float, np.ndarray, np.ndarray]]


class Effects:
    """Where the effects lie among `size` coefficients, and how they are tied together.

    `log_sigma` is the place of each one's log standard deviation, or -1 if that is known. Effects of different
    `cluster`s share no term of the likelihood, so one direction of a Hessian serves one effect of each.
    """

    def __init__(self, size: int, places: slice, log_sigma: np.ndarray, cluster: np.ndarray) -> None:
        self.size, self.places, self.log_sigma = size, places, log_sigma
        self.others = np.delete(np.arange(size), places)
        self._together = cluster[:, None] == cluster
        self._seat = np.tril(self._together, -1).sum(axis=1)
        self._seats = np.eye(self._seat.max() + 1)[self._seat]
        self.packed = self.embedded(self._seats)

    def embedded(self, moves: np.ndarray) -> np.ndarray:
        """Moves of the effects, as directions in all the coefficients."""
        directions = np.zeros((self.size, *moves.shape[1:]))
        directions[self.places] = moves
        return directions

    def unpacked(self, rows: np.ndarray) -> np.ndarray:
        """The Hessian in the effects, from its product with `packed`."""
        hessian = rows[self.places][:, self._seat] * self._together
        return (hessian + hessian.T) / 2

    def packed_root(self, root: np.ndarray) -> np.ndarray:
        return self.embedded(root @ self._seats)


@dataclass(frozen=True, eq=False)
class Mode:
    """The coefficients with the effects at their mode. `height` is l - z'z / 2 there, and H = factor factor'."""

    expand: Expand
    effects: Effects
    theta: np.ndarray
    height: float
    gradient: np.ndarray
    factor: np.ndarray

    @property
    def correction(self) -> float:
        return -float(np.log(np.diag(self.factor)).sum())

    @cached_property
    def root(self) -> np.ndarray:
        """A square root of the inverse of H."""
        return lapack.dtrtri(self.factor, lower=True)[0].T

    @cached_property
    def correction_gradient(self) -> np.ndarray:
        """In all the coefficients. The mode follows the others, so the effects' own entries are zero."""
        effects, third = self.effects, np.zeros(len(self.theta))
        for step in EFFECT_STEP * effects.packed_root(self.root).T:
            third += self._gradient(self.theta + step) + self._gradient(self.theta - step) - 2 * self.gradient
        third /= 2 * EFFECT_STEP**2
        shift = effects.embedded(self.root @ (self.root.T @ third[effects.places]))
        gradient = third + self.expand(self.theta, shift[:, None])[2][:, 0]
        gradient[effects.places] = 0.0
        return gradient

    @cached_property
    def following(self) -> np.ndarray:
        """How all the coefficients move when one of the others does, and the effects stay at their mode."""
        effects = self.effects
        directions = np.eye(effects.size)[:, effects.others]
        cross = self.expand(self.theta, directions)[2][effects.places]
        return directions + effects.embedded(self.root @ (self.root.T @ cross))

    @cached_property
    def rough_bend(self) -> np.ndarray:
        """The Hessian of the correction if the information on the link scale stood still. That is enough to climb by.

        Only the log standard deviations then matter: with V the inverse of H, terms a and b have
        2 (the sum of V_ij^2 over i in a and j in b), less 2 trace_a(V) if they are the same.
        """
        inverse = self.root @ self.root.T
        member = (self.effects.log_sigma[:, None] == np.arange(self.effects.size)).astype(float)
        return 2 * member.T @ (np.square(inverse) - np.diag(np.diag(inverse))) @ member

    def exact_bend(self, basis: np.ndarray) -> np.ndarray:
        """The Hessian of the correction, by central differences along a square `basis` of the other coefficients."""
        effects = self.effects

        def slope(theta: np.ndarray) -> np.ndarray:
            mode = find_mode(self.expand, effects, theta)
            return np.full(len(basis), np.nan) if mode is None else mode.correction_gradient[effects.others]

        steps = (COEFFICIENT_STEP * self.following @ basis).T
        changes = np.array([slope(self.theta + step) - slope(self.theta - step) for step in steps])
        inner = np.linalg.solve(basis.T, changes.reshape(basis.shape) / (2 * COEFFICIENT_STEP))
        bend = np.zeros((effects.size, effects.size))
        bend[np.ix_(effects.others, effects.others)] = (inner + inner.T) / 2
        return bend

    def error(self) -> float:
        """About how far the log of the true integral lies above this one, from a better rule along each axis of H."""
        effects, count = self.effects, len(self.root)
        chosen = np.unique(np.linspace(0, count - 1, min(count, MOST_CHECKED)).astype(np.intp))

        def surplus(theta: np.ndarray) -> float:
            height = self.expand(theta, effects.packed[:, :0])[0] - np.square(theta[effects.places]).sum() / 2
            return float(np.exp(min(height - self.height + HERMITE_POINT**2 / 2, 50)))

        steps = HERMITE_POINT * effects.embedded(self.root[:, chosen]).T
        ratios = [(4 + surplus(self.theta + step) + surplus(self.theta - step)) / 6 for step in steps]
        return float(np.log(ratios).mean() * count)

    def _gradient(self, theta: np.ndarray) -> np.ndarray:
        return self.expand(theta, self.effects.packed[:, :0])[1]


@np.errstate(all="ignore")
def find_mode(expand: Expand, effects: Effects, theta: np.ndarray) -> Mode | None:
    """Newton steps in the effects, from those of `theta`. None if they find no peak."""
    step, promised, floor = np.zeros(len(theta)), np.inf, -np.inf
    for _ in range(MOST_STEPS):
        there = theta + step
        z, (value, gradient, rows) = there[effects.places], expand(there, effects.packed)
        height = value - z @ z / 2
        if not (height >= floor and np.isfinite(height) and np.isfinite(rows).all() and np.isfinite(gradient).all()):
            if not step.any():
                return None
            step, promised = step / 3, np.inf
            continue
        theta, floor, slope = there, height - 1e-11 * (abs(height) + 10), gradient[effects.places] - z
        information = np.eye(len(z)) - effects.unpacked(rows)
        # On a few effects, the wrappers of NumPy and SciPy take several times as long as LAPACK.
        factor, failed = lapack.dpotrf(information, lower=True)
        if failed:
            sizes, axes = np.linalg.eigh(information)
            step, promised = effects.embedded(axes @ (slope @ axes / np.maximum(np.abs(sizes), 1))), np.inf
            continue
        move = lapack.dpotrs(factor, slope, lower=True)[0]
        # The correction has a slope at the mode, so the mode is needed to many digits. Each step doubles them.
        if promised < 1e-11 or slope @ move < 1e-21:
            is_peaked = exceeds(information, FLATTEST)
            return Mode(expand, effects, theta, float(height), gradient, factor) if is_peaked else None
        step, promised = effects.embedded(move), slope @ move
    return None
