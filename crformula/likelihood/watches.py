"""How long simulated copies of watched animals are followed, and when they are checked.

The data do not say how long an animal that died would have been watched. So it takes over the rest of the watch of
another that was still being followed, and if that one died, of a third: a draw from the Kaplan-Meier curve of the
censoring times, given that its own came later than its death (Hjort's conditional bootstrap).
"""

from dataclasses import replace

import numpy as np

from crformula.data.codes import MISSED, UNSAMPLED
from crformula.data.fates import DEAD, Kind
from crformula.data.sample import Sample
from crformula.declaration.binding import Binding


def lacks_covariates(family: Binding, sample: Sample) -> np.ndarray:
    """Rows by occasions: where a time-varying covariate that the model uses is missing."""
    gaps = np.zeros(sample.codes.shape, bool)
    for variable in family.animals.variables.values():
        if variable.values.shape[1] > 1:
            gaps |= np.isnan(variable.values)[family.profile[sample.row]]
    return gaps


def planned_watch(family: Binding, animals: Sample, rng: np.random.Generator) -> Sample:
    """For single animals, the intervals in which each would be watched if it lived, with dots between checks."""
    assert animals.fates is not None
    occasions, last = np.arange(animals.codes.shape[1]), _last_watched(animals)
    died, clock = (animals.fates == DEAD).any(axis=1), _clock(family, animals)
    ends = _censoring_times(last + clock, died, animals.first + clock, rng) - clock
    is_later = (occasions > last[:, None]) & (occasions <= ends[:, None])
    is_later &= ~np.logical_or.accumulate(is_later & lacks_covariates(family, animals), axis=1)
    is_watched = animals.seen | is_later
    spans = (animals.fates != MISSED).sum(axis=1)
    every = np.ones(len(died), np.int64)
    if died.any():
        # A long span is the likelier to hold a death, so among all spans it is the rarer.
        weights = 1 / spans[died]
        every = rng.choice(spans[died], len(died), p=weights / weights.sum())
    return with_checks(animals, is_watched, every)


def with_checks(animals: Sample, is_watched: np.ndarray, every: np.ndarray) -> Sample:
    """Each animal is checked after `every` intervals under watch, and whenever its watch ends or breaks off."""
    goes_on = np.column_stack([is_watched[:, 1:], np.zeros(len(is_watched), bool)])
    is_unchecked = is_watched & goes_on & (np.cumsum(is_watched, axis=1) % every[:, None] != 0)
    fates = np.where(is_unchecked, np.int8(UNSAMPLED), np.int8(MISSED))
    return replace(animals, codes=is_watched.astype(np.int8), fates=fates)


def _last_watched(animals: Sample) -> np.ndarray:
    return animals.codes.shape[1] - 1 - animals.seen[:, ::-1].argmax(axis=1)


def _clock(family: Binding, animals: Sample) -> np.ndarray:
    """What to add to an occasion to get the time by which watches end: a nest's age, or else the study's own."""
    study = family.study
    if study.kind is not Kind.NESTS:
        return np.zeros(len(animals.freq), np.int64)
    ages = [study.varying[name][animals.row, animals.first] for name in study.clocks]
    age_when_found = np.nan_to_num(ages[0] / family.typical_gap("S")).round().astype(np.int64) if ages else 0
    return age_when_found - animals.first


def _censoring_times(last: np.ndarray, died: np.ndarray, first: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each animal's own last interval if it lived, and otherwise one drawn from the hazard of being censored."""
    ends, is_open = last.copy(), died.copy()
    for time in range(int(last.min()), int(last.max()) + 1):
        survivors = (first <= time) & ((last > time) | ((last == time) & ~died))
        hazard = np.mean(last[survivors] == time) if survivors.any() else 1.0
        waiting = is_open & (last <= time)
        ends[waiting] = time
        is_open &= ~(waiting & (rng.random(len(last)) < hazard))
    return ends
