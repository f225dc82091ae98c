"""The events of an animal's life, from which each family declares its chain."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cache, cached_property, partial

import numpy as np

from crformula.data import MISSED, UNSAMPLED
from crformula.declaration.binding import Binding
from crformula.declaration.ever_caught import with_ever_caught
from crformula.declaration.hidden import AWAY, GONE, LEFT, OUTSIDE, PRESENT, RELEASED, WAITING, Cell, Event, Hidden
from crformula.declaration.recording import OF_RECORDS
from crformula.declaration.repeats import Repeats
from crformula.declaration.sheet import Sheet
from crformula.engine.chain import Chain, Trellis
from crformula.engine.circuit import Node
from crformula.engine.tape import Tape

Move = tuple[Hidden, Node | float]
Moves = Callable[[Hidden], Iterable[Move]]
_GONE = Hidden(GONE)


class Life:
    """A chain under construction. Events are listed in the order in which they happen."""

    def __init__(self, family: Binding, sheet: Sheet, first_phase: int) -> None:
        self.family, self.sheet = family, sheet
        self.chain = Chain(sheet.circuit, Hidden(first_phase))
        self.states = range(len(family.states))
        self.tapes: dict[str, Tape] = {}
        self._times_in_classes: dict[tuple[float, ...], list[Node]] = {}
        self._trellis: Trellis | None = None
        # An animal's cohort, and its record under Polya's urn, make every occasion differ from the others.
        self._repeats = Repeats(self.chain, sheet, are_possible=family.tracked.isdisjoint(("cohort", "hits")))

    def trellis(self) -> Trellis:
        """The finished chain, as arrays."""
        if self._trellis is None:
            self._trellis = self.chain.trellis()
        return self._trellis

    @cached_property
    def ever_caught_trellis(self) -> Trellis:
        is_capture = np.array([layer.kind is Event.CAPTURE for layer in self.chain.layers])
        return with_ever_caught(self.trellis(), is_capture)

    def event(self, kind: Event, occasion: int, phases: Sequence[int], moves: Moves) -> None:
        """Something that happens to animals in some phases; the others stay as they are."""
        one = self.sheet.circuit.one
        self.chain.step(kind, occasion, lambda h: moves(h) if h.phase in phases else [(h, one)])

    def _shares(self, name: str, occasion: int, options: Sequence[Hidden], reference: int = 0) -> list[Node]:
        if name not in self.sheet.parts:
            return [self.sheet.circuit.one] * len(options)
        return self.sheet.shares(name, [Cell(occasion, option) for option in options], reference)

    def classes(self, occasion: int, h: Hidden) -> list[Move]:
        """An animal gets its class, and the effects of (1|id) unless it has them: those last for life."""
        moves, quadrature = self._mixture_classes(occasion, h), self.sheet.quadrature
        if quadrature is None or h.point:
            return moves
        points = quadrature.weights.items()
        return [(to.but(point=point), share * weight) for to, share in moves for point, weight in points]

    def _mixture_classes(self, occasion: int, h: Hidden) -> list[Move]:
        options = h.in_each("mixture", self.family.n_classes)
        shares = self._shares("pi", occasion, options) if "pi" in self.sheet.parts else self.family.class_weights()
        return list(zip(options, shares, strict=True))

    def first_states(self, occasion: int, h: Hidden) -> list[Move]:
        options = h.in_each("state", len(self.states))
        return list(zip(options, self._shares("alpha", occasion, options), strict=True))

    def destinations(self, occasion: int, h: Hidden) -> list[Move]:
        if (n_states := len(self.states)) == 1:
            return [(h, 1.0)]
        shares = self._shares("psi", occasion, h.in_each("tostate", n_states), h.state)
        return list(zip(h.in_each("state", n_states), shares, strict=True))

    def sort(self, occasion: int, phases: Sequence[int]) -> None:
        """Each animal is put in a mixture class."""
        self.event(Event.SORT, occasion, phases, lambda h: self.classes(occasion, h))

    def move(self, occasion: int, phases: Sequence[int] = (PRESENT,)) -> None:
        if len(self.states) > 1:
            declare = partial(self.event, Event.MOVE, occasion, phases, partial(self.destinations, occasion))
            self._repeats.add(occasion, ("psi",), tuple(phases), declare)

    def survival(self, name: str, occasion: int, h: Hidden) -> Node:
        """The chance of lasting the whole interval that starts at an occasion.

        Each age class that the animal passes through has its own rate, for its own part of the interval.
        """
        sheet, gap = self.sheet, self.family.gap(name, occasion)
        age_class = sheet.parts[name].all_sources.get("age_class")
        if age_class is None or (stretch := sheet.vocabulary.stretch_of_life(age_class, occasion, h)) is None:
            return sheet.real(name, occasion, h) ** gap
        if (times := self._times_in_classes.get(key := (gap, *stretch))) is None:
            shares = sheet.vocabulary.shares_by_age_class(*stretch, sheet.animals)
            times = self._times_in_classes[key] = [sheet.number(gap * share) for share in shares]
        lasts = sheet.power(sheet.real(name, occasion, h), times[0])
        for later, time in enumerate(times[1:], 1):
            lasts *= sheet.power(sheet.real(name, occasion, h.but(later_class=later)), time)
        return lasts

    def survive(
        self,
        name: str,
        occasion: int,
        phases: Sequence[int] = (PRESENT,),
        clock: tuple[str, int | None] | None = None,
        otherwise: Callable[[Hidden], Hidden] = lambda h: _GONE,
    ) -> None:
        """Animals last the interval, or do not. `clock` is a field, and the value at which they must go."""
        field, limit = clock or ("", None)

        def moves(h: Hidden) -> list[Move]:
            if limit is not None and getattr(h, field) == limit:
                return [(otherwise(h), 1.0)]
            lasts = self.survival(name, occasion, h)
            return [(h, lasts), (otherwise(h), 1 - lasts)]

        event = tuple(phases), clock, otherwise, self.family.gap(name, occasion)
        self._repeats.add(occasion, (name,), event, partial(self.event, Event.SURVIVE, occasion, phases, moves))

    def tick(self, occasion: int, phases: Sequence[int], clock: tuple[str, int | None]) -> None:
        """A clock moves on. This ends an interval, whose parameters all see the value at its start."""
        field, limit = clock
        if field in self.family.tracked or limit is not None:
            one = self.sheet.circuit.one
            self.event(Event.TICK, occasion, phases, lambda h: [(h.but(**{field: getattr(h, field) + 1}), one)])

    def attend(self, occasion: int, phases: Sequence[int], comes_as: Callable[[Hidden], Hidden]) -> None:
        """Survivors attend the next period, or skip it."""

        def moves(h: Hidden) -> list[Move]:
            if "emigration" not in self.sheet.parts:
                return [(comes_as(h), 1.0)]
            skips = self.sheet.real("emigration", occasion, h)
            return [(comes_as(h), 1 - skips), (comes_as(h).but(phase=AWAY), skips)]

        self.event(Event.ATTEND, occasion, (*phases, AWAY), moves)

    def schedule(self, name: str, occasions: Sequence[int]) -> Callable[[Hidden], dict[int, Node]]:
        """For a waiting animal, the chance of entering on each of some occasions."""

        @cache
        def chances(h: Hidden) -> dict[int, Node]:
            return dict(zip(occasions, self.sheet.shares(name, [Cell(t, h) for t in occasions]), strict=True))

        return chances

    def enter(self, occasion: int, chances: Callable[[Hidden], dict[int, Node]], phase: int = WAITING) -> None:
        """Waiting animals arrive, or (from OUTSIDE) are recruited.

        Waiting on has weight one, and ends with the last chance to enter. That equals the
        conditional form, without its division by what is left.
        """

        def moves(h: Hidden) -> list[Move]:
            chance = chances(h)
            waits: list[Move] = [(h, 1.0)] if occasion != next(reversed(chance)) else []
            if phase == OUTSIDE:
                return [*waits, (h.but(phase=WAITING), chance[occasion])]
            arrivals = self.first_states(occasion, h.but(phase=PRESENT))
            return [*waits, *((to, chance[occasion] * share) for to, share in arrivals)]

        self.event(Event.ARRIVE if phase == WAITING else Event.RECRUIT, occasion, (phase,), moves)

    def release(self, occasion: int, phase: int) -> None:
        """The likelihood starts here for animals whose slot says so, in the state that it names."""

        circuit = self.sheet.circuit

        def moves(h: Hidden) -> list[tuple[Hidden, Node, int]]:
            if h.phase != OUTSIDE:
                return [(h, circuit.one, 0)]
            fresh = Hidden(phase, cohort=occasion if "cohort" in self.family.tracked else 0)
            starts = [
                (to, circuit.node(in_class) * in_state, to.state + 1)
                for sorted_, in_class in self.classes(occasion, fresh)
                for to, in_state in self.first_states(occasion, sorted_)
            ]
            return [(h, circuit.one, 0), *starts]

        self._repeats.add(occasion, ("pi", "alpha"), phase, partial(self.chain.observe, Event.RELEASE, occasion, moves))

    def after_sampling(self, h: Hidden, seen: int) -> Hidden:
        """What the chain remembers of an animal that was caught (1) or missed (0)."""
        tracked = self.family.tracked
        if "caught" in tracked or "previous" in tracked:
            h = h.but(
                caught=h.caught | seen if "caught" in tracked else 0, previous=seen if "previous" in tracked else 0
            )
        if "hits" in tracked and self.family.counts_captures(h):
            h = h.but(hits=h.hits + seen, tries=h.tries + 1)
        return h

    def capture(self, occasion: int) -> None:
        family, after = self.family, self.after_sampling
        skipped, sheet, one = family.may_skip(occasion), self.sheet, self.sheet.circuit.one
        remembers = not family.tracked.isdisjoint(("caught", "previous", "hits"))
        is_sure = not family.recording.is_modelled

        def recorded(h: Hidden, then: Hidden, caught: Node) -> list[tuple[Hidden, Node, int]]:
            if is_sure:
                return [(then, caught, h.state + 1)]
            return [(then, chance * caught, symbol) for chance, symbol in family.recording.outcomes(sheet, occasion, h)]

        def moves(h: Hidden) -> list[tuple[Hidden, Node, int]]:
            if h.phase == RELEASED:
                marked = after(h.but(phase=PRESENT), 1)
                # Without alpha the likelihood is given the first state, so its record is not left to chance.
                return recorded(h, marked, one) if "alpha" in family.parts else [(marked, one, h.state + 1)]
            unobserved = h.but(previous=0) if h.previous else h
            unsampled = [(unobserved, one, UNSAMPLED)] if skipped else []
            if h.phase != PRESENT:
                return [(unobserved, one, MISSED), *unsampled]
            p = family.capture_probability(sheet, occasion, h)
            missed, caught = (after(h, 0), after(h, 1)) if remembers else (h, h)
            return [(missed, 1 - p, MISSED), *recorded(h, caught, p), *unsampled]

        declare = partial(self.chain.observe, Event.CAPTURE, occasion, moves)
        self._repeats.add(occasion, ("p", "c", *OF_RECORDS), skipped, declare)

    def season(self, occasions: Sequence[int], chances: Callable[[Hidden], dict[int, Node]], last: bool) -> None:
        """Animals arrive, stay a while, move and are caught. Only in the `last` is leaving final."""

        def departed(h: Hidden) -> Hidden:
            return _GONE if last else h.but(phase=LEFT, state=0, age=0, previous=0)

        age = "age", self.family.options.max_age
        for t in occasions:
            if t != occasions[0]:
                self.survive("phi", t - 1, clock=age, otherwise=departed)
                self.move(t - 1)
                self.tick(t - 1, (PRESENT,), age)
            self.enter(t, chances)
            self.capture(t)
