"""Quasi-Newton (BFGS) steps, for surfaces whose Hessian costs as much as several gradients."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# Within this distance in the scaled coordinates, and this fall (one standard error), a climb has met its rival.
NEAR_RIVAL, BELOW_RIVAL = 0.1, 0.5

Slope = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Course(NamedTuple):
    """At most `n_steps` steps, none longer than `radius`, until less than `tolerance` is left to gain.

    They also end near a `rival`: a place in the scaled coordinates, counted from the start, and the value there.
    A step that is `short_enough` is the last, and is taken on trust.
    """

    n_steps: int
    radius: float
    tolerance: float
    short_enough: float
    rival: tuple[np.ndarray, float] | None


class Coasted(NamedTuple):
    move: np.ndarray
    met_rival: bool


def rounding_error(value: float) -> float:
    """A change in a log-likelihood that is smaller than this cannot be told from none."""
    return 2e-13 * (abs(value) + 10)


class _InverseHessian:
    """A matrix H, plus s u' + u s' for each of BFGS's updates. Adding those in would take longer than using them."""

    def __init__(self, matrix: np.ndarray, n_updates: int) -> None:
        self._matrix, self._pairs, self._n_rows = matrix, np.empty((2 * n_updates, len(matrix))), 0

    def times(self, vector: np.ndarray) -> np.ndarray:
        return self._matrix @ vector + _crossed(self._pairs[: self._n_rows], vector)

    def update(self, step: np.ndarray, fall: np.ndarray, image: np.ndarray) -> np.ndarray:
        """For a step s, a fall y in the gradient and its image Hy: u = ((1 + y'Hy / s'y) s / 2 - Hy) / s'y.

        Returns the rows s and u, or none if the surface did not curve down.
        """
        bend, first = step @ fall, self._n_rows
        if bend > 0:
            self._pairs[first], self._pairs[first + 1] = step, ((1 + fall @ image / bend) / 2 * step - image) / bend
            self._n_rows += 2
        return self._pairs[first : self._n_rows]


def _crossed(pairs: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """The sum of (s u' + u s') times a vector, where the rows are s, u, s, u and so on."""
    return (pairs @ vector).reshape(-1, 2)[:, ::-1].ravel() @ pairs


def coast(slope_after: Slope, inverse_information: np.ndarray, course: Course) -> Coasted:
    """Climb by gradients alone. `slope_after` gives the value and gradient after a move from the start."""
    inverse, radius = _InverseHessian(inverse_information, course.n_steps), course.radius
    value, gradient = slope_after(move := np.zeros(len(inverse_information)))
    full_step = inverse_information @ gradient
    for _ in range(course.n_steps):
        if course.rival is not None and _is_near(move, value, *course.rival):
            return Coasted(move, True)
        gain, length = gradient @ full_step / 2, math.sqrt(full_step @ full_step)
        if length < course.short_enough:
            return Coasted(move + full_step, False)
        if not gain > course.tolerance:
            break
        step, length = full_step * min(1.0, radius / length), min(length, radius)
        new_value, new_gradient = slope_after(move + step)
        if not (math.isfinite(new_value) and np.isfinite(new_gradient).all()):
            radius = length / 4
            continue
        next_step = inverse.times(new_gradient)
        added, noise = inverse.update(step, gradient - new_gradient, full_step - next_step), rounding_error(value)
        if new_value > value or (gain < noise and new_value > value - noise):
            move, value, gradient, full_step = move + step, new_value, new_gradient, next_step
        else:
            radius = length / 2
        full_step = full_step + _crossed(added, gradient)
    return Coasted(move, False)


def _is_near(move: np.ndarray, value: float, place: np.ndarray, top: float) -> bool:
    return bool(top - BELOW_RIVAL < value < top + 1e-3 and np.linalg.norm(place - move) < NEAR_RIVAL)
