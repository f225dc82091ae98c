"""The optimiser on surfaces whose peaks are known."""

import numpy as np
import pytest

from crformula.engine.coasting import Course, coast
from crformula.engine.optimize import maximize
from crformula.engine.surface import Peak, has_valley


class Ridge:
    """A narrow, curved ridge with peaks at x = -1 and 1, and between them a saddle that barely curves upwards."""

    constrained = False

    def value(self, theta, barrier=0.0):
        return self.derivatives(theta, np.eye(2))[0]

    def derivatives(self, theta, basis, barrier=0.0):
        x, y = theta
        off = y - x * x
        gradient = np.array([-0.004 * x * (x * x - 1) + 0.2 * off * x, -0.1 * off])
        hessian = np.array([[-0.004 * (3 * x * x - 1) + 0.2 * off - 0.4 * x * x, 0.2 * x], [0.2 * x, -0.1]])
        return -0.001 * (x * x - 1) ** 2 - 0.05 * off**2, gradient @ basis, basis.T @ hessian @ basis


@pytest.mark.parametrize("rival", [None, Peak(np.full(2, 99.0), -np.inf, converged=False, iterations=0)])
def test_a_climb_leaves_a_level_saddle_in_a_few_steps(rival):
    peak = maximize(Ridge(), np.zeros(2), np.eye(2), rival=rival)
    assert peak.converged and peak.iterations < 20
    assert peak.llf == pytest.approx(0, abs=1e-4)


def test_coasting_takes_the_textbook_steps_of_bfgs():
    rng = np.random.default_rng(0)
    design, counts, tried = rng.normal(size=(30, 6)), rng.poisson(2, 30), []

    def slope_after(move):
        tried.append(move)
        means = np.exp(design @ move)
        return counts @ design @ move - means.sum(), (counts - means) @ design

    coast(slope_after, np.eye(6) / 8, Course(n_steps=12, radius=1e9, tolerance=0.0, short_enough=0.0, rival=None))
    inverse, move, radius, n_refused = np.eye(6) / 8, np.zeros(6), 1e9, 0
    for place in tried[1:]:
        (value, gradient), (new_value, new_gradient) = slope_after(move), slope_after(place)
        step, fall = inverse @ gradient, gradient - new_gradient
        step *= min(1, radius / np.linalg.norm(step))
        np.testing.assert_allclose(move + step, place, atol=1e-9)
        turn = np.eye(6) - np.outer(step, fall) / (step @ fall)
        inverse = turn @ inverse @ turn.T + np.outer(step, step) / (step @ fall)
        if new_value > value:
            move = place
        else:
            radius, n_refused = np.linalg.norm(step) / 2, n_refused + 1
    assert 0 < n_refused < 6


@pytest.mark.parametrize(("height", "expected"), [(0.0, False), (0.01, False), (0.5, True)])
@pytest.mark.parametrize("width", [0.01, 0.3])
def test_a_valley_is_found_even_beside_a_slight_peak(height, width, expected):
    def value(x):
        return -((1 - x[0]) ** 2) * (1 + 2 * x[0]) + height * np.exp(-((x[0] / width) ** 2))

    assert has_valley(value, np.zeros(1), np.ones(1)) == expected
