"""`Captures`, the public face of a study."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import IO

import pandas as pd

from crformula.data import Study, tallies
from crformula.data.summary import DataSummary, headline
from crformula.inference.kaplan_meier import kaplan_meier


@dataclass(frozen=True, eq=False, repr=False)
class Captures:
    """Capture histories with their covariates and timing. `read` makes one."""

    _study: Study

    @property
    def n_animals(self) -> int | float:
        """The number of animals caught; a float only when frequencies are fractional."""
        return self._study.n_animals

    @property
    def n_occasions(self) -> int:
        """The length of a history."""
        return self._study.n_occasions

    @property
    def kind(self) -> str:
        """What the data record: "live captures", "live-dead histories", "known fates" or "nests"."""
        return self._study.kind.value

    @property
    def states(self) -> tuple[str, ...]:
        """The states seen, in natural order and without the `unknown=` code."""
        return self._study.states

    @property
    def times(self) -> tuple:
        """The label of each occasion, or of each period when there are periods."""
        return self._study.times

    @property
    def intervals(self) -> tuple[float, ...]:
        """The gaps between `times`, and in data with deaths the one after the last."""
        return self._study.intervals

    @property
    def periods(self) -> tuple[int, ...] | None:
        """The number of occasions in each primary period, or None."""
        return self._study.periods

    @property
    def truth(self) -> pd.DataFrame | None:
        """What really happened, for simulated data; otherwise None."""
        return None if self._study.truth is None else self._study.truth.copy()

    @property
    def assumptions(self) -> tuple[str, ...]:
        """Each decision that `read` made without being told, in words. `summary()` prints them."""
        return tuple(text for _, text in self._study.assumptions)

    def counts(self) -> pd.DataFrame:
        """By occasion, the animals `caught`, and those of them `new`, `recaptured` and `lost`.

        Data with deaths add those found `dead`, or `resighted`, in the interval that follows. Known fates and nests
        have those `watched` in place of those caught.
        """
        return tallies.counts(self._study)

    def recovery_matrix(self) -> pd.DataFrame:
        """Animals `marked` on each occasion, the interval in which they were found dead, and how many `never` were."""
        return tallies.recovery_matrix(self._study)

    def kaplan_meier(
        self, by: str | Sequence[str] | None = None, start: object = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """For known fates, the chance of lasting to the end of each interval, with Greenwood's standard error.

        `by` gives a curve for each group. A curve sets out at `start`, or when its first animal came under watch.
        """
        return kaplan_meier(self._study, [by] if isinstance(by, str) else list(by or ()), start, alpha)

    def m_array(self, by_state: bool | None = None) -> pd.DataFrame:
        """Animals `released` on each occasion, when they were next caught, and how many `never` were.

        With several states the rows and columns are split by state, unless `by_state` is False.
        """
        return tallies.m_array(self._study, by_state)

    def sufficient_statistics(self) -> tallies.SufficientStatistics:
        """The tables z, n and v of the multi-state closed model (Worthington et al. 2018).

        `z` counts first captures by `time` and `state`. `n` counts captures whose next was at `totime`
        in `tostate`. `v` counts animals released before the last occasion and never caught again.
        """
        return tallies.sufficient_statistics(self._study)

    def schnabel_census(self) -> pd.DataFrame:
        """The number of `animals` that were caught once, twice, and so on."""
        return tallies.schnabel_census(self._study)

    def summary(self) -> DataSummary:
        """What was read, to check by eye: totals, timing, covariates, assumptions and counts by occasion."""
        return DataSummary(self._study)

    def to_frame(self) -> pd.DataFrame:
        """A table of `ch`, `freq` and covariates, which `read` turns back into these data.

        Data with deaths have LDLD pairs in `ch`, and nests have MARK's columns in its place.
        Its `attrs` carry the timing, the covariates of occasions and the names of states.
        """
        from crformula.files import export

        return export.to_frame(self._study)

    def to_inp(self, path: str | os.PathLike | IO[str], *, missing: float | None = None) -> None:
        """Write a MARK file, whose first comment says what its columns are.

        Categories become groups and numbers become covariates. MARK has no missing values:
        `missing` is written in their place, or else a dot, which only `read` accepts.
        """
        from crformula.files import export

        export.to_inp(self._study, path, missing)

    def __repr__(self) -> str:
        return f"<Captures: {headline(self._study)}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
