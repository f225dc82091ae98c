"""The one kernel that runs programs: values, exact gradients, Hessians and Jacobians.

Second derivatives are forward-over-reverse, along blocks of LANES directions.
"""

from typing import NamedTuple

import numpy as np

from crformula.engine.circuit import CONSTANT, MINUS_ONE, MULTIPLY_ADD, PREDICTOR
from crformula.engine.jit import LANES, add, add_two, clear, kernel, step
from crformula.engine.unary import unary

VALUES, GRADIENT, HESSIAN, JACOBIAN = range(4)
# As many blocks of directions go through a program together as fit in this many rows.
ROWS_IN_CACHE = 50_000


class Predictors(NamedTuple):
    """Linear predictors, with what depends on the cell kept apart from what depends on the animal.

    Predictor k of profile g is the sum, over entries e from ``first[k]`` up to ``first[k + 1]``, of
    ``coefficient[e] * features[g, feature[e]] * theta[column[e]]``. The last theta is 1, for offsets.
    """

    first: np.ndarray
    column: np.ndarray
    feature: np.ndarray
    coefficient: np.ndarray
    features: np.ndarray


class Programs(NamedTuple):
    """Each batch runs one program for one profile, and answers a run of requests."""

    operations: np.ndarray
    first_operation: np.ndarray
    outputs: np.ndarray
    first_output: np.ndarray
    constants: np.ndarray
    program: np.ndarray
    profile: np.ndarray
    first_request: np.ndarray
    longest: int


class Question(NamedTuple):
    """What is asked (`mode`) of the sum of each request's value times its weight, at `theta`.

    `directions` has a row for each theta, and a multiple of LANES columns.
    """

    mode: int
    theta: np.ndarray
    weights: np.ndarray
    directions: np.ndarray


class Answer(NamedTuple):
    """`result` gains the Hessian times the directions, or else a row of slopes for each request."""

    values: np.ndarray
    gradient: np.ndarray
    result: np.ndarray


class _Run(NamedTuple):
    """A batch that has been evaluated: its first request and output, and how much of the trace it fills."""

    profile: int
    request: int
    output: int
    n_outputs: int
    n_inner: int
    n_leaves: int


class _Trace(NamedTuple):
    """What one run of a program leaves for its derivatives.

    `value` and `adjoint` have a place for each operation. A row of `inner` is (operation, a, b, c), and the
    same row of `partial` holds its derivatives by a, by b and by both. A row of `leaves` is (operation, predictor).
    """

    value: np.ndarray
    adjoint: np.ndarray
    inner: np.ndarray
    partial: np.ndarray
    leaves: np.ndarray


class _Tangents(NamedTuple):
    """The slopes of the values and of the adjoints along some directions: `span` rows for each operation."""

    tangent: np.ndarray
    cotangent: np.ndarray
    span: int


class _Blocks(NamedTuple):
    """The blocks of directions in hand: `size` of them from `first` on, out of `total`."""

    first: int
    size: int
    total: int


@kernel
def aligned(spare: np.ndarray) -> np.ndarray:
    """All but LANES of the floats, in rows that do not straddle cache lines: those are several times slower."""
    shift = -np.int64(spare.ctypes.data) % (8 * LANES) // 8
    return spare[shift : shift + len(spare) - LANES]


@kernel
def sweep(
    programs: Programs, predictors: Predictors, question: Question, batches: tuple[int, int], answer: Answer
) -> None:
    """Run a range of batches, each only as far as the question needs."""
    mode, size, n_blocks = question.mode, programs.longest, question.directions.shape[1] // LANES
    span = max(1, min(n_blocks, ROWS_IN_CACHE // size)) if mode >= HESSIAN else 0
    inner, leaves = np.empty((size, 4), np.uint32), np.empty((size, 2), np.uint32)
    trace = _Trace(np.empty(size), np.empty(size), inner, np.empty((size, 4)), leaves)
    # As one block, the allocator keeps this memory between calls; as two, it pages them in afresh each time.
    rows = aligned(np.empty((2 * size * span + 1) * LANES))
    tangents = _Tangents(rows[: size * span * LANES], rows[size * span * LANES :], span)
    for batch in range(batches[0], batches[1]):
        run = _evaluate(programs, batch, predictors, question, trace, tangents)
        _read_values(programs, run, question, trace, answer.values)
        if GRADIENT <= mode <= HESSIAN:
            _pull_gradient(run, predictors, trace, answer.gradient)
        if mode < HESSIAN:
            continue
        for done in range(0, n_blocks, span):
            blocks = _Blocks(done, min(span, n_blocks - done), n_blocks)
            _push_tangents(run, predictors, trace, tangents, blocks, question.directions)
            if mode == JACOBIAN:
                _read_slopes(programs, run, tangents, blocks, answer.result)
            else:
                _pull_hessian(run, predictors, trace, tangents, blocks, answer.result)


@step
def _entry(predictors: Predictors, profile: int, e: int) -> tuple[np.uint32, float]:
    """The column and value of an entry of a profile's design."""
    # An unsigned index spares numba its test for a negative one.
    at = np.uint32(e)
    feature = predictors.features[np.uint32(profile), np.uint32(predictors.feature[at])]
    return np.uint32(predictors.column[at]), predictors.coefficient[at] * feature


@step
def _evaluate(
    programs: Programs, batch: int, predictors: Predictors, question: Question, trace: _Trace, tangents: _Tangents
) -> _Run:
    """Work out every operation's value and local derivatives."""
    program, profile = programs.program[batch], programs.profile[batch]
    operations = programs.operations[programs.first_operation[program] : programs.first_operation[program + 1]]
    value, adjoint, inner, partial, leaves = trace
    tangent, cotangent, span = tangents
    mode, theta = question.mode, question.theta
    n_inner = n_leaves = 0
    for i in range(len(operations)):
        kind, a = operations[i, 0], np.uint32(operations[i, 1])
        adjoint[i] = 0.0
        if kind >= MULTIPLY_ADD:
            b, c = np.uint32(operations[i, 2]), np.uint32(operations[i, 3])
            if kind == MULTIPLY_ADD:
                value[i] = value[a] * value[b] + value[c]
                by_a, by_b, cross = value[b], value[a], 1.0
            else:
                value[i], by_a, curvature = unary(kind, value[a], value[b])
                b, by_b, cross = a, 0.0, curvature / 2
            if mode != VALUES:
                inner[n_inner, 0], inner[n_inner, 1], inner[n_inner, 2], inner[n_inner, 3] = i, a, b, c
                partial[n_inner, 0], partial[n_inner, 1], partial[n_inner, 2] = by_a, by_b, cross
                n_inner += 1
        elif kind == PREDICTOR:
            eta = 0.0
            for e in range(predictors.first[a], predictors.first[a + 1]):
                column, x = _entry(predictors, profile, e)
                eta += x * theta[column]
            value[i], leaves[n_leaves, 0], leaves[n_leaves, 1] = eta, i, a
            n_leaves += 1
        elif kind == CONSTANT:
            value[i] = programs.constants[a]
            for k in range(span):
                clear(tangent, i * span + k)
                clear(cotangent, i * span + k)
    output, end = programs.first_output[program], programs.first_output[program + 1]
    return _Run(profile, programs.first_request[batch], output, end - output, n_inner, n_leaves)


@step
def _read_values(programs: Programs, run: _Run, question: Question, trace: _Trace, values: np.ndarray) -> None:
    """Answer the batch's requests, and give each one's weight to its adjoint."""
    for k in range(run.n_outputs):
        at = programs.outputs[run.output + k]
        values[run.request + k] = trace.value[at]
        if question.mode != VALUES:
            trace.adjoint[at] += question.weights[run.request + k]


@step
def _pull_gradient(run: _Run, predictors: Predictors, trace: _Trace, gradient: np.ndarray) -> None:
    """Carry the outputs' adjoints back to the coefficients, and weigh each second derivative by its adjoint."""
    _, adjoint, inner, partial, leaves = trace
    for n in range(run.n_inner - 1, -1, -1):
        pull = adjoint[inner[n, 0]]
        adjoint[inner[n, 1]] += pull * partial[n, 0]
        adjoint[inner[n, 2]] += pull * partial[n, 1]
        adjoint[inner[n, 3]] += pull
        partial[n, 2] = pull * partial[n, 2] if pull != 0 else 0.0
    for n in range(run.n_leaves):
        pull, leaf = adjoint[leaves[n, 0]], leaves[n, 1]
        for e in range(predictors.first[leaf], predictors.first[leaf + 1]):
            column, x = _entry(predictors, run.profile, e)
            gradient[column] += pull * x


@step
def _push_tangents(
    run: _Run, predictors: Predictors, trace: _Trace, tangents: _Tangents, blocks: _Blocks, directions: np.ndarray
) -> None:
    """Carry the directions forward to every operation, and clear the cotangents on the way."""
    _, _, inner, partial, leaves = trace
    tangent, cotangent, span = tangents
    for n in range(run.n_leaves):
        at, leaf = leaves[n, 0] * span, leaves[n, 1]
        for k in range(blocks.size):
            clear(tangent, at + k)
            clear(cotangent, at + k)
        for e in range(predictors.first[leaf], predictors.first[leaf + 1]):
            column, x = _entry(predictors, run.profile, e)
            row = column * blocks.total + blocks.first
            for k in range(blocks.size):
                add(tangent, at + k, x, directions, row + k, tangent, at + k)
    for n in range(run.n_inner):
        at, a, b, c = inner[n, 0] * span, inner[n, 1] * span, inner[n, 2] * span, inner[n, 3] * span
        by_a, by_b = partial[n, 0], partial[n, 1]
        for k in range(blocks.size):
            add_two(tangent, at + k, by_a, tangent, a + k, by_b, tangent, b + k, tangent, c + k)
            clear(cotangent, at + k)


@step
def _read_slopes(programs: Programs, run: _Run, tangents: _Tangents, blocks: _Blocks, result: np.ndarray) -> None:
    """Add the outputs' tangents to the Jacobian, from the row of their first request on."""
    for n in range(run.n_outputs):
        at, row = programs.outputs[run.output + n] * tangents.span, (run.request + n) * blocks.total + blocks.first
        for k in range(blocks.size):
            add(result, row + k, 1.0, tangents.tangent, at + k, result, row + k)


@step
def _pull_hessian(
    run: _Run, predictors: Predictors, trace: _Trace, tangents: _Tangents, blocks: _Blocks, result: np.ndarray
) -> None:
    """Carry the cotangents back to the coefficients: the slopes of what `_pull_gradient` did."""
    _, _, inner, partial, leaves = trace
    tangent, cotangent, span = tangents
    for n in range(run.n_inner - 1, -1, -1):
        at, a, b, c = inner[n, 0] * span, inner[n, 1] * span, inner[n, 2] * span, inner[n, 3] * span
        by_a, by_b, cross = partial[n, 0], partial[n, 1], partial[n, 2]
        if a == b:
            by_a, cross = by_a + by_b, 2 * cross
        # Every program opens with the constants 0, 1 and -1, to which nothing need flow back.
        b_varies, c_varies = b != a and b > MINUS_ONE * span, c > MINUS_ONE * span
        for k in range(blocks.size):
            add_two(cotangent, a + k, by_a, cotangent, at + k, cross, tangent, b + k, cotangent, a + k)
            if b_varies:
                add_two(cotangent, b + k, by_b, cotangent, at + k, cross, tangent, a + k, cotangent, b + k)
            if c_varies:
                add(cotangent, c + k, 1.0, cotangent, at + k, cotangent, c + k)
    for n in range(run.n_leaves):
        at, leaf = leaves[n, 0] * span, leaves[n, 1]
        for e in range(predictors.first[leaf], predictors.first[leaf + 1]):
            column, x = _entry(predictors, run.profile, e)
            row = column * blocks.total + blocks.first
            for k in range(blocks.size):
                add(result, row + k, x, cotangent, at + k, result, row + k)
