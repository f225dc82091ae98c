"""Which animals were caught in which window, and the population sizes that a full likelihood has."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from crformula.data.codes import UNSAMPLED
from crformula.data.sample import Sample
from crformula.declaration.animals import covariate
from crformula.declaration.binding import Binding
from crformula.declaration.variables import Level
from crformula.engine.grouping import distinct_rows
from crformula.errors import DataError, FormulaError


class Catches(NamedTuple):
    """One entry for each animal in each window in which it was caught."""

    animal: np.ndarray
    occasion: np.ndarray
    last: np.ndarray
    state: np.ndarray
    is_first: np.ndarray


_NONE = np.zeros(0, np.intp)
_NO_CATCHES = Catches(_NONE, _NONE, _NONE, _NONE, _NONE > 0)


def catches(family: Binding, sample: Sample) -> Catches:
    windows = family.windows()
    if not windows:
        return _NO_CATCHES
    if len(windows) == 1:
        zeros = np.zeros(len(sample.freq), np.intp)
        return Catches(np.arange(len(zeros)), zeros, zeros + windows[0][-1], zeros, zeros == 0)
    starts = np.array([window[0] for window in windows], np.intp)
    animal, window = np.nonzero(np.logical_or.reduceat(sample.seen, starts, axis=1))
    state = np.maximum.reduceat(sample.codes, starts, axis=1)[animal, window] - 1
    last = np.array([window[-1] for window in windows])[window]
    return Catches(animal, starts[window], last, state.astype(np.intp), np.diff(animal, prepend=-1) > 0)


class Sizes:
    """The population sizes of a full likelihood: one for each group, window and (if robust) state."""

    def __init__(self, family: Binding) -> None:
        self.family = family
        found = catches(family, family.sample) if family.likelihood == "full" else _NO_CATCHES
        self._keys, self.examples = found.animal, found
        if len(found.animal):
            keys = self._key(found, family.sample)
            example = distinct_rows([keys], len(keys))[0]
            self._keys, self.examples = keys[example], Catches(*(column[example] for column in found))
        self.group = family.groups.of_row[self.examples.animal]
        if len(self):
            self._require_alike(found)

    def __len__(self) -> int:
        return len(self._keys)

    def _key(self, found: Catches, sample: Sample) -> np.ndarray:
        family = self.family
        group = family.groups.of_row[sample.row[found.animal]]
        return (found.occasion * family.groups.size + group) * len(family.states) + found.state

    def place(self, found: Catches, sample: Sample) -> np.ndarray:
        """The size that each catch counts towards, or -1 if the original data had no such catch."""
        keys = self._key(found, sample)
        place = np.minimum(np.searchsorted(self._keys, keys), len(self) - 1)
        return np.where(self._keys[place] == keys, place, -1)

    def caught(self, sample: Sample) -> np.ndarray:
        """The number of each population that a sample holds."""
        if not len(self):
            return np.zeros(0)
        found = catches(self.family, sample)
        return np.bincount(self.place(found, sample) + 1, sample.freq[found.animal], len(self) + 1)[1:]

    @cached_property
    def labels(self) -> dict[str, np.ndarray]:
        family, labels = self.family, {}
        if family.sizes_by_period:
            labels = family.vocabulary.occasion_labels(self.examples.occasion, by_period=True)
            if family.multistate:
                labels["state"] = np.array(family.states)[self.examples.state]
        return labels | {name: values[self.group] for name, values in family.groups.labels.items()}

    @property
    def names(self) -> list[str]:
        rows = zip(*self.labels.values(), strict=True)
        return [f"log_unseen[{':'.join(map(str, row))}]" for row in rows] or ["log_unseen"] * len(self)

    def _require_alike(self, found: Catches) -> None:
        """The never-caught have no covariates of their own, so they borrow their group's."""
        family = self.family
        twin = self.examples.animal[self.place(found, family.sample)]

        def differs(values: np.ndarray) -> np.ndarray:
            a, b, occasions = values[found.animal], values[twin], np.arange(family.study.n_occasions)
            unlike = (a != b) & ((a == a) | (b == b))
            if values.shape[1] > 1:
                unlike &= (occasions >= found.occasion[:, None]) & (occasions <= found.last[:, None])
            return np.flatnonzero(unlike.any(axis=1))

        for name in [*family.unseen_need(), *(["f0"] if family.f0 else [])]:
            for source in (family.parts | family.all_parts)[name].all_sources.values():
                if source.level in (Level.ANIMAL, Level.VARYING) and len(
                    differs(covariate(family.study, source.name).values)
                ):
                    listed = [*family.options.groups, source.name]
                    groups = repr(listed[0]) if len(listed) == 1 else listed
                    can_group = source.level is Level.ANIMAL
                    offer = f"groups={groups} if it has a few values (one N for each), or " if can_group else ""
                    other = "a covariate with one value for each N" if name == "f0" else "likelihood='conditional'"
                    through = f" as a key of '{source.key_of}'" if source.key_of else ""
                    raise FormulaError(
                        f"{name} uses '{source.name}'{through}, which is not known for animals that were never caught. "
                        f"Use {offer}{other}."
                    )
        if family.unsampled.any():
            sampled_unalike = differs(family.sample.codes == UNSAMPLED)
            if len(sampled_unalike):
                at = sampled_unalike[0]
                a, b = (family.study.describe(int(rows[at])) for rows in (found.animal, twin))
                raise DataError(
                    f"The unsampled occasions ('.') differ between {b} and {a}, so they are not known for animals "
                    "that were never caught. Use groups= for the sets that were sampled alike, or "
                    "likelihood='conditional'."
                )
