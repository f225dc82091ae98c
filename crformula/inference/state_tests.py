"""The tests of Pradel, Wintrebert and Gimenez (2003), of the model with states in which all varies by time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from crformula.data import Study
from crformula.data.codes import UNSAMPLED, is_caught
from crformula.errors import DataError, DataWarning, warn
from crformula.inference.jolly_seber import Sightings
from crformula.inference.mixture_table import mixture_test
from crformula.inference.two_way import TableTest, added, independence, pooled_by_weakest_cell

STATE_TESTS = ("3G.SR", "3G.SM", "WBWA", "M.ITEC", "M.LTEC")


class Component(NamedTuple):
    """One test on one occasion, and in one state if the test is made state by state."""

    test: str
    occasion: int
    result: TableTest
    state: str = ""


@dataclass(frozen=True, eq=False)
class StateSightings(Sightings):
    """Sightings with the `state` of each, counted from 1."""

    state: np.ndarray
    state_names: tuple[str, ...]

    def take(self, rows: Any = slice(None), occasions: Any = slice(None)) -> "StateSightings":
        return replace(self, **vars(super().take(rows, occasions)) | {"state": self.state[rows][:, occasions]})


def state_sightings(study: Study) -> StateSightings:
    """The study with one column for each occasion or period, less its captures of unknown state."""
    schedule, codes = study.schedule, study.codes
    starts = np.flatnonzero(schedule.within == 0) if schedule.periods else np.arange(study.n_occasions)
    state = np.maximum.reduceat(np.maximum(codes, 0), starts, axis=1)
    if schedule.periods:
        _require_one_state_a_period(study, state)
    caught = np.logical_or.reduceat(is_caught(codes), starts, axis=1)
    unknown = caught & (state == 0)
    if unknown.any():
        # Capture with a known state is itself a kind of capture, so the model holds for what is left.
        warn(
            f"The tests by state take {study.freq @ unknown.sum(axis=1):g} of {study.freq @ caught.sum(axis=1):g} "
            f"captures for misses, as their state is unknown ('{study.unknown}'). They stay valid if the chance of "
            "that depends only on the occasion and the state, but see less of any trap response.",
            DataWarning,
        )
    # A loss in an unknown state then looks like a death, and must not pass to the capture before.
    last = caught.shape[1] - 1 - caught[:, ::-1].argmax(axis=1)
    return StateSightings(
        caught=state > 0,
        unsampled=np.logical_and.reduceat(codes == UNSAMPLED, starts, axis=1),
        freq=study.freq,
        lost=study.lost & ~unknown[np.arange(len(last)), last],
        labels=np.array(schedule.labels),
        positions=schedule.positions,
        step="period" if schedule.periods else "time",
        state=state,
        state_names=study.states,
    )


def _require_one_state_a_period(study: Study, state: np.ndarray) -> None:
    period_of = study.schedule.period_of
    moved = (study.codes > 0) & (study.codes != state[:, period_of])
    if moved.any():
        row, occasion = np.argwhere(moved)[0]
        raise DataError(
            f"The tests by state need one state for each primary period, and {study.describe(int(row))} has several "
            f"in period {study.schedule.labels[period_of[occasion]]}. Leave out by_state=, or use a fit's gof()."
        )


class _Releases:
    """Every release, with the states of the captures before and after it. States that never occur are left out."""

    def __init__(self, sightings: StateSightings) -> None:
        row, self.occasion = np.nonzero(sightings.caught)
        codes, self.state = np.unique(sightings.state[row, self.occasion], return_inverse=True)
        self.state_names = [sightings.state_names[code - 1] for code in codes]
        self.n_states, self.n_occasions = len(codes), len(sightings.labels)
        is_first, is_last = np.diff(row, prepend=-1) != 0, np.diff(row, append=-1) != 0
        # A new animal has a state of its own before, and one never seen again an occasion of its own after.
        self.state_before = np.where(is_first, self.n_states, np.roll(self.state, 1))
        self.next_occasion = np.where(is_last, self.n_occasions, np.roll(self.occasion, -1))
        self.next_state = np.where(is_last, 0, np.roll(self.state, -1))
        self.weight = sightings.freq[row] * ~(is_last & sightings.lost[row])
        self.is_ever_recaught_in = np.bincount(self.state[~is_first], minlength=self.n_states) > 0

    def tally(self, chosen: np.ndarray, by: np.ndarray) -> np.ndarray:
        """The chosen releases by a state (or 'new'), the next occasion (or 'never') and the next state."""
        counts = np.zeros((self.n_states + 1, self.n_occasions + 1, self.n_states))
        np.add.at(counts, (by[chosen], self.next_occasion[chosen], self.next_state[chosen]), self.weight[chosen])
        return counts


def state_components(sightings: StateSightings) -> list[Component]:
    """Each test on each occasion that has one."""
    releases = _Releases(sightings)
    found = [*_tests_of_the_past(releases), *_tests_of_the_missed(releases)]
    return sorted(found, key=lambda component: STATE_TESTS.index(component.test))


def _tests_of_the_past(releases: _Releases) -> Iterator[Component]:
    """Test 3G: the animals released together have the same future, wherever they were last caught."""
    for t in range(1, releases.n_occasions - 1):
        for state, name in enumerate(releases.state_names):
            counts = releases.tally((releases.occasion == t) & (releases.state == state), releases.state_before)
            again, never = counts[:, t + 1 : -1], counts[:, -1, 0]
            fates = np.column_stack([again.sum(axis=(1, 2)), never])
            old_again, new_again = again[:-1], again[-1]
            yield Component("3G.SR", t, independence(np.vstack([fates[:-1].sum(axis=0), fates[-1]])), name)
            remainder = [
                np.vstack([new_again.ravel(), old_again.sum(axis=0).ravel()]),
                fates[:-1],
                *old_again.transpose(2, 0, 1),
            ]
            yield Component("3G.SM", t, added(map(_pooled_test, remainder)), name)
            yield Component("WBWA", t, _pooled_test(old_again.sum(axis=1)), name)


def _pooled_test(table: np.ndarray) -> TableTest:
    return independence(pooled_by_weakest_cell(table)).unsigned()


def _tests_of_the_missed(releases: _Releases) -> Iterator[Component]:
    """Test M: the animals missed on an occasion have the futures of those caught on it, in some mixture."""
    for t in range(1, releases.n_occasions - 2):
        missed = releases.tally(releases.occasion < t, releases.state)[:-1, t + 1 : -1]
        caught = releases.tally(releases.occasion == t, releases.state)[:-1, t + 1 : -1]
        # No marked animal can be in a state that only new ones have, such as 'young'.
        caught = caught[releases.is_ever_recaught_in]
        next_or_later = [np.hstack([counts[:, 0], counts[:, 1:].sum(axis=1)]) for counts in (missed, caught)]
        yield Component("M.ITEC", t, mixture_test(*next_or_later))
        if t < releases.n_occasions - 3:
            when_later = [np.hstack(list(counts[:, 1:].swapaxes(0, 1))) for counts in (missed, caught)]
            yield Component("M.LTEC", t, mixture_test(*when_later))
