"""The one kernel that runs programs: values and exact gradients here, Hessians and Jacobians in `tangents`."""

import numpy as np

from crformula.engine.circuit import CONSTANT, MULTIPLY_ADD, PREDICTOR
from crformula.engine.jit import lean_kernel, step
from crformula.engine.records import GRADIENT, HESSIAN, VALUES, Answer, Predictors, Programs, Question, Workspace
from crformula.engine.spans import spans
from crformula.engine.tangents import SUMMED, Run, differentiate, find_reach, pass_on_use
from crformula.engine.unary import unary

__all__ = ["Predictors", "sweep"]


def sweep(
    programs: Programs,
    predictors: Predictors,
    question: Question,
    batches: tuple[int, int],
    answer: Answer,
    space: Workspace,
) -> None:
    """Run a range of batches, each only as far as the question needs."""
    # numba takes longer to check the types of named tuples than to run a small program.
    _sweep(tuple(programs), tuple(predictors), tuple(question), batches, tuple(answer), tuple(space))


@lean_kernel
def _sweep(
    all_programs: tuple, all_predictors: tuple, asked: tuple, batches: tuple[int, int], answered: tuple, memory: tuple
) -> None:
    programs, predictors = Programs(*spans(all_programs)), Predictors(*spans(all_predictors))
    question, answer, space = Question(*spans(asked)), Answer(*spans(answered)), Workspace(*spans(memory))
    _find_runs(predictors, space.run_length)
    find_reach(question.directions, space.reach)
    for turn in range(batches[0], batches[1]):
        batch = programs.order[turn]
        program = programs.program[batch]
        first, end = programs.first_operation[program], programs.first_operation[program + 1]
        operations, features = programs.operations[first:end], predictors.features[programs.profile[batch]]
        _count_zeros(features, space.zeros_ahead)
        n_leaves = _evaluate(operations, programs.constants, predictors, features, question.theta, space)
        outputs = programs.outputs[programs.first_output[program] : programs.first_output[program + 1]]
        run = Run(operations, programs.roles[first:end], outputs, programs.first_request[batch], n_leaves)
        _read_values(run, question, space, answer.values)
        if GRADIENT <= question.mode <= HESSIAN:
            _pull_gradient(run, question.mode == HESSIAN, space, answer.gradient)
        if question.mode >= HESSIAN:
            differentiate(run, programs, question, space, answer.result)


@step
def _find_runs(predictors: Predictors, run_length: np.ndarray) -> None:
    """How many entries from each one on have consecutive features, as the levels of a factor do."""
    feature = predictors.feature
    for e in range(len(feature) - 1, -1, -1):
        goes_on = e + 1 < len(feature) and feature[e + 1] == feature[e] + 1
        run_length[e] = run_length[e + 1] + 1 if goes_on else 1


@step
def _count_zeros(features: np.ndarray, zeros_ahead: np.ndarray) -> None:
    """How many of a profile's features from each one on are zero."""
    count = 0
    for f in range(len(features) - 1, -1, -1):
        count = count + 1 if features[f] == 0 else 0
        zeros_ahead[f] = count


@step
def _predict(
    predictors: Predictors, which: int, features: np.ndarray, theta: np.ndarray, space: Workspace, n_entries: int
) -> tuple[float, int]:
    """A predictor's value. Its entries that count join the `n_entries` of the workspace, whose new number is given."""
    eta, e, end = 0.0, np.int64(predictors.first[which]), np.int64(predictors.first[which + 1])
    while e < end:
        feature, column = predictors.feature[e], predictors.column[e]
        if space.zeros_ahead[feature]:
            # An animal has one of a factor's levels, and the others are passed over in one move.
            e += min(space.zeros_ahead[feature], space.run_length[e])
            continue
        x = predictors.coefficient[e] * features[feature]
        eta += x * theta[column]
        entry = space.entries[n_entries]
        entry.x, entry.column = x, column
        n_entries += column != len(theta) - 1  # Nothing is differentiated by an offset.
        e += 1
    return eta, n_entries


@step
def _evaluate(
    operations: np.ndarray,
    constants: np.ndarray,
    predictors: Predictors,
    features: np.ndarray,
    theta: np.ndarray,
    space: Workspace,
) -> int:
    """Work out every operation's value. Returns the number of leaves: the predictors that have coefficients."""
    value, n_leaves, n_entries = space.value, 0, np.int64(0)
    for i in range(len(operations)):
        kind, a = operations[i, 0], operations[i, 1]
        space.adjoint[i], space.own_bend[i], space.use[i] = 0.0, 0.0, 0
        if kind == MULTIPLY_ADD:
            value[i] = value[a] * value[operations[i, 2]] + value[operations[i, 3]]
        elif kind > MULTIPLY_ADD:
            traced, b, c = space.trace[i], operations[i, 2], operations[i, 3]
            value[i], traced.slope, traced.bend = unary(kind, value[a], value[b], value[c])
        elif kind == PREDICTOR:
            leaf = space.leaves[n_leaves]
            leaf.operation, leaf.first = i, n_entries
            value[i], n_entries = _predict(predictors, a, features, theta, space, n_entries)
            leaf.end = n_entries
            n_leaves += leaf.end > leaf.first
        elif kind == CONSTANT:
            value[i] = constants[a]
    return n_leaves


@step
def _read_values(run: Run, question: Question, space: Workspace, values: np.ndarray) -> None:
    """Answer the batch's requests, and give each one's weight to its adjoint."""
    for k in range(len(run.outputs)):
        at = run.outputs[k]
        values[run.request + k] = space.value[at]
        if question.mode != VALUES:
            space.adjoint[at] += question.weights[run.request + k]
            space.use[at] = SUMMED


@step
def _pull_gradient(run: Run, is_hessian: bool, space: Workspace, gradient: np.ndarray) -> None:
    """Carry the outputs' adjoints back to the coefficients."""
    operations, value, adjoint = run.operations, space.value, space.adjoint
    for i in range(len(operations) - 1, -1, -1):
        kind, a, pull = operations[i, 0], operations[i, 1], adjoint[i]
        if kind == MULTIPLY_ADD:
            b, c = operations[i, 2], operations[i, 3]
            adjoint[a] += pull * value[b]
            adjoint[b] += pull * value[a]
            adjoint[c] += pull
        elif kind > MULTIPLY_ADD:
            adjoint[a] += pull * space.trace[i].slope
        if is_hessian and kind >= MULTIPLY_ADD:
            pass_on_use(operations, i, space)
    for n in range(run.n_leaves):
        leaf = space.leaves[n]
        pull = adjoint[leaf.operation]
        for e in range(leaf.first, leaf.end):
            entry = space.entries[e]
            gradient[entry.column] += pull * entry.x
