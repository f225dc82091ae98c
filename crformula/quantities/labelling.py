"""How models label the rows of a parameter, so that a set of them can agree."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from crformula.errors import DataError


@dataclass(frozen=True)
class Labelling:
    """How a model, or any of a set, labels the rows of one parameter.

    `discrete` covariates have a row for each value. `age_edges` pairs the column of initial ages (or None) with
    each edge of the age classes. `tells_recaptures` says that p has rows for animals caught before.
    `heterogeneity` describes the hidden differences between animals that the rows refer to.
    """

    discrete: frozenset[str] = frozenset()
    age_edges: frozenset[tuple[str | None, float]] = frozenset()
    tells_recaptures: bool = False
    heterogeneity: frozenset[str] = frozenset()

    @classmethod
    def common(cls, labellings: Sequence[Self], parameter: str) -> Self:
        """The labelling that is as fine as each of these."""
        heterogeneity = frozenset(kind for each in labellings for kind in each.heterogeneity)
        if len(heterogeneity) > 1:
            first, second, *_ = sorted(heterogeneity)
            raise DataError(
                f"{parameter} cannot be averaged over these models: its rows describe different animals under "
                f"{first} and under {second}. Average within one kind of model. Abundance can be averaged over all."
            )
        return cls(
            frozenset(name for each in labellings for name in each.discrete),
            frozenset(edge for each in labellings for edge in each.age_edges),
            any(each.tells_recaptures for each in labellings),
            heterogeneity,
        )
