"""A sparse hidden Markov chain, declared one layer of edges at a time."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from enum import Enum
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from crformula.engine.circuit import ZERO, Circuit, Node

# A history holds one code per slot. A code accepts the symbol equal to it; these two accept more.
ANY_SEEN, ANY = -2, -3

State = TypeVar("State", bound=Hashable)


class Layer(NamedTuple, Generic[State]):
    """Edges (from, to, weight, symbol). Those of a layer with a slot emit their symbol there."""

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
        self.frontier: list[State] = [start]
        self.n_slots = 0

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

    def _add(self, kind: Enum, occasion: int, slot: int, edges: list[tuple[State, State, Node, int]]) -> None:
        kept = [edge for edge in edges if edge[2].index != ZERO]
        self.layers.append(Layer(kind, occasion, slot, kept))
        self.frontier = list(dict.fromkeys([edge[1] for edge in kept]))

    def trellis(self) -> Trellis:
        first_edge, first_state, before = [0], [0, 1], {self.start: 0}
        sources: list[int] = []
        targets: list[int] = []
        for layer in self.layers:
            after: dict[State, int] = {}
            first = first_state[-1]
            sources += [before[edge[0]] for edge in layer.edges]
            targets += [after.setdefault(edge[1], first + len(after)) for edge in layer.edges]
            first_edge.append(len(sources))
            first_state.append(first + len(after))
            before = after
        slots = [layer.slot for layer in self.layers]
        weights = [edge[2].index for layer in self.layers for edge in layer.edges]
        symbols = [edge[3] for layer in self.layers for edge in layer.edges]
        columns = first_edge, first_state, slots, sources, targets, weights, symbols
        return Trellis(*[np.array(column, np.int64) for column in columns])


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
