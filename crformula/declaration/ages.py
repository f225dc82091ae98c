"""Classes of age, and the time that an animal spends in each of them during an interval."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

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
        if len(ages) == 1:  # A chain asks this for each of its cells, which have few ages between them.
            return self._shares_at(float(ages[0]), span)
        return self._shares(ages, span)

    @cached_property
    def _shares_at(self) -> Callable[[float, float], list[np.ndarray]]:
        return cache(lambda age, span: self._shares(np.array([age]), span))

    @cached_property
    def number_of(self) -> Callable[[float], int]:
        """As `of`, for one age."""
        return cache(lambda age: int(self.of(np.array(age))))

    def _shares(self, ages: np.ndarray, span: float) -> list[np.ndarray]:
        first = self.of(ages)
        edges_passed = np.nan_to_num(self.last_reached(ages, span) - first)
        ends = [np.zeros(len(ages))]
        for later in range(1, int(edges_passed.max()) + 1):
            passes = edges_passed >= later
            edge = np.array(self.edges)[np.where(passes, first + later, 0).astype(np.intp)]
            ends.append(np.where(passes, (edge - ages) / span, 1.0))
        return list(np.diff([*ends, np.ones(len(ages))], axis=0))
