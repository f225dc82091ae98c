"""From requests to programs: batches, those that are alike, and the room that their operations take."""

from itertools import chain

import numpy as np

from crformula.engine.chain import Histories, Trellis
from crformula.engine.circuit import HISTORY, MULTIPLY_ADD, PREDICTOR, Circuit
from crformula.engine.fusion import fused
from crformula.engine.grouping import distinct_rows, first_equal_runs
from crformula.engine.memory import memory_limit
from crformula.engine.records import Programs
from crformula.engine.unroll import Order, Written, unroll
from crformula.errors import DataError

# Larger programs share more, above all where captures tell the state, but take more memory and fewer threads.
REQUESTS_PER_PROGRAM, REQUESTS_WITH_KNOTS = 256, 4096
BLOCKS_AT_ONCE = 16
# With fewer requests x layers than this, joining layers takes longer than it saves.
WORTH_FUSING = 30_000
FIRST_ROOM, MOST_OPERATIONS = 1_000_000, 200_000_000
# An operation is stored in 21 bytes, and abundance writes a second tape that is longer than the likelihood's.
BYTES_PER_OPERATION = 64


def compile_programs(
    circuit: Circuit, trellis: Trellis, histories: Histories, profile: np.ndarray, requests: np.ndarray
) -> tuple[Programs, Trellis]:
    """Cut the requests into batches, and write one program for each distinct batch. Gives the chain as it was used."""
    first_request = _batches(trellis, profile)
    program, distinct, first_output = _distinct_batches(requests, first_request)
    nodes = _as_table(circuit, first=0)
    volatile = _volatile(nodes)
    if len(distinct) * len(trellis.slot) > WORTH_FUSING:
        trellis = fused(circuit, trellis, len(distinct) / (len(first_output) - 1))
        nodes = np.vstack([nodes, _as_table(circuit, first=len(nodes))])
    order = Order(nodes, volatile, distinct, first_output)
    operations, first_operation, outputs = _write(trellis, histories, order)
    programs = Programs(
        operations=operations,
        first_operation=first_operation,
        outputs=outputs,
        first_output=first_output,
        constants=np.array(circuit.constants),
        program=program,
        profile=profile[first_request[:-1]],
        first_request=first_request,
        order=np.argsort(program, kind="stable"),
        longest=int((first_operation[1:] - first_operation[:-1]).max(initial=1)),
        roles=np.zeros(len(operations), np.uint8),
        n_private=0,
        span=BLOCKS_AT_ONCE,
        n_predictors=1 + int(nodes[nodes[:, 0] == PREDICTOR, 1].max(initial=-1)),
    )
    return programs, trellis


def _as_table(circuit: Circuit, first: int) -> np.ndarray:
    operations = circuit.operations[first:]
    return np.fromiter(chain.from_iterable(operations), np.int64, 4 * len(operations)).reshape(-1, 4)


def _volatile(nodes: np.ndarray) -> np.ndarray:
    """The nodes that depend on a history."""
    found = set((nodes[:, 0] == HISTORY).nonzero()[0].tolist())
    first = min(found, default=len(nodes))
    for index, (kind, a, b, c) in enumerate(nodes[first:].tolist(), first):
        if kind >= MULTIPLY_ADD and (a in found or b in found or c in found):
            found.add(index)
    return np.array(sorted(found), np.int64)


def _batches(trellis: Trellis, profile: np.ndarray) -> np.ndarray:
    """Where each batch of requests begins, and the last ends. Those of a profile are cut into equal parts."""
    bordered = np.concatenate([[-1], profile, [-1]])
    ends = (bordered[1:] != bordered[:-1]).nonzero()[0]
    counts = ends[1:] - ends[:-1]
    if counts.max(initial=0) <= REQUESTS_PER_PROGRAM:
        return ends if len(ends) else np.zeros(1, np.int64)
    n_parts = -(-counts // (REQUESTS_WITH_KNOTS if _captures_tell_state(trellis) else REQUESTS_PER_PROGRAM))
    within = np.arange(len(profile)) - np.repeat(ends[:-1], counts)
    return np.append(np.flatnonzero(within % np.repeat(-(-counts // n_parts), counts) == 0), len(profile))


def _captures_tell_state(trellis: Trellis) -> bool:
    """Whether all the edges of a layer that record the same capture lead to one state."""
    seen = (trellis.symbol > 0).nonzero()[0]
    if not len(seen):
        return False
    symbol, target = trellis.symbol[seen], trellis.target[seen]
    record = trellis.first_edge.searchsorted(seen, side="right") * symbol.max() + symbol
    one_target = np.empty(record.max() + 1, np.int64)
    one_target[record] = target
    return bool((one_target[record] == target).all())


def _distinct_batches(requests: np.ndarray, first_request: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each batch's program, the requests of all the programs, and where each program's begin."""
    if len(first_request) <= 2:
        return np.zeros(len(first_request) - 1, np.int64), requests, first_request
    if len(first_request) > len(requests) > REQUESTS_PER_PROGRAM:  # Every batch is one request.
        example, program = distinct_rows(requests.T, len(requests))
        return program, requests[example], np.arange(len(example) + 1)
    first_alike, counts = first_equal_runs(requests, first_request), first_request[1:] - first_request[:-1]
    is_new = first_alike == np.arange(len(first_alike))
    first_output = np.concatenate([[0], counts[is_new].cumsum()])
    return (is_new.cumsum() - 1)[first_alike], requests.compress(is_new.repeat(counts), axis=0), first_output


def _write(trellis: Trellis, histories: Histories, order: Order) -> Written:
    """Unroll every program, into a table that grows whenever it is full."""
    n_programs, n_requests = len(order.first_request) - 1, len(order.requests)
    operations = np.empty((min(64 * n_requests + 16 * len(trellis.source), FIRST_ROOM) + 4096, 5), np.int32)
    written = Written(operations, np.zeros(n_programs + 1, np.int64), np.zeros(n_requests, np.uint32))
    n_written = 0
    while (n_written := unroll(trellis, histories, order, written, n_written)) < n_programs:
        most = min(MOST_OPERATIONS, memory_limit() // BYTES_PER_OPERATION)
        n_filled = int(written.first_operation[n_written])
        expected = n_filled * n_programs // max(n_written, 1)
        if len(operations) >= most or expected > 2 * most:
            raise DataError(
                f"The model is too large for these data: the limit on this machine is {most:,} steps of arithmetic. "
                "Round the covariates, or use fewer occasions, states or classes."
            )
        if n_filled <= 4 * FIRST_ROOM:  # Pages that are never written cost nothing, so there is room to spare.
            operations = np.empty((min(max(2 * expected, 4 * len(operations)), most), 5), np.int32)
            operations[:n_filled] = written.operations[:n_filled]
            written = written._replace(operations=operations)
        else:  # In place, because a copy would need room for both tables. Nothing else refers to this one.
            operations.resize((min(3 * len(operations) // 2, most), 5), refcheck=False)
    operations.resize((written.first_operation[-1], 5), refcheck=False)
    return written
