"""Requests for values of a circuit, compiled once and evaluated at any coefficients."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from crformula.engine.batches import compile_programs
from crformula.engine.chain import Chain, Histories, Trellis
from crformula.engine.circuit import Circuit
from crformula.engine.grouping import distinct_rows, packed
from crformula.engine.jit import LANES
from crformula.engine.origins import Origins
from crformula.engine.progress import count_pass
from crformula.engine.records import (
    GRADIENT,
    HESSIAN,
    JACOBIAN,
    VALUES,
    Answer,
    Predictors,
    Programs,
    Question,
    aligned_rows,
    borrow_workspace,
    give_back,
)
from crformula.engine.segments import segmented
from crformula.engine.sweep import sweep
from crformula.engine.threads import in_threads, stop_if_abandoned, thread_count

# Work is cut by its size alone, so that sums do not depend on the number of threads.
OPERATIONS_PER_SLICE = 100_000
MOST_SLICES = 16
# The square of this, times the rounding error, is what a Hessian may lose by being taken in the coefficients.
MOST_CANCELLATION = 300
MANY_PROFILES = 50
_NO_CHAIN = Chain(Circuit(), 0).trellis(), Histories(np.zeros((0, 1), np.int8), np.zeros(0, np.int64))


class Requests(NamedTuple):
    """A node's value for a profile, given up to two histories. Scalars are repeated."""

    profile: np.ndarray | int
    node: np.ndarray | int
    history: np.ndarray | int = -1
    other: np.ndarray | int = -1

    def as_rows(self) -> np.ndarray:
        rows = np.empty((len(self), np.broadcast(*self).size), np.int64)
        for row, field in zip(rows, self, strict=True):
            row[:] = field
        return rows


class Tape:
    """Equal requests are answered once: `place` maps those asked to the distinct ones."""

    def __init__(
        self,
        circuit: Circuit,
        asked: list[Requests],
        trellis: Trellis | None = None,
        histories: Histories | None = None,
    ) -> None:
        profile, node, history, other = np.concatenate([part.as_rows() for part in asked], axis=1)
        if trellis is None or histories is None:
            trellis, histories = _NO_CHAIN
            kept, self.place = distinct_rows([profile, node], len(profile))
        else:
            histories, rank = _distinct_histories(histories)
            history, other = rank[history], rank[other]
            kept, self.place = distinct_rows([profile, history, other, node], len(profile))
        self.n_distinct = len(kept)
        profile, requests = profile[kept], np.empty((len(kept), 3), np.int64)
        requests[:, 0], requests[:, 1], requests[:, 2] = node[kept], history[kept], other[kept]
        self.programs, trellis = compile_programs(circuit, trellis, histories, profile, requests)
        self._recipe = circuit, trellis, histories, profile, requests
        self.origins = Origins(self.programs, len(circuit.operations))
        self._ones = np.ones(self.n_distinct)
        self.n_operations, self._slices = _sliced(self.programs)

    def with_profiles(self, new_profile: np.ndarray) -> tuple[Tape, np.ndarray]:
        """A tape that is asked this one's distinct requests for new profiles, and which of them: -1 is for none."""
        circuit, trellis, histories, old_profile, requests = self._recipe
        profile = new_profile[old_profile]
        kept = np.flatnonzero(profile >= 0)
        return Tape(circuit, [Requests(profile[kept], *requests.take(kept, axis=0).T)], trellis, histories), kept

    def merge(self, weights: np.ndarray) -> np.ndarray:
        """Weights of the requests asked, summed for the distinct ones."""
        return np.bincount(self.place, weights, self.n_distinct).astype(float)

    def values(self, predictors: Predictors, theta: np.ndarray) -> np.ndarray:
        """The value of each distinct request."""
        return self._run(predictors, theta, VALUES, self._ones)[0]

    def hessian(
        self, predictors: Predictors, theta: np.ndarray, weights: np.ndarray, directions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Values, and of their weighted sum the gradient and the Hessian times `directions`."""
        n_shares = self.n_operations * (directions.shape[1] // LANES) // (6 * OPERATIONS_PER_SLICE)
        if len(self._slices) == 1 and n_shares > 1 and (n_parts := min(n_shares, thread_count())) > 1:
            # One program cannot be shared among threads, but its directions can.
            parts = np.array_split(directions, n_parts, axis=1)
            found = list(in_threads(lambda part: self._run(predictors, theta, HESSIAN, weights, part), parts))
            return found[0][0], found[0][1], np.hstack([result[:-1] for _, _, result in found])
        if self._is_sparse_by_coefficient(predictors, directions):
            values, gradient, result = self._run(predictors, theta, HESSIAN, weights, np.eye(len(theta)))
            return values, gradient, result[:-1] @ directions
        values, gradient, result = self._run(
            predictors, theta, HESSIAN if directions.size else GRADIENT, weights, directions
        )
        return values, gradient, result[:-1]

    def gradients_per_hessian(self, size: int) -> float:
        """About how many gradients take as long as a Hessian in so many coefficients, and its eigenvalues."""
        profile = self.programs.profile
        has_many_profiles = np.count_nonzero(profile[1:] != profile[:-1]) >= MANY_PROFILES
        # In nanoseconds. An animal with a profile of its own has predictors to work out, but few of the coefficients.
        per_gradient, per_direction = (14, 0.55) if has_many_profiles else (8, 1.1)
        gradient = 100_000 + self.n_operations * per_gradient + size**2
        hessian = 200_000 + self.n_operations * (per_gradient + 17 + per_direction * max(size, LANES))
        return (hessian + 100 * size**2 + size**3 / 8) / gradient

    def _is_sparse_by_coefficient(self, predictors: Predictors, directions: np.ndarray) -> bool:
        """Whether to take the Hessian in the coefficients themselves, of which each kind of animal has only a few.

        That loses digits where a direction is a small difference between large columns, as with powers of a year.
        """
        size, width = directions.shape
        if width < max(4 * LANES, 0.8 * size) or len(self._slices) == 1 or len(predictors.features) == 1:
            return False
        if np.count_nonzero(directions) <= size:
            return False
        some = predictors.features[:: len(predictors.features) // 1000 + 1]
        typical, columns = np.sqrt(np.square(np.nan_to_num(some)).mean(axis=0)), np.zeros(size + 1)
        np.maximum.at(columns, predictors.column, np.abs(predictors.coefficient) * typical[predictors.feature])
        return bool(np.linalg.norm(columns[:-1, None] * directions, axis=0).max() < MOST_CANCELLATION)

    def jacobian(
        self, predictors: Predictors, theta: np.ndarray, directions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The value of each distinct request, and its slopes along `directions`."""
        values, _, result = self._run(predictors, theta, JACOBIAN, self._ones, directions)
        return values, result

    def _run(
        self,
        predictors: Predictors,
        theta: np.ndarray,
        mode: int,
        weights: np.ndarray,
        directions: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        count_pass()
        stop_if_abandoned()
        # The kernel does not check its indices.
        column = predictors.column
        assert len(predictors.first) > self.programs.n_predictors
        assert not len(column) or column[column.argmax()] <= len(theta)
        question, values = _question(mode, theta, weights, directions), np.empty(self.n_distinct)
        size, n_blocks = len(question.theta), question.directions.shape[1] // LANES
        programs = self.programs if mode < HESSIAN else self._segmented
        n_inputs = max(len(column), predictors.features.shape[1], size, n_blocks)
        # Each slice has its own rows of a Jacobian, but would add to the same rows of a Hessian.
        slopes = _zero_blocks(self.n_distinct, n_blocks) if mode == JACOBIAN else None

        def run(batches: tuple[int, int]) -> Answer:
            answer = Answer(values, np.zeros(size), _zero_blocks(size, n_blocks) if slopes is None else slopes)
            space = borrow_workspace(programs.longest, n_inputs)
            sweep(programs, predictors, question, batches, answer, space)
            give_back(space)
            return answer

        if len(self._slices) == 1:
            _, gradient, result = run(self._slices[0])
        else:
            # For two short slices, a second thread costs about as much processor time as it saves in waiting.
            is_short = len(self._slices) == 2 and n_blocks <= 2
            answers = map(run, self._slices) if is_short else in_threads(run, self._slices)
            _, gradient, result = next(answers)
            for answer in answers:
                gradient += answer.gradient
                if mode == HESSIAN:
                    result += answer.result
        return values, gradient[:-1], result if directions is None else result[:, : directions.shape[1]]

    @cached_property
    def _segmented(self) -> Programs:
        return segmented(self.programs)


def _distinct_histories(histories: Histories) -> tuple[Histories, np.ndarray]:
    """Those that differ, in order, and the place of each among them. That of history -1 is -1."""
    example, rank = distinct_rows([*packed(histories.codes), histories.last], len(histories.last))
    codes, last = np.ascontiguousarray(histories.codes[example], np.int8), histories.last[example].astype(np.int64)
    return Histories(codes, last), np.concatenate([rank, [-1]])


def _sliced(programs: Programs) -> tuple[int, list[tuple[int, int]]]:
    """The operations that a pass takes, and runs of batches that share them about equally."""
    lengths = programs.first_operation[1:] - programs.first_operation[:-1]
    work = lengths[programs.program[programs.order]].cumsum()
    total = int(work[-1]) if len(work) else 0
    n_slices = min(total // OPERATIONS_PER_SLICE, MOST_SLICES)
    if n_slices <= 1:
        return total, [(0, len(work))]
    n_slices = 1 << n_slices.bit_length() - 1  # Two, four or eight threads then get equal shares.
    cuts = [0, *np.searchsorted(work, total * np.arange(1, n_slices) / n_slices).tolist(), len(work)]
    return total, [(a, b) for a, b in pairwise(cuts) if b > a]


def _question(mode: int, theta: np.ndarray, weights: np.ndarray, directions: np.ndarray | None) -> Question:
    """With a last coefficient of 1 for the offsets, and the directions in whole blocks."""
    extended = np.empty(len(theta) + 1)
    extended[:-1], extended[-1] = theta, 1.0
    if directions is None:
        return Question(mode, extended, weights, np.empty((len(extended), 0)))
    padded = _zero_blocks(len(extended), -(-directions.shape[1] // LANES))
    padded[:-1, : directions.shape[1]] = directions
    return Question(mode, extended, weights, padded)


def _zero_blocks(n_rows: int, n_blocks: int) -> np.ndarray:
    if n_rows * n_blocks < 64:  # Too few to repay looking up their address.
        return np.zeros((n_rows, n_blocks * LANES))
    return aligned_rows(n_rows * n_blocks).reshape(n_rows, n_blocks * LANES)
