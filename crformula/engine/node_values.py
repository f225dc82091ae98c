"""Some nodes of a circuit for every profile, worked out once for all the profiles that they cannot tell apart."""

from collections.abc import Iterator, Sequence

import numpy as np

from crformula.engine.circuit import MULTIPLY_ADD, PREDICTOR, Circuit, Node
from crformula.engine.grouping import distinct_rows
from crformula.engine.records import Predictors
from crformula.engine.tape import Requests, Tape

# The slopes of no more requests than this are held at once.
_AT_ONCE = 50_000


class NodeValues:
    """Thousands of birds that differ in mass have a handful of values of ``p ~ site`` between them."""

    def __init__(self, circuit: Circuit, nodes: Sequence[Node], predictors: Predictors) -> None:
        self._circuit, self._predictors = circuit, predictors
        self._nodes = np.array([node.index for node in nodes], np.int64)
        columns = (_as_key(predictors.features[:, at]) for at in _features_of(circuit, nodes, predictors))
        self._examples, self._kind = distinct_rows(columns, len(predictors.features))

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
        n_together = max(_AT_ONCE // len(self._examples), 1)
        for first in range(0, len(self._nodes), n_together):
            nodes = self._nodes[first : first + n_together]
            asked = Requests(np.tile(self._examples, len(nodes)), np.repeat(nodes, len(self._examples)))
            yield Tape(self._circuit, [asked])

    def _by_profile(self, tape: Tape, answers: np.ndarray) -> Iterator[np.ndarray]:
        return (of_node[self._kind] for of_node in answers[tape.place].reshape(-1, len(self._examples)))


def _features_of(circuit: Circuit, nodes: Sequence[Node], predictors: Predictors) -> list[int]:
    """The features that some nodes depend on."""
    waiting = [node.index for node in nodes]
    found, features = set(waiting), set()
    while waiting:
        kind, *operands = circuit.operations[waiting.pop()]
        if kind == PREDICTOR:
            first, end = predictors.first[operands[0] : operands[0] + 2]
            features.update(predictors.feature[first:end].tolist())
        elif kind >= MULTIPLY_ADD:
            new = set(operands) - found
            found |= new
            waiting += new
    return sorted(features)


def _as_key(feature: np.ndarray) -> np.ndarray:
    """The level of a factor needs no sorting."""
    feature = np.ascontiguousarray(feature)
    is_one = feature == 1
    return is_one if (is_one | (feature == 0)).all() else feature
