"""A sparse hidden Markov chain, declared one layer of edges at a time."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Hashable, Iterable
from enum import Enum
from itertools import accumulate
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from crformula.engine.circuit import ZERO, Circuit, Node

# A history holds one code per slot. A code accepts the symbol equal to it; these two accept more.
ANY_SEEN, ANY = -2, -3

State = TypeVar("State", bound=Hashable)


class Layer(NamedTuple, Generic[State]):
    """Edges (from, to, weight, symbol). Those of a layer with a slot emit their symbol there.

    Until the trellis is made, an edge may be given another weight.
    """

    kind: Enum
    occasion: int
    slot: int
    edges: list[tuple[State, State, Node, int]]


class Trellis(NamedTuple):
    """A chain as arrays. States are numbered through all the boundaries between layers."""

    first_edge: np.ndarray
    first_state: np.ndarray
    slot: np.ndarray
    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    symbol: np.ndarray


class Histories(NamedTuple):
    """Codes (rows x slots), and the last slot that counts: whatever follows has probability one."""

    codes: np.ndarray
    last: np.ndarray


class Chain(Generic[State]):
    """Only the states that can be reached from the start are ever created."""

    def __init__(self, circuit: Circuit, start: State) -> None:
        self.circuit, self.start = circuit, start
        self.layers: list[Layer[State]] = []
        # The states after the last layer, numbered.
        self.frontier: dict[State, int] = {start: 0}
        self.n_slots = 0
        self._n_states = [1]
        # For each layer, in one row, the source, target and symbol of each edge.
        self._numbers: list[array[int]] = []

    def step(self, kind: Enum, occasion: int, moves: Callable[[State], Iterable[tuple[State, Node | float]]]) -> None:
        """Add an unobserved layer."""
        node = self.circuit.node
        edges = [
            (state, to, weight if isinstance(weight, Node) else node(weight), 0)
            for state in self.frontier
            for to, weight in moves(state)
        ]
        self._add(kind, occasion, -1, edges)

    def observe(
        self, kind: Enum, occasion: int, moves: Callable[[State], Iterable[tuple[State, Node | float, int]]]
    ) -> None:
        """Add a layer whose symbols are matched with the next slot of a history."""
        node = self.circuit.node
        edges = [
            (state, to, weight if isinstance(weight, Node) else node(weight), symbol)
            for state in self.frontier
            for to, weight, symbol in moves(state)
        ]
        self._add(kind, occasion, self.n_slots, edges)
        self.n_slots += 1

    def repeat(self, earlier: int, occasion: int, reached: dict[State, int]) -> None:
        """Add an earlier layer again. It must have started from this `frontier`, and left the one `reached`."""
        kind, _, slot, edges = self.layers[earlier]
        if slot >= 0:
            slot, self.n_slots = self.n_slots, self.n_slots + 1
        self._append(Layer(kind, occasion, slot, edges.copy()), reached, self._numbers[earlier])

    def _add(self, kind: Enum, occasion: int, slot: int, edges: list[tuple[State, State, Node, int]]) -> None:
        kept, before = [edge for edge in edges if edge[2].index != ZERO], self.frontier
        after: dict[State, int] = {}
        numbers: list[int] = []
        for state, to, _, symbol in kept:
            numbers += before[state], after.setdefault(to, len(after)), symbol
        self._append(Layer(kind, occasion, slot, kept), after, array("i", numbers))

    def _append(self, layer: Layer[State], reached: dict[State, int], numbers: array[int]) -> None:
        self.layers.append(layer)
        self._n_states.append(len(reached))
        self._numbers.append(numbers)
        self.frontier = reached

    def trellis(self) -> Trellis:
        first_edge = np.array([0, *accumulate([len(layer.edges) for layer in self.layers])], np.int64)
        first_state = np.array([0, *accumulate(self._n_states)], np.int64)
        slots, n_edges = np.array([layer.slot for layer in self.layers], np.int64), first_edge[1:] - first_edge[:-1]
        numbers = np.frombuffer(b"".join(self._numbers), np.intc).reshape(-1, 3)
        source, target, symbol = numbers.T.astype(np.int64, order="C")
        weight = np.array([edge[2].index for layer in self.layers for edge in layer.edges], np.int64)
        source += first_state[:-2].repeat(n_edges)
        target += first_state[1:-1].repeat(n_edges)
        return Trellis(first_edge, first_state, slots, source, target, weight, symbol)


def advance(
    mass: dict[State, Node], moves: Callable[[State], Iterable[tuple[State, Node | float]]]
) -> dict[State, Node]:
    """Push expected numbers through one step."""
    after: dict[State, Node] = {}
    for state, amount in mass.items():
        for to, weight in moves(state):
            flow = amount * weight
            if flow.index != ZERO:
                after[to] = after[to] + flow if to in after else flow
    return after
