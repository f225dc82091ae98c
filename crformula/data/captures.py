"""The checked, immutable data that every model takes."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import IO, Any

import numpy as np
import pandas as pd

from crformula.data import tallies
from crformula.data.codes import UNKNOWN
from crformula.data.covariates import (
    Columns,
    animal_covariates,
    occasion_covariates,
    require_distinct,
    varying_covariates,
)
from crformula.data.frequencies import frequencies
from crformula.data.record import fields_of, to_record
from crformula.data.schedule import Schedule
from crformula.data.summary import DataSummary, headline
from crformula.data.table import Origin, from_frame
from crformula.errors import DataError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Captures:
    """Capture histories with their covariates and timing. `read` makes one."""

    _codes: np.ndarray
    _freq: np.ndarray
    _lost: np.ndarray
    _states: tuple[str, ...]
    _schedule: Schedule
    _origin: Origin
    _unknown: str | None = None
    _covariates: Columns = field(default_factory=dict)
    _varying: Columns = field(default_factory=dict)
    _occasions: Columns = field(default_factory=dict)
    _levels: dict[str, tuple] = field(default_factory=dict)
    _truth: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        named = (*self._covariates.values(), *self._varying.values(), *self._occasions.values())
        for array in (self._codes, self._freq, self._lost, *named):
            array.flags.writeable = False

    def __setstate__(self, state: dict) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    def __getstate__(self) -> dict:
        return {member.name: getattr(self, member.name) for member in fields(self)}

    @property
    def n_animals(self) -> int | float:
        """The number of animals caught; a float only when frequencies are fractional."""
        total = float(self._freq.sum())
        return int(total) if total.is_integer() else total

    @property
    def n_occasions(self) -> int:
        """The length of a history."""
        return self._schedule.n_occasions

    @property
    def states(self) -> tuple[str, ...]:
        """The states seen, in natural order and without the `unknown=` code."""
        return self._states

    @property
    def times(self) -> tuple:
        """The label of each occasion, or of each period when there are periods."""
        return self._schedule.labels

    @property
    def intervals(self) -> tuple[float, ...]:
        """The gaps between `times`."""
        return tuple(float(f"{gap:.13g}") for gap in np.diff(self._schedule.positions))

    @property
    def periods(self) -> tuple[int, ...] | None:
        """The number of occasions in each primary period, or None."""
        return self._schedule.periods

    @property
    def truth(self) -> pd.DataFrame | None:
        """What really happened, for simulated data; otherwise None."""
        return None if self._truth is None else self._truth.copy()

    def counts(self) -> pd.DataFrame:
        """By occasion, the animals `caught`, and those of them `new`, `recaptured` and `lost`."""
        return tallies.counts(self)

    def m_array(self, by_state: bool | None = None) -> pd.DataFrame:
        """Animals `released` on each occasion, when they were next caught, and how many `never` were.

        With several states the rows and columns are split by state, unless `by_state` is False.
        """
        return tallies.m_array(self, by_state)

    def sufficient_statistics(self) -> tallies.SufficientStatistics:
        """The tables z, n and v of the multi-state closed model (Worthington et al. 2018).

        `z` counts first captures by `time` and `state`. `n` counts captures whose next was at `totime`
        in `tostate`. `v` counts animals released before the last occasion and never caught again.
        """
        return tallies.sufficient_statistics(self)

    def schnabel_census(self) -> pd.DataFrame:
        """The number of `animals` that were caught once, twice, and so on."""
        return tallies.schnabel_census(self)

    def summary(self) -> DataSummary:
        """What was read, to check by eye: totals, timing, covariates and counts by occasion."""
        return DataSummary(self)

    def to_frame(self) -> pd.DataFrame:
        """A table of `ch`, `freq` and covariates, which `read` turns back into these data.

        Its `attrs` carry the timing, the covariates of occasions and the names of states.
        """
        from crformula.data.export import to_frame

        return to_frame(self)

    def to_inp(self, path: str | os.PathLike | IO[str], *, missing: float | None = None) -> None:
        """Write a MARK file, whose first comment says what its columns are.

        Categories become groups and numbers become covariates. MARK has no missing values:
        `missing` is written in their place, or else a dot, which only `read` accepts.
        """
        from crformula.data.export import to_inp

        to_inp(self, path, missing)

    def __repr__(self) -> str:
        return f"<Captures: {headline(self)}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _describe(self, row: int) -> str:
        """Where a row came from, for a message."""
        return self._origin.describe(row)

    def _fingerprint(self) -> str:
        """A digest of histories, losses and timing, whatever the order or merging of rows."""
        rows = np.ascontiguousarray(np.column_stack([self._codes, self._lost.astype(np.int8)]))
        kinds, kind_of = np.unique(rows.view(f"V{rows.shape[1]}").ravel(), return_inverse=True)
        # Rounded, since the order of a sum changes its last digits.
        mantissa, exponent = np.frexp(np.bincount(kind_of, self._freq, len(kinds)))
        totals = np.ldexp(np.round(mantissa * 2.0**36), exponent - 36)
        schedule = self._schedule
        positions = [f"{position:.10g}" for position in schedule.positions]
        timing = (self._states, schedule.n_occasions, schedule.periods, schedule.labels, positions)
        digest = hashlib.sha256(ascii((*timing, schedule.unit)).encode())
        digest.update(kinds.tobytes())
        digest.update(totals.astype("<f8").tobytes())
        return digest.hexdigest()

    def _to_record(self) -> dict:
        """Everything, in types that strict JSON has."""
        return to_record(self)

    @classmethod
    def _from_record(cls, record: Mapping) -> "Captures":
        """The inverse of `_to_record`."""
        return cls(**fields_of(record))

    def _resampled(
        self,
        rows: np.ndarray,
        codes: np.ndarray,
        freq: np.ndarray,
        lost: np.ndarray,
        truth: pd.DataFrame | None = None,
        states: Sequence[str] | None = None,
    ) -> "Captures":
        """New histories, row i of which has the covariates of this one's row `rows[i]`."""
        rows, codes = np.asarray(rows, dtype=np.intp), np.array(codes, dtype=np.int8, order="C")
        return replace(
            self,
            _codes=codes,
            _freq=np.array(np.broadcast_to(freq, rows.shape), dtype=float),
            _lost=np.array(np.broadcast_to(lost, rows.shape), dtype=bool),
            _states=self._states if states is None else tuple(map(str, states)),
            _unknown=self._unknown or ("?" if (codes == UNKNOWN).any() else self._unknown),
            _origin=self._origin.take(rows),
            _covariates={name: values[rows] for name, values in self._covariates.items()},
            _varying={name: values[rows] for name, values in self._varying.items()},
            _truth=truth,
        )

    @classmethod
    def _blank(
        cls, animals: pd.DataFrame | None, states: Sequence[str], schedule: Schedule, occasions: Any = None
    ) -> "Captures":
        """Animals with covariates but no captures yet, for simulation to fill."""
        table = from_frame(pd.DataFrame(index=[0]) if animals is None else pd.DataFrame(animals))
        if not len(table):
            raise DataError("The table of animals has no rows. Give it one for each kind of animal.")
        counted = table.find(["freq"])
        freq = frequencies(table, counted)
        if (freq <= 0).any():
            raise DataError(f"freq should be above zero at {table.origin.describe_all(np.flatnonzero(freq <= 0))}.")
        covariates, levels = animal_covariates(table, [counted, table.find(["ch"])])
        varying = varying_covariates(covariates, schedule)
        of_occasions, occasion_levels = occasion_covariates(occasions, schedule)
        require_distinct([*covariates, *varying], of_occasions)
        return cls(
            _codes=np.zeros((len(table), schedule.n_occasions), dtype=np.int8),
            _freq=freq,
            _lost=np.zeros(len(table), dtype=bool),
            _states=tuple(map(str, states)),
            _schedule=schedule,
            _origin=table.origin,
            _covariates=covariates,
            _varying=varying,
            _occasions=of_occasions,
            _levels=levels | occasion_levels,
        )
