"""Joining a chain's unobserved layers to those that follow them, where that shortens its programs.

To survive and then be missed takes every history two multiplications, by phi and by 1 - p. As one edge it takes one,
and all the histories of a program share the product phi (1 - p).
"""

from typing import NamedTuple

import numpy as np

from crformula.engine.chain import Trellis
from crformula.engine.circuit import MULTIPLY_ADD, ONE, ZERO, Circuit

# Histories that begin alike share their arithmetic already, so a product is not counted on to serve more than this.
MOST_USES = 8


class _Edges(NamedTuple):
    layer: np.ndarray
    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    symbol: np.ndarray


def fused(circuit: Circuit, trellis: Trellis, histories_per_program: float) -> Trellis:
    """The same chain in fewer layers. The products of its weights join the circuit."""
    while (joins := _worth_joining(trellis, min(histories_per_program, MOST_USES))).any():
        trellis = _joined(circuit, trellis, joins)
    return trellis


def _edges(trellis: Trellis) -> _Edges:
    layer = np.repeat(np.arange(len(trellis.slot)), np.diff(trellis.first_edge))
    return _Edges(layer, trellis.source, trellis.target, trellis.weight, trellis.symbol)


def _worth_joining(trellis: Trellis, uses: float) -> np.ndarray:
    """Which layers to join to the next, judged by the multiplications that a miss takes. No two are neighbours."""
    edges, n_states = _edges(trellis), trellis.first_state[-1]
    is_miss, multiplies = edges.symbol == 0, edges.weight != ONE

    def into(counted: np.ndarray) -> np.ndarray:
        return np.bincount(edges.target[counted], minlength=n_states)

    def out_of(counted: np.ndarray) -> np.ndarray:
        return np.bincount(edges.source[counted], minlength=n_states)

    # A path through a state is an edge into it, and an edge out of it.
    n_in, n_out = into(is_miss), out_of(is_miss)
    weighted_in, weighted_out = into(is_miss & multiplies), out_of(is_miss & multiplies)
    weighted_paths = n_in * n_out - (n_in - weighted_in) * (n_out - weighted_out)
    saved = weighted_in + weighted_out - weighted_paths - weighted_in * weighted_out / uses
    layer_before = np.repeat(np.arange(len(trellis.slot) + 1), np.diff(trellis.first_state)) - 1
    n_layers, inner = len(trellis.slot), layer_before >= 0
    adds_no_edges = np.bincount(layer_before[inner], (n_in + n_out - n_in * n_out)[inner], n_layers) >= 0
    joins = (trellis.slot < 0) & adds_no_edges & (np.bincount(layer_before[inner], saved[inner], n_layers) >= 0)
    joins[-1:] = False
    # Of each run of such layers, every other one, counting back from its end.
    place = np.arange(n_layers)
    end_of_run = np.minimum.accumulate(np.where(joins, n_layers, place)[::-1])[::-1]
    return joins & ((end_of_run - place) % 2 == 1)


def _joined(circuit: Circuit, trellis: Trellis, joins: np.ndarray) -> Trellis:
    """Each path through a layer that `joins` and through the next becomes an edge of that next one."""
    edges = _edges(trellis)
    is_lost = np.repeat(np.append(False, joins), np.diff(trellis.first_state))
    entering = np.flatnonzero(is_lost[edges.target])
    entering = entering[np.argsort(edges.target[entering], kind="stable")]
    n_entering = np.bincount(edges.target[entering], minlength=len(is_lost))
    # An edge from a state that is lost is repeated for each edge into that state.
    staying = np.flatnonzero(~is_lost[edges.target])
    repeats = np.where(is_lost[edges.source[staying]], n_entering[edges.source[staying]], 1)
    layer, source, target, weight, symbol = (column[np.repeat(staying, repeats)] for column in edges)
    repeat = np.arange(len(layer)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    is_path = is_lost[source]
    earlier = entering[((np.cumsum(n_entering) - n_entering)[source] + repeat)[is_path]]
    source[is_path] = edges.source[earlier]
    weight[is_path] = _products(circuit, edges.weight[earlier], weight[is_path])
    renumbered = np.append(0, np.cumsum(~is_lost))
    return Trellis(
        first_edge=np.append(0, np.cumsum(np.bincount(layer, minlength=len(joins))[~joins])),
        first_state=renumbered[np.append(0, trellis.first_state[1:][np.append(True, ~joins)])],
        slot=trellis.slot[~joins],
        source=renumbered[source],
        target=renumbered[target],
        weight=weight,
        symbol=symbol,
    )


def _products(circuit: Circuit, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Constants are not folded, because a fixed value in a program shows that its cell is in use."""
    products, is_new = np.where(first == ONE, second, first), (first != ONE) & (second != ONE)
    n_nodes = len(circuit.operations)
    pairs, place = np.unique(first[is_new] * n_nodes + second[is_new], return_inverse=True)
    nodes = [circuit.apply(MULTIPLY_ADD, pair // n_nodes, pair % n_nodes, ZERO).index for pair in pairs.tolist()]
    products[is_new] = np.array(nodes, np.int64)[place]
    return products
