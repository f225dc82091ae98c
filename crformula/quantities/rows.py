"""The rows of a table of abundance."""

from collections.abc import Callable, Hashable, Sequence
from itertools import product

import numpy as np
import pandas as pd

from crformula.data.codes import is_caught
from crformula.declaration.animals import grouping
from crformula.declaration.family import Family
from crformula.declaration.hidden import Hidden
from crformula.declaration.variables import SYNONYMS
from crformula.errors import FormulaError
from crformula.quantities.quantity import By


def names_in(by: By) -> list[str]:
    if by is None:
        return []
    names = [by] if isinstance(by, str) else by
    return list(dict.fromkeys(SYNONYMS.get(name, name) for name in names))


class Rows:
    """Occasions or periods, split by hidden fields, and then by groups of animals."""

    def __init__(self, family: Family, by: By, occasions: Sequence[int] | None = None) -> None:
        self.family, names = family, names_in(by)
        sizes = {"state": len(family.states), "mixture": family.options.mixtures}
        if "state" in family.study.covariates and not family.multistate:
            del sizes["state"]
        self.fields = [name for name in names if name in sizes]
        covariates = [name for name in names if name not in (*sizes, "time", "period")]
        self.groups = grouping(family.study, covariates, "by=")
        # A state can change within a season, so a count by state needs an occasion.
        by_state = "state" in self.fields and family.moves_within_periods
        self.by_period = bool(family.schedule.periods) and "time" not in names and not by_state
        if occasions is None:
            occasions = (
                [season[0] for season in family.seasons()] if self.by_period else range(family.study.n_occasions)
            )
        self.keys: list[Hashable] = list(product(occasions, *(range(sizes[field]) for field in self.fields)))
        self.table = np.array(self.keys, np.intp).reshape(len(self.keys), -1)

    def key(self, occasion: int, h: Hidden) -> Hashable:
        if self.by_period:
            occasion -= int(self.family.schedule.within[occasion])
        return (occasion, *(getattr(h, field) for field in self.fields))

    def counted_states(self) -> list[int]:
        """The robust design counts the animals available: a state that is never seen is one of emigration."""
        family = self.family
        counted = family.study.states if family.sizes_by_period and family.multistate else family.states
        return [family.states.index(state) for state in counted]

    def require_known_for_unseen(self) -> None:
        """Under a full likelihood the never-caught can be split only as N is."""
        pairs = np.unique(self.family.groups.of_row * self.groups.size + self.groups.of_row)
        if self.family.likelihood == "full" and len(pairs) > self.family.groups.size:
            names = list(self.groups.labels)
            raise FormulaError(
                f"by={names} is not known for animals that were never caught. Fit with groups={names}, "
                "or with likelihood='conditional'."
            )

    def labels(self, timed: bool = True) -> pd.DataFrame:
        table, size = np.repeat(self.table, self.groups.size, axis=0), len(self.keys)
        labels = self.family.vocabulary.occasion_labels(table[:, 0], self.by_period) if timed else {}
        for field, values in zip(self.fields, table[:, 1:].T, strict=True):
            labels[field] = np.array(self.family.states)[values] if field == "state" else values + 1
        labels |= {name: np.tile(values, size) for name, values in self.groups.labels.items()}
        return pd.DataFrame(labels, index=range(len(table)))

    def caught(self) -> np.ndarray:
        """The animals of each row that were actually seen, and are known to belong to it."""
        return self._count(self.family.recording.surely_in)

    def catch(self) -> np.ndarray:
        """The catch that each row's estimate rests on: with uncertain states, all the animals that may belong to it."""
        recording = self.family.recording
        return self._count(recording.possibly_in if recording.is_modelled else recording.surely_in)

    def _count(self, is_in: Callable[[int, np.ndarray], np.ndarray]) -> np.ndarray:
        sample, schedule = self.family.sample, self.family.schedule
        counts = np.zeros((len(self.keys), self.groups.size))
        codes = np.ascontiguousarray(sample.codes.T)
        for at, (occasion, *values) in enumerate(self.table if "mixture" not in self.fields else ()):
            window = schedule.period_of == schedule.period_of[occasion] if self.by_period else [occasion]
            seen = np.flatnonzero((is_in(values[0], codes[window]) if values else is_caught(codes[window])).any(axis=0))
            counts[at] = np.bincount(self.groups.of_row[seen], sample.freq[seen], self.groups.size)
        return counts.ravel()


def interleave(by_group: Sequence[np.ndarray]) -> np.ndarray:
    """One array per group, as one array in the order of `Rows.labels`."""
    stacked = np.stack(by_group, axis=1)
    return stacked.reshape(stacked.shape[0] * stacked.shape[1], *stacked.shape[2:])


def among_groups(by_group: Sequence[np.ndarray]) -> np.ndarray:
    """The covariance matrices of independent groups, as one matrix in the order of `Rows.labels`."""
    step = len(by_group)
    whole = np.zeros(np.multiply(by_group[0].shape, step))
    for at, matrix in enumerate(by_group):
        whole[at::step, at::step] = matrix
    return whole
