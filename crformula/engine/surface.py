"""What the optimiser climbs, and what it finds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from crformula.engine.axes import Spectrum
from crformula.engine.coasting import Slope

# A direction with less information than this has a standard error above 100 on the link scale.
WEAK = 1e-4
# Log-likelihoods closer than this are the same optimum, roughly climbed.
SAME_PEAK = 0.02
# Where a valley is looked for, as shares of the way from a low point to a high one. It can lie close to the low one.
SOUNDINGS = (1 / 4, 1 / 2, 1 / 8, 3 / 4, 1 / 16, 3 / 8, 7 / 8, 1 / 32, 5 / 8, 1 / 64)
# Where an objective does not say what its Hessian costs, it is taken to be dear from this many coefficients on.
MANY = 48
# With fewer gradients to a Hessian than this, Newton's own steps get there sooner.
WORTH_COASTING = 4
# A matrix with so many entries, of which no more than this share are filled, is multiplied faster without its zeros.
LARGE_MATRIX, MOSTLY_EMPTY = 40_000, 0.05


def compact(matrix: np.ndarray) -> Any:
    """The matrix in the form that multiplies fastest. A basis for many states' moves is nearly all zeros."""
    is_sparse = matrix.size > LARGE_MATRIX and np.count_nonzero(matrix) < MOSTLY_EMPTY * matrix.size
    return sparse.csr_array(matrix) if is_sparse else matrix


class Objective(Protocol):
    """A log-likelihood, plus `barrier` times a term that falls to -inf at the edge of its region."""

    @property
    def constrained(self) -> bool: ...

    def value(self, theta: np.ndarray, barrier: float = 0.0) -> float: ...

    def derivatives(
        self, theta: np.ndarray, basis: np.ndarray, barrier: float = 0.0
    ) -> tuple[float, np.ndarray, np.ndarray]: ...

    def slope(self, theta: np.ndarray, basis: np.ndarray, barrier: float = 0.0) -> tuple[float, np.ndarray]: ...

    def room(self, theta: np.ndarray) -> float:
        """How far the tightest constraint is from binding."""


@dataclass(frozen=True)
class Peak:
    """The `information` is in the scaled coordinates of the climb, where no barrier was part of it.

    `behind_barrier` is the peak under the first and highest barrier. A climb that meets it will end here too.
    The same holds for `coarse`, the peak of a coarse likeness from which this one was climbed.
    """

    theta: np.ndarray
    llf: float
    converged: bool
    iterations: int
    information: Spectrum | None = None
    behind_barrier: "Peak | None" = None
    coarse: "Peak | None" = None


def has_valley(value: Callable[[np.ndarray], float], low: np.ndarray, high: np.ndarray) -> bool:
    """Whether the straight way from a low point to a high one first leads down."""
    floor = value(low) - SAME_PEAK
    return not all(value(low + share * (high - low)) > floor for share in SOUNDINGS)


class Surface(NamedTuple):
    """The objective at one height of its barrier, seen along the columns of `basis`.

    Its Hessian has the `price` of so many gradients, which an objective may give as `gradients_per_hessian(size)`.
    """

    objective: Objective
    basis: np.ndarray
    barrier: float
    price: float

    @classmethod
    def of(cls, objective: Objective, basis: np.ndarray, barrier: float) -> "Surface":
        size = basis.shape[1]
        if hasattr(objective, "gradients_per_hessian"):
            return cls(objective, basis, barrier, objective.gradients_per_hessian(size))
        return cls(objective, basis, barrier, size / 8 if size >= MANY else 1.0)

    def value(self, theta: np.ndarray) -> float:
        return self.objective.value(theta, self.barrier)

    def slopes_from(self, theta: np.ndarray) -> Slope:
        """The value and gradient, as a function of a move along the basis."""
        basis = compact(self.basis)
        return lambda move: self.objective.slope(theta + basis @ move, self.basis, self.barrier)

    def derivatives(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        return self.objective.derivatives(theta, self.basis, self.barrier)

    @property
    def has_dear_hessian(self) -> bool:
        return self.price >= WORTH_COASTING
