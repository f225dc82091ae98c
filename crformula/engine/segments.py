"""Cutting a long program into segments, so that its tangents stay in the processor's cache.

A segment ends with the answer to some request. An operation is private if nothing in a later segment depends on it.
Its derivatives can then be finished with its segment, and the next segment takes over its row. A running sum needs
only one row, in which each term is added in place.
"""

from itertools import pairwise

import numpy as np

from crformula.engine.circuit import MULTIPLY_ADD
from crformula.engine.jit import lean_kernel, step
from crformula.engine.records import IN_PLACE, OPENS_SEGMENT, PRIVATE, Programs
from crformula.engine.threads import in_threads

# Shorter programs fit the cache as they are.
LONG = 4000
ROWS_PER_SEGMENT = 512
OPERATIONS_PER_JOB = 300_000


def segmented(programs: Programs) -> Programs:
    """The same programs, with the roles of their operations filled in."""
    if programs.longest < LONG:
        return programs
    programs = programs._replace(roles=np.zeros(len(programs.operations), np.uint8))

    def assign(some: tuple[int, int]) -> int:
        return _assign_roles(programs, some, np.empty(programs.longest, np.int64), np.empty(programs.longest, np.bool_))

    shares = np.linspace(0, len(programs.operations), 2 + len(programs.operations) // OPERATIONS_PER_JOB)
    cuts = programs.first_operation.searchsorted(shares).tolist()
    return programs._replace(n_private=max(in_threads(assign, list(pairwise(cuts)))))


@lean_kernel
def _assign_roles(programs: Programs, some: tuple[int, int], scratch: np.ndarray, is_output: np.ndarray) -> int:
    n_private = 0
    for program in range(some[0], some[1]):
        first, end = programs.first_operation[program], programs.first_operation[program + 1]
        operations, roles = programs.operations[first:end], programs.roles[first:end]
        for i in range(end - first):
            is_output[i] = False
        for k in range(programs.first_output[program], programs.first_output[program + 1]):
            is_output[programs.outputs[k]] = True
        n_private = max(n_private, _cut(operations, is_output, scratch, roles))
        _mark_private(operations, scratch, roles)
    return n_private


@step
def _cut(operations: np.ndarray, is_output: np.ndarray, uses: np.ndarray, roles: np.ndarray) -> int:
    """Mark the running sums, and where each segment opens. Returns the most rows that one can need."""
    for i in range(len(operations)):
        uses[i] = is_output[i]
        if operations[i, 0] >= MULTIPLY_ADD:
            for operand in range(1, 4):
                uses[operations[i, operand]] += 1
    roles[0], opening, n_rows, most = OPENS_SEGMENT, 0, 0, 0
    for i in range(1, len(operations)):
        if n_rows >= ROWS_PER_SEGMENT and is_output[i - 1]:
            roles[i], opening, n_rows = OPENS_SEGMENT, i, 0
        if operations[i, 0] == MULTIPLY_ADD:
            c = operations[i, 3]
            if uses[c] == 1 and c >= opening and operations[c, 0] == MULTIPLY_ADD:
                roles[i] |= IN_PLACE  # The whole sum takes at most the one row that was counted for its first term.
            else:
                n_rows += 1
                most = max(most, n_rows)
    return most


@step
def _mark_private(operations: np.ndarray, last_use: np.ndarray, roles: np.ndarray) -> None:
    """`last_use` is the last operation that depends on each, directly or not."""
    end = len(operations)
    for i in range(end):
        last_use[i] = i
    for i in range(len(operations) - 1, -1, -1):
        if last_use[i] < end:
            roles[i] |= PRIVATE
        if operations[i, 0] >= MULTIPLY_ADD:
            for operand in range(1, 4):
                used = operations[i, operand]
                last_use[used] = max(last_use[used], last_use[i])
        if roles[i] & OPENS_SEGMENT:
            end = i
