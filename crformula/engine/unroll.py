"""Turning histories into straight-line programs: the forward-backward pass, written out.

A history keeps only the edges on some path that could have produced it. Histories in one
program share the forward pass over a common beginning, and the backward pass over the
misses that end them. That is what lets one flat chain serve the nested designs too.
"""

import numpy as np

from crformula.engine.chain import ANY, ANY_SEEN, Trellis
from crformula.engine.circuit import (
    CONSTANT,
    HISTORY,
    LOG,
    MINUS_ONE,
    MULTIPLY_ADD,
    ONE,
    RESCALE,
    ZERO,
)
from crformula.engine.jit import kernel

RESCALE_EVERY = 32
ABSENT = -1
# Places in the cursor: the next free operation, and the first one of the present program.
END, BEGIN = 0, 1


@kernel
def accepts(code: int, symbol: int) -> bool:
    return code == symbol or (code == ANY_SEEN and symbol > 0) or (code == ANY and symbol >= 0)


@kernel
def _push(out: np.ndarray, cursor: np.ndarray, kind: int, a: int, b: int, c: int, origin: int) -> int:
    at = cursor[END]
    out[at, 0], out[at, 1], out[at, 2], out[at, 3], out[at, 4] = kind, a, b, c, origin
    cursor[END] = at + 1
    return at - cursor[BEGIN]


@kernel
def _copy_node(
    node: int, circuit: np.ndarray, local: np.ndarray, stack: np.ndarray, out: np.ndarray, cursor: np.ndarray
) -> None:
    """Bring a circuit node into the program, after whatever it needs."""
    depth = 0
    stack[0] = node
    while depth >= 0:
        top = stack[depth]
        kind, a, b, c = circuit[top, 0], circuit[top, 1], circuit[top, 2], circuit[top, 3]
        if kind >= MULTIPLY_ADD:
            wanted = a if local[a] < 0 else b if local[b] < 0 else c
            if local[wanted] < 0:
                depth += 1
                stack[depth] = wanted
                continue
            a, b, c = local[a], local[b], local[c]
        local[top] = _push(out, cursor, kind, a, b, c, top)
        depth -= 1


@kernel
def _build_half(
    trellis: Trellis,
    meeting: int,
    step: int,
    codes: np.ndarray,
    half: np.ndarray,
    scales: np.ndarray,
    circuit: np.ndarray,
    local: np.ndarray,
    stack: np.ndarray,
    out: np.ndarray,
    cursor: np.ndarray,
) -> int:
    """Make the wanted sums at a boundary: forward (step -1) or backward (step 1).

    The rows of `half` give each state's node, whether a path can use it, and whether it is
    wanted. Returns the node that holds the log of all the rescaling on this side.
    """
    node, usable, wanted = half[0], half[1], half[2]
    near, far = (trellis.target, trellis.source) if step < 0 else (trellis.source, trellis.target)
    first_edge, first_state, symbol, weight = (
        trellis.first_edge, trellis.first_state, trellis.symbol, trellis.weight,
    )  # fmt: skip
    n_layers, side = len(trellis.slot), 1 if step < 0 else 0
    zero, none = np.int64(ZERO), np.int64(ABSENT)
    nearest = layer = meeting - side
    more = True
    while more and 0 <= layer < n_layers:
        more = False
        for edge in range(first_edge[layer], first_edge[layer + 1]):
            other = far[edge]
            if wanted[near[edge]] and usable[other] and node[other] < 0 and accepts(codes[layer], symbol[edge]):
                wanted[other], more = 1, True
        layer += step
    while layer != nearest:
        layer -= step
        for edge in range(first_edge[layer], first_edge[layer + 1]):
            state, cell = near[edge], weight[edge]
            if wanted[state] and usable[far[edge]] and accepts(codes[layer], symbol[edge]):
                if local[cell] < 0:
                    _copy_node(cell, circuit, local, stack, out, cursor)
                a, b, so_far = node[far[edge]], local[cell], max(node[state], zero)
                if so_far == ZERO and (a == ONE or b == ONE):
                    node[state] = b if a == ONE else a
                else:
                    node[state] = _push(out, cursor, np.int64(MULTIPLY_ADD), a, b, so_far, none)
        low, high = first_state[layer + side], first_state[layer + side + 1]
        if layer % RESCALE_EVERY == RESCALE_EVERY - 1:
            _rescale(layer, layer + step * RESCALE_EVERY, low, high, half, scales, out, cursor)
        for state in range(low, high):
            wanted[state] = 0
    last_rescaled = (meeting // RESCALE_EVERY + 1 - side) * RESCALE_EVERY - 1
    return scales[1, last_rescaled] if 0 <= last_rescaled < n_layers else ZERO


@kernel
def _rescale(
    layer: int,
    earlier: int,
    low: int,
    high: int,
    half: np.ndarray,
    scales: np.ndarray,
    out: np.ndarray,
    cursor: np.ndarray,
) -> None:
    """Divide the new sums of a layer by a constant, so that long histories do not underflow."""
    zero, one, none, product = np.int64(ZERO), np.int64(ONE), np.int64(ABSENT), np.int64(MULTIPLY_ADD)
    if scales[0, layer] < 0:
        total = zero
        for state in range(low, high):
            if half[2, state]:
                total = _push(out, cursor, product, half[0, state], one, total, none)
        scales[0, layer] = _push(out, cursor, np.int64(RESCALE), total, zero, zero, none)
        logged = _push(out, cursor, np.int64(LOG), scales[0, layer], zero, zero, none)
        so_far = scales[1, earlier] if 0 <= earlier < scales.shape[1] else zero
        scales[1, layer] = _push(out, cursor, product, logged, one, so_far, none)
    for state in range(low, high):
        if half[2, state]:
            half[0, state] = _push(out, cursor, product, half[0, state], scales[0, layer], zero, none)


@kernel
def unroll(
    trellis: Trellis,
    circuit: np.ndarray,
    volatile: np.ndarray,
    codes: np.ndarray,
    last: np.ndarray,
    requests: np.ndarray,
    first_request: np.ndarray,
    progress: np.ndarray,
    out: np.ndarray,
    first_operation: np.ndarray,
    outputs: np.ndarray,
) -> None:
    """Write programs into `out` from number `progress[0]` on, until all are done or it is full.

    A request is (node, history, history). `volatile` lists the nodes that depend on a history.
    An operation is (kind, a, b, c, the circuit node that it copies).
    """
    first_edge, first_state, slot = trellis.first_edge, trellis.first_state, trellis.slot
    source, target, symbol = trellis.source, trellis.target, trellis.symbol
    n_layers, n_states = len(slot), first_state[-1]
    zero, none, product = np.int64(ZERO), np.int64(ABSENT), np.int64(MULTIPLY_ADD)
    head, tail = np.zeros((3, n_states), np.int64), np.zeros((3, n_states), np.int64)
    head_scales, tail_scales = np.zeros((2, n_layers), np.int64), np.zeros((2, n_layers), np.int64)
    now, quiet = np.zeros(n_layers, np.int64), np.zeros(n_layers, np.int64)
    local, stack = np.zeros(len(circuit), np.int64), np.zeros(len(circuit), np.int64)
    cursor, logs = np.zeros(2, np.int64), np.zeros(2, np.int64)
    head[0, 0] = head[1, 0] = ONE
    for state in range(first_state[n_layers], n_states):
        tail[0, state] = tail[1, state] = ONE
    for edge in range(len(source) - 1, -1, -1):
        if symbol[edge] == 0 and tail[1, target[edge]]:
            tail[1, source[edge]] = 1
    most = len(circuit) + 2 * (len(source) + 3 * n_states + 4 * n_layers + 8)

    for program in range(progress[0], len(first_request) - 1):
        cursor[BEGIN] = cursor[END] = first_operation[program]
        if cursor[END] + 3 > len(out):
            return
        for cell in range(len(local)):
            local[cell] = _push(out, cursor, np.int64(CONSTANT), cell, zero, zero, cell) if cell < 3 else none
        extent, tail_kind = int(zero), int(none)
        for request in range(first_request[program], first_request[program + 1]):
            if cursor[END] + most > len(out):
                return
            for which in range(2):
                history = requests[request, 1 + which]
                if history < 0:
                    continue
                meeting, cut, seen = int(zero), False, n_layers < RESCALE_EVERY
                for layer in range(n_layers):
                    code = codes[history, slot[layer]] if slot[layer] >= 0 else 0
                    if code != now[layer]:
                        now[layer], extent = code, min(extent, layer)
                    cut = slot[layer] == last[history] and layer < n_layers - 1
                    seen = seen or code > 0 or code == ANY_SEEN
                    if code != 0 or cut:
                        meeting = layer + 1
                    if cut:
                        break
                # Never being caught can be so much rarer than any observed ending that one scale cannot hold both.
                if tail_kind != seen:
                    tail_kind = int(seen)
                    for state in range(first_state[n_layers]):
                        tail[0, state] = ABSENT
                    for layer in range(n_layers):
                        tail_scales[0, layer] = ABSENT
                for layer in range(extent, meeting):
                    head_scales[0, layer] = ABSENT
                    for state in range(first_state[layer + 1], first_state[layer + 2]):
                        head[0, state], head[1, state] = ABSENT, 0
                    for edge in range(first_edge[layer], first_edge[layer + 1]):
                        if head[1, source[edge]] and accepts(now[layer], symbol[edge]):
                            head[1, target[edge]] = 1
                extent = max(extent, meeting)
                possible = False
                for state in range(first_state[meeting], first_state[meeting + 1]):
                    if head[1, state] and (cut or tail[1, state]):
                        possible = True
                        head[2, state] = head[0, state] < 0
                        tail[2, state] = not cut and tail[0, state] < 0
                total = ahead = behind = zero
                if possible:
                    ahead = _build_half(
                        trellis,
                        meeting,
                        np.int64(-1),
                        now,
                        head,
                        head_scales,
                        circuit,
                        local,
                        stack,
                        out,
                        cursor,
                    )
                if possible and not cut:
                    behind = _build_half(
                        trellis,
                        meeting,
                        np.int64(1),
                        quiet,
                        tail,
                        tail_scales,
                        circuit,
                        local,
                        stack,
                        out,
                        cursor,
                    )
                for state in range(first_state[meeting], first_state[meeting + 1]):
                    if head[1, state] and (cut or tail[1, state]):
                        rest = ONE if cut else tail[0, state]
                        total = _push(out, cursor, product, head[0, state], rest, total, none)
                total = _push(out, cursor, np.int64(LOG), total, zero, zero, none)
                for scale in (ahead, behind):
                    if scale != ZERO:
                        total = _push(out, cursor, product, scale, np.int64(MINUS_ONE), total, none)
                logs[which] = total
            for cell in volatile:
                local[cell] = logs[circuit[cell, 1]] if circuit[cell, 0] == HISTORY else ABSENT
            if local[requests[request, 0]] < 0:
                _copy_node(requests[request, 0], circuit, local, stack, out, cursor)
            outputs[request] = local[requests[request, 0]]
        first_operation[program + 1] = cursor[END]
        progress[0] = program + 1
