"""Histories as a model takes them: the observed ones, a resample of them, or simulated ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crformula.data.codes import UNKNOWN


@dataclass(frozen=True, eq=False)
class Sample:
    """Histories, each with the row of the original data whose covariates it has."""

    row: np.ndarray
    codes: np.ndarray
    freq: np.ndarray
    lost: np.ndarray
    fates: np.ndarray | None = None

    @property
    def columns(self) -> list[np.ndarray]:
        """All that tells one history from another."""
        return [*self.codes.T, *(() if self.fates is None else self.fates.T), self.lost]

    @cached_property
    def seen(self) -> np.ndarray:
        return (self.codes > 0) | (self.codes == UNKNOWN)

    @cached_property
    def first(self) -> np.ndarray:
        return self.seen.argmax(axis=1)

    @cached_property
    def end(self) -> np.ndarray:
        """The occasion of a loss on capture; otherwise the last of the study."""
        final = self.codes.shape[1] - 1
        end = np.full(len(self.codes), final)
        if len(lost := self.lost.nonzero()[0]):
            end[lost] -= self.seen[lost, ::-1].argmax(axis=1)
        return end

    @classmethod
    def joined(cls, parts: Sequence[Sample]) -> Sample:
        """The histories of several samples, one after another."""
        fates = [part.fates for part in parts if part.fates is not None]
        return cls(
            row=np.concatenate([part.row for part in parts]),
            codes=np.vstack([part.codes for part in parts]),
            freq=np.concatenate([part.freq for part in parts]),
            lost=np.concatenate([part.lost for part in parts]),
            fates=np.vstack(fates) if fates else None,
        )

    def reweighted(self, freq: np.ndarray) -> Sample:
        return replace(self, freq=freq)

    def take(self, rows: np.ndarray) -> Sample:
        fates = None if self.fates is None else self.fates[rows]
        return Sample(self.row[rows], self.codes[rows], self.freq[rows], self.lost[rows], fates)
