"""Formulas with ``sigmoid(x, estimate=True)``, whose columns are split by the sigmoid that multiplies them."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from crformula.errors import FormulaError
from crformula.formula.calls import find_function
from crformula.formula.design import Design
from crformula.formula.expression import Expression
from crformula.formula.functions import Unusable
from crformula.formula.grammar import Call, Constant, Node, nodes_in
from crformula.formula.matrix import OFFSET, Matrix
from crformula.formula.syntax import RightSide
from crformula.formula.table import Evaluated, Table
from crformula.formula.transforms import Sigmoid

LINEAR = -1


def _argument_if_estimated(atom: Expression, node: Node, context: Mapping[str, Any]) -> Node | None:
    """The x of a call that is sigmoid(x, estimate=True)."""
    if not isinstance(node, Call) or node.function.split(".")[-1] != "sigmoid" or callable(context.get(node.function)):
        return None
    try:
        written = find_function(node.function, atom.dialect.version_1, context).match(node.args, node.options)
    except Unusable:  # Working the term out will say what is wrong.
        return None
    estimate = written.get("estimate", Constant(False))
    if not isinstance(estimate, Constant):
        raise FormulaError(f"In '{atom.text}', estimate= must be written out as True or False.")
    return written["x"] if estimate.value else None


def estimated_sigmoids(right: RightSide, context: Mapping[str, Any]) -> dict[int, Expression]:
    """For each atom that is a sigmoid of unknown shape, its x."""
    if "sigmoid" not in right.text:
        return {}
    for term in right.random:
        if any(_argument_if_estimated(atom, node, context) for atom in term.atoms for node in nodes_in(atom.tree)):
            raise FormulaError(f"A sigmoid with estimate=True cannot stand inside {term.text}. Make it a term.")
    found = {}
    for at, atom in enumerate(right.atoms):
        whole, *parts = (_argument_if_estimated(atom, node, context) for node in nodes_in(atom.tree))
        if any(part is not None for part in parts):
            raise FormulaError(
                f"A sigmoid with estimate=True cannot stand inside '{atom.text}'. Make it a term, or a part of an "
                "interaction, as in sex * sigmoid(year, estimate=True)."
            )
        if whole is not None:
            found[at] = copy.copy(atom)
            found[at].tree = whole
    return found


def sigmoids_in(design: Design) -> Iterator[tuple[str, Sigmoid]]:
    """Each sigmoid as it was set, with the label of the atom that holds it."""
    labels = {atom.identity: atom.label for atom in design.right.atoms}
    for key, learned in design.memory.learned.items():
        if isinstance(learned, Sigmoid):
            yield labels[key[0]], learned


class Split(NamedTuple):
    """eta = `linear` + the sum over the sigmoids of `heights` times expit(`distances` / scale).

    The first two have the design's columns. A distance, x - center, has one: the centre's.
    """

    linear: Matrix
    heights: dict[int, Matrix]
    distances: dict[int, Matrix]


class SigmoidDesign(Design):
    """Its `matrix` has each sigmoid in the default shape, which settles the columns, their rank and their scale.

    `values` holds the distinct values of each sigmoid's x that enter the likelihood.
    """

    def __init__(self, right: RightSide, table: Table, context: Mapping[str, Any], engine: str) -> None:
        super().__init__(right, table, context, engine)
        self.arguments = estimated_sigmoids(right, context)
        self.sigmoid_of_column = self._sigmoid_of_columns()[self._kept]
        self.fitted = self.split(table)
        self.values = {}
        for at, argument in self.arguments.items():
            self.values[at] = np.unique(self._on_grid(argument, table)[table.used])
            if at not in self.sigmoid_of_column or len(self.values[at]) == 1:
                raise FormulaError(
                    f"'{argument.text}' does not vary apart from the terms before it, so it has no shape to estimate. "
                    "Leave it out, or drop those terms."
                )

    def _sigmoid_of_columns(self) -> np.ndarray:
        owners: list[int] = []
        for block in self.columns.blocks:
            inside = [at for at, _ in block if at in self.arguments]
            if len(inside) > 1:
                raise FormulaError("Two sigmoids with estimate=True cannot multiply each other. Fix the shape of one.")
            owners += [inside[0] if inside else LINEAR for _ in self.columns.choices(block)]
        return np.array(owners, np.intp)

    def split(self, table: Table) -> Split:
        one = Evaluated(np.ones((1, 1, 1)), np.ones((1, 1), bool))
        atoms = enumerate(self.right.atoms)
        evaluated = [one if at in self.arguments else table.evaluate(atom, self.memory) for at, atom in atoms]
        whole = self.columns.matrix(evaluated, table).keep(self._kept)
        owner = np.append(self.sigmoid_of_column, LINEAR)[whole.column]
        return Split(
            linear=_entries(whole, owner == LINEAR),
            heights={at: _entries(whole, owner == at) for at in self.arguments},
            distances={at: distances(self._on_grid(x, table)) for at, x in self.arguments.items()},
        )

    def _on_grid(self, argument: Expression, table: Table) -> np.ndarray:
        x = np.asarray(table.evaluate(argument, self.memory).values)[:, :, 0]
        return np.broadcast_to(x, table.used.shape)


def _entries(matrix: Matrix, kept: np.ndarray) -> Matrix:
    return replace(
        matrix,
        cell=matrix.cell[kept],
        column=matrix.column[kept],
        feature=matrix.feature[kept],
        coefficient=matrix.coefficient[kept],
    )


def distances(x: np.ndarray) -> Matrix:
    """x - center, for x as profiles x cells. An axis along which x is only broadcast is not written out."""
    n_profiles, n_cells = x.shape
    cells, ones = np.arange(n_cells), np.ones((n_profiles, 1))
    if x.strides[0] == 0:
        features, feature, offset = ones, np.zeros_like(cells), x[0]
    elif x.strides[1] == 0:
        features, feature, offset = np.hstack([ones, x[:, :1]]), np.ones_like(cells), np.ones(n_cells)
    else:
        features, feature, offset = np.hstack([ones, x]), cells + 1, np.ones(n_cells)
    return Matrix(
        cell=np.repeat(cells, 2),
        column=np.tile([OFFSET, 0], n_cells),
        feature=np.column_stack([feature, np.zeros_like(cells)]).ravel(),
        coefficient=np.column_stack([offset, -np.ones(n_cells)]).ravel(),
        features=features,
        n_cells=n_cells,
        n_columns=1,
    )
