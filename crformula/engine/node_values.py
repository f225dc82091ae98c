"""Some nodes of a circuit for every profile, worked out once for all the profiles that they cannot tell apart."""

from collections.abc import Iterator

import numpy as np

from crformula.engine.circuit import MULTIPLY_ADD, PREDICTOR, Circuit
from crformula.engine.grouping import distinct_rows
from crformula.engine.records import Predictors
from crformula.engine.tape import Requests, Tape

# The slopes of no more requests than this are held at once.
_AT_ONCE = 50_000


class Pairs:
    """Some pairs of a profile and a node. `place` maps those asked to the distinct ones."""

    def __init__(self, circuit: Circuit, predictors: Predictors, profile: np.ndarray, node: np.ndarray) -> None:
        kept, self.place = distinct_rows([profile, node], len(profile))
        self.n_distinct, self._predictors = len(kept), predictors
        self._parts = [slice(first, first + _AT_ONCE) for first in range(0, len(kept), _AT_ONCE)]
        self._tapes = [Tape(circuit, [Requests(profile[kept[part]], node[kept[part]])]) for part in self._parts]

    def values(self, theta: np.ndarray) -> np.ndarray:
        return np.concatenate([[], *(tape.values(self._predictors, theta)[tape.place] for tape in self._tapes)])

    def slopes(self, theta: np.ndarray, directions: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Runs of the distinct pairs, and their slopes along some directions."""
        for part, tape in zip(self._parts, self._tapes, strict=True):
            yield part, tape.jacobian(self._predictors, theta, directions)[1][tape.place]


class NodeValues:
    """Thousands of birds that differ in mass have a handful of values of ``p ~ site`` between them."""

    def __init__(self, circuit: Circuit, nodes: np.ndarray, predictors: Predictors) -> None:
        self._circuit, self._nodes = circuit, nodes
        is_needed = np.zeros(len(predictors.first) - 1, bool)
        is_needed[[circuit.operations[node][1] for node in predictors_under(circuit, nodes)]] = True
        self._entries = np.repeat(is_needed, np.diff(predictors.first))
        columns = (_as_key(predictors.features[:, at]) for at in np.unique(predictors.feature[self._entries]))
        examples, self._kind = distinct_rows(columns, len(predictors.features))
        self._predictors, self._n_kinds = predictors._replace(features=predictors.features[examples]), len(examples)

    def coefficients(self, size: int) -> np.ndarray:
        """Those of the `size` coefficients that the nodes depend on."""
        return np.setdiff1d(self._predictors.column[self._entries], [size])

    def pairs(self, profile: np.ndarray, node: np.ndarray) -> Pairs:
        return Pairs(self._circuit, self._predictors, self._kind[profile], node)

    def values(self, theta: np.ndarray) -> Iterator[np.ndarray]:
        """For each node, its value for each profile."""
        for tape in self._tapes():
            yield from self._by_profile(tape, tape.values(self._predictors, theta))

    def variances(self, theta: np.ndarray, root: np.ndarray) -> Iterator[np.ndarray]:
        """For each node, its variance for each profile, given a square root of the coefficients' covariance."""
        for tape in self._tapes():
            slopes = tape.jacobian(self._predictors, theta, root)[1]
            yield from self._by_profile(tape, np.einsum("ij,ij->i", slopes, slopes))

    def _tapes(self) -> Iterator[Tape]:
        n_together = max(_AT_ONCE // self._n_kinds, 1)
        for first in range(0, len(self._nodes), n_together):
            nodes = self._nodes[first : first + n_together]
            asked = Requests(np.tile(np.arange(self._n_kinds), len(nodes)), np.repeat(nodes, self._n_kinds))
            yield Tape(self._circuit, [asked])

    def _by_profile(self, tape: Tape, answers: np.ndarray) -> Iterator[np.ndarray]:
        return (of_node[self._kind] for of_node in answers[tape.place].reshape(-1, self._n_kinds))


def predictors_under(circuit: Circuit, nodes: np.ndarray) -> set[int]:
    """The predictors that some nodes depend on, as nodes too."""
    waiting = nodes.tolist()
    found, predictors = set(waiting), set()
    while waiting:
        kind, *operands = circuit.operations[node := waiting.pop()]
        if kind == PREDICTOR:
            predictors.add(node)
        elif kind >= MULTIPLY_ADD:
            new = set(operands) - found
            found |= new
            waiting += new
    return predictors


def _as_key(feature: np.ndarray) -> np.ndarray:
    """The level of a factor needs no sorting."""
    feature = np.ascontiguousarray(feature)
    is_one = feature == 1
    return is_one if (is_one | (feature == 0)).all() else feature
