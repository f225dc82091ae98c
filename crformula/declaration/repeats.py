"""Declaring an event once for all the occasions on which it is the same."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

from crformula.declaration.hidden import Cell, Hidden
from crformula.declaration.sheet import Sheet, Visit
from crformula.engine.chain import Chain


class _Declared(NamedTuple):
    """A layer's place in the chain, the states before and after it, and the cells that it asked for."""

    layer: int
    before: dict[Hidden, int]
    after: dict[Hidden, int]
    visits: dict[str, dict[Cell, Visit]]


class Repeats:
    """Under ``psi ~ state:tostate`` animals move alike after every occasion, so one layer's edges serve them all."""

    def __init__(self, chain: Chain[Hidden], sheet: Sheet, are_possible: bool) -> None:
        self._chain, self._sheet, self._are_possible = chain, sheet, are_possible
        self._kinds: dict[tuple[str, ...], list[Hashable] | None] = {}
        self._latest: dict[Hashable, _Declared] = {}

    def add(self, occasion: int, names: tuple[str, ...], event: Hashable, declare: Callable[[], None]) -> None:
        """Add the layer that `declare` would.

        That may depend on the occasion through the parameters in `names`. All else that it rests on is in `event`.
        """
        if names not in self._kinds:
            self._kinds[names] = self._kinds_of_occasion(names)
        if (kinds := self._kinds[names]) is None:
            declare()
            return
        chain, key = self._chain, (event, names, kinds[occasion])
        latest, before = self._latest.get(key), chain.frontier
        if latest is None or latest.before != before:
            visits = self._visits_by(declare, names)
            self._latest[key] = _Declared(len(chain.layers) - 1, before, chain.frontier, visits)
            return
        chain.repeat(latest.layer, occasion, latest.after)
        for name, earlier in latest.visits.items():
            self._sheet.visits[name].update({Cell(occasion, cell.hidden): visit for cell, visit in earlier.items()})

    def _kinds_of_occasion(self, names: tuple[str, ...]) -> list[Hashable] | None:
        """Equal where these parameters' formulas and fixed values cannot tell occasions apart. None if none are."""
        parts, n_occasions = self._sheet.parts, self._sheet.vocabulary.study.n_occasions
        keys = [key.of_occasion for name in names if name in parts for key in (parts[name].key, parts[name].rule_key)]
        kinds: list[Hashable] = list(zip([0] * n_occasions, *keys, strict=True))
        return kinds if self._are_possible and len(set(kinds)) < n_occasions else None

    def _visits_by(self, declare: Callable[[], None], names: tuple[str, ...]) -> dict[str, dict[Cell, Visit]]:
        """The cells that a declaration asks for, whether or not they have been asked for before."""
        visits = self._sheet.visits
        before = {name: visits[name] for name in names if name in visits}
        own: dict[str, dict[Cell, Visit]] = {name: {} for name in before}
        visits.update(own)
        declare()
        visits.update(before)
        for name in before:
            visits[name].update(own[name])
        return own
