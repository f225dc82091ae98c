"""A chain in which being caught at all is one history: the sum, over occasions, of being first caught then."""

from collections import defaultdict
from collections.abc import Hashable

from crformula.data import MISSED, UNSAMPLED
from crformula.declaration.hidden import Event, Hidden
from crformula.engine.chain import Chain, Layer
from crformula.engine.circuit import Node

# Codes for an occasion by which an animal may have been caught, and for one by which it must have been.
PERHAPS_CAUGHT, CAUGHT_BY_NOW = -4, -5
# Under those codes a capture leads to this state, which no animal leaves.
_CAUGHT = "caught"


def with_ever_caught(declared: Chain[Hidden]) -> Chain[Hashable]:
    """The same chain, with further edges that only the two codes accept."""
    chain: Chain[Hashable] = Chain(declared.circuit, declared.start)
    for layer in declared.layers:
        exits = _exits(layer, declared.circuit.one)
        if layer.slot < 0:
            moves = {state: [(to, weight) for to, weight, _ in exits[state]] for state in chain.frontier}
            chain.step(layer.kind, layer.occasion, moves.__getitem__)
        else:
            chain.observe(layer.kind, layer.occasion, exits.__getitem__)
    return chain


def _exits(layer: Layer[Hidden], one: Node) -> dict[Hashable, list[tuple[Hashable, Node, int]]]:
    """For each state: where it leads, with what weight and symbol."""
    is_capture = layer.kind is Event.CAPTURE
    exits: dict[Hashable, list[tuple[Hashable, Node, int]]] = defaultdict(list)
    for symbol in (PERHAPS_CAUGHT, CAUGHT_BY_NOW, UNSAMPLED) if is_capture else (MISSED,):
        exits[_CAUGHT].append((_CAUGHT, one, symbol))
    for state, to, weight, symbol in layer.edges:
        exits[state].append((to, weight, symbol))
        if is_capture and symbol == MISSED:
            exits[state].append((to, weight, PERHAPS_CAUGHT))
        elif is_capture and symbol != UNSAMPLED:
            exits[state] += [(_CAUGHT, weight, PERHAPS_CAUGHT), (_CAUGHT, weight, CAUGHT_BY_NOW)]
    return exits
