"""The checked, immutable record of a study, which every floor above shares."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np
import pandas as pd

from crformula.data.assumptions import Assumption
from crformula.data.codes import UNKNOWN
from crformula.data.columns import Columns
from crformula.data.fates import NEST_AGE, Kind
from crformula.data.keyed import Keyed
from crformula.data.origin import Origin
from crformula.data.schedule import Schedule


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study:
    """Capture histories with their covariates and timing.

    Attributes
    ----------
    codes
        Rows by occasions: `MISSED`, `UNSAMPLED`, `UNKNOWN`, or the state seen, counted from 1.
    kind, fates
        What the study records. Unless that is live captures alone, `fates` has, by row and occasion, what was learnt
        in the interval that follows: `MISSED`, `UNSAMPLED`, `DEAD` or `RESIGHTED`.
    freq, lost
        How many animals each row stands for, and whether they were removed at their last capture.
    states, unknown
        The names of the states, and the code of a capture whose state was not recorded.
    schedule
        When the occasions were.
    origin
        Where each row came from.
    covariates, varying, occasions
        Covariates by row, by row and occasion, and by occasion.
    keyed
        Covariates by occasion and by group or state.
    levels
        The order of the levels of those covariates that have one.
    truth
        What really happened, for simulated data.
    assumptions
        What the reader decided without being told.
    """

    codes: np.ndarray
    freq: np.ndarray
    lost: np.ndarray
    states: tuple[str, ...]
    schedule: Schedule
    origin: Origin
    kind: Kind = Kind.LIVE
    fates: np.ndarray | None = None
    unknown: str | None = None
    covariates: Columns = field(default_factory=dict)
    varying: Columns = field(default_factory=dict)
    occasions: Columns = field(default_factory=dict)
    keyed: dict[str, Keyed] = field(default_factory=dict)
    levels: dict[str, tuple] = field(default_factory=dict)
    truth: pd.DataFrame | None = None
    assumptions: tuple[Assumption, ...] = ()

    def __post_init__(self) -> None:
        named = (*self.covariates.values(), *self.varying.values(), *self.occasions.values())
        for array in (self.codes, self.freq, self.lost, *named):
            array.flags.writeable = False
        if self.fates is not None:
            self.fates.flags.writeable = False

    def __setstate__(self, state: dict) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    def __getstate__(self) -> dict:
        return {member.name: getattr(self, member.name) for member in fields(self)}

    @property
    def n_animals(self) -> int | float:
        """The number of animals caught; a float only when frequencies are fractional."""
        total = float(self.freq.sum())
        return int(total) if total.is_integer() else total

    @property
    def n_occasions(self) -> int:
        """The length of a history."""
        return self.schedule.n_occasions

    @property
    def times(self) -> tuple:
        """The label of each occasion, or of each period when there are periods."""
        return self.schedule.labels

    @property
    def intervals(self) -> tuple[float, ...]:
        """The gaps between `times`, and in data with deaths the one after the last."""
        return tuple(float(f"{gap:.13g}") for gap in np.diff(self.schedule.edges))

    @property
    def periods(self) -> tuple[int, ...] | None:
        """The number of occasions in each primary period, or None."""
        return self.schedule.periods

    @property
    def clocks(self) -> tuple[str, ...]:
        """The time-varying covariates that advance with time itself."""
        return (NEST_AGE,) if self.kind is Kind.NESTS and NEST_AGE in self.varying else ()

    def describe(self, row: int) -> str:
        """Where a row came from, for a message."""
        return self.origin.describe(row)

    def fingerprint(self) -> str:
        """A digest of histories, losses and timing, whatever the order or merging of rows."""
        fates = [] if self.fates is None else [self.fates]
        rows = np.ascontiguousarray(np.column_stack([self.codes, *fates, self.lost.astype(np.int8)]))
        kinds, kind_of = np.unique(rows.view(f"V{rows.shape[1]}").ravel(), return_inverse=True)
        # Rounded, since the order of a sum changes its last digits.
        mantissa, exponent = np.frexp(np.bincount(kind_of, self.freq, len(kinds)))
        totals = np.ldexp(np.round(mantissa * 2.0**36), exponent - 36)
        schedule = self.schedule
        positions = [f"{position:.10g}" for position in schedule.edges]
        timing = (self.states, schedule.n_occasions, schedule.periods, schedule.labels, positions)
        digest = hashlib.sha256(ascii((*timing, schedule.unit)).encode())
        digest.update(kinds.tobytes())
        digest.update(totals.astype("<f8").tobytes())
        return digest.hexdigest()

    def resampled(
        self,
        rows: np.ndarray,
        codes: np.ndarray,
        freq: np.ndarray,
        lost: np.ndarray,
        truth: pd.DataFrame | None = None,
        states: Sequence[str] | None = None,
        fates: np.ndarray | None = None,
    ) -> "Study":
        """New histories, row i of which has the covariates of this one's row `rows[i]`."""
        rows, codes = np.asarray(rows, dtype=np.intp), np.array(codes, dtype=np.int8, order="C")
        return replace(
            self,
            codes=codes,
            fates=None if fates is None else np.array(fates, dtype=np.int8, order="C"),
            freq=np.array(np.broadcast_to(freq, rows.shape), dtype=float),
            lost=np.array(np.broadcast_to(lost, rows.shape), dtype=bool),
            states=self.states if states is None else tuple(map(str, states)),
            unknown=self.unknown or ("?" if (codes == UNKNOWN).any() else self.unknown),
            origin=self.origin.take(rows),
            covariates={name: values[rows] for name, values in self.covariates.items()},
            varying={name: values[rows] for name, values in self.varying.items()},
            truth=truth,
            assumptions=(),
        )
