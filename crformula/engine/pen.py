"""Writing the operations of a program: new ones, those that may be there already, and copies of a circuit's nodes."""

from typing import NamedTuple

import numpy as np

from crformula.engine import circuit
from crformula.engine.jit import step

# numba would compile a step afresh for each plain integer that it is passed, but not for NumPy's.
ABSENT, ZERO, ONE, MINUS_ONE = np.array([-1, circuit.ZERO, circuit.ONE, circuit.MINUS_ONE], np.int64)
CONSTANT, MULTIPLY_ADD, LOG, RESCALE = np.array(
    [circuit.CONSTANT, circuit.MULTIPLY_ADD, circuit.LOG, circuit.RESCALE], np.int64
)
# The table of operations already written has at most this many places, of which a search tries a few.
MOST_REMEMBERED, MOST_TRIES = 2**20, 8
# Places in the cursor: the next free operation, the first one of the present program, and the tries of a search,
# which are none until that program has a knot.
END, BEGIN, TRIES = 0, 1, 2


class Pen(NamedTuple):
    """Where operations are written. `remembered` is a hash table of their places."""

    operations: np.ndarray
    cursor: np.ndarray
    remembered: np.ndarray


class Copies(NamedTuple):
    """The circuit's nodes, and the `local` place of each in the present program."""

    nodes: np.ndarray
    local: np.ndarray
    stack: np.ndarray


@step
def push(pen: Pen, kind: int, a: int, b: int, c: int, origin: int) -> int:
    """Write an operation, and return its place in the program."""
    out, cursor, _ = pen
    at = cursor[END]
    out[at, 0], out[at, 1], out[at, 2], out[at, 3], out[at, 4] = kind, a, b, c, origin
    cursor[END] = at + 1
    return at - cursor[BEGIN]


@step
def push_once(pen: Pen, kind: int, a: int, b: int, c: int) -> int:
    """The place of an operation of the chain. Once there is a knot, it may have been written already."""
    out, cursor, remembered = pen
    mixed = ((a * 1_000_003 + b) * 1_000_003 + c) * 0x2545F4914F6CDD1D >> 32
    for attempt in range(cursor[TRIES]):
        place = (mixed + attempt) & (len(remembered) - 1)
        at = remembered[place]
        if at <= cursor[BEGIN]:  # Empty, or left by an earlier program.
            remembered[place] = cursor[END]
            break
        if out[at, 0] == kind and out[at, 1] == a and out[at, 2] == b and out[at, 3] == c:
            return at - cursor[BEGIN]
    return push(pen, kind, a, b, c, ABSENT)


@step
def copy_node(node: int, copies: Copies, pen: Pen) -> int:
    """A circuit node's place in the program. If it has none, bring it in after whatever it needs."""
    nodes, local, stack = copies
    depth = 0
    stack[0] = node
    while local[node] < 0:
        top = stack[depth]
        kind, a, b, c = nodes[top, 0], nodes[top, 1], nodes[top, 2], nodes[top, 3]
        if kind >= MULTIPLY_ADD:
            if min(local[a], local[b], local[c]) < 0:
                depth += 1
                if local[a] < 0:
                    stack[depth] = a
                else:
                    stack[depth] = b if local[b] < 0 else c
                continue
            a, b, c = local[a], local[b], local[c]
        local[top] = push(pen, kind, a, b, c, top)
        depth -= 1
    return local[node]
