"""The one kernel that runs programs: values, exact gradients, Hessians and Jacobians.

Second derivatives are forward-over-reverse, along blocks of LANES directions.
"""

import math
from typing import NamedTuple

import numpy as np

from crformula.engine.circuit import (
    CONSTANT,
    EXP,
    EXPIT,
    EXPM1,
    LOG,
    MINUS_ONE,
    MULTIPLY_ADD,
    NORMAL_CDF,
    POWER,
    PREDICTOR,
    RECIPROCAL,
    SINE,
)
from crformula.engine.jit import LANES, add, add_two, clear, kernel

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


@kernel
def aligned(spare: np.ndarray) -> np.ndarray:
    """All but LANES of the floats, in rows that do not straddle cache lines: those are several times slower."""
    shift = -np.int64(spare.ctypes.data) % (8 * LANES) // 8
    return spare[shift : shift + len(spare) - LANES]


@kernel
def _unary(kind: int, x: float, exponent: float) -> tuple[float, float, float]:
    """A function's value and its first two derivatives."""
    if kind == EXPIT:
        small = math.exp(-abs(x))
        large = 1 / (1 + small)
        value, slope = large if x >= 0 else small * large, small * large * large
        return value, slope, slope * (1 - 2 * value)
    if kind == LOG:
        return (math.log(x), 1 / x, -1 / (x * x)) if x != 0 else (-math.inf, 0.0, 0.0)
    if kind == EXP:
        value = math.exp(x)
        return value, value, value
    if kind == RECIPROCAL:
        value = 1 / x
        return value, -value * value, 2 * value * value * value
    if kind == POWER:
        if x == 0:
            return 0.0, 0.0, 0.0
        value = x**exponent
        return value, exponent * value / x, exponent * (exponent - 1) * value / x / x
    if kind == EXPM1:
        slope = math.exp(x)
        return math.expm1(x), slope, slope
    if kind == NORMAL_CDF:
        slope = math.exp(-x * x / 2) / math.sqrt(2 * math.pi)
        return math.erfc(-x / math.sqrt(2.0)) / 2, slope, -x * slope
    if kind == SINE:
        return math.sin(x), math.cos(x), -math.sin(x)
    return 1 / x if x > 0 else 1.0, 0.0, 0.0  # RESCALE: the factor cancels, so it counts as a constant.


@kernel
def sweep(
    programs: Programs,
    predictors: Predictors,
    theta: np.ndarray,
    directions: np.ndarray,
    weights: np.ndarray,
    mode: int,
    low: int,
    high: int,
    values: np.ndarray,
    gradient: np.ndarray,
    result: np.ndarray,
) -> None:
    """Run batches `low` to `high`, for the sum of each request's value times its weight.

    `directions` has a row for each theta, and a multiple of LANES columns. `result` gains the
    Hessian times the directions, or else a row of slopes for each request.
    """
    operations, outputs, constants = programs.operations, programs.outputs, programs.constants
    first, column, feature, coefficient, features = predictors
    size = programs.longest
    value, adjoint, partial = np.empty(size), np.empty(size), np.empty((size, 4))
    inner, leaves = np.empty((size, 4), np.uint32), np.empty((size, 2), np.uint32)
    n_blocks = directions.shape[1] // LANES
    span = max(1, min(n_blocks, ROWS_IN_CACHE // size))
    wide = size * span if mode >= HESSIAN else 1
    # As one block, the allocator keeps this memory between calls; as two, it pages them in afresh each time.
    rows = aligned(np.empty((2 * wide + 1) * LANES))
    tangent, cotangent = rows[: wide * LANES], rows[wide * LANES :]

    for batch in range(low, high):
        program, profile = programs.program[batch], programs.profile[batch]
        begin, request = programs.first_operation[program], programs.first_request[batch]
        length = programs.first_operation[program + 1] - begin
        output = programs.first_output[program]
        n_outputs = programs.first_output[program + 1] - output
        n_inner = n_leaves = 0
        steps = operations[begin : begin + length]
        for i in range(length):
            # An unsigned index spares numba its test for a negative one.
            kind, a = steps[i, 0], np.uint32(steps[i, 1])
            adjoint[i] = 0.0
            if kind >= MULTIPLY_ADD:
                b, c = np.uint32(steps[i, 2]), np.uint32(steps[i, 3])
                if kind == MULTIPLY_ADD:
                    value[i] = value[a] * value[b] + value[c]
                    by_a, by_b, cross = value[b], value[a], 1.0
                else:
                    value[i], by_a, curvature = _unary(kind, value[a], value[b])
                    b, by_b, cross = a, 0.0, curvature / 2
                if mode != VALUES:
                    inner[n_inner, 0], inner[n_inner, 1], inner[n_inner, 2], inner[n_inner, 3] = i, a, b, c
                    partial[n_inner, 0], partial[n_inner, 1], partial[n_inner, 2] = by_a, by_b, cross
                    n_inner += 1
            elif kind == PREDICTOR:
                eta = 0.0
                for e in range(first[a], first[a + 1]):
                    eta += coefficient[e] * features[profile, feature[e]] * theta[column[e]]
                value[i], leaves[n_leaves, 0], leaves[n_leaves, 1] = eta, i, a
                n_leaves += 1
            elif kind == CONSTANT:
                value[i] = constants[a]
                for k in range(span if mode >= HESSIAN else 0):
                    clear(tangent, i * span + k)
                    clear(cotangent, i * span + k)
        for k in range(n_outputs):
            values[request + k] = value[outputs[output + k]]
        if mode == VALUES:
            continue

        if mode != JACOBIAN:
            for k in range(n_outputs):
                adjoint[outputs[output + k]] += weights[request + k]
            for n in range(n_inner - 1, -1, -1):
                pull = adjoint[inner[n, 0]]
                adjoint[inner[n, 1]] += pull * partial[n, 0]
                adjoint[inner[n, 2]] += pull * partial[n, 1]
                adjoint[inner[n, 3]] += pull
                partial[n, 2] = pull * partial[n, 2] if pull != 0 else 0.0
            for n in range(n_leaves):
                pull, leaf = adjoint[leaves[n, 0]], leaves[n, 1]
                for e in range(first[leaf], first[leaf + 1]):
                    gradient[column[e]] += pull * coefficient[e] * features[profile, feature[e]]
        if mode == GRADIENT:
            continue

        for done in range(0, n_blocks, span):
            blocks = range(min(span, n_blocks - done))
            for n in range(n_leaves):
                at, leaf = leaves[n, 0] * span, leaves[n, 1]
                for k in blocks:
                    clear(tangent, at + k)
                    clear(cotangent, at + k)
                for e in range(first[leaf], first[leaf + 1]):
                    x, row = coefficient[e] * features[profile, feature[e]], column[e] * n_blocks + done
                    for k in blocks:
                        add(tangent, at + k, x, directions, row + k, tangent, at + k)
            for n in range(n_inner):
                at, a, b, c = inner[n, 0] * span, inner[n, 1] * span, inner[n, 2] * span, inner[n, 3] * span
                by_a, by_b = partial[n, 0], partial[n, 1]
                for k in blocks:
                    add_two(tangent, at + k, by_a, tangent, a + k, by_b, tangent, b + k, tangent, c + k)
                    clear(cotangent, at + k)
            if mode == JACOBIAN:
                for n in range(n_outputs):
                    at, row = outputs[output + n] * span, (request + n) * n_blocks + done
                    for k in blocks:
                        add(result, row + k, 1.0, tangent, at + k, result, row + k)
                continue
            for n in range(n_inner - 1, -1, -1):
                at, a, b, c = inner[n, 0] * span, inner[n, 1] * span, inner[n, 2] * span, inner[n, 3] * span
                by_a, by_b, cross = partial[n, 0], partial[n, 1], partial[n, 2]
                if a == b:
                    by_a, cross = by_a + by_b, 2 * cross
                # Every program opens with the constants 0, 1 and -1, to which nothing need flow back.
                b_varies, c_varies = b != a and b > MINUS_ONE * span, c > MINUS_ONE * span
                for k in blocks:
                    add_two(cotangent, a + k, by_a, cotangent, at + k, cross, tangent, b + k, cotangent, a + k)
                    if b_varies:
                        add_two(cotangent, b + k, by_b, cotangent, at + k, cross, tangent, a + k, cotangent, b + k)
                    if c_varies:
                        add(cotangent, c + k, 1.0, cotangent, at + k, cotangent, c + k)
            for n in range(n_leaves):
                at, leaf = leaves[n, 0] * span, leaves[n, 1]
                for e in range(first[leaf], first[leaf + 1]):
                    x, row = coefficient[e] * features[profile, feature[e]], column[e] * n_blocks + done
                    for k in blocks:
                        add(result, row + k, x, cotangent, at + k, result, row + k)
