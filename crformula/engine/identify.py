"""What an optimum pins down: boundaries, ridges, rank, and the covariance of the rest.

It is settled in three steps, and none of them depends on how the rows of the data are pooled.

1. Boundaries. Along these directions the likelihood is level and the real parameters have stopped moving.
2. Ridges. With the boundaries held, these move real parameters but the probability of no observed history.
   The test takes the histories' scores, on the real scale. Unlike the Hessian, they vanish along a ridge
   exactly, however large the study and whatever barrier the optimiser used.
3. Structure. A ridge can end at a boundary and hide there, so a fit with boundaries is also asked whether
   any history at all could tell its coefficients apart, at a point where none of them is extreme.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from crformula.engine.optimize import BARRIERS, feasible_between
from crformula.engine.surface import WEAK, Objective, Peak

# Real parameters that move less than this, in a step that moves the predictors by 1, are at rest.
STILL = 1e-3
# How far a probability of one half moves in such a step.
REAL_STEP = 0.25
STRUCTURAL_ZERO = 1e-9
# The share of a gradient that must lie along a direction for that direction to matter.
INVOLVED = 1e-4


class Examinable(Objective, Protocol):
    def real_slopes(self, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """How each real parameter in the likelihood moves along each direction."""

    def edge_normals(self, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The same for each constraint that binds."""

    def observed_slopes(self, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The same for the log of each observed history's expected count, times the root of its frequency."""

    def balanced(self, theta: np.ndarray) -> np.ndarray:
        """The same point, with each population size at the value that the other coefficients imply."""

    def possible_slopes(self, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The same for a wide choice of the histories that could have been observed."""


class Linearised(NamedTuple):
    """Estimates, their gradients in the coefficients, and any variance from elsewhere.

    Where that variance is not independent from row to row, `covariance` works out its matrix.
    """

    value: np.ndarray
    jacobian: np.ndarray
    variance: np.ndarray | float = 0.0
    covariance: Callable[[], np.ndarray] | None = None


@dataclass(frozen=True)
class Identification:
    """Every matrix holds directions in the coefficients, one per column.

    `root` is a square root of the covariance. `strides` span the `ridges`, in steps that move the real
    parameters by `REAL_STEP`. `hidden_ridges` are the model's own ridges at the point `nearby`.
    """

    basis: np.ndarray
    root: np.ndarray
    ridges: np.ndarray
    strides: np.ndarray
    boundaries: np.ndarray
    edges: np.ndarray
    nearby: np.ndarray
    hidden_ridges: np.ndarray
    rank: int

    @property
    def held(self) -> np.ndarray:
        """The directions that `root` takes as known."""
        return np.hstack([self.boundaries, self.edges])

    def variance(self, jacobian: np.ndarray) -> np.ndarray:
        return np.square(jacobian @ self.root).sum(axis=1)

    def involves(
        self, jacobian: np.ndarray, directions: np.ndarray, share: float = INVOLVED, noise: float = 1e-11
    ) -> np.ndarray:
        """Which gradients have more than a share of their length along some directions."""
        if not directions.size:
            return np.zeros(len(jacobian), bool)
        return _row_norms(jacobian @ directions) > share * _row_norms(jacobian @ self.basis) + noise


def _row_norms(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(rows).sum(axis=1))


class Curvature(NamedTuple):
    """The local picture, in scaled coordinates. The `real_steps` along the ridges move real parameters by 1."""

    root: np.ndarray
    ridges: np.ndarray
    boundaries: np.ndarray
    edges: np.ndarray
    real_steps: np.ndarray


def _axes(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How much something moves along each of its principal axes, most first, and those axes as columns."""
    width = slopes.shape[1]
    if not slopes.size:
        return np.zeros(width), np.eye(width)
    if not np.isfinite(slopes).all():
        slopes = np.nan_to_num(slopes)
    if width == 1:
        return np.sqrt(slopes.T @ slopes)[0], np.ones((1, 1))
    _, sizes, axes = np.linalg.svd(np.linalg.qr(slopes, mode="r"))
    return np.append(sizes, np.zeros(width - len(sizes))), axes.T


def _split(slopes: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal directions in which something moves by more than the threshold, and the rest."""
    sizes, axes = _axes(slopes)
    return axes[:, sizes > threshold], axes[:, sizes <= threshold]


def _real_steps(real_slopes: np.ndarray) -> np.ndarray:
    """Combinations of some directions, each of which moves the real parameters by 1."""
    sizes, axes = _axes(real_slopes)
    return axes / np.maximum(sizes, STILL)


def curvature(objective: Examinable, peak: Peak, basis: np.ndarray) -> Curvature:
    theta, normals = peak.theta, objective.edge_normals(peak.theta, basis)
    edges, free = _split(normals, 1e-7) if len(normals) else (normals.T, np.eye(basis.shape[1]))
    along = basis @ free if len(normals) else basis
    barrier = BARRIERS[-1] if edges.size else 0.0
    hessian = objective.derivatives(theta, along, barrier)[2] if peak.hessian is None else peak.hessian
    information = -hessian if np.isfinite(hessian).all() else -np.nan_to_num(hessian, posinf=0, neginf=0)
    sizes, axes = np.linalg.eigh(information)
    boundaries = ridges = axes[:, :0]
    slopes = ridge_slopes = None
    # The sizes rise, so the weak and the doubtful axes come first.
    n_weak, n_doubtful = np.count_nonzero(sizes <= WEAK), np.count_nonzero(sizes < _doubtful(sizes))
    if n_weak:
        slopes = objective.real_slopes(theta, along @ axes[:, :n_doubtful])
        boundaries = axes[:, :n_weak] @ _split(slopes[:, :n_weak], STILL)[1]
    if boundaries.size:
        sizes, axes = _information_apart_from(information, boundaries)
        slopes, n_doubtful = None, np.count_nonzero(sizes < _doubtful(sizes))
    if n_doubtful:
        slopes = objective.real_slopes(theta, along @ axes[:, :n_doubtful]) if slopes is None else slopes
        if _is_plainly_level(slopes, sizes[:n_doubtful]):
            ridges, ridge_slopes, sizes, axes = axes[:, :n_doubtful], slopes, sizes[n_doubtful:], axes[:, n_doubtful:]
        else:
            level = axes @ _level_directions(objective, theta, along @ axes)
            # Among very few histories the scores can vanish at a true peak, and the Hessian then says so.
            bends, turns = np.linalg.eigh(level.T @ information @ level)
            ridges = level @ turns[:, bends < _doubtful(sizes)]
            ridge_slopes = objective.real_slopes(theta, along @ ridges) if ridges.size else None
            sizes, axes = _information_apart_from(information, np.hstack([boundaries, ridges]))
    root = (free @ axes if len(normals) else axes) / np.sqrt(np.maximum(sizes, 1e-10))
    steps = ridges[:0] if ridge_slopes is None else _real_steps(ridge_slopes)
    return Curvature(root, free @ ridges, free @ boundaries, edges, steps)


def _doubtful(sizes: np.ndarray) -> float:
    """The slope that is left at an optimum lends a curved ridge up to about this much curvature."""
    return 1e-2 + 1e-4 * max(sizes[-1] if len(sizes) else 0.0, 0.0) ** 0.5


def _information_apart_from(information: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The principal sizes and axes of the information, with some orthonormal directions held."""
    rest = _split(directions.T, 0.5)[1]
    sizes, axes = np.linalg.eigh(rest.T @ information @ rest)
    return sizes, rest @ axes


def _is_plainly_level(real_slopes: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether the doubtful axes have no curvature to speak of even on the real scale, so that no scores are needed."""
    least_move = _axes(real_slopes)[0][-1]
    return bool(least_move > 10 * STILL and max(-sizes[0], sizes[-1]) < WEAK * least_move**2)


def _level_directions(objective: Examinable, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Orthonormal combinations of some directions whose standard error, on the real scale, is above 100."""
    steps = _real_steps(objective.real_slopes(theta, directions))
    level = _split(objective.observed_slopes(theta, directions) @ steps, np.sqrt(WEAK))[1]
    return np.linalg.qr(steps @ level)[0]


def retreat(
    objective: Objective, theta: np.ndarray, start: np.ndarray, basis: np.ndarray, boundaries: np.ndarray
) -> np.ndarray:
    """A point like `theta`, but with its boundary estimates back where the likelihood has a slope."""
    travelled = boundaries @ (boundaries.T @ np.linalg.solve(basis, theta - start))
    inside = theta - 0.85 * basis @ travelled
    return feasible_between(objective, start, inside + 0.02 * (start - inside))


def _jittered(objective: Objective, theta: np.ndarray, basis: np.ndarray, reach: float) -> np.ndarray:
    jitter = basis @ np.random.default_rng(0).normal(0, reach / np.sqrt(len(theta)), len(theta))
    return feasible_between(objective, theta, theta + jitter)


def _structural_ridges(objective: Examinable, generic: np.ndarray, nearby: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The directions at `nearby` that no history can see. Their number is counted at the `generic` point."""
    hidden = np.eye(basis.shape[1])
    for slopes_of in (objective.observed_slopes, objective.possible_slopes):
        slopes = slopes_of(generic, basis @ hidden)
        hidden = hidden @ _split(slopes, STRUCTURAL_ZERO * max(np.linalg.norm(slopes), np.sqrt(len(slopes))))[1]
        if not hidden.size:
            return hidden
    slopes = np.vstack([objective.observed_slopes(nearby, basis), objective.possible_slopes(nearby, basis)])
    return _axes(slopes)[1][:, -hidden.shape[1] :]


def identify(
    objective: Examinable, theta: np.ndarray, start: np.ndarray, basis: np.ndarray, local: Curvature
) -> Identification:
    nearby, hidden, unseen = theta, np.zeros((len(theta), 0)), 0
    n_held = local.boundaries.shape[1] + local.edges.shape[1]
    if n_held:
        inside = retreat(objective, theta, start, basis, local.boundaries)
        nearby = objective.balanced(_jittered(objective, inside, basis, 0.1))
        hidden = _structural_ridges(objective, _jittered(objective, start, basis, 0.5), nearby, basis)
        n_seen = _split(local.ridges.T @ hidden, 0.5)[0].shape[1]
        unseen = min(hidden.shape[1] - n_seen, n_held)
    ridges = basis @ local.ridges
    return Identification(
        basis=basis,
        root=basis @ local.root,
        ridges=ridges,
        strides=REAL_STEP * ridges @ local.real_steps,
        boundaries=basis @ local.boundaries,
        edges=basis @ local.edges,
        nearby=nearby,
        hidden_ridges=basis @ hidden,
        rank=len(theta) - ridges.shape[1] - unseen,
    )
