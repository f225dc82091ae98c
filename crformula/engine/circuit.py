"""Arithmetic written once, in Python, that the kernels evaluate and differentiate."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Iterable

import numpy as np

# An operation is (kind, a, b, c). The first three kinds read a table; the rest read earlier nodes.
CONSTANT, PREDICTOR, HISTORY, MULTIPLY_ADD = 0, 1, 2, 3
EXPIT, EXP, LOG, RECIPROCAL, POWER, EXPM1, LOG1P, NORMAL_CDF, SINE, RESCALE = range(4, 14)
# These are 1 - a, where a is the function of b that they name, to the power c. They keep their digits as a nears 1.
NOT_EXPIT, NOT_NORMAL_CDF, NOT_ONE_MINUS_EXP = range(14, 17)
ZERO, ONE, MINUS_ONE = 0, 1, 2

# Threads that share a model may each add the nodes for what they are asked.
_GROWING = threading.Lock()
_FOLDS = {EXP: np.exp, LOG: np.log, RECIPROCAL: np.reciprocal, EXPM1: np.expm1}


class Circuit:
    """A list of operations in which equal expressions are stored once."""

    def __init__(self) -> None:
        self.operations: list[tuple[int, int, int, int]] = []
        self.constants: list[float] = []
        self._nodes: dict[object, Node] = {}
        # Nodes refer back weakly, so that a model's memory is freed as soon as the model is dropped.
        self._weakly = weakref.proxy(self)
        self.zero, self.one, self.minus_one = (self.node(value) for value in (0.0, 1.0, -1.0))

    def node(self, value: Node | float) -> Node:
        if isinstance(value, Node):
            return value
        if (node := self._nodes.get(value)) is None:
            with _GROWING:
                self.constants.append(float(value))
                self.operations.append((CONSTANT, len(self.constants) - 1, 0, 0))
                node = self._nodes[value] = Node(self._weakly, len(self.operations) - 1, float(value))
        return node

    def apply(self, kind: int, a: int, b: int = 0, c: int = 0) -> Node:
        operation = (kind, a, b, c)
        if (node := self._nodes.get(operation)) is None:
            with _GROWING:
                self.operations.append(operation)
                node = self._nodes[operation] = Node(self._weakly, len(self.operations) - 1, None)
        return node

    def predictor(self, index: int) -> Node:
        return self.apply(PREDICTOR, index)

    def log_probability(self, slot: int = 0) -> Node:
        """The log-probability of the first or second history that a request names."""
        return self.apply(HISTORY, slot)

    def total(self, terms: Iterable[Node | float]) -> Node:
        return sum(terms, self.zero)  # type: ignore[return-value]


class Node:
    """One value in a circuit. Constants fold, so a probability fixed at zero removes its edges."""

    __slots__ = ("_complement", "circuit", "constant", "curve", "index")

    def __init__(self, circuit: Circuit, index: int, constant: float | None) -> None:
        self.circuit, self.index, self.constant = circuit, index, constant
        self._complement: Node | None = None
        # If this is a link's probability: the kind of its complement, and that operation's b and c.
        self.curve: tuple[int, int, int] | None = None

    def multiply_add(self, b: Node, c: Node) -> Node:
        a, circuit = self, self.circuit
        if a.index == ZERO or b.index == ZERO:
            return c
        if a.constant is not None and b.constant is not None and c.constant is not None:
            return circuit.node(a.constant * b.constant + c.constant)
        if c.index == ZERO and (a.index == ONE or b.index == ONE):
            return b if a.index == ONE else a
        return circuit.apply(MULTIPLY_ADD, a.index, b.index, c.index)

    def __add__(self, other: Node | float) -> Node:
        circuit = self.circuit
        return self.multiply_add(circuit.one, other if isinstance(other, Node) else circuit.node(other))

    def __mul__(self, other: Node | float) -> Node:
        circuit = self.circuit
        return self.multiply_add(other if isinstance(other, Node) else circuit.node(other), circuit.zero)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Node:
        return self.multiply_add(self.circuit.minus_one, self.circuit.zero)

    def __sub__(self, other: Node | float) -> Node:
        return self.circuit.node(other).multiply_add(self.circuit.minus_one, self)

    def __rsub__(self, other: float) -> Node:
        if other != 1:
            return self.multiply_add(self.circuit.minus_one, self.circuit.node(other))
        if self._complement is None:  # Most edges of a chain have a probability or its complement.
            if self.curve is None:
                self._complement = self.multiply_add(self.circuit.minus_one, self.circuit.one)
            else:
                kind, argument, exponent = self.curve
                self._complement = self.circuit.apply(kind, self.index, argument, exponent)
        return self._complement

    def __truediv__(self, other: Node | float) -> Node:
        return self * self.circuit.node(other).apply(RECIPROCAL)

    def __rtruediv__(self, other: float) -> Node:
        return self.apply(RECIPROCAL) * other

    def __pow__(self, exponent: float) -> Node:
        if self.constant is not None:
            return self.circuit.node(max(self.constant, 0.0) ** exponent)
        if exponent == 1:
            return self
        power = self.circuit.apply(POWER, self.index, at := self.circuit.node(exponent).index)
        if self.curve is not None and self.curve[2] == ONE and exponent > 0:
            power.curve = *self.curve[:2], at
        return power

    def apply(self, kind: int) -> Node:
        if self.constant is not None and kind in _FOLDS:
            with np.errstate(all="ignore"):
                return self.circuit.node(float(_FOLDS[kind](self.constant)))
        return self.circuit.apply(kind, self.index)

    def exp(self) -> Node:
        return self.apply(EXP)

    def log(self) -> Node:
        return self.apply(LOG)

    def log1p(self) -> Node:
        return self.apply(LOG1P)

    def expit(self) -> Node:
        return self._as_argument(self.apply(EXPIT), NOT_EXPIT)

    def normal_cdf(self) -> Node:
        return self._as_argument(self.apply(NORMAL_CDF), NOT_NORMAL_CDF)

    def one_minus_exp(self) -> Node:
        return self._as_argument(-self.apply(EXPM1), NOT_ONE_MINUS_EXP)

    def _as_argument(self, probability: Node, complement: int) -> Node:
        if probability.constant is None:
            probability.curve = complement, self.index, ONE
        return probability
