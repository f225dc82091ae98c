"""A chain in which being caught at all is one history: the sum, over occasions, of being first caught then."""

import numpy as np

from crformula.data import MISSED, UNSAMPLED
from crformula.engine.chain import Trellis
from crformula.engine.circuit import ONE

# Codes for an occasion by which an animal may have been caught, and for one by which it must have been.
PERHAPS_CAUGHT, CAUGHT_BY_NOW = -4, -5


def with_ever_caught(trellis: Trellis, is_capture: np.ndarray) -> Trellis:
    """Under those two codes a capture leads to one more state, which no animal leaves. `is_capture` is by layer."""
    layers = np.arange(len(trellis.slot))
    layer = layers.repeat(np.diff(trellis.first_edge))
    # The new state comes last at each boundary, and so puts off the numbers of all later states.
    first_state = trellis.first_state + np.arange(len(trellis.first_state))
    caught = first_state[1:] - 1
    source, target, weight = trellis.source + layer, trellis.target + layer + 1, trellis.weight

    # Each column of these tables is an edge: its layer, source, target and weight.
    declared = np.array([layer, source, target, weight])
    misses = declared[:, is_capture[layer] & (trellis.symbol == MISSED)]
    captures = np.array([layer, source, caught[layer + 1], weight])[:, is_capture[layer] & (trellis.symbol > 0)]
    stays = np.array([layers, caught[:-1], caught[1:], np.full(len(layers), ONE)])
    added = [
        (misses, PERHAPS_CAUGHT),
        *((captures, symbol) for symbol in (PERHAPS_CAUGHT, CAUGHT_BY_NOW)),
        *((stays[:, is_capture], symbol) for symbol in (PERHAPS_CAUGHT, CAUGHT_BY_NOW, UNSAMPLED)),
        (stays[:, ~is_capture], MISSED),
    ]
    edges = np.hstack([declared, *(some for some, _ in added)])
    symbols = np.concatenate([trellis.symbol, *(np.full(some.shape[1], symbol) for some, symbol in added)])
    order = edges[0].argsort(kind="stable")
    layer, source, target, weight = edges.take(order, axis=1)
    first_edge = layer.searchsorted(np.arange(len(layers) + 1))
    return Trellis(first_edge, first_state, trellis.slot, source, target, weight, symbols[order])
