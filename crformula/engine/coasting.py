"""Quasi-Newton (BFGS) steps, for surfaces whose Hessian costs as much as several gradients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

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
    """A symmetric matrix H, of which BFGS updates one triangle in place."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._matrix = np.asfortranarray(matrix.T)

    def times(self, vector: np.ndarray) -> np.ndarray:
        return blas.dsymv(1.0, self._matrix, vector)

    def update(self, step: np.ndarray, change: np.ndarray) -> None:
        """H + s u' + u s', where u = ((1 + y'Hy / s'y) s / 2 - Hy) / s'y, for a step s and a fall y in the gradient."""
        bend = step @ change
        if bend > 0:
            image = self.times(change)
            partner = ((1 + change @ image / bend) / 2 * step - image) / bend
            self._matrix = blas.dsyr2(1.0, step, partner, a=self._matrix, overwrite_a=True)


def coast(slope_after: Slope, inverse_information: np.ndarray, course: Course) -> Coasted:
    """Climb by gradients alone. `slope_after` gives the value and gradient after a move from the start."""
    inverse, move, radius = _InverseHessian(inverse_information), np.zeros(len(inverse_information)), course.radius
    value, gradient = slope_after(move)
    for _ in range(course.n_steps):
        if course.rival is not None and _is_near(move, value, *course.rival):
            return Coasted(move, True)
        step = inverse.times(gradient)
        gain = gradient @ step / 2
        if step @ step < course.short_enough**2:
            return Coasted(move + step, False)
        if not gain > course.tolerance:
            break
        step *= min(1.0, radius / np.sqrt(step @ step))
        new_value, new_gradient = slope_after(move + step)
        if not (np.isfinite(new_value) and np.isfinite(new_gradient).all()):
            radius = np.sqrt(step @ step) / 4
            continue
        inverse.update(step, gradient - new_gradient)
        noise = rounding_error(value)
        if new_value > value or (gain < noise and new_value > value - noise):
            move, value, gradient = move + step, new_value, new_gradient
        else:
            radius = np.sqrt(step @ step) / 2
    return Coasted(move, False)


def _is_near(move: np.ndarray, value: float, place: np.ndarray, top: float) -> bool:
    return bool(top - BELOW_RIVAL < value < top + 1e-3 and np.linalg.norm(place - move) < NEAR_RIVAL)
