"""Histories as the cells of one multinomial for each cohort, with the counts that a fit expects in them.

A cohort is the animals that the likelihood takes as given alike: the same release if it starts at marking, the same
sampled occasions, and the same group. Histories are taken given a capture, so the never-caught are no cell.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from crformula.data.codes import MISSED, UNKNOWN, UNSAMPLED
from crformula.data.sample import Sample
from crformula.declaration.animals import grouping
from crformula.declaration.losses import MOST_VALUES_OF_A_KIND
from crformula.engine.chain import ANY
from crformula.engine.grouping import distinct_rows
from crformula.errors import DataError
from crformula.inference.possible_histories import PossibleHistories
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.rare_captures import precise_terms
from crformula.likelihood.simulation import open_templates
from crformula.likelihood.sizes import catches
from crformula.likelihood.terms import Slots

# With a measured covariate, each animal is asked its chance of each history of its cohort.
MOST_PAIRS = 10_000_000
PAIRS_AT_ONCE = 100_000


def groups_of_rows(model: HistoryModel, by: Sequence[str]) -> np.ndarray:
    """Each row's group: by `by`, by the groups for N, and by every factor of the animals that the model uses."""
    family = model.family
    factors = [
        variable.values[family.profile, 0]
        for variable in family.animals.variables.values()
        if variable.values.shape[1] == 1
        and (variable.levels or len(np.unique(variable.values)) <= MOST_VALUES_OF_A_KIND)
    ]
    for name in by:
        values = family.study.covariates.get(name, np.zeros(0))
        if values.dtype.kind == "f" and (values % 1 > 0).any() and len(np.unique(values)) > MOST_VALUES_OF_A_KIND:
            raise DataError(
                f"'{name}' is a measurement with {len(np.unique(values))} values. "
                "Cut it into a few classes, for example with pandas.qcut, and pass those as by=."
            )
    named = grouping(family.study, by, "by=").of_row
    return distinct_rows([named, family.groups.of_row, *factors], len(named))[1]


def cohorts(model: HistoryModel, sample: Sample, group_of_row: np.ndarray) -> np.ndarray:
    """Each history's cohort. How long an animal was watched depends on its fate, so only its entry counts."""
    if model.family.is_watched:
        return distinct_rows([group_of_row[sample.row], sample.first], len(sample.freq))[1]
    templates = _from_marking(model, open_templates(model.life, sample).codes)
    return distinct_rows([group_of_row[sample.row], *templates.T], len(sample.freq))[1]


def _from_marking(model: HistoryModel, codes: np.ndarray) -> np.ndarray:
    """Slots, blank before the release: there a dot and a 0 say the same."""
    if not model.family.starts_at_marking:
        return codes
    is_release = np.isin(np.arange(codes.shape[1]), Slots(model.life).release)
    return codes * np.logical_or.accumulate(is_release & (codes != 0), axis=1)


class _Fork(NamedTuple):
    """Animals that were alike up to a capture, some of which were then lost, or had no state recorded."""

    cell: int
    occasion: int
    is_loss: bool
    took_all: bool


class HistoryCells:
    """The distinct histories of a sample, cohort by cohort.

    The models say nothing of which captures end in a loss, or have their state recorded. So wherever some did, the
    observed share among the animals that were alike so far is a parameter of the model and of the saturated model
    both. It cancels from the deviance, and keeps the expected counts of a cohort summing to its size.
    """

    def __init__(self, model: HistoryModel, sample: Sample, group_of_row: np.ndarray) -> None:
        self._model, self._sample, self._slots = model, sample, Slots(model.life)
        self._cohort_of_animal = cohorts(model, sample, group_of_row)
        written = _from_marking(model, self._slots.observed(sample, trim=False).codes)
        example, cell = distinct_rows([self._cohort_of_animal, *written.T, sample.lost], len(sample.freq))
        self.observed = np.bincount(cell, sample.freq)
        self.cohort = self._cohort_of_animal[example]
        self._histories = sample.take(example).reweighted(self.observed)
        self._templates = open_templates(model.life, self._histories).codes
        self._require_covariates()
        self._shares, self._forks = self._find_forks(written[example][:, self._slots.capture])

    @property
    def n_given(self) -> int:
        """How many counts are fitted exactly whatever the model: the cohorts' sizes, and the shares at forks."""
        return int(self.cohort.max()) + 1 + sum(not fork.took_all for fork in self._forks)

    def _require_covariates(self) -> None:
        histories = self._histories
        cut_short = (self._templates[:, self._slots.capture] == UNSAMPLED) & (histories.codes != UNSAMPLED)
        if (lacking := cut_short.any(axis=1)).any():
            raise DataError(
                f"{self._model.family.study.describe(int(histories.row[lacking.argmax()]))} was lost or died, and "
                "has no covariates after that, so the histories that it might have had have no chances. Fill them "
                "in, or measure overdispersion on a model without the covariates that change with time."
            )

    def _find_forks(self, codes: np.ndarray) -> tuple[np.ndarray, list[_Fork]]:
        """For each cell, the product of the shares that took its side of each fork; and the forks."""
        histories, size = self._histories, len(self.observed)
        shares, alike = np.ones(size), self.cohort
        forks: list[_Fork] = []
        if not histories.lost.any() and not (codes == UNKNOWN).any():
            return shares, forks
        for occasion, column in enumerate(codes.T):
            alike = distinct_rows([alike, histories.seen[:, occasion]], size)[1]
            for is_loss, taken in ((False, column == UNKNOWN), (True, histories.lost & (histories.end == occasion))):
                total, part = np.bincount(alike, self.observed), np.bincount(alike, self.observed * taken)
                shares *= np.where(taken, part[alike], (total - part)[alike]) / total[alike]
                for at in np.flatnonzero(taken)[np.unique(alike[taken], return_index=True)[1]]:
                    forks.append(_Fork(int(at), occasion, is_loss, bool(part[alike[at]] == total[alike[at]])))
                alike = distinct_rows([alike, column, taken], size)[1]
            if histories.fates is not None:
                alike = distinct_rows([alike, histories.fates[:, occasion]], size)[1]
        return shares, forks

    def log_expected(self, theta: np.ndarray) -> np.ndarray:
        """For each cell, the log of the sum of its chance over the animals of its cohort."""
        sample, cohort = self._sample, self._cohort_of_animal
        example, kind = distinct_rows([cohort, self._model.family.profile[sample.row]], len(cohort))
        n_pairs = np.bincount(cohort[example]) @ np.bincount(self.cohort)
        if n_pairs > MOST_PAIRS:
            raise DataError(
                f"These covariates need the chances of {n_pairs:,} pairs of an animal and a history, and the limit is "
                f"{MOST_PAIRS:,}. Round the covariates, or measure overdispersion on a model without them."
            )
        kinds = pd.DataFrame(
            {"cohort": cohort[example], "row": sample.row[example], "n": np.bincount(kind, sample.freq)}
        )
        pairs = pd.DataFrame({"cohort": self.cohort, "cell": np.arange(len(self.cohort))}).merge(kinds)
        cell, row = pairs["cell"].to_numpy(), pairs["row"].to_numpy()
        parts = np.array_split(np.arange(len(pairs)), len(pairs) // PAIRS_AT_ONCE + 1)
        log_chances = np.concatenate([self._log_chances(theta, cell[part], row[part]) for part in parts])
        total = np.full(len(self.cohort), -np.inf)
        np.logaddexp.at(total, cell, log_chances + np.log(pairs["n"].to_numpy()))
        return total + np.log(self._shares)

    def _log_chances(self, theta: np.ndarray, cell: np.ndarray, row: np.ndarray) -> np.ndarray:
        """The conditional likelihood of each cell's history, for an animal with the covariates of a row."""
        terms = precise_terms(self._model.life, replace(self._histories.take(cell), row=row), sizes=None)
        values = terms.by_animal(terms.tape.values(self._model.all_predictors, theta), len(cell))
        if np.isnan(values).any():
            raise DataError(
                f"{self._model.family.study.describe(int(row[np.isnan(values).argmax()]))} has no chance of some "
                "histories of its cohort, as its covariates are missing or out of range there. Measure "
                "overdispersion on a model without them."
            )
        return values

    def n_possible(self, theta: np.ndarray) -> float:
        """How many cells there are, observed or not."""
        possible, histories, capture = PossibleHistories(self._model, theta), self._histories, self._slots.capture
        profile = self._model.family.profile[histories.row]
        symbols = self._model.family.recording.symbols(histories.codes)

        def count(cell: int, known_until: int = -1, last: int | None = None) -> float:
            """The histories that begin as a cell's does, with `last` in place of its last known code."""
            template = self._templates[cell].copy()
            template[capture[: known_until + 1]] = symbols[cell, : known_until + 1]
            if histories.fates is not None and known_until > 0:
                template[self._slots.fate[:known_until]] = histories.fates[cell, :known_until]
            if last is not None:
                template[capture[known_until]] = last
            return possible.count(profile[cell], template)

        examples = np.unique(self.cohort, return_index=True)[1]
        total = sum(count(cell) for cell in examples)
        found = catches(self._model.family, histories.take(examples))
        for cell, last in zip(examples[found.animal[found.is_first]], found.last[found.is_first], strict=True):
            template = self._templates[cell].copy()
            template[: capture[last] + 1][template[: capture[last] + 1] == ANY] = MISSED
            total -= possible.count(profile[cell], template)
        for cell, occasion, is_loss, took_all in self._forks:
            if is_loss:
                total += 1 - count(cell, occasion) if took_all else 1
                continue
            total += count(cell, occasion)
            if took_all:
                total -= count(cell, occasion, last=ANY) - count(cell, occasion, last=MISSED)
        return float(np.maximum(total, len(self.observed)))
