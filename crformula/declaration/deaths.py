"""Events that observe deaths, and what the families built from them share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from crformula.data.codes import MISSED, UNSAMPLED, is_caught
from crformula.data.fates import DEAD, RESIGHTED, Kind, settled_watch
from crformula.data.sample import Sample
from crformula.declaration.family import Family
from crformula.declaration.hidden import AWAY, DIED, GONE, OUTSIDE, PRESENT, RELEASED, Event, Hidden
from crformula.declaration.life import Life, Move
from crformula.declaration.parameters import Parameter, class_shares
from crformula.declaration.suitability import refuse_histories
from crformula.engine.circuit import Node
from crformula.errors import DataError

# Where an animal goes, with what chance, and what is written in D.
Outcome = tuple[Hidden, Node | float, int]
ALIVE = (PRESENT, AWAY)
# What any formula may ask of a marked animal.
KNOWN = ("cohort", "mixture")


def survival(hidden: tuple[str, ...] = KNOWN, start: float = 0.7) -> Parameter:
    return Parameter("S", "survival", start, hidden, per_unit_time=True)


def reporting(hidden: tuple[str, ...] = KNOWN) -> Parameter:
    return Parameter("r", "report of a death", 0.2, hidden)


class MortalLife(Life):
    """A chain in which the interval after each occasion, the last too, ends in a record of the animal's fate."""

    def fate(self, occasion: int, outcomes: Callable[[Hidden], list[Outcome]]) -> None:
        """Each living animal meets one of some outcomes. Where nobody looked, each leaves a dot."""
        fates = self.family.sample.fates
        skipped = self.family.may_skip(occasion) or (fates is not None and (fates[:, occasion] == UNSAMPLED).any())

        def moves(h: Hidden) -> list[Outcome]:
            found: list[Outcome] = outcomes(h) if h.phase in ALIVE else [(h, 1.0, MISSED)]
            return [*found, *((to, chance, UNSAMPLED) for to, chance, _ in found)] if skipped else found

        self.chain.observe(Event.FATE, occasion, moves)

    def survive_or_be_reported(self, occasion: int) -> None:
        """Animals last the interval wherever they are, with S. Of those that die, a share r is reported."""

        def outcomes(h: Hidden) -> list[Outcome]:
            lasts, r = self.survival("S", occasion, h), self.sheet.real("r", occasion, h)
            gone, dies = Hidden(GONE), 1 - lasts
            return [(h, lasts, MISSED), (gone, dies * r, DEAD), (gone, dies * (1 - r), MISSED)]

        self.fate(occasion, outcomes)

    def stay(self, occasion: int, comes_back: str | None = None) -> None:
        """Survivors stay where they can be caught, with F. Those away stay so, unless a parameter brings them back."""

        def moves(h: Hidden) -> list[Move]:
            name = "F" if h.phase == PRESENT else comes_back
            if name is None:
                return [(h, 1.0)]
            here = self.sheet.real(name, occasion, h)
            return [(h.but(phase=PRESENT), here), (h.but(phase=AWAY), 1 - here)]

        self.event(Event.ATTEND, occasion, ALIVE, moves)

    def watch(self, occasion: int) -> None:
        """An animal is under watch in the coming interval, or is not. The history says which: it is not a chance."""
        watched = {RELEASED: PRESENT, PRESENT: PRESENT, AWAY: PRESENT, DIED: DIED, GONE: GONE}
        unwatched = {OUTSIDE: OUTSIDE, PRESENT: AWAY, AWAY: AWAY, DIED: GONE, GONE: GONE}

        def moves(h: Hidden) -> list[Outcome]:
            cases = ((watched, 1), (unwatched, MISSED))
            return [(h.but(phase=then[h.phase]), 1.0, symbol) for then, symbol in cases if h.phase in then]

        self.chain.observe(Event.CAPTURE, occasion, moves)

    def survive_under_watch(self, occasion: int) -> None:
        """Watched animals last the interval, with S. A death comes to light at the next check, which may be later."""

        def moves(h: Hidden) -> list[Outcome]:
            if h.phase == DIED:
                return [(Hidden(GONE), 1.0, DEAD), (h, 1.0, UNSAMPLED)]
            if h.phase != PRESENT:
                return [(h, 1.0, MISSED), (h, 1.0, UNSAMPLED)]
            lasts = self.survival("S", occasion, h)
            checked: list[Outcome] = [(h, lasts, MISSED), (Hidden(GONE), 1 - lasts, DEAD)]
            return [*checked, (h, lasts, UNSAMPLED), (Hidden(DIED), 1 - lasts, UNSAMPLED)]

        self.chain.observe(Event.FATE, occasion, moves)


class MortalFamily(Family):
    """A family that follows marked animals to their deaths. It says nothing of how many there are."""

    extra_options = ("age_bins", "initial_age")
    spellings = {"phi": "S", "Phi": "S", "φ": "S", "ϕ": "S", "Φ": "S"}
    kinds: ClassVar[tuple[Kind, ...]] = (Kind.LIVE_DEAD,)
    methods = ()
    has_states = False
    has_resightings: ClassVar[bool] = False
    starts_at_marking = True
    likelihood = "given marking"

    def with_classes(self, parameters: Sequence[Parameter]) -> list[Parameter]:
        return [*parameters, class_shares("before")] if self.options.has_classes else list(parameters)

    def check_data(self) -> None:
        if not self.has_resightings:
            fault = f"has a live resighting (2), which {self.name}() cannot use"
            refuse_histories(self.study, np.asarray(self.study.fates == RESIGHTED), fault)

    def windows(self) -> list[range]:
        return []

    def sample_size(self, sample: Sample) -> float:
        """The releases, those of the last occasion included."""
        return float(sample.freq @ (sample.seen.sum(axis=1) - sample.lost))


class WatchedFamily(MortalFamily):
    """A family in which every death of an animal under watch comes to light."""

    kinds: ClassVar[tuple[Kind, ...]] = (Kind.KNOWN_FATES, Kind.LIVE_DEAD)
    is_watched = True
    needs_recaptures = False
    likelihood = "given the watch"

    def check_data(self) -> None:
        super().check_data()
        study = self.study
        fault = "has a death in an interval in which it was not under watch (01), so its fate was not known"
        refuse_histories(study, (study.fates == DEAD) & ~is_caught(study.codes), fault)
        if study.lost.any():
            raise DataError(
                f"The count of {study.describe(int(study.lost.argmax()))} is negative, which has no meaning for known "
                "fates. Make it positive: an animal is censored by 00 in the intervals after its last."
            )

    def plain_sample(self, sample: Sample) -> Sample:
        assert sample.fates is not None
        codes, fates = settled_watch(sample.codes, sample.fates)
        if (never := sample.seen.any(axis=1) & ~codes.any(axis=1)).any():
            raise DataError(
                f"The fate of {self.study.origin.describe_all(np.flatnonzero(never))} was never checked: each of its "
                "intervals ends in a dot. Remove it."
            )
        return replace(sample, codes=codes, fates=fates)

    def sample_size(self, sample: Sample) -> float:
        """The intervals survived under watch, and the deaths."""
        return float(sample.freq @ (sample.seen & (sample.fates != UNSAMPLED)).sum(axis=1))
