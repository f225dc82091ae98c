"""What the kernels read, and the memory that they work in."""

from typing import NamedTuple

import numpy as np

from crformula.engine.jit import LANES

VALUES, GRADIENT, HESSIAN, JACOBIAN = range(4)
# An operation's roles, as bits: see `segments`.
PRIVATE, IN_PLACE, OPENS_SEGMENT = 1, 2, 4
# The least room for tangents. Pages that are never touched cost nothing.
LEAST_ROWS = 200_000
# A workspace for longer programs than this is given back to the system after use.
LONGEST_KEPT = 1_000_000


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
    """Each batch runs one program for one profile, and answers a run of requests.

    In their `order`, batches with one program follow each other, so that the processor learns its branches.
    There is one of the `roles` for each operation. No segment needs more than `n_private` rows of its own.
    Up to `span` blocks of directions go through a program together. The circuit has `n_predictors` predictors.
    """

    operations: np.ndarray
    first_operation: np.ndarray
    outputs: np.ndarray
    first_output: np.ndarray
    constants: np.ndarray
    program: np.ndarray
    profile: np.ndarray
    first_request: np.ndarray
    order: np.ndarray
    longest: int
    roles: np.ndarray
    n_private: int
    span: int
    n_predictors: int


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


# What a run leaves for each operation. Its tangent is `scale` times that of its `root`, which is in `row`.
# `slope` and `bend` are a function's two derivatives. A root's `own_bend` sums the curvature of all that share it.
_TRACE = np.dtype([("slope", "f8"), ("bend", "f8"), ("scale", "f8"), ("root", "u4"), ("row", "u4")], align=True)
# An operation that joins tangents: its row is `by_a` times row `a`, and so on. `cross` weighs a with b in the Hessian.
_STEP = np.dtype(
    [(name, "u4") for name in ("operation", "row", "a", "b", "c")]
    + [(name, "f8") for name in ("by_a", "by_b", "by_c", "cross")],
    align=True,
)
# A predictor in a program, and its run of entries.
_LEAF = np.dtype([("operation", "u4"), ("first", "u4"), ("end", "u4")], align=True)
_RANGE = np.dtype([("first", "i8"), ("end", "i8")])
# An entry of the design that is not zero for the profile in hand.
_ENTRY = np.dtype([("x", "f8"), ("column", "u4")], align=True)


class Workspace(NamedTuple):
    """The memory of one thread.

    Shared steps fill `steps` from the front, and private ones from the back; `cuts` end the segments among those.
    `tangent` and `cotangent` are rows of LANES floats. For the rest see `sweep`.
    """

    value: np.ndarray
    adjoint: np.ndarray
    own_bend: np.ndarray
    use: np.ndarray
    trace: np.ndarray
    steps: np.ndarray
    cuts: np.ndarray
    leaves: np.ndarray
    tangent: np.ndarray
    cotangent: np.ndarray
    entries: np.ndarray
    run_length: np.ndarray
    zeros_ahead: np.ndarray
    reach: np.ndarray
    blocks: np.ndarray
    place_of_block: np.ndarray


def aligned_rows(n_rows: int) -> np.ndarray:
    """Zeros, in rows of LANES that do not straddle cache lines: those are several times slower."""
    spare = np.zeros((n_rows + 1) * LANES)
    shift = -spare.__array_interface__["data"][0] % (8 * LANES) // 8
    return spare[shift : shift + n_rows * LANES]


def _new_workspace(n_operations: int, n_inputs: int) -> Workspace:
    n_rows = max(2 * n_operations + 1, LEAST_ROWS)
    return Workspace(
        value=np.empty(n_operations),
        adjoint=np.empty(n_operations),
        own_bend=np.empty(n_operations),
        use=np.empty(n_operations, np.uint32),
        trace=np.empty(n_operations, _TRACE),
        steps=np.empty(n_operations, _STEP),
        cuts=np.empty(n_operations + 1, np.int64),
        leaves=np.empty(n_operations, _LEAF),
        tangent=aligned_rows(n_rows),
        cotangent=aligned_rows(n_rows),
        entries=np.empty(n_inputs, _ENTRY),
        run_length=np.empty(n_inputs + 1, np.uint32),
        zeros_ahead=np.empty(n_inputs + 1, np.uint32),
        reach=np.empty(n_inputs, _RANGE),
        blocks=np.empty(n_inputs + 1, np.int64),
        place_of_block=np.empty(n_inputs, np.int64),
    )


_idle: list[Workspace] = []


def borrow_workspace(n_operations: int, n_inputs: int) -> Workspace:
    """Room for a program, and for so many entries, features, coefficients or blocks of directions.

    It is given back for use again, since paging in fresh memory takes longer than the arithmetic that is done in it.
    """
    try:
        space = _idle.pop()
    except IndexError:
        return _new_workspace(n_operations, n_inputs)
    if len(space.value) < n_operations or len(space.entries) < n_inputs:
        return _new_workspace(max(n_operations, len(space.value)), max(n_inputs, len(space.entries)))
    return space


def give_back(space: Workspace) -> None:
    if len(space.value) <= LONGEST_KEPT:
        _idle.append(space)
