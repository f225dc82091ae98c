"""Coordinates in which a boundary is a wall, and not a plain that goes on for ever.

On the link scale a likelihood is flat at a boundary, so its curvature at the optimum says nothing of what happens
when an estimate leaves or reaches one. In the real parameters themselves it is close to quadratic up to the wall.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from crformula.engine.links import LINKS

# For each link, given x and its predictor: the slope of x in the predictor, and its second derivative over that slope.
_SHAPES: dict[str, Callable[[np.ndarray, np.ndarray], tuple[np.ndarray | float, np.ndarray | float]]] = {
    "logit": lambda x, eta: (x * (1 - x), 1 - 2 * x),
    "probit": lambda x, eta: (np.exp(-eta * eta / 2) / np.sqrt(2 * np.pi), -eta),
    "cloglog": lambda x, eta: ((1 - x) * np.exp(eta), 1 - np.exp(eta)),
    "sin": lambda x, eta: (np.cos(eta) / 2, -np.tan(eta)),
    "log": lambda x, eta: (x, 1.0),
    "identity": lambda x, eta: (1.0, 0.0),
}
_ROUNDING = 1e-7


class Linked(NamedTuple):
    """Real numbers on their link scales. `slope` is each one's in its predictor, and `bend` the slope of its log."""

    eta: np.ndarray
    slope: np.ndarray
    bend: np.ndarray


def on_link_scale(x: np.ndarray, links: np.ndarray) -> Linked:
    linked = Linked(*np.empty((3, len(x))))
    for link, shape in _SHAPES.items():
        if (own := links == link).any():
            linked.eta[own] = LINKS[link].linear(x[own])
            linked.slope[own], linked.bend[own] = shape(x[own], linked.eta[own])
    return linked


class Reals(NamedTuple):
    """Numbers between 0 and `most`, each a link of a linear predictor. Those that are `at_end` are on a boundary.

    `value` is at the optimum. `eta` is at the origin, and changes by a row of `slopes` along the columns of a basis.
    """

    value: np.ndarray
    most: np.ndarray
    link: np.ndarray
    at_end: np.ndarray
    eta: np.ndarray
    slopes: np.ndarray

    def take(self, which: np.ndarray) -> "Reals":
        return Reals(*(field[which] for field in self))

    @property
    def room(self) -> np.ndarray:
        return np.minimum(self.value, self.most - self.value)

    @property
    def has_wall(self) -> np.ndarray:
        """Whether the link itself runs past an end."""
        return (self.link == "identity") | ((self.link == "log") & (self.most == 1))


@dataclass(frozen=True)
class RealScale:
    """The first coordinates are the `reals`, and the others are linear in the coefficients.

    Column j of `directions` moves the predictor of coordinate j by 1, and none of the others. The reals keep
    a `margin` from their ends.
    """

    reals: Reals
    origin: np.ndarray
    directions: np.ndarray
    others_at_optimum: np.ndarray
    margin: float

    @cached_property
    def lower(self) -> np.ndarray:
        return np.append(np.full(len(self.reals.value), self.margin), self.others_at_optimum - np.inf)

    @cached_property
    def upper(self) -> np.ndarray:
        return np.append(self.reals.most - self.margin, self.others_at_optimum + np.inf)

    def optimum(self, margins: float = 1) -> np.ndarray:
        """With its boundary estimates so many margins from their ends."""
        reals, margin = self.reals, margins * self.margin
        return np.append(np.clip(reals.value, margin, reals.most - margin), self.others_at_optimum)

    def linked(self, point: np.ndarray) -> tuple[np.ndarray, Linked]:
        """The coefficients at a point, and how its coordinates depend on their predictors."""
        n_reals = len(self.reals.value)
        reals, others = on_link_scale(point[:n_reals], self.reals.link), point[n_reals:]
        moves = np.append(reals.eta - self.reals.eta, others)
        linked = Linked(moves, np.append(reals.slope, np.ones(len(others))), np.append(reals.bend, 0 * others))
        return self.origin + self.directions @ moves, linked


def real_scale(
    reals: Reals, origin: np.ndarray, basis: np.ndarray, optimum: np.ndarray, margin: float
) -> RealScale | None:
    """As many of the reals as are independent, or None if the likelihood would not be smooth in them.

    Those inside come first, so that a boundary can be left or approached without moving any of them.
    """
    inside, ends = np.flatnonzero(~reals.at_end), np.flatnonzero(reals.at_end)
    first, rest = _independent(reals.slopes[inside], np.ones(len(inside)))
    # Of the cells that go to a boundary together, one that is not far out keeps the others within the margin.
    second, unseen = _independent(reals.slopes[ends] @ rest, np.log(np.clip(reals.room[ends], 1e-20, 0.1)) ** -2)
    chosen = reals.take(np.append(inside[first], ends[second]))
    rows = np.vstack([chosen.slopes, (rest @ unseen).T])
    steps = np.linalg.inv(rows)
    rests_on = np.abs(reals.slopes @ steps[:, : len(chosen.value)]) > _ROUNDING
    is_mixed = rests_on.sum(axis=1) > 1
    # Where two boundaries act on one cell, profiles have branches that no slope at the optimum leads to.
    if (rests_on[ends][:, chosen.at_end].sum(axis=1) > 1).any():
        return None
    # The sine turns back at its ends, so they are no walls to other cells that share the predictor.
    if is_mixed[reals.link == "sin"].any():
        return None
    # What many cells share, as in an additive model, is nearer to quadratic on the link scale.
    is_real = ~rests_on[is_mixed].any(axis=0) | chosen.at_end | chosen.has_wall
    order = np.argsort(~np.append(is_real, np.zeros(unseen.shape[1], bool)), kind="stable")
    others = rows[order[is_real.sum() :]] @ np.linalg.solve(basis, optimum - origin)
    return RealScale(chosen.take(is_real), origin, basis @ steps[:, order], others, margin)


def _independent(rows: np.ndarray, preference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some rows that span them all, and orthonormal directions that move none."""
    if not rows.size:
        return np.zeros(0, np.intp), np.eye(rows.shape[1])
    axes, triangle, order = linalg.qr(rows.T * preference, pivoting=True)
    sizes = np.abs(np.diag(triangle))
    rank = int((sizes > _ROUNDING * preference[order[: len(sizes)]]).sum())
    return order[:rank], axes[:, rank:]
