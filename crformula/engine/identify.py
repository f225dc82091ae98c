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

from crformula.engine.axes import Spectrum, movements, row_norms, still_directions
from crformula.engine.optimize import BARRIERS, feasible_between
from crformula.engine.surface import WEAK, Objective, Peak

# Real parameters that move less than this, in a step that moves the predictors by 1, are at rest.
STILL = 1e-3
# How far a probability of one half moves in such a step.
REAL_STEP = 0.25
STRUCTURAL_ZERO = 1e-9
# The share of a gradient that must lie along a direction for that direction to matter.
INVOLVED = 1e-4
# Slopes at a boundary are judged no further out than this. Separated data can send a fit out to thousands.
FURTHEST_INSIDE = 4.0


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

    def count_structural_ridges(self) -> int:
        """`structural_ridges` around the default start, which an objective may work out once."""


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
    For the `splits`, see `class_splits`.
    """

    basis: np.ndarray
    root: np.ndarray
    ridges: np.ndarray
    strides: np.ndarray
    boundaries: np.ndarray
    edges: np.ndarray
    nearby: np.ndarray
    hidden_ridges: np.ndarray
    splits: np.ndarray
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
        return row_norms(jacobian @ directions) > share * row_norms(jacobian @ self.basis) + noise


class Curvature(NamedTuple):
    """The local picture, in scaled coordinates. The `real_steps` along the ridges move real parameters by 1."""

    root: np.ndarray
    ridges: np.ndarray
    boundaries: np.ndarray
    edges: np.ndarray
    real_steps: np.ndarray


def _real_steps(real_movements: Spectrum) -> np.ndarray:
    """Combinations of some directions, each of which moves the real parameters by 1."""
    return real_movements.axes / np.maximum(real_movements.sizes, STILL)


def curvature(objective: Examinable, peak: Peak, basis: np.ndarray) -> Curvature:
    normals = objective.edge_normals(peak.theta, basis)
    if not len(normals):
        return _curvature_along(objective, peak, basis, 0.0)
    sizes, axes = movements(normals)
    edges, free = axes[:, sizes > 1e-7], axes[:, sizes <= 1e-7]
    root, ridges, boundaries, _, steps = _curvature_along(
        objective, peak, basis @ free, BARRIERS[-1] * bool(edges.size)
    )
    return Curvature(free @ root, free @ ridges, free @ boundaries, edges, steps)


def _curvature_along(objective: Examinable, peak: Peak, free: np.ndarray, barrier: float) -> Curvature:
    """Along the directions that no constraint holds."""
    theta, information = peak.theta, peak.information
    if information is None:
        information = Spectrum.of(-np.nan_to_num(objective.derivatives(theta, free, barrier)[2], posinf=0, neginf=0))
    boundaries = ridges = no_edges = information.axes[:, :0]
    slopes, steps = None, np.zeros((0, 0))
    # The sizes rise, so the weak and the doubtful axes come first.
    if n_weak := np.count_nonzero(information.sizes <= WEAK):
        slopes = objective.real_slopes(theta, free @ information.axes[:, : _count_doubtful(information)])
        if (still := still_directions(slopes[:, :n_weak], STILL)).size:
            boundaries, information, slopes = information.axes[:, :n_weak] @ still, information.apart_from(still), None
    if n_doubtful := _count_doubtful(information):
        sizes, axes = information
        moves = movements(objective.real_slopes(theta, free @ axes[:, :n_doubtful]) if slopes is None else slopes)
        if _is_plainly_level(moves.sizes[0], sizes[:n_doubtful]):
            ridges, steps = axes[:, :n_doubtful], _real_steps(moves)
            information = Spectrum(sizes[n_doubtful:], axes[:, n_doubtful:])
        else:
            # Among very few histories the scores can vanish at a true peak, and the Hessian then says so.
            bends, turns = information.within(_level_directions(objective, theta, free @ axes))
            if (level := turns[:, bends < _doubtful(sizes)]).size:
                ridges, information = axes @ level, information.apart_from(level)
                steps = _real_steps(movements(objective.real_slopes(theta, free @ ridges)))
    root = information.axes / np.sqrt(np.maximum(information.sizes, 1e-10))
    return Curvature(root, ridges, boundaries, no_edges, steps)


def _doubtful(sizes: np.ndarray) -> float:
    """The slope that is left at an optimum lends a curved ridge up to about this much curvature."""
    return 1e-2 + 1e-4 * max(sizes[-1] if len(sizes) else 0.0, 0.0) ** 0.5


def _count_doubtful(information: Spectrum) -> int:
    return int(information.sizes.searchsorted(_doubtful(information.sizes)))


def _is_plainly_level(least_move: float, sizes: np.ndarray) -> bool:
    """Whether the doubtful axes have no curvature to speak of even on the real scale, so that no scores are needed."""
    return bool(least_move > 10 * STILL and max(-sizes[0], sizes[-1]) < WEAK * least_move**2)


def _level_directions(objective: Examinable, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Orthonormal combinations of some directions whose standard error, on the real scale, is above 100."""
    steps = _real_steps(movements(objective.real_slopes(theta, directions)))
    level = still_directions(objective.observed_slopes(theta, directions) @ steps, np.sqrt(WEAK))
    return np.linalg.qr(steps @ level)[0]


def retreat(
    objective: Objective,
    theta: np.ndarray,
    start: np.ndarray,
    basis: np.ndarray,
    boundaries: np.ndarray,
    furthest: float = np.inf,
) -> np.ndarray:
    """A point like `theta`, but with its boundary estimates back where the likelihood has a slope.

    They go most of the way to `start`, and end no further from it than `furthest`. A profile sets no such
    limit, since from further in it can lose the branch that separated data are on.
    """
    travelled = boundaries @ (boundaries.T @ np.linalg.solve(basis, theta - start))
    share_left = min(0.15, furthest / np.abs(travelled).max(initial=1))
    inside = theta - (1 - share_left) * basis @ travelled
    return feasible_between(objective, start, inside + 0.02 * (start - inside))


def _jittered(objective: Objective, theta: np.ndarray, basis: np.ndarray, reach: float) -> np.ndarray:
    jitter = basis @ np.random.default_rng(0).normal(0, reach / np.sqrt(len(theta)), len(theta))
    return feasible_between(objective, theta, theta + jitter)


def structural_ridges(objective: Examinable, start: np.ndarray, basis: np.ndarray) -> int:
    """The number of directions that no history can see, at a point near `start` that is in no way special."""
    generic, hidden = _jittered(objective, start, basis, 0.5), basis
    for slopes_of in (objective.observed_slopes, objective.possible_slopes):
        if hidden.size:
            slopes = slopes_of(generic, hidden)
            scale = max(np.linalg.norm(slopes), np.sqrt(len(slopes)))
            hidden = hidden @ still_directions(slopes, STRUCTURAL_ZERO * scale)
    return hidden.shape[1]


def _history_slopes(objective: Examinable, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
    return np.vstack([objective.observed_slopes(theta, directions), objective.possible_slopes(theta, directions)])


def _least_seen(objective: Examinable, theta: np.ndarray, basis: np.ndarray, count: int) -> np.ndarray:
    """So many directions, along which the probabilities of all histories change least."""
    return movements(_history_slopes(objective, theta, basis)).axes[:, :count]


def class_splits(objective: Examinable, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
    """The directions in which hidden classes that have merged would part, and leave their mean as it is.

    No history's probability has a slope along them. The likelihood does curve there, but by an amount that depends
    on the classes' shares, which are arbitrary: a class with no share could have any values at all.
    """
    return root @ still_directions(_history_slopes(objective, theta, root), STILL)


def identify(
    objective: Examinable, theta: np.ndarray, start: np.ndarray, basis: np.ndarray, local: Curvature
) -> Identification:
    nearby, hidden, unseen = theta, np.zeros((len(theta), 0)), 0
    n_held = local.boundaries.shape[1] + local.edges.shape[1]
    if n_held:
        inside = retreat(objective, theta, start, basis, local.boundaries, FURTHEST_INSIDE)
        nearby = objective.balanced(_jittered(objective, inside, basis, 0.1))
        if n_hidden := objective.count_structural_ridges():
            hidden = _least_seen(objective, nearby, basis, n_hidden)
            n_seen = int(np.count_nonzero(movements(local.ridges.T @ hidden).sizes > 0.5))
            unseen = min(n_hidden - n_seen, n_held)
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
        splits=basis[:, :0],
        rank=len(theta) - ridges.shape[1] - unseen,
    )
