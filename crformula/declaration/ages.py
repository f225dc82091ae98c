"""Classes of age, and the time that an animal spends in each of them during an interval."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from crformula.errors import FormulaError

# An age this close to an edge is on it: ages are sums of fractions.
ROUNDING = 1e-9


@dataclass(frozen=True)
class AgeClasses:
    """Classes given by their left edges. The last has no end."""

    edges: tuple[float, ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(f"[{low:g},{high:g})" for low, high in zip(self.edges, (*self.edges[1:], np.inf), strict=False))

    def of(self, ages: np.ndarray) -> np.ndarray:
        """The number of each age's class; NaN where the age is missing."""
        if (ages < self.edges[0]).any():
            raise FormulaError(
                f"An age of {np.nanmin(ages):g} lies below age_bins, which are left edges. Start them at or below it."
            )
        return np.where(np.isnan(ages), np.nan, np.searchsorted(self.edges, ages + ROUNDING, side="right") - 1)

    def last_reached(self, ages: np.ndarray, span: np.ndarray | float) -> np.ndarray:
        """The class in which an animal ends an interval that makes it `span` older."""
        return self.of(np.maximum(ages + span - 2 * ROUNDING, ages))

    def shares_of_interval(self, ages: np.ndarray, span: float) -> list[np.ndarray]:
        """For the class that each animal starts in, and then each later one, the share of the interval spent there."""
        if len(ages) == 1 and self.edges[0] <= ages[0] and self.number_of(ages[0]) == self.number_of(ages[0] + span):
            return [np.ones(1)]
        first = self.of(ages)
        edges_passed = np.where(np.isnan(first), 0, self.last_reached(ages, span) - first)
        ends = [np.zeros(len(ages))]
        for later in range(1, int(edges_passed.max()) + 1):
            passes = edges_passed >= later
            edge = np.array(self.edges)[np.where(passes, first + later, 0).astype(np.intp)]
            ends.append(np.where(passes, (edge - ages) / span, 1.0))
        return [after - before for before, after in pairwise([*ends, np.ones(len(ages))])]

    def number_of(self, age: float) -> int:
        """As `of`, for one age."""
        return bisect_right(self.edges, age + ROUNDING) - 1 if age >= self.edges[0] else int(self.of(np.array(age)))
