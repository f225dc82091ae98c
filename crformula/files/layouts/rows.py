"""The rows of a long table, once each has its animal and its occasion."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crformula.data.origin import Origin
from crformula.files.text.table import Table


@dataclass(frozen=True, eq=False)
class Rows:
    """`animal` and `occasion` count from 0. `moment` orders the captures of one occasion, where it is known."""

    table: Table
    animals: Origin
    n_occasions: int
    animal: np.ndarray
    occasion: np.ndarray
    moment: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        """That of the matrix of histories."""
        return len(self.animals.keys), self.n_occasions

    @cached_property
    def cell(self) -> np.ndarray:
        """Each row's place in the flattened matrix of histories."""
        return self.animal * self.n_occasions + self.occasion

    def last_occasion(self, among: np.ndarray) -> np.ndarray:
        """Each animal's last occasion among some of the rows, or -1."""
        last = np.full(self.shape[0], -1)
        np.maximum.at(last, self.animal[among], self.occasion[among])
        return last
