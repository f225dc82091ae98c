"""Which nodes of a circuit were copied into a tape's programs, and so enter its answers."""

from functools import cached_property

import numpy as np

from crformula.engine.records import Programs

_OPERATIONS_AT_ONCE = 1_000_000
# A table may take so many bytes for each operation. Filling it takes as many again, so a long tape gets none.
_BYTES_PER_OPERATION, _MOST_FOR_TABLE = 8, 10_000_000


class Origins:
    """The programs are read once into a table of programs x nodes, if that is small, and else for each question.

    The nodes are followed by a spare place. It is never marked, and stands for those that the circuit gained since.
    """

    def __init__(self, programs: Programs, n_nodes: int) -> None:
        self._programs, self._n_nodes, self._n_programs = programs, n_nodes, len(programs.first_operation) - 1
        n_operations = len(programs.operations)
        is_small = self._n_programs * n_nodes <= _BYTES_PER_OPERATION * n_operations
        self._has_table = is_small and n_operations <= _MOST_FOR_TABLE

    def anywhere(self, nodes: np.ndarray) -> np.ndarray:
        """Whether each node enters some answer for any profile."""
        return self._anywhere[np.minimum(nodes, self._n_nodes)]

    def by_profile(self, nodes: np.ndarray, n_profiles: int) -> np.ndarray:
        """Whether each node enters some answer for each profile (profiles x nodes)."""
        program, profile = self._programs.program, self._programs.profile
        nodes = np.minimum(nodes, self._n_nodes)
        by_program = self._table.take(nodes, axis=1) if self._has_table else self._searched(nodes)
        if n_profiles == len(profile) == 1:
            return by_program
        by_batch, used = by_program.take(program, axis=0), np.zeros((n_profiles, len(nodes)), bool)
        if (profile[1:] != profile[:-1]).all():
            used[profile] = by_batch
        else:
            firsts = np.flatnonzero(np.diff(profile, prepend=-1))
            used[profile[firsts]] = np.logical_or.reduceat(by_batch, firsts)
        return used

    @cached_property
    def _table(self) -> np.ndarray:
        table, ends = np.zeros((self._n_programs, self._n_nodes + 1), bool), self._programs.first_operation
        places = (table.shape[1] * np.arange(len(table))).repeat(ends[1:] - ends[:-1])
        places += self._programs.operations[:, 4]
        table.ravel()[places] = True
        table[:, -1] = False  # An operation that copies no node has -1, which is the spare place of some row.
        return table

    @cached_property
    def _anywhere(self) -> np.ndarray:
        if self._has_table:
            return np.asarray(self._table.any(axis=0))
        is_copied = np.zeros(self._n_nodes + 1, bool)
        is_copied[self._programs.operations[:, 4]] = True
        is_copied[-1] = False
        return is_copied

    def _searched(self, nodes: np.ndarray) -> np.ndarray:
        """The table's columns for these nodes."""
        programs, column = self._programs, np.full(self._n_nodes + 2, -1, np.int32)
        column[nodes] = np.arange(len(nodes))  # Of a node that is named twice, one column is filled.
        by_program = np.zeros((self._n_programs, len(nodes)), bool)
        for first in range(0, len(programs.operations), _OPERATIONS_AT_ONCE):
            found = column.take(programs.operations[first : first + _OPERATIONS_AT_ONCE, 4])
            at = (found >= 0).nonzero()[0]
            ends = at.searchsorted(programs.first_operation - first)
            row_starts = (len(nodes) * np.arange(len(by_program))).repeat(ends[1:] - ends[:-1])
            by_program.ravel()[row_starts + found[at]] = True
        return by_program.take(column[nodes], axis=1)
