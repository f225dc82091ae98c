"""What an optimum pins down: rank, ridges, boundaries and the covariance of the rest.

Both a ridge and a boundary leave a direction without information. Along a ridge the real
parameters move and the likelihood does not; at a boundary they have stopped moving too.
A ridge can also end at a boundary and hide there, so boundary fits get a second, structural
test: whether the probabilities of histories can tell the coefficients apart at a point nearby.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from crformula.engine.optimize import BARRIERS, WEAK, Objective, Peak, feasible_between

STILL = 1e-3
STRUCTURAL_ZERO = 1e-9
# The share of a gradient that must lie along a direction for that direction to matter.
INVOLVED = 1e-4


class Examinable(Objective, Protocol):
    def real_slopes(self, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """How each real parameter in the likelihood moves along each direction."""

    def edge_normals(self, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The same for each constraint that binds."""

    def history_slopes(self, theta: np.ndarray, directions: np.ndarray, simulated: bool) -> np.ndarray:
        """The same for the log of each history's expected count: observed, or drawn from the model."""


class Linearised(NamedTuple):
    """Estimates, their gradients in the coefficients, and any variance from elsewhere."""

    value: np.ndarray
    jacobian: np.ndarray
    variance: np.ndarray | float = 0.0


@dataclass(frozen=True)
class Identification:
    """Every matrix holds directions in the coefficients, one per column."""

    basis: np.ndarray
    root: np.ndarray
    ridges: np.ndarray
    boundaries: np.ndarray
    edges: np.ndarray
    nearby: np.ndarray
    hidden_ridges: np.ndarray
    rank: int

    def variance(self, jacobian: np.ndarray) -> np.ndarray:
        return np.square(jacobian @ self.root).sum(axis=1)

    def involves(
        self, jacobian: np.ndarray, directions: np.ndarray, share: float = INVOLVED, noise: float = 1e-11
    ) -> np.ndarray:
        """Which gradients have more than a share of their length along some directions."""
        whole = np.linalg.norm(jacobian @ self.basis, axis=1)
        return np.linalg.norm(jacobian @ directions, axis=1) > share * whole + noise


class Curvature(NamedTuple):
    """The local picture, in scaled coordinates."""

    root: np.ndarray
    ridges: np.ndarray
    boundaries: np.ndarray
    edges: np.ndarray


def _split(slopes: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal directions in which something moves by more than the threshold, and the rest."""
    width = slopes.shape[1]
    if not slopes.size:
        return np.zeros((width, 0)), np.eye(width)
    _, sizes, axes = np.linalg.svd(np.linalg.qr(np.nan_to_num(slopes), mode="r"))
    moving = int((sizes > threshold).sum())
    return axes[:moving].T, axes[moving:].T


def curvature(objective: Examinable, peak: Peak, basis: np.ndarray) -> Curvature:
    theta = peak.theta
    edges, free = _split(objective.edge_normals(theta, basis), 1e-7)
    barrier = BARRIERS[-1] if edges.size else 0.0
    hessian = objective.derivatives(theta, basis @ free, barrier)[2] if peak.hessian is None else peak.hessian
    information, axes = np.linalg.eigh(-np.nan_to_num(hessian, posinf=0, neginf=0))
    strong, axes = information > WEAK, free @ axes
    weak = axes[:, ~strong]
    moving, still = _split(objective.real_slopes(theta, basis @ weak) if weak.size else weak[:0], STILL)
    return Curvature(axes[:, strong] / np.sqrt(information[strong]), weak @ moving, weak @ still, edges)


def retreat(
    objective: Objective, theta: np.ndarray, start: np.ndarray, basis: np.ndarray, boundaries: np.ndarray
) -> np.ndarray:
    """A point like `theta`, but with its boundary estimates back where the likelihood has a slope."""
    travelled = boundaries @ (boundaries.T @ np.linalg.solve(basis, theta - start))
    inside = theta - 0.85 * basis @ travelled
    return feasible_between(objective, start, inside + 0.02 * (start - inside))


def identify(
    objective: Examinable, theta: np.ndarray, start: np.ndarray, basis: np.ndarray, local: Curvature
) -> Identification:
    nearby, hidden, unseen = theta, np.zeros((len(theta), 0)), 0
    if local.boundaries.size or local.edges.size:
        inside = retreat(objective, theta, start, basis, local.boundaries)
        jitter = basis @ np.random.default_rng(0).normal(0, 0.1 / np.sqrt(len(theta)), len(theta))
        nearby = feasible_between(objective, inside, inside + jitter)
        hidden = np.eye(len(theta))
        for simulated in (False, True):
            if hidden.size:
                slopes = objective.history_slopes(nearby, basis @ hidden, simulated)
                hidden = hidden @ _split(slopes, STRUCTURAL_ZERO * np.sqrt(len(slopes)))[1]
        unseen = hidden.shape[1] - _split(local.ridges.T @ hidden, 0.5)[0].shape[1]
        unseen = min(unseen, local.boundaries.shape[1] + local.edges.shape[1])
    root, ridges, boundaries, edges = (basis @ directions for directions in local)
    rank = len(theta) - ridges.shape[1] - unseen
    return Identification(basis, root, ridges, boundaries, edges, nearby, basis @ hidden, rank)
