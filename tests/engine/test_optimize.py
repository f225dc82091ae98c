"""The optimiser on surfaces whose peaks are known."""

import numpy as np
import pytest

from crformula.engine.optimize import maximize
from crformula.engine.surface import Peak


class Tail:
    """A peak at x = 0, but so far out on a flat tail that curves upwards that there is almost no slope to follow."""

    constrained = False

    def value(self, theta, barrier=0.0):
        return self.derivatives(theta, np.eye(2))[0]

    def derivatives(self, theta, basis, barrier=0.0):
        x, y = theta
        height, lean = 1 / np.cosh(x), np.tanh(x)
        hessian = np.diag([height * (2 * lean**2 - 1), -1.0])
        return height - y * y / 2, np.array([-height * lean, -y]) @ basis, basis.T @ hessian @ basis


class Wells(Tail):
    """Peaks at x = -10 and 10, and between them a saddle that is level and barely curved."""

    def derivatives(self, theta, basis, barrier=0.0):
        x, y = theta
        value = -1e-5 * (x * x - 100) ** 2 - y * y / 2
        gradient, hessian = np.array([-4e-5 * x * (x * x - 100), -y]), np.diag([-4e-5 * (3 * x * x - 100), -1.0])
        return value, gradient @ basis, basis.T @ hessian @ basis


@pytest.mark.parametrize(("surface", "x", "top"), [(Tail(), 9.5, 1.0), (Wells(), 0.0, 0.0)])
def test_a_rough_climb_leaves_a_level_saddle_in_a_few_steps(surface, x, top):
    nobody = Peak(np.full(2, 99.0), -np.inf, converged=False, iterations=0)
    peak = maximize(surface, np.array([x, 0.0]), np.eye(2), rival=nobody)
    assert peak.converged and peak.iterations < 12
    assert peak.llf == pytest.approx(top, abs=1e-3)
