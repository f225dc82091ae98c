"""Simulating a study of known fates or nests that has not happened."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from crformula.data.fates import Kind
from crformula.data.sample import Sample
from crformula.data.study import Study
from crformula.engine.chain import ANY_SEEN
from crformula.errors import DataError
from crformula.files.layouts.nests import ages_under_watch
from crformula.files.text.cells import tidy_numbers
from crformula.likelihood.simulation import EdgeWeights, as_study, walk
from crformula.likelihood.survey import Survey, shared_out
from crformula.likelihood.terms import Slots, merged
from crformula.likelihood.watches import with_checks

OF_THE_WATCH = ("duration", "censoring", "check_every")


class WatchedSurvey(Survey):
    """Its blank study has a row for each kind of animal entering on each occasion, as a nest's age depends on that."""

    def _options(self) -> dict[str, Any]:
        return {name: value for name, value in self.settings.items() if name not in OF_THE_WATCH}

    def _whole_number(self, name: str, default: int) -> int:
        value = self.settings.get(name, default)
        if not (isinstance(value, int | float | np.number) and value >= 1 and float(value).is_integer()):
            raise DataError(f"{name}={value!r} should be a whole number of intervals, 1 or more.")
        return int(value)

    def _prepared(self, kinds: Study) -> Study:
        size, n_kinds = kinds.n_occasions, len(kinds.freq)
        rows, entry = np.tile(np.arange(n_kinds), size), np.repeat(np.arange(size), n_kinds)
        since_entry = np.arange(size) - entry[:, None]
        age_found = kinds.covariates.get("AgeFound", np.zeros(n_kinds))[rows].astype(float)
        is_watched = (since_entry >= 0) & (since_entry + age_found[:, None] < self._whole_number("duration", 10**9))
        if not is_watched.any(axis=1).all():
            raise DataError("AgeFound must be below duration=, the age at which a nest has succeeded.")
        study = kinds.resampled(rows, is_watched, kinds.freq[rows], np.zeros(len(rows), bool), fates=0 * is_watched)
        if study.kind is not Kind.NESTS:
            return study
        if "AgeDay1" in kinds.covariates:
            raise DataError("AgeDay1 depends on the day that a nest is found. Give animals= the column AgeFound.")
        on_day_1 = age_found - study.schedule.positions[entry]
        ages = ages_under_watch(on_day_1[:, None] + study.schedule.positions, is_watched)
        covariates = study.covariates | {"AgeDay1": tidy_numbers(on_day_1)}
        return replace(study, covariates=covariates, varying=study.varying | ages)

    def check(self) -> None:
        super().check()
        self._censoring, self._whole_number("check_every", 1)  # noqa: B018

    @cached_property
    def _censoring(self) -> float:
        chance = self.settings.get("censoring", 0)
        if not (isinstance(chance, int | float | np.number) and 0 <= chance <= 1):
            raise DataError(f"censoring={chance!r} should be the chance, from 0 to 1, of being lost after an interval.")
        return float(chance)

    def _entrants(self) -> tuple[np.ndarray, np.ndarray]:
        """One number enters at the start; or, given a duration, evenly over the occasions that leave room for it."""
        size = self.family.study.n_occasions
        numbers = self._numbers(self.family.study.n_animals / size)
        if numbers.ndim == 0:
            n_starts = max(size - self._whole_number("duration", size) + 1, 1)
            return np.arange(n_starts), np.full(n_starts, numbers / n_starts)
        if numbers.ndim != 1 or len(numbers) > size:
            raise DataError(f"For {self.family.name}, n must be one number, or a list of up to {size}: those entering.")
        return np.arange(len(numbers)), numbers

    def _walk(self, weights: EdgeWeights, rng: np.random.Generator) -> Study:
        family, life, (_, numbers) = self.family, self._declared[0], self._entrants()
        n_kinds = len(family.study.freq) // family.study.n_occasions
        counts = shared_out(numbers, family.study.freq[:n_kinds], rng).astype(np.int64)
        animals: Sample = family.sample.take(np.repeat(np.arange(len(counts)), counts))
        is_watched = animals.seen
        if self._censoring:
            is_watched = is_watched & (is_watched.cumsum(axis=1) <= rng.geometric(self._censoring, (counts.sum(), 1)))
        animals = with_checks(animals, is_watched, np.full(counts.sum(), self._whole_number("check_every", 1)))
        slots = Slots(life)
        templates = slots.templates(animals)
        templates.codes[np.arange(counts.sum()), slots.release[animals.first]] = ANY_SEEN
        drawn, states = walk(life, weights, templates, animals.row, np.ones(counts.sum()), rng)
        return as_study(family, merged(drawn), states)
