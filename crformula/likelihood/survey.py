"""Simulating a survey that has not happened, from stated true values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from crformula.data.fates import Kind
from crformula.data.schedule import Schedule
from crformula.data.study import Study
from crformula.declaration.family import Family
from crformula.declaration.life import Life
from crformula.declaration.true_sheet import TrueSheet, split_truth
from crformula.declaration.truth import as_fixed
from crformula.engine.chain import ANY, ANY_SEEN
from crformula.errors import DataError, FormulaError, listing
from crformula.files.layouts.blank import blank_study
from crformula.files.options import Options
from crformula.files.times.closing import closed_schedule
from crformula.likelihood.effects import SharedTerm, effects_of_rows, fitted_matrices, shared_terms
from crformula.likelihood.random_checks import require_effect
from crformula.likelihood.simulation import EdgeWeights, as_study, edge_weights, walk
from crformula.likelihood.terms import Slots, merged

_DESIGN = ("n_occasions", "times", "intervals", "periods", "occasions", "animals")


def shared_out(numbers: np.ndarray, freq: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each number split among the kinds of animal. Systematic sampling gives each its share, and an exact total."""
    running = np.floor(np.cumsum(np.outer(numbers, freq / freq.sum())).round(6) + rng.random() * (1 - 1e-6))
    return np.diff(running, prepend=0)


@dataclass
class Survey:
    """A population and a sampling plan. It pickles as these few values."""

    kind: type[Family]
    truth: Mapping[str, Any]
    n: float | Sequence[float] | None
    settings: Mapping[str, Any]

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def family(self) -> Family:
        """The family's own declaration, with every parameter fixed at its true value."""
        options, kind = self._options(), self.kind
        size, times, intervals, periods, occasions, animals = (options.pop(key, None) for key in _DESIGN)
        schedule = self._schedule(size, Options(times=times, intervals=intervals, periods=periods))
        if "fixed" in options:
            raise FormulaError("A simulation takes every value from truth, so fixed= does not apply. Put them there.")
        states = options.pop("states", None)
        if states is None and np.ndim(self.truth.get("psi", 0)) == 2:
            states = [chr(ord("A") + at) for at in range(len(self.truth["psi"]))]
        if "pi" in self.truth and np.ndim(self.truth["pi"]) == 1 and "heterogeneity" not in options:
            options.setdefault("mixtures", len(self.truth["pi"]))
        data = blank_study(animals, [str(state) for state in states or ["1"]], schedule, occasions)
        if schedule.end is not None:
            data = replace(data, kind=kind.kinds[0], fates=np.zeros_like(data.codes))
        data = self._prepared(data)
        reals, sigmas, formulas = split_truth(self.truth, kind.spellings)
        offered = kind(formulas, data, options).parameters()
        return kind(formulas, data, options | {"fixed": as_fixed(reals, offered, kind.spellings, data) | sigmas})

    def _options(self) -> dict[str, Any]:
        return dict(self.settings)

    def _prepared(self, kinds: Study) -> Study:
        """The blank study, from one with a row for each kind of animal."""
        return kinds

    def _schedule(self, size: int | None, timing: Options) -> Schedule:
        """In data with deaths, each occasion has one of the intervals."""
        has_deaths = self.kind.kinds[0] is not Kind.LIVE
        if size is None and timing.periods is not None:
            size = int(np.sum(timing.periods))
        elif size is None and timing.times is not None:
            size = len(timing.times)
        elif size is None and timing.intervals is not None:
            size = len(timing.intervals) + (0 if has_deaths else 1)
        elif size is None:
            raise DataError("Say when the sampling is: give n_occasions=, times=, intervals= or periods=.")
        if has_deaths:
            return closed_schedule(size, timing)
        return Schedule.build(size, timing.times, timing.intervals, timing.periods)

    def _numbers(self, default: float) -> np.ndarray:
        numbers = np.array(default if self.n is None else self.n, float)
        if self.n is None and self.settings.get("animals") is None:
            raise DataError("Say how many animals there are: give n=, or a table of animals=.")
        if not (np.isfinite(numbers).all() and (numbers >= 0).all() and numbers.sum() >= 1):
            raise DataError(f"n is {self.n}, but must count one or more animals.")
        return numbers

    @cached_property
    def _declared(self) -> tuple[Life, dict[str, SharedTerm]]:
        family = self.family
        life = family.declare(TrueSheet(family.parts, family.vocabulary, family.animals))
        sheet = life.sheet
        for name, leaves in sheet.leaves.items():
            sheet.fixings[name].require_matches("truth")
            if leaves.cells:
                cell, where = leaves.cells[0], " in some state, class or group" if family.parts[name].rules else ""
                raise FormulaError(
                    f"truth gives no value of {name} for {family.vocabulary.occasion_name(cell.occasion)}"
                    f"{where}. Add one, as in truth={{'{name}': ...}}."
                )
        require_effect(sheet)
        return life, shared_terms(sheet, 0)

    def _weights(self, effects: np.ndarray) -> EdgeWeights:
        (life, shared), sheet = self._declared, self._declared[0].sheet
        weights = edge_weights(life, sheet.predictors(fitted_matrices(shared), len(effects), 0), effects)
        if not (weights.values > -1e-9).all():
            rules = listing({constraint.meaning for constraint in sheet.constraints.values()})
            raise FormulaError(f"The true values do not give valid probabilities: {rules or 'check their sums'}.")
        return weights

    @cached_property
    def _typical_weights(self) -> EdgeWeights:
        return self._weights(np.zeros(sum(len(term.design.names) for term in self._declared[1].values())))

    def check(self) -> None:
        """Raise any fault in the plan itself."""
        self._typical_weights, self._entrants()  # noqa: B018

    def _entrants(self) -> tuple[np.ndarray, np.ndarray]:
        """The occasions at which animals are put in, and each one's share of them."""
        family = self.family
        starts = (
            [season[0] for season in family.seasons()]
            if family.sizes_by_period
            else range(len(family.schedule.edges) - 1)
        )
        numbers = self._numbers(family.study.n_animals)
        if numbers.ndim == 0:
            starts = starts if not family.has_size else [0]
            return np.array(starts), np.full(len(starts), numbers / len(starts))
        if not family.has_size and len(numbers) == family.study.n_occasions:
            starts = range(len(numbers))
        if not family.starts_at_marking or numbers.shape != (len(starts),):
            listed = f", or a list of {len(starts)}: the new animals of each" if family.starts_at_marking else ""
            raise DataError(f"For {family.name}, n must be one number{listed}.")
        return np.array(starts), numbers

    def draw(self, rng: np.random.Generator) -> Study:
        return self.draw_with_effects(rng)[0]

    def draw_with_effects(self, rng: np.random.Generator) -> tuple[Study, dict[str, pd.Series]]:
        """Also the effects that each shared random term drew, on the link scale, by level."""
        shared = self._declared[1]
        if not shared:
            return self._walk(self._typical_weights, rng), {}
        z = rng.standard_normal(sum(len(term.design.names) for term in shared.values()))
        study, sigmas = self._walk(self._weights(z), rng), self.family.options.fixed
        effects = {name: pd.Series(sigmas[name] * z[term.block], term.design.names) for name, term in shared.items()}
        assert study.truth is not None
        for name, term in shared.items():
            if set(term.spread.term.variables) <= set(study.truth):
                study.truth[name] = effects_of_rows(term.spread, effects[name], study.truth)
        return study, effects

    def _walk(self, weights: EdgeWeights, rng: np.random.Generator) -> Study:
        family, life, (starts, numbers) = self.family, self._declared[0], self._entrants()
        freq = family.study.freq
        counts = shared_out(numbers, freq, rng)
        row, start = np.tile(np.arange(len(freq)), len(starts)), np.repeat(starts, len(freq))
        codes = np.full((len(row), family.study.n_occasions), ANY, np.int8)
        slots = Slots(life)
        templates = slots.write(codes, start, np.full(len(row), ANY_SEEN), np.full(len(row), -1))
        templates.codes[:, slots.fate] = ANY
        drawn, states = walk(life, weights, templates, row, counts, rng)
        caught = np.flatnonzero(drawn.seen.any(axis=1))
        if not len(caught):
            raise DataError("No animal was caught in this simulation.")
        return as_study(family, merged(drawn.take(caught)), states)
