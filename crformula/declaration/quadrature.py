"""The points at which the effects of single animals are integrated."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from crformula.errors import FormulaError, listing

# In standard deviations.
REACH = 7.0
# With two terms every point of one meets every point of the other, so each gets this share of `nodes`.
SHARE_OF_NODES = {1: 1.0, 2: 1 / 3}


class Quadrature:
    """The trapezoid rule for independent standard normal effects, one for each of the `terms`.

    The points are evenly spaced, since Gauss-Hermite's are too far apart where a long history is peaked. They are
    numbered from 1, and point 0 stands for an animal whose effects are zero.
    """

    def __init__(self, terms: Sequence[str], nodes: int) -> None:
        if len(terms) > max(SHARE_OF_NODES):
            raise FormulaError(
                f"(1|id) can stand in two formulas at most, and here are {listing(terms)}. Each one multiplies the "
                "work of the integral, and Laplace's shortcut is not accurate for single animals."
            )
        self.terms, self._share = list(terms), SHARE_OF_NODES[len(terms)]
        self._per_term = max(round(nodes * self._share), 5)
        grid = np.array(list(product(np.linspace(-REACH, REACH, self._per_term), repeat=len(terms))))
        self._points = grid[np.linalg.norm(grid, axis=1) <= REACH]
        density = np.exp(-np.square(self._points).sum(axis=1) / 2)
        self.weights: dict[int, float] = dict(enumerate((density / density.sum()).tolist(), 1))

    def effect(self, term: str, point: int) -> float:
        return float(self._points[point - 1, self.terms.index(term)])

    def doubts(self, sigmas: Mapping[str, float], n_occasions: int) -> list[str]:
        """The points must be closer than the narrowest peak that a history can have."""
        name = max(sigmas, key=sigmas.__getitem__)
        narrowest = 1 / np.hypot(1, sigmas[name] * np.sqrt(n_occasions) / 2)
        needed = 1 + 2 * REACH / (1.3 * narrowest)
        if not needed > self._per_term:
            return []
        nodes = 1.3 * needed / self._share
        mend = f"Refit with nodes={nodes:.0f}." if nodes <= 1001 else "These data do not bound it. Try mixtures=2."
        return [f"The standard deviation of {name} is too large for the quadrature. {mend}"]
