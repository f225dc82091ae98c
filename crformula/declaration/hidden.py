"""What the chain remembers about an animal, and the cells of a parameter."""

from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

# Not yet marked or recruited; due to arrive this season; just marked; catchable; departed for the
# season; skipping the period; dead or gone for good; dead, and yet to be found so.
OUTSIDE, WAITING, RELEASED, PRESENT, LEFT, AWAY, GONE, DIED = range(8)


class Event(Enum):
    """What happens in one layer of a chain."""

    START = auto()
    SORT = auto()
    RECRUIT = auto()
    ARRIVE = auto()
    RELEASE = auto()
    CAPTURE = auto()
    SURVIVE = auto()
    MOVE = auto()
    TICK = auto()
    ATTEND = auto()
    LEAVE = auto()
    FATE = auto()


class Hidden(NamedTuple):
    """Fields that no formula uses stay at zero, so they do not multiply the states."""

    phase: int
    state: int = 0
    tostate: int = 0
    mixture: int = 0
    cohort: int = 0
    age: int = 0
    tenure: int = 0
    caught: int = 0
    previous: int = 0
    hits: int = 0
    tries: int = 0
    # With (1|id): the animal's point of the quadrature, from 1.
    point: int = 0
    # In a cell of survival only: how many age classes on from the one in which the interval began.
    later_class: int = 0
    # In a cell of `error` only: the state that is written down.
    recorded: int = 0

    @lru_cache(maxsize=16_384)  # noqa: B019
    def but(self, **changes: int) -> "Hidden":
        """The same, with other values in some fields. A chain makes the same few changes on every occasion."""
        return self._replace(**changes)

    @lru_cache(maxsize=4096)  # noqa: B019
    def in_each(self, field: str, count: int) -> tuple["Hidden", ...]:
        """The same in each state or class."""
        return tuple(self._replace(**{field: at}) for at in range(count))


class Cell(NamedTuple):
    occasion: int
    hidden: Hidden
