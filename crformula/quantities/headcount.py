"""Estimates of how many animals are really there, and what resampling needs to know of them."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from crformula.quantities.quantity import Quantity


class Known(NamedTuple):
    """By row: how many of the animals ever caught count in it, and the variance of that given their histories."""

    number: np.ndarray
    variance: np.ndarray


# Given the coefficients, what is known for any frequencies of the original histories.
KnownAt = Callable[[np.ndarray], Callable[[np.ndarray], Known]]


@dataclass(frozen=True, kw_only=True)
class Headcount(Quantity):
    """A quantity that estimates a number of animals, some of which the data hold."""

    known_at: KnownAt
    # For a sum of 1 / p over occasions: the same estimates, with the Taylor variance.
    taylor: Quantity | None = None

    @classmethod
    def of(cls, quantity: Quantity, known_at: KnownAt, taylor: Quantity | None = None) -> "Headcount":
        shared = {field.name: getattr(quantity, field.name) for field in fields(Quantity)}
        return cls(**shared, known_at=known_at, taylor=taylor)
