"""The centre and scale of each estimated sigmoid: their coefficients, and the predictors that they enter."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from crformula.declaration.curves import Piece
from crformula.declaration.sheet import Sheet
from crformula.formula.design import Design
from crformula.formula.matrix import Matrix
from crformula.formula.sigmoids import SigmoidDesign, Split, distances

COEFFICIENTS = ("center", "log_scale")


class Shape(NamedTuple):
    """One sigmoid. Its centre is the coefficient at `first`, and the log of its scale the next.

    `values` are the distinct values of x in the likelihood, in order, and `heights` the coefficients that multiply it.
    """

    parameter: str
    atom: int
    label: str
    values: np.ndarray
    first: int
    heights: np.ndarray

    @property
    def name(self) -> str:
        return f"{self.parameter}.{self.label}"

    @property
    def block(self) -> slice:
        return slice(self.first, self.first + len(COEFFICIENTS))

    @property
    def span(self) -> float:
        return float(np.ptp(self.values))

    @property
    def start(self) -> list[float]:
        return [self.values[0] + self.span / 2, np.log(self.span / 10)]

    @property
    def basis(self) -> np.ndarray:
        return np.diag([self.span / 10, 1.0])


def shapes_of(designs: Mapping[str, Design], blocks: Mapping[str, slice], first: int) -> list[Shape]:
    """Their coefficients follow one another from `first` on."""
    shapes: list[Shape] = []
    for name, design in designs.items():
        if isinstance(design, SigmoidDesign):
            for atom, argument in design.arguments.items():
                shape = Shape(
                    parameter=name,
                    atom=atom,
                    label=argument.label,
                    values=design.values[atom],
                    first=first + len(COEFFICIENTS) * len(shapes),
                    heights=blocks[name].start + np.flatnonzero(design.sigmoid_of_column == atom),
                )
                shapes.append(shape)
    return shapes


def split_matrices(
    sheet: Sheet, name: str, split: Split, first: int, shapes: Sequence[Shape]
) -> dict[str, tuple[Matrix, int]]:
    """The matrix of each piece of a parameter's sigmoids, with the place of its first coefficient."""
    n_profiles, only = len(sheet.animals), np.zeros(1, np.intp)
    bare = Matrix(only, only, only, np.ones(1), np.ones((n_profiles, 1)), n_cells=1, n_columns=1)
    matrices: dict[str, tuple[Matrix, int]] = {}
    for shape in shapes:
        if shape.parameter == name:
            ends = distances(np.broadcast_to(shape.values[[0, -1]], (n_profiles, 2)))
            matrices |= {
                Piece.HEIGHT.of(name, shape.atom): (split.heights[shape.atom], first),
                Piece.DISTANCE.of(name, shape.atom): (split.distances[shape.atom], shape.first),
                Piece.ENDS.of(name, shape.atom): (ends, shape.first),
                Piece.LOG_SCALE.of(name, shape.atom): (bare, shape.first + 1),
            }
    return matrices
