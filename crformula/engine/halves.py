"""The forward pass (the head) and the backward pass (the tail) of a chain, written only as far as they are wanted."""

from typing import NamedTuple

import numpy as np

from crformula.engine.chain import Trellis
from crformula.engine.jit import step
from crformula.engine.pen import (
    ABSENT,
    LOG,
    MINUS_ONE,
    MOST_TRIES,
    MULTIPLY_ADD,
    ONE,
    RESCALE,
    TRIES,
    ZERO,
    Copies,
    Pen,
    copy_node,
    push,
    push_once,
)

RESCALE_EVERY = 32
# The depth of a layer that ends in a knot.
KNOT = -1
FORWARD, BACKWARD = 1, -1
# In place of a state's operation, while its sum waits to be written.
QUEUED = -2


class Half(NamedTuple):
    """One of the two passes. A state's sum is over the edges that lead to it from the `far` end of the chain.

    For each state: the operation that holds its sum, and the first of its usable edges, if it has any.
    For each edge: the next one of the same state. For each layer: its depth since the last knot, and the operations
    that hold its scale and the log of all scales so far. `queue` lists the states whose sums are wanted, layer by
    layer away from the boundary, and `queue_ends` says where each layer's end.
    """

    direction: int
    far: np.ndarray
    node: np.ndarray
    first_edge: np.ndarray
    next_edge: np.ndarray
    depth: np.ndarray
    scale: np.ndarray
    log_scale: np.ndarray
    queue: np.ndarray
    queue_ends: np.ndarray


def new_half(trellis: Trellis, direction: int) -> Half:
    n_layers, n_states = len(trellis.slot), trellis.first_state[-1]
    node, first_edge, queue = np.full((3, n_states), ABSENT)
    scale, log_scale = np.full((2, n_layers), ABSENT)
    return Half(
        direction=direction,
        far=trellis.source if direction == FORWARD else trellis.target,
        node=node,
        first_edge=first_edge,
        next_edge=np.empty(len(trellis.source), np.int64),
        depth=np.arange(n_layers, dtype=np.int64),
        scale=scale,
        log_scale=log_scale,
        queue=queue,
        queue_ends=np.zeros(n_layers + 2, np.int64),
    )


@step
def link(half: Half, state: int, edge: int) -> None:
    """Add an edge to those of a state."""
    half.next_edge[edge], half.first_edge[state] = half.first_edge[state], edge


@step
def want(half: Half, state: int, n_queued: int) -> int:
    """Queue a state, unless its sum is written or waiting. Returns the length of the queue."""
    if half.node[state] != ABSENT:
        return n_queued
    half.node[state], half.queue[n_queued] = QUEUED, state
    return n_queued + 1


@step
def build_half(half: Half, boundary: int, n_queued: int, weight: np.ndarray, copies: Copies, pen: Pen) -> int:
    """Write the queued sums at a boundary. Returns the operation that holds the log of this side's scales."""
    direction, far, node, first_edge, next_edge, depth, _, log_scale, queue, ends = half
    nearest, n_layers = boundary - (direction == FORWARD), 0
    # Walk away from the boundary until every sum that is needed is already there.
    while n_queued > ends[n_layers]:
        n_layers += 1
        ends[n_layers] = n_queued
        for at in range(ends[n_layers - 1], ends[n_layers]):
            edge = first_edge[queue[at]]
            while edge != ABSENT:
                n_queued, edge = want(half, far[edge], n_queued), next_edge[edge]
    for away in range(n_layers - 1, -1, -1):
        layer, states = nearest - away * direction, queue[ends[away] : ends[away + 1]]
        for at in range(len(states)):
            total, edge = ZERO, first_edge[states[at]]
            while edge != ABSENT:
                a, b = node[far[edge]], copy_node(weight[edge], copies, pen)
                if total == ZERO and (a == ONE or b == ONE):
                    total = b if a == ONE else a
                else:
                    total = push_once(pen, MULTIPLY_ADD, a, b, total)
                edge = next_edge[edge]
            node[states[at]] = total
        earlier = log_scale[layer - direction] if 0 <= layer - direction < len(depth) else ZERO
        if depth[layer] == KNOT:
            log_scale[layer] = _tie_knot(node, states[0], earlier, pen)
        elif depth[layer] % RESCALE_EVERY == RESCALE_EVERY - 1:
            _rescale(half, layer, states, earlier, pen)
        else:
            log_scale[layer] = earlier
    return log_scale[nearest] if 0 <= nearest < len(depth) else ZERO


@step
def _tie_knot(node: np.ndarray, state: int, earlier: int, pen: Pen) -> int:
    """Scale the one sum of a layer to exactly 1, so that what follows does not depend on what went before."""
    pen.cursor[TRIES] = MOST_TRIES
    total, node[state] = node[state], ONE
    if total == ONE:
        return earlier
    return push(pen, MULTIPLY_ADD, push_once(pen, LOG, total, ZERO, ZERO), MINUS_ONE, earlier, ABSENT)


@step
def _rescale(half: Half, layer: int, states: np.ndarray, earlier: int, pen: Pen) -> None:
    """Divide the new sums of a layer's states by a constant, so that long histories do not underflow."""
    node, scale = half.node, half.scale
    if scale[layer] == ABSENT:
        total = ZERO
        for at in range(len(states)):
            total = push(pen, MULTIPLY_ADD, node[states[at]], ONE, total, ABSENT)
        scale[layer] = push(pen, RESCALE, total, ZERO, ZERO, ABSENT)
        logged = push(pen, LOG, scale[layer], ZERO, ZERO, ABSENT)
        half.log_scale[layer] = push(pen, MULTIPLY_ADD, logged, ONE, earlier, ABSENT)
    for at in range(len(states)):
        node[states[at]] = push(pen, MULTIPLY_ADD, node[states[at]], scale[layer], ZERO, ABSENT)
