"""Turning histories into straight-line programs: the forward-backward pass, written out.

A history keeps only the edges on some path that could have produced it. Histories in one
program share the forward pass over a common beginning, and the backward pass over the
misses that end them. That is what lets one flat chain serve the nested designs too.

A capture that leaves one possible state is a knot: the probability is a product of the stretches between knots,
as in an m-array. A program with many histories starts afresh at each knot, and writes equal stretches once.
"""

from typing import NamedTuple

import numpy as np

from crformula.engine import circuit
from crformula.engine.chain import ANY, ANY_SEEN, Histories, Trellis
from crformula.engine.jit import lean_kernel, outline, step
from crformula.engine.pen import (
    ABSENT,
    BEGIN,
    CONSTANT,
    END,
    HAS_KNOT,
    LOG,
    MINUS_ONE,
    MOST_REMEMBERED,
    MULTIPLY_ADD,
    ONE,
    RESCALE,
    ZERO,
    Copies,
    Pen,
    copy_node,
    push,
    push_once,
)
from crformula.engine.spans import spans

RESCALE_EVERY = 32
# With fewer requests in a program, the logs that knots take cost more than equal stretches save.
LEAST_FOR_KNOTS = 32
# The depth of a layer that ends in a knot.
KNOT = -1
HISTORY = circuit.HISTORY
FORWARD, BACKWARD = 1, -1
# Places in what histories share: how many layers of the head still hold, the tail's kind, and whether to tie knots.
EXTENT, TAIL_KIND, TIES_KNOTS = 0, 1, 2


class Order(NamedTuple):
    """The programs wanted, each a run of requests (node, history, history).

    `nodes` are the circuit's operations, and `volatile` lists those that depend on a history.
    """

    nodes: np.ndarray
    volatile: np.ndarray
    requests: np.ndarray
    first_request: np.ndarray


class Written(NamedTuple):
    """An operation is (kind, a, b, c, the circuit node that it copies). `outputs` has one for each request."""

    operations: np.ndarray
    first_operation: np.ndarray
    outputs: np.ndarray


class _Half(NamedTuple):
    """The forward pass (the head) or the backward pass (the tail), as far as it has been written.

    For each state: the operation that holds its sum, whether a path can use it, and whether it is wanted next.
    For each layer: its code, its depth since the last knot, and the operations that hold its scale and the log of
    all scales so far. `edges` lists the `n_edges` of each layer that a path can take, from that layer's first
    place on, since one history can take very few.
    """

    direction: int
    node: np.ndarray
    usable: np.ndarray
    wanted: np.ndarray
    codes: np.ndarray
    depth: np.ndarray
    scale: np.ndarray
    log_scale: np.ndarray
    edges: np.ndarray
    n_edges: np.ndarray


class _Frontiers(NamedTuple):
    """The head's usable `states` at each boundary, and their `sizes`. `by_source` sorts the edges for `first_exit`."""

    states: np.ndarray
    sizes: np.ndarray
    first_exit: np.ndarray
    by_source: np.ndarray


class _Meeting(NamedTuple):
    """The boundary where head and tail meet. A history that is cut there has no tail."""

    boundary: int
    is_cut: bool


class _Scratch(NamedTuple):
    """The kernel's working memory. `logs` are the operations that hold a request's two log-probabilities."""

    copies: Copies
    head: _Half
    tail: _Half
    cursor: np.ndarray
    shared: np.ndarray
    logs: np.ndarray
    remembered: np.ndarray
    frontiers: _Frontiers


def unroll(trellis: Trellis, histories: Histories, order: Order, written: Written, first_program: int) -> int:
    """Write programs from `first_program` on, until all are done or there is no room. Returns the next to write."""

    def zeros(count: int, length: int) -> list[np.ndarray]:
        return [np.zeros(length, np.int64) for _ in range(count)]

    n_layers, n_states = len(trellis.slot), trellis.first_state[-1]
    head, tail = (
        _Half(direction, *zeros(3, n_states), *zeros(4, n_layers), *zeros(1, len(trellis.source)), *zeros(1, n_layers))
        for direction in (FORWARD, BACKWARD)
    )
    head.node[:], tail.depth[:] = ABSENT, np.arange(n_layers)
    by_source = np.argsort(trellis.source, kind="stable")
    first_exit = np.searchsorted(trellis.source[by_source], np.arange(n_states + 1))
    frontiers = _Frontiers(np.zeros(n_states, np.int64), np.zeros(n_layers + 1, np.int64), first_exit, by_source)
    frontiers.sizes[0] = 1
    remembered = np.zeros(min(1 << len(written.operations).bit_length(), MOST_REMEMBERED), np.int32)
    copies = Copies(order.nodes, np.full(len(order.nodes), ABSENT), np.zeros(len(order.nodes), np.int64))
    cursor, shared, logs = zeros(3, 3)
    scratch = _Scratch(copies, head, tail, cursor, shared, logs, remembered, frontiers)
    return _write_programs(trellis, histories, order, written, first_program, scratch)


@lean_kernel
def _write_programs(
    chain: Trellis, all_histories: Histories, wanted: Order, table: Written, first_program: int, scratch: _Scratch
) -> int:
    trellis, histories, order, written = spans(chain), spans(all_histories), spans(wanted), spans(table)
    copies, head, tail, cursor, shared, logs, remembered, frontiers = spans(scratch)
    n_layers, n_states, n_nodes = len(trellis.slot), trellis.first_state[len(trellis.slot) + 1], len(order.nodes)
    pen = Pen(written.operations, cursor, remembered)
    _set_ends(trellis, head, tail)
    longest_request = n_nodes + 2 * (len(trellis.source) + 3 * n_states + 4 * n_layers + 8)

    for program in range(first_program, len(order.first_request) - 1):
        pen.cursor[BEGIN] = pen.cursor[END] = written.first_operation[program]
        if pen.cursor[END] + 3 > len(pen.operations):
            return program
        for node in range(MINUS_ONE + 1):
            copies.local[node] = push(pen, CONSTANT, node, ZERO, ZERO, node)
        shared[EXTENT], shared[TAIL_KIND], cursor[HAS_KNOT] = 0, ABSENT, False
        shared[TIES_KNOTS] = order.first_request[program + 1] - order.first_request[program] >= LEAST_FOR_KNOTS
        for request in range(order.first_request[program], order.first_request[program + 1]):
            if pen.cursor[END] + longest_request > len(pen.operations):
                return program
            for which in range(2):
                history = order.requests[request, 1 + which]
                if history >= 0:
                    meeting = _read_history(trellis, histories, history, head, tail, shared)
                    for layer in range(shared[EXTENT], meeting.boundary):
                        _extend_head(trellis, layer, head, frontiers, shared[TIES_KNOTS])
                    shared[EXTENT] = max(shared[EXTENT], meeting.boundary)
                    logs[which] = _log_probability(trellis, meeting, head, tail, copies, pen)
            for at in range(len(order.volatile)):
                node = order.volatile[at]
                copies.local[node] = logs[order.nodes[node, 1]] if order.nodes[node, 0] == HISTORY else ABSENT
            written.outputs[request] = copy_node(order.requests[request, 0], copies, pen)
        written.first_operation[program + 1] = pen.cursor[END]
        for at in range(cursor[BEGIN], cursor[END]):  # The next program starts with no copies.
            copies.local[max(pen.operations[at, 4], ZERO)] = ABSENT
    return len(order.first_request) - 1


@step
def accepts(code: int, symbol: int) -> bool:
    return code == symbol or (code == ANY_SEEN and symbol > 0) or (code == ANY and symbol >= 0)


@step
def _set_ends(trellis: Trellis, head: _Half, tail: _Half) -> None:
    """The sums at both ends of the chain are 1. A tail can use the states from which misses lead to the end."""
    head.node[0], head.usable[0] = ONE, True
    for state in range(trellis.first_state[len(trellis.slot)], trellis.first_state[len(trellis.slot) + 1]):
        tail.node[state], tail.usable[state] = ONE, True
    for layer in range(len(trellis.slot) - 1, -1, -1):
        for edge in range(trellis.first_edge[layer], trellis.first_edge[layer + 1]):
            if trellis.symbol[edge] == 0 and tail.usable[trellis.target[edge]]:
                tail.usable[trellis.source[edge]] = True
                tail.edges[trellis.first_edge[layer] + tail.n_edges[layer]] = edge
                tail.n_edges[layer] += 1


@step
def _read_history(
    trellis: Trellis, histories: Histories, history: int, head: _Half, tail: _Half, shared: np.ndarray
) -> _Meeting:
    """Give the head a history's codes, and forget the sums that it does not share with the one before."""
    first_state, slot = trellis.first_state, trellis.slot
    n_layers = len(slot)
    boundary, is_cut, is_seen = ZERO, False, n_layers < RESCALE_EVERY
    for layer in range(n_layers):
        code = histories.codes[history, slot[layer]] if slot[layer] >= 0 else 0
        if code != head.codes[layer]:
            head.codes[layer], shared[EXTENT] = code, min(shared[EXTENT], layer)
        is_cut = slot[layer] == histories.last[history] and layer < n_layers - 1
        is_seen = is_seen or code > 0 or code == ANY_SEEN
        if code != 0 or is_cut:
            boundary = layer + 1
        if is_cut:
            break
    # Never being caught can be so much rarer than any observed ending that one scale cannot hold both.
    if shared[TAIL_KIND] != is_seen:
        shared[TAIL_KIND] = is_seen
        for state in range(first_state[n_layers]):
            tail.node[state] = ABSENT
        for layer in range(n_layers):
            tail.scale[layer] = ABSENT
    return _Meeting(boundary, is_cut)


@step
def _extend_head(trellis: Trellis, layer: int, head: _Half, frontiers: _Frontiers, ties_knots: int) -> None:
    """List the edges of a layer that its code allows, and the states that they reach. None has a sum yet."""
    states, sizes, first_exit, by_source = frontiers
    before, after = trellis.first_state[layer], trellis.first_state[layer + 1]
    for at in range(after, after + sizes[layer + 1]):
        head.node[states[at]], head.usable[states[at]] = ABSENT, False
    n_edges = n_states = 0
    for at in range(before, before + sizes[layer]):
        for place in range(first_exit[states[at]], first_exit[states[at] + 1]):
            edge = by_source[place]
            if accepts(head.codes[layer], trellis.symbol[edge]):
                head.edges[trellis.first_edge[layer] + n_edges], n_edges = edge, n_edges + 1
                if not head.usable[trellis.target[edge]]:
                    head.usable[trellis.target[edge]] = True
                    states[after + n_states], n_states = trellis.target[edge], n_states + 1
    head.n_edges[layer], sizes[layer + 1], head.scale[layer] = n_edges, n_states, ABSENT
    head.depth[layer] = head.depth[layer - 1] + 1 if layer else 0
    if ties_knots and head.codes[layer] > 0 and n_states == 1:
        head.depth[layer] = KNOT


@outline
def _log_probability(trellis: Trellis, meeting: _Meeting, head: _Half, tail: _Half, copies: Copies, pen: Pen) -> int:
    """Write log(sum of head x tail over the states where they meet), less the logs of their scales."""
    boundary, is_cut = meeting
    states = range(trellis.first_state[boundary], trellis.first_state[boundary + 1])
    is_possible = False
    for state in states:
        if head.usable[state] and (is_cut or tail.usable[state]):
            is_possible = True
            head.wanted[state] = head.node[state] < 0
            tail.wanted[state] = not is_cut and tail.node[state] < 0
    ahead = behind = ZERO
    for half in (head, tail):  # With one call for both, there is half as much to compile.
        is_needed = is_possible and (half.direction == FORWARD or not is_cut)
        ahead, behind = behind, _build_half(trellis, boundary, half, copies, pen) if is_needed else ZERO
    total = ZERO
    for state in states:
        if head.usable[state] and (is_cut or tail.usable[state]):
            total = push_once(pen, MULTIPLY_ADD, head.node[state], ONE if is_cut else tail.node[state], total)
    total = push_once(pen, LOG, total, ZERO, ZERO)
    for log_scale in (ahead, behind):
        if log_scale != ZERO:
            total = push(pen, MULTIPLY_ADD, log_scale, MINUS_ONE, total, ABSENT)
    return total


@step
def _build_half(trellis: Trellis, boundary: int, half: _Half, copies: Copies, pen: Pen) -> int:
    """Write the wanted sums at a boundary. Returns the operation that holds the log of this side's scales."""
    first_edge, first_state, slot, source, target, weight, _ = trellis
    direction, node, _, wanted, _, depth, _, log_scale, edges, n_edges = half
    near, far, side = (target, source, 1) if direction == FORWARD else (source, target, 0)
    # Walk away from the boundary until every sum that is needed is already there.
    nearest = layer = boundary - side
    more = True
    while more and 0 <= layer < len(slot):
        more = False
        for at in range(first_edge[layer], first_edge[layer] + n_edges[layer]):
            if wanted[near[edges[at]]] and node[far[edges[at]]] < 0:
                wanted[far[edges[at]]], more = True, True
        layer -= direction
    while layer != nearest:
        layer += direction
        taken = range(first_edge[layer], first_edge[layer] + n_edges[layer])
        for at in taken:
            edge, state = edges[at], near[edges[at]]
            if wanted[state]:
                a, b, so_far = node[far[edge]], copy_node(weight[edge], copies, pen), max(node[state], ZERO)
                if so_far == ZERO and (a == ONE or b == ONE):
                    node[state] = b if a == ONE else a
                else:
                    node[state] = push_once(pen, MULTIPLY_ADD, a, b, so_far)
        low, high = first_state[layer + side], first_state[layer + side + 1]
        earlier = log_scale[layer - direction] if 0 <= layer - direction < len(slot) else ZERO
        if depth[layer] == KNOT:
            _tie_knot(layer, near[edges[first_edge[layer]]], earlier, half, pen)
        elif depth[layer] % RESCALE_EVERY == RESCALE_EVERY - 1:
            _rescale(layer, (low, high), earlier, half, pen)
        else:
            log_scale[layer] = earlier
        for at in taken:
            wanted[near[edges[at]]] = False
    return log_scale[nearest] if 0 <= nearest < len(slot) else ZERO


@step
def _tie_knot(layer: int, state: int, earlier: int, half: _Half, pen: Pen) -> None:
    """Scale the one sum of a layer to exactly 1, so that what follows does not depend on what went before."""
    pen.cursor[HAS_KNOT] = True
    if half.wanted[state]:
        half.log_scale[layer] = earlier
        if half.node[state] != ONE:
            logged = push_once(pen, LOG, half.node[state], ZERO, ZERO)
            half.log_scale[layer] = push(pen, MULTIPLY_ADD, logged, MINUS_ONE, earlier, ABSENT)
        half.node[state] = ONE


@step
def _rescale(layer: int, states: tuple[int, int], earlier: int, half: _Half, pen: Pen) -> None:
    """Divide the new sums of a layer's states by a constant, so that long histories do not underflow."""
    node, wanted, scale, log_scale = half.node, half.wanted, half.scale, half.log_scale
    low, high = states
    if scale[layer] < 0:
        total = ZERO
        for state in range(low, high):
            if wanted[state]:
                total = push(pen, MULTIPLY_ADD, node[state], ONE, total, ABSENT)
        scale[layer] = push(pen, RESCALE, total, ZERO, ZERO, ABSENT)
        logged = push(pen, LOG, scale[layer], ZERO, ZERO, ABSENT)
        log_scale[layer] = push(pen, MULTIPLY_ADD, logged, ONE, earlier, ABSENT)
    for state in range(low, high):
        if wanted[state]:
            node[state] = push(pen, MULTIPLY_ADD, node[state], scale[layer], ZERO, ABSENT)
