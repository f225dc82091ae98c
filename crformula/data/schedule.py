"""When the occasions were, and how they fall into primary periods."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from crformula.data import limits
from crformula.data.arguments import UNITS, as_list, require_choice
from crformula.data.dates import Order, elapsed, parse_dates, readings
from crformula.errors import DataError, listing

_ISO_DATE = re.compile(r"\d{4}-\d\d(?:-\d\d)?")


class End(NamedTuple):
    """When the interval after the last occasion ends, in the terms of the labels and of the positions."""

    label: float | str
    position: float


@dataclass(frozen=True, eq=False)
class Schedule:
    """The timing of a study. `Schedule.build` makes a checked one.

    Attributes
    ----------
    n_occasions
        The length of a history.
    periods
        The number of occasions in each primary period, or None.
    labels
        A number, ISO date or name for each occasion, or for each period when there are periods.
    positions
        The time from the first label to each.
    unit
        What `positions` counts when the labels come from dates; otherwise None.
    end
        In data with deaths the last occasion also has an interval, which ends here. Otherwise None.
    period_of, within
        Each occasion's period and its place in it, from 0.
    """

    n_occasions: int
    periods: tuple[int, ...] | None
    labels: tuple
    positions: np.ndarray
    unit: str | None = None
    end: End | None = None
    period_of: np.ndarray = field(init=False, repr=False)
    within: np.ndarray = field(init=False, repr=False)

    def __post_init__(self) -> None:
        sizes = self.periods or (self.n_occasions,)
        arrays = {
            "positions": np.array(self.positions, dtype=float),
            "period_of": np.array([period for period, size in enumerate(sizes) for _ in range(size)], np.intp),
            "within": np.array([place for size in sizes for place in range(size)], np.intp),
        }
        for name, array in arrays.items():
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @property
    def edges(self) -> np.ndarray:
        """The positions at which intervals start and end."""
        return self.positions if self.end is None else np.append(self.positions, self.end.position)

    @property
    def edge_labels(self) -> tuple:
        """The label of each of the `edges`."""
        return self.labels if self.end is None else (*self.labels, self.end.label)

    def without_last(self) -> "Schedule":
        """The schedule in which the last time is no occasion, but only ends the interval before it."""
        if self.periods:
            raise DataError("Data with deaths have no primary periods. Give every interval a length above zero.")
        end = End(self.labels[-1], float(self.positions[-1]))
        return Schedule(self.n_occasions - 1, None, self.labels[:-1], self.positions[:-1], self.unit, end)

    @property
    def is_named(self) -> bool:
        """Whether the labels are names, and neither numbers nor dates."""
        return isinstance(self.labels[0], str) and not all(map(_ISO_DATE.fullmatch, self.labels))

    @property
    def time_unit(self) -> str:
        """What one unit of time is, in words."""
        if self.unit:
            return self.unit
        if all(after - before == 1 for before, after in pairwise(self.edges.tolist())):
            return f"the interval between {'periods' if self.periods else 'occasions'}"
        return "that of the times or intervals in the data"

    def key(self) -> tuple:
        """All that defines the schedule."""
        return self.n_occasions, self.periods, self.labels, tuple(self.positions.tolist()), self.unit, self.end

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Schedule) and self.key() == other.key()

    def __hash__(self) -> int:
        return hash(self.key())

    def __reduce__(self) -> tuple:
        return type(self), self.key()

    @classmethod
    def build(
        cls,
        n_occasions: int,
        times: Any = None,
        intervals: Any = None,
        periods: Any = None,
        time_unit: str | None = None,
    ) -> "Schedule":
        """A checked schedule; the options mean what they do in `read`."""
        if not isinstance(n_occasions, int | np.integer) or n_occasions < 2:
            raise DataError(f"A study needs a whole number of occasions, two at least, not {n_occasions!r}.")
        n_occasions = int(n_occasions)
        limits.require_histories(1, n_occasions, "the study")
        require_choice("time_unit", time_unit, UNITS)
        if times is not None and intervals is not None:
            raise DataError(
                "Pass times= or intervals=, not both: each sets the gaps between occasions. "
                "For dated primary periods, pass periods= and times=."
            )
        sizes = None if periods is None else period_sizes(periods, n_occasions)
        if times is not None:
            moments = _one_per_step(as_moments(times), n_occasions, sizes)
            if isinstance(moments[0], date):
                unit = time_unit or "day"
                return cls(n_occasions, sizes, tuple(map(str, moments)), elapsed(moments, unit), unit)
            labels, gaps = tuple(moments), None
        elif intervals is not None:
            sizes, gaps = _gaps(intervals, n_occasions, sizes)
            labels = tuple(range(1, len(gaps) + 2))
        else:
            labels, gaps = tuple(range(1, (len(sizes) if sizes else n_occasions) + 1)), None
        if time_unit is not None:
            raise DataError("time_unit= needs dates, and the times here are plain numbers. Leave it out.")
        positions = np.array(labels, dtype=float) - labels[0] if gaps is None else np.cumsum([0.0, *gaps])
        return cls(n_occasions, sizes, labels, positions)


def as_moments(times: Any, order: Order | None = None) -> list:
    """The entries of `times=` as all numbers (ints where whole) or all dates."""
    values = as_list(times)
    if any(readings(value) for value in values):
        return parse_dates(values, lambda place: f"entry {place + 1} of times=", order).days
    return [int(number) if number.is_integer() else number for number in _numbers(values, "times")]


def period_sizes(periods: Any, n_occasions: int | None = None) -> tuple[int, ...]:
    """The entries of `periods=`, checked against the number of occasions if that is known."""
    sizes = _numbers(as_list(periods), "periods")
    if not sizes or any(size < 1 or not size.is_integer() for size in sizes):
        raise DataError(f"periods= should count the occasions in each period, like [5, 5, 4]: {periods!r}.")
    if n_occasions is not None and sum(sizes) != n_occasions:
        raise DataError(
            f"periods= adds up to {sum(sizes):g} occasions, but the data have {n_occasions}. "
            "Give the number of occasions in each primary period."
        )
    return tuple(map(int, sizes))


def _numbers(values: Sequence, option: str) -> list[float]:
    numbers = []
    for place, value in enumerate(values, 1):
        try:
            number = math.nan if isinstance(value, bool | np.timedelta64) else float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not abs(number) < 1e15:
            kinds = "a number or a date" if option == "times" else "a number"
            raise DataError(f"Entry {place} of {option}= is {value!r}; it should be {kinds}.")
        numbers.append(number)
    return numbers


def _one_per_step(moments: list, n_occasions: int, sizes: tuple[int, ...] | None) -> list:
    """One time for each occasion, or for each period, which starts with its first occasion."""
    if sizes and len(moments) == n_occasions != len(sizes) and moments == sorted(moments):
        moments = [moments[start] for start in np.cumsum((0, *sizes[:-1]))]
    needed, what = (len(sizes), "periods") if sizes else (n_occasions, "occasions")
    if len(moments) != needed:
        raise DataError(f"times= has {len(moments)} entries, but there are {needed} {what}. Give one each.")
    for place in range(1, needed):
        if moments[place] <= moments[place - 1]:
            raise DataError(
                f"times= must increase, but entry {place + 1} ({moments[place]}) follows "
                f"{moments[place - 1]}. For occasions that share a time, pass periods=."
            )
    return moments


def _gaps(
    intervals: Any, n_occasions: int, sizes: tuple[int, ...] | None
) -> tuple[tuple[int, ...] | None, list[float]]:
    """The periods, and the positive gaps between periods or occasions."""
    gaps = _numbers(as_list(intervals), "intervals")
    for place, gap in enumerate(gaps, 1):
        if gap < 0:
            raise DataError(f"Entry {place} of intervals= is {gap:g}; a gap cannot be negative.")
    if sizes and len(gaps) == len(sizes) - 1 and all(gaps):
        return sizes, gaps
    if len(gaps) != n_occasions - 1:
        needed = f"{len(sizes)} periods need {len(sizes) - 1} above zero" if sizes else None
        raise DataError(
            f"intervals= has {len(gaps)} entries, but "
            f"{needed or f'{n_occasions} occasions need {n_occasions - 1}'}: one for each gap."
        )
    implied = tuple(np.diff([0, *(np.flatnonzero(gaps) + 1), n_occasions]).tolist())
    if sizes and implied != sizes:
        raise DataError(
            f"intervals= implies periods of {listing(implied)} occasions, but periods= says "
            f"{listing(sizes)}. With periods=, give only the {len(sizes) - 1} gaps between them."
        )
    return (sizes if all(gaps) else implied), [gap for gap in gaps if gap]
