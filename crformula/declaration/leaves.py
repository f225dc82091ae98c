"""The linear predictors of a circuit, and the arrays that work them out from the coefficients."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from crformula.declaration.animals import Animals
from crformula.declaration.curves import Curves
from crformula.declaration.fixing import FREE, Hold
from crformula.declaration.hidden import Cell
from crformula.declaration.parts import Part
from crformula.declaration.spreads import Spread, effects_of
from crformula.declaration.variables import Source
from crformula.declaration.vocabulary import Vocabulary
from crformula.engine.circuit import Circuit, Node
from crformula.engine.sweep import Predictors
from crformula.formula.matrix import OFFSET, Matrix
from crformula.formula.table import Table

_NO_ENTRIES = (*[np.zeros(0, np.intp)] * 3, np.zeros(0))
_PROFILES_AT_ONCE = 1024


class Leaves:
    """A parameter's distinct linear predictors."""

    def __init__(self) -> None:
        self.place: dict[Any, int] = {}
        self.cells: list[Cell] = []
        self.nodes: list[Node] = []
        self.free: list[Any] = []


class PredictorSheet:
    """Predictors are of four kinds: a parameter's eta, a shared random effect, a bare coefficient, and a given number.

    `effects` has the leaves of each shared random term.
    """

    def __init__(self, parts: Mapping[str, Part], vocabulary: Vocabulary, animals: Animals) -> None:
        self.parts, self.vocabulary, self.animals = parts, vocabulary, animals
        self.circuit = Circuit()
        self.leaves = {name: Leaves() for name in parts}
        self.spreads = {name: part for name, part in parts.items() if isinstance(part, Spread)}
        self.effects = {name: Leaves() for name, spread in self.spreads.items() if not spread.is_individual}
        self.given: dict[Node, np.ndarray] = {}
        self._extras: dict[int, Node] = {}
        self._numbers: dict[bytes, Node] = {}
        self._n_predictors = 0
        self.curves = Curves(parts, vocabulary.options.context)

    def new_predictor(self) -> Node:
        self._n_predictors += 1
        return self.circuit.predictor(self._n_predictors - 1)

    def extra(self, number: int) -> Node:
        """The log of a number never caught or, after those, a bare coefficient that follows the model's own."""
        if number not in self._extras:
            self._extras[number] = self.new_predictor()
        return self._extras[number]

    def placeholder(self) -> Node:
        """A number for each profile, to be put in `given`."""
        node = self.new_predictor()
        self.given[node] = np.zeros(len(self.animals))
        return node

    def number(self, values: np.ndarray) -> Node:
        """A known number: one for all the animals, or one for each profile."""
        if len(values) == 1 or (values == values[0]).all():
            return self.circuit.node(float(values[0]))
        key = values.tobytes()
        if key not in self._numbers:
            self._numbers[key] = self.placeholder()
            self.given[self._numbers[key]] = values.astype(float)
        return self._numbers[key]

    def _leaf(self, leaves: Leaves, key: Hashable, cell: Cell, hold: Hold) -> Node:
        at = leaves.place.setdefault(key, len(leaves.nodes))
        if at == len(leaves.nodes):
            leaves.cells.append(cell)
            leaves.nodes.append(self.new_predictor())
            leaves.free.append(False)
        leaves.free[at] = True if hold is FREE else leaves.free[at] | ~hold.held
        return leaves.nodes[at]

    def table(self, name: str, used: np.ndarray | None = None) -> Table:
        """What a parameter's formula sees; `used` defaults to every profile and cell."""
        return self._table(self.leaves[name], self.parts[name].sources, used)

    def effect_table(self, name: str, used: np.ndarray | None = None) -> Table:
        """The same for a shared random term."""
        return self._table(self.effects[name], self.spreads[name].effect_sources, used)

    def _table(self, leaves: Leaves, sources: Mapping[str, Source], used: np.ndarray | None) -> Table:
        used = np.ones((len(self.animals), len(leaves.cells)), bool) if used is None else used
        for at, free in enumerate(leaves.free):
            if free is not True:
                used[:, at] &= free
        return self.vocabulary.table(sources, leaves.cells, self.animals, used)

    def predictors(
        self,
        matrices: Mapping[str, tuple[Matrix, int]],
        n_formula: int,
        n_extra: int,
        unseen: np.ndarray | None = None,
    ) -> Predictors:
        """Every predictor, from each parameter's matrix and the place of its first coefficient.

        The first extras are the rows of `unseen`, a design whose last column is the offset.
        """
        n_unseen, width = (0, 0) if unseen is None else (len(unseen), unseen.shape[1] - 1)
        size, operations = n_formula + n_extra, self.circuit.operations
        entries: list[tuple[Any, ...]] = [_NO_ENTRIES]
        features: list[np.ndarray] = []
        n_features = 1
        every_leaves = self.leaves | {effects_of(name): leaves for name, leaves in self.effects.items()}
        for name, (matrix, first) in matrices.items():
            nodes = self.curves.nodes.get(name) or every_leaves[name].nodes
            leaf = np.array([operations[node.index][1] for node in nodes], np.intp)
            column, feature = matrix.column + first, matrix.feature
            column[matrix.column == OFFSET] = size
            if matrix.features.shape[1] > 1:
                feature = np.where(feature == 0, 0, feature + n_features - 1)
                features.append(matrix.features[:, 1:])
                n_features += matrix.features.shape[1] - 1
            entries.append((leaf[matrix.cell], column, feature, matrix.coefficient))
        for number, node in self._extras.items():
            if unseen is not None and number < n_unseen:
                filled = unseen[number].nonzero()[0]
                column, weights = np.where(filled == width, size, n_formula + filled), unseen[number, filled]
            else:
                column, weights = np.array([n_formula + width + number - n_unseen]), np.ones(1)
            entries.append((np.full(len(column), operations[node.index][1]), column, column * 0, weights))
        for node, values in self.given.items():
            if values.any():
                entries.append(([operations[node.index][1]], [size], [n_features], [1.0]))
                features.append(values[:, None])
                n_features += 1
        leaf, column, feature, coefficient = map(np.concatenate, zip(*entries, strict=True))
        order = leaf.argsort(kind="stable")
        first_entry = leaf[order].searchsorted(np.arange(self._n_predictors + 1))
        indices = [index.astype(np.uint32) for index in (first_entry, column[order], feature[order])]
        return Predictors(*indices, coefficient[order], _by_profile(features, len(self.animals), n_features))  # type: ignore[call-arg]


def _by_profile(features: Sequence[np.ndarray], n_profiles: int, n_features: int) -> np.ndarray:
    """A row for each profile, led by a 1. A few are written at a time, since each feature comes in one piece."""
    rows = np.empty((n_profiles, n_features))
    rows[:, 0] = 1.0
    for at in range(0, n_profiles if features else 0, _PROFILES_AT_ONCE):
        some = slice(at, at + _PROFILES_AT_ONCE)
        np.concatenate([part[some] for part in features], axis=1, out=rows[some, 1:])
    return rows
