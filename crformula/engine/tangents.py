"""Hessians and Jacobians of a program that has been evaluated: forward over reverse, along blocks of LANES directions.

Four things keep that cheap. An operation with one source of variation, such as 1 - expit(eta), only rescales the
tangent of its root, so just the operations that join tangents become steps. A Hessian needs no tangents for a sum of
logs, nor for a product that is only logged. A block of directions that moves none of the animal's coefficients is
left out. And a long program is taken a segment at a time (see `segments`).
"""

from typing import NamedTuple

import numpy as np

from crformula.engine.circuit import LOG, MINUS_ONE, MULTIPLY_ADD, ZERO
from crformula.engine.jit import LANES, add, add_two, clear, join, outline, scaled, step
from crformula.engine.records import HESSIAN, IN_PLACE, OPENS_SEGMENT, PRIVATE, Programs, Question, Workspace

# Among so few blocks, looking for one to leave out takes longer than doing it.
FEW_BLOCKS = 3
# How the answers depend on an operation, as bits: in proportion to it, or to its log. Both mean in any other way.
SUMMED, LOGGED, TANGLED = 1, 2, 3


class Run(NamedTuple):
    """A batch that has been evaluated. `request` is the first that its `outputs` answer."""

    operations: np.ndarray
    roles: np.ndarray
    outputs: np.ndarray
    request: int
    n_leaves: int


class _Tangent(NamedTuple):
    """An operation's tangent is `scale` times that of its `root`, which is in `row`."""

    root: int
    row: int
    scale: float


class _Plan(NamedTuple):
    """How much of the workspace a run's steps fill."""

    n_rows: int
    n_shared: int
    n_segments: int


class _Blocks(NamedTuple):
    """The blocks of directions in hand: `size` of the workspace's list from `first` on. There are `total` in all."""

    first: int
    size: int
    total: int


@step
def find_reach(directions: np.ndarray, reach: np.ndarray) -> None:
    """The range of the blocks of directions that move each coefficient."""
    for column in range(len(directions)):
        first, end = 0, len(directions[column])
        while first < end and directions[column, first] == 0:
            first += 1
        while first < end and directions[column, end - 1] == 0:
            end -= 1
        reach[column].first, reach[column].end = first // LANES, (end + LANES - 1) // LANES if first < end else 0


@outline
def differentiate(run: Run, programs: Programs, question: Question, space: Workspace, result: np.ndarray) -> None:
    """Add a run's part to the Hessian times the directions, or else its requests' rows to the Jacobian."""
    is_hessian, total = question.mode == HESSIAN, len(question.directions[0]) // LANES
    n_blocks = _choose_blocks(run, total, space)
    plan = _plan_steps(run, programs.n_private, is_hessian, space)
    span = min(programs.span, len(space.tangent) // LANES // plan.n_rows)
    for first in range(0, n_blocks, span):
        blocks = _Blocks(first, min(span, n_blocks - first), total)
        _seed_leaves(run, blocks, question.directions, space)
        # The shared steps go forward first and back last. Between them, each segment goes forward and back.
        for part in range(plan.n_segments + 2):
            low, high = 0, plan.n_shared
            is_segment = 0 < part <= plan.n_segments
            if is_segment:
                low, high = space.cuts[part], space.cuts[part - 1]
            if part <= plan.n_segments:
                _push(space.steps[low:high], is_segment, blocks.size, space)
            if part > 0 and is_hessian:
                _pull(space.steps[low:high], is_segment, blocks.size, space)
        if is_hessian:
            _read_hessian(run, blocks, space, result)
        else:
            _read_slopes(run, blocks, space, result)


@step
def _choose_blocks(run: Run, total: int, space: Workspace) -> int:
    """List the blocks of directions that move some predictor of the run, and count them."""
    place, n_blocks = space.place_of_block, 0
    for block in range(total):
        place[block] = total <= FEW_BLOCKS
    for e in range(space.leaves[run.n_leaves - 1].end if run.n_leaves and total > FEW_BLOCKS else 0):
        reach = space.reach[space.entries[e].column]
        for block in range(reach.first, reach.end):
            place[block] = 1
    for block in range(total):
        space.blocks[n_blocks] = block
        place[block], n_blocks = n_blocks, n_blocks + place[block]
    return n_blocks


@step
def pass_on_use(operations: np.ndarray, i: int, space: Workspace) -> None:
    """Tell an operation's inputs how they are used. If it needs no tangent itself, hand them its curvature."""
    kind, a, b, c = operations[i, 0], operations[i, 1], operations[i, 2], operations[i, 3]
    value, use, own_bend = space.value, space.use, space.own_bend
    used, bend = use[i], own_bend[i]
    if kind > MULTIPLY_ADD:
        traced, pull = space.trace[i], space.adjoint[i]
        use[a] |= LOGGED if kind == LOG and used == SUMMED else TANGLED
        if kind == LOG:  # Its own bend, minus its slope squared, can overflow where this product does not.
            own_bend[a] += (bend - pull) * traced.slope * traced.slope
        else:
            own_bend[a] += bend * traced.slope * traced.slope + (pull * traced.bend if pull != 0 else 0.0)
    elif used == SUMMED and b <= MINUS_ONE:  # b is 0, 1 or -1.
        use[a] |= SUMMED
        use[c] |= SUMMED
    elif used == LOGGED and c == ZERO:  # log(a b) = log(a) + log(b)
        own_bend[a] += bend * value[b] * value[b]
        own_bend[b] += bend * value[a] * value[a]
        use[a] |= LOGGED
        use[b] |= LOGGED
    else:
        use[i] = use[a] = use[b] = use[c] = TANGLED


@step
def _read(trace: np.ndarray, at: int) -> _Tangent:
    """A copy, which stays in the processor's registers while the trace is written to."""
    return _Tangent(trace[at].root, trace[at].row, trace[at].scale)


@step
def _plan_steps(run: Run, n_private: int, is_hessian: bool, space: Workspace) -> _Plan:
    """Give each operation its root and row. Row 0 is the constants'. The private rows follow, then the shared."""
    operations, value, trace, own_bend = run.operations, space.value, space.trace, space.own_bend
    next_private, next_shared, n_shared, back, n_segments, n_leaves = 1, 1 + n_private, 0, len(space.steps), 0, 0
    for i in range(len(operations)):
        kind, role, here, pull = operations[i, 0], run.roles[i], trace[i], space.adjoint[i]
        if role & OPENS_SEGMENT and is_hessian:
            space.cuts[n_segments], n_segments, next_private = back, n_segments + 1, 1
        if kind < MULTIPLY_ADD or (kind == MULTIPLY_ADD and is_hessian and space.use[i] != TANGLED):
            here.root, here.row, here.scale = 0, 0, 0.0
            if n_leaves < run.n_leaves and space.leaves[n_leaves].operation == i:
                here.root, here.row, here.scale = i, next_shared, 1.0
                n_leaves, next_shared = n_leaves + 1, next_shared + 1
            continue
        at_a, at_b, at_c = operations[i, 1], operations[i, 2], operations[i, 3]
        a = _read(trace, at_a)
        if kind > MULTIPLY_ADD:
            here.root, here.row, here.scale = a.root, a.row, here.slope * a.scale
            continue
        b, c = _read(trace, at_b), _read(trace, at_c)
        by_a, by_b = value[at_b] * a.scale if a.root else 0.0, value[at_a] * b.scale if b.root else 0.0
        cross, root = pull * a.scale * b.scale, max(a.root, b.root, c.root)
        # Is each root either 0 or the highest? One test for all three is quicker than a branch for each.
        if min(a.root, root - a.root) | min(b.root, root - b.root) | min(c.root, root - c.root) == 0:
            here.root, here.row, here.scale = root, trace[root].row, by_a + by_b + c.scale
            own_bend[root] += 2 * cross + own_bend[i] * here.scale * here.scale
            continue
        is_private = role & PRIVATE != 0 and is_hessian
        if role & IN_PLACE and c.root == at_c:
            row = c.row
        elif is_private and next_private <= n_private:
            row, next_private = next_private, next_private + 1
        else:
            row, next_shared = next_shared, next_shared + 1
        if is_private:
            slot = back = back - 1
        else:
            slot, n_shared = n_shared, n_shared + 1
        here.root, here.row, here.scale = i, row, 1.0
        joined = space.steps[slot]
        joined.operation, joined.row, joined.a, joined.b, joined.c = i, row, a.row, b.row, c.row
        joined.by_a, joined.by_b, joined.by_c, joined.cross = by_a, by_b, c.scale, cross
    space.cuts[n_segments] = back
    return _Plan(next_shared, n_shared, n_segments)


@step
def _seed_leaves(run: Run, blocks: _Blocks, directions: np.ndarray, space: Workspace) -> None:
    """The predictors' slopes along the directions."""
    tangent, span = space.tangent, blocks.size
    lowest, highest = space.blocks[blocks.first], space.blocks[blocks.first + span - 1]
    for k in range(span):
        clear(tangent, k)
        clear(space.cotangent, k)
    for n in range(run.n_leaves):
        leaf = space.leaves[n]
        at, bend = space.trace[leaf.operation].row * span, space.own_bend[leaf.operation]
        for k in range(span):
            clear(tangent, at + k)
        for e in range(leaf.first, leaf.end):
            entry = space.entries[e]
            reach, x, row = space.reach[entry.column], entry.x, entry.column * blocks.total
            for block in range(max(reach.first, lowest), min(reach.end, highest + 1)):
                k = at + space.place_of_block[block] - blocks.first
                add(tangent, k, x, directions, row + block, tangent, k)
        for k in range(span):
            scaled(space.cotangent, at + k, bend, tangent, at + k)


@step
def _push(steps: np.ndarray, is_reversed: bool, span: int, space: Workspace) -> None:
    """Carry the tangents forward, and start each cotangent with its row's own curvature."""
    tangent, cotangent = space.tangent, space.cotangent
    for n in range(len(steps)):
        joined = steps[len(steps) - 1 - n if is_reversed else n]
        at, a, b, c = joined.row * span, joined.a * span, joined.b * span, joined.c * span
        by_a, by_b, by_c, bend = joined.by_a, joined.by_b, joined.by_c, space.own_bend[joined.operation]
        for k in range(span):
            join(tangent, at + k, by_a, tangent, a + k, by_b, tangent, b + k, by_c, tangent, c + k)
            scaled(cotangent, at + k, bend, tangent, at + k)


@step
def _pull(steps: np.ndarray, is_reversed: bool, span: int, space: Workspace) -> None:
    """Carry the cotangents back: the slopes of what the gradient's pass did."""
    tangent, cotangent = space.tangent, space.cotangent
    for n in range(len(steps)):
        joined = steps[n if is_reversed else len(steps) - 1 - n]
        at, a, b, c = joined.row * span, joined.a * span, joined.b * span, joined.c * span
        by_a, by_b, by_c, cross = joined.by_a, joined.by_b, joined.by_c, joined.cross
        c_flows = c != 0 and c != at
        for k in range(span):
            add_two(cotangent, a + k, by_a, cotangent, at + k, cross, tangent, b + k, cotangent, a + k)
            add_two(cotangent, b + k, by_b, cotangent, at + k, cross, tangent, a + k, cotangent, b + k)
            if c_flows:
                add(cotangent, c + k, by_c, cotangent, at + k, cotangent, c + k)


@step
def _read_hessian(run: Run, blocks: _Blocks, space: Workspace, result: np.ndarray) -> None:
    """Carry the predictors' cotangents to their coefficients."""
    for n in range(run.n_leaves):
        leaf = space.leaves[n]
        at = space.trace[leaf.operation].row * blocks.size
        for e in range(leaf.first, leaf.end):
            entry = space.entries[e]
            x, first = entry.x, entry.column * blocks.total
            for k in range(blocks.size):
                row = first + space.blocks[blocks.first + k]
                add(result, row, x, space.cotangent, at + k, result, row)


@step
def _read_slopes(run: Run, blocks: _Blocks, space: Workspace, result: np.ndarray) -> None:
    """Put the outputs' tangents in the Jacobian, from the row of their first request on."""
    for n in range(len(run.outputs)):
        output = space.trace[run.outputs[n]]
        for k in range(blocks.size if output.root else 0):
            row = (run.request + n) * blocks.total + space.blocks[blocks.first + k]
            scaled(result, row, output.scale, space.tangent, output.row * blocks.size + k)
