"""The optimiser on surfaces whose peaks are known."""

import numpy as np
import pytest

from crformula.engine.optimize import maximize
from crformula.engine.surface import Peak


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
