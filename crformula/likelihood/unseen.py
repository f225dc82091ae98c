"""The numbers never caught, as functions of the coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from crformula.declaration.animals import profiles
from crformula.declaration.hidden import PRESENT, Cell, Hidden
from crformula.declaration.parts import Part, blame
from crformula.declaration.variables import Level
from crformula.engine.grouping import distinct_rows
from crformula.engine.tilting import Expansion
from crformula.errors import FormulaError
from crformula.formula.design import Design
from crformula.formula.sigmoids import estimated_sigmoids
from crformula.formula.table import Table, Variable
from crformula.likelihood.sizes import Sizes

# Keeps the square of a number never caught finite.
LARGEST_LOG = 300


@dataclass(frozen=True, eq=False)
class Unseen:
    """log f0 = matrix @ theta[block] + offset, with a row for each population. f0 is N - n.

    Without a formula the matrix is the identity, and each coefficient is the log of one number never caught.
    """

    block: slice
    matrix: np.ndarray
    offset: np.ndarray

    def logs(self, theta: np.ndarray) -> np.ndarray:
        return self.matrix @ theta[self.block] + self.offset

    def numbers(self, theta: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(self.logs(theta), LARGEST_LOG))

    def log_slopes(self, directions: np.ndarray) -> np.ndarray:
        """How each log changes along some directions in the coefficients, one per column."""
        return self.matrix @ directions[self.block]

    def contrasts(self, n_coefficients: int) -> np.ndarray:
        """The matrix, with a column for every coefficient of the model."""
        whole = np.zeros((len(self.matrix), n_coefficients))
        whole[:, self.block] = self.matrix
        return whole

    @cached_property
    def _inverse(self) -> np.ndarray:
        return np.linalg.pinv(self.matrix)

    def nearest(self, theta: np.ndarray, logs: np.ndarray | float) -> np.ndarray:
        """The same coefficients, but for those of f0, which come as close as they can to giving these logs."""
        moved = theta.copy()
        moved[self.block] = self._inverse @ (logs - self.offset)
        return moved

    def shares_in(self, gradient: np.ndarray) -> np.ndarray:
        """How much each population's log adds to a count with this gradient. Under a formula, one of the ways."""
        slopes = np.nan_to_num(gradient[self.block])
        if self.matrix.shape[0] == self.matrix.shape[1]:
            return slopes @ self._inverse
        return optimize.nnls(self.matrix.T, slopes)[0]

    def of(self, populations: np.ndarray) -> "Unseen":
        return Unseen(self.block, self.matrix[populations], self.offset[populations])

    def value(self, theta: np.ndarray) -> float:
        """The total. With `derivatives`, this lets it be profiled."""
        return float(self.numbers(theta).sum())

    def slope(self, theta: np.ndarray, basis: np.ndarray) -> tuple[float, np.ndarray]:
        return self.derivatives(theta, basis)[:2]

    def derivatives(self, theta: np.ndarray, basis: np.ndarray) -> Expansion:
        numbers, rows = self.numbers(theta), self.log_slopes(basis)
        return float(numbers.sum()), numbers @ rows, rows.T @ (numbers[:, None] * rows)


class UnseenFormula:
    """The formula of f0, fitted to the populations. Each of those is one profile in one cell of `table`."""

    def __init__(self, part: Part, sizes: Sizes) -> None:
        family, examples = sizes.family, sizes.examples
        of_animals = [source.name for source in part.sources.values() if source.level in (Level.ANIMAL, Level.VARYING)]
        animals, profile = profiles(family.study, set(of_animals))
        first, cell = distinct_rows([examples.occasion, examples.state], len(sizes))
        cells = [Cell(int(examples.occasion[at]), Hidden(PRESENT, state=int(examples.state[at]))) for at in first]
        self.part, self._places = part, (profile[examples.animal], cell)
        used = np.zeros((len(animals), len(cells)), bool)
        used[self._places] = True
        self.table: Table = family.vocabulary.table(part.sources, cells, animals, used)
        with blame(f"'{part.text}'"):
            if estimated_sigmoids(part.right, family.options.context):
                raise FormulaError("The formula of f0 is log-linear, so its sigmoid needs a set centre and scale.")
            self.design = Design(part.right, self.table, family.options.context, family.options.engine)
            if not self.design.names:
                raise FormulaError("It has no coefficient, which would make N known. Keep the intercept.")

    def unseen(self, block: slice) -> Unseen:
        rows = self.design.matrix.rows(*self._places)
        return Unseen(block, rows[:, :-1], rows[:, -1])

    def variables(self) -> dict[str, Variable]:
        """The value of each variable in each population, under its spelling in the formula."""
        shape = self.table.used.shape
        return {
            name: Variable(np.broadcast_to(variable.values, shape)[self._places], variable.levels, variable.built_in)
            for name, variable in self.table.variables.items()
        }
