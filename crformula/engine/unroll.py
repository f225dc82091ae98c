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
from crformula.engine.halves import BACKWARD, FORWARD, KNOT, RESCALE_EVERY, Half, build_half, link, new_half, want
from crformula.engine.jit import lean_kernel, outline, step
from crformula.engine.pen import (
    ABSENT,
    BEGIN,
    CONSTANT,
    END,
    LOG,
    MINUS_ONE,
    MOST_REMEMBERED,
    MULTIPLY_ADD,
    ONE,
    TRIES,
    ZERO,
    Copies,
    Pen,
    copy_node,
    push,
    push_once,
)
from crformula.engine.spans import spans

# With fewer requests in a program, the logs that knots take cost more than equal stretches save.
LEAST_FOR_KNOTS = 32
HISTORY = circuit.HISTORY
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


class _Frontiers(NamedTuple):
    """The `states` that the `codes` of the head's layers allow at each boundary, and their `sizes`.

    `by_source` sorts the edges for `first_exit`.
    """

    codes: np.ndarray
    states: np.ndarray
    sizes: np.ndarray
    first_exit: np.ndarray
    by_source: np.ndarray


class _Meeting(NamedTuple):
    """The boundary where head and tail meet. A history that is cut there has no tail."""

    boundary: int
    is_cut: bool


def unroll(trellis: Trellis, histories: Histories, order: Order, written: Written, first_program: int) -> int:
    """Write programs from `first_program` on, until all are done or there is no room. Returns the next to write."""
    n_layers, n_states = len(trellis.slot), trellis.first_state[-1]
    by_source = trellis.source.argsort(kind="stable")
    first_exit = trellis.source[by_source].searchsorted(np.arange(n_states + 1))
    codes, states, sizes = (np.zeros(length, np.int64) for length in (n_layers, n_states, n_layers + 1))
    sizes[0] = 1
    longest = int((order.first_request[1:] - order.first_request[:-1]).max(initial=0))
    # Only a program with knots looks for operations that it has written already.
    room = min(1 << (64 * longest + 16 * len(by_source)).bit_length(), MOST_REMEMBERED)
    cursor, shared, logs = np.zeros((3, 3), np.int64)
    remembered = np.zeros(room if longest >= LEAST_FOR_KNOTS else 1, np.int32)
    copies = Copies(order.nodes, np.full(len(order.nodes), ABSENT), np.zeros(len(order.nodes), np.int64))
    head, tail = new_half(trellis, FORWARD), new_half(trellis, BACKWARD)
    frontiers = _Frontiers(codes, states, sizes, first_exit, by_source)
    # As in `sweep`, plain tuples are quicker to pass than named ones.
    records = tuple(map(tuple, (trellis, histories, order, written, copies, head, tail, frontiers)))
    return _write_programs(*records, (cursor, shared, logs, remembered), first_program)


@lean_kernel
def _write_programs(
    chain: tuple, all_histories: tuple, wanted: tuple, table: tuple, copied: tuple, forward: tuple, backward: tuple,
    reached: tuple, scratch: tuple, first_program: int,
) -> int:  # fmt: skip
    """`logs` are the operations that hold a request's two log-probabilities."""
    trellis, histories = Trellis(*spans(chain)), Histories(*spans(all_histories))
    order, written, copies = Order(*spans(wanted)), Written(*spans(table)), Copies(*spans(copied))
    head, tail, frontiers = Half(*spans(forward)), Half(*spans(backward)), _Frontiers(*spans(reached))
    cursor, shared, logs, remembered = spans(scratch)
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
        shared[EXTENT], shared[TAIL_KIND], cursor[TRIES] = 0, ABSENT, 0
        shared[TIES_KNOTS] = order.first_request[program + 1] - order.first_request[program] >= LEAST_FOR_KNOTS
        for request in range(order.first_request[program], order.first_request[program + 1]):
            if pen.cursor[END] + longest_request > len(pen.operations):
                return program
            for which in range(len(order.requests[request]) - 1):  # Given a plain 2, the compiler writes it twice.
                history = order.requests[request, 1 + which]
                if history >= 0:
                    meeting = _read_history(trellis, histories, history, frontiers.codes, tail, shared)
                    for layer in range(shared[EXTENT], meeting.boundary):
                        _extend_head(trellis, layer, head, frontiers, shared[TIES_KNOTS])
                    shared[EXTENT] = max(shared[EXTENT], meeting.boundary)
                    logs[which] = _log_probability(trellis, meeting, frontiers, (head, tail), copies, pen)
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
def _set_ends(trellis: Trellis, head: Half, tail: Half) -> None:
    """The sums at both ends of the chain are 1. A tail can use the edges by which misses lead to the end."""
    last_states = trellis.first_state[len(trellis.slot)]
    head.node[0] = ONE
    for state in range(last_states, len(tail.node)):
        tail.node[state] = ONE
    for edge in range(len(trellis.source) - 1, -1, -1):
        target = trellis.target[edge]
        if trellis.symbol[edge] == 0 and (target >= last_states or tail.first_edge[target] != ABSENT):
            link(tail, trellis.source[edge], edge)


@step
def _read_history(
    trellis: Trellis, histories: Histories, history: int, codes: np.ndarray, tail: Half, shared: np.ndarray
) -> _Meeting:
    """Give the head a history's codes, and forget the sums that it does not share with the one before."""
    slot, own, last = trellis.slot, histories.codes[history], histories.last[history]
    n_layers = len(slot)
    boundary, is_cut, is_seen = ZERO, False, n_layers < RESCALE_EVERY
    for layer in range(n_layers):
        code = own[slot[layer]] if slot[layer] >= 0 else 0
        if code != codes[layer]:
            codes[layer], shared[EXTENT] = code, min(shared[EXTENT], layer)
        is_cut = slot[layer] == last and layer < n_layers - 1
        is_seen = is_seen or code > 0 or code == ANY_SEEN
        if code != 0 or is_cut:
            boundary = layer + 1
        if is_cut:
            break
    # Never being caught can be so much rarer than any observed ending that one scale cannot hold both.
    if shared[TAIL_KIND] != is_seen:
        shared[TAIL_KIND] = is_seen
        for state in range(trellis.first_state[n_layers]):
            tail.node[state] = ABSENT
        for layer in range(n_layers):
            tail.scale[layer] = ABSENT
    return _Meeting(boundary, is_cut)


@step
def _extend_head(trellis: Trellis, layer: int, head: Half, frontiers: _Frontiers, ties_knots: int) -> None:
    """Link the edges of a layer that its code allows, and list the states that they reach. None has a sum yet."""
    codes, states, sizes, first_exit, by_source = frontiers
    before, after, n_states = trellis.first_state[layer], trellis.first_state[layer + 1], 0
    for at in range(after, after + sizes[layer + 1]):
        head.node[states[at]] = head.first_edge[states[at]] = ABSENT
    for at in range(before, before + sizes[layer]):
        for place in range(first_exit[states[at]], first_exit[states[at] + 1]):
            edge = by_source[place]
            if accepts(codes[layer], trellis.symbol[edge]):
                if head.first_edge[trellis.target[edge]] == ABSENT:
                    states[after + n_states], n_states = trellis.target[edge], n_states + 1
                link(head, trellis.target[edge], edge)
    sizes[layer + 1], head.scale[layer] = n_states, ABSENT
    head.depth[layer] = head.depth[layer - 1] + 1 if layer else 0
    if ties_knots and codes[layer] > 0 and n_states == 1:
        head.depth[layer] = KNOT


@outline
def _log_probability(
    trellis: Trellis, meeting: _Meeting, frontiers: _Frontiers, halves: tuple[Half, Half], copies: Copies, pen: Pen
) -> int:
    """Write log(sum of head x tail over the states where they meet), less the logs of their scales."""
    (boundary, is_cut), (head, tail) = meeting, halves
    first = trellis.first_state[boundary]
    states, needs_tail = frontiers.states[first : first + frontiers.sizes[boundary]], boundary < len(trellis.slot)
    needs_tail, ahead, behind = needs_tail and not is_cut, ZERO, ZERO
    for half in halves:  # With one call for both, there is half as much to compile.
        n_queued, is_needed = ZERO, False
        for at in range(len(states) if half.direction == FORWARD or needs_tail else 0):
            if not needs_tail or tail.first_edge[states[at]] != ABSENT:
                n_queued, is_needed = want(half, states[at], n_queued), True
        ahead, behind = behind, build_half(half, boundary, n_queued, trellis.weight, copies, pen) if is_needed else ZERO
    total = ZERO
    for at in range(len(states)):
        if not needs_tail or tail.first_edge[states[at]] != ABSENT:
            rest = tail.node[states[at]] if needs_tail else ONE
            total = push_once(pen, MULTIPLY_ADD, head.node[states[at]], rest, total)
    total = push_once(pen, LOG, total, ZERO, ZERO)
    for log_scale in (ahead, behind):
        if log_scale != ZERO:
            total = push(pen, MULTIPLY_ADD, log_scale, MINUS_ONE, total, ABSENT)
    return total
