"""The terms of a log-likelihood, as requests for the probabilities of histories.

Each animal contributes log P(history). Conditioning subtracts log P(caught) for the window in
which it was first caught. The full likelihood then adds, for each window and group, a binomial
term for the n caught out of N; with a single window the two log P(caught) terms cancel.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from crformula.data import MISSED, UNSAMPLED
from crformula.engine.chain import ANY, Histories
from crformula.engine.circuit import Node
from crformula.engine.grouping import distinct_rows
from crformula.engine.tape import Requests, Tape
from crformula.errors import DataError, FormulaError
from crformula.inference.protocol import Sample
from crformula.models.declaration.animals import covariate
from crformula.models.declaration.family import Family
from crformula.models.declaration.life import Life


class Catches(NamedTuple):
    """One entry for each animal in each window in which it was caught."""

    animal: np.ndarray
    occasion: np.ndarray
    last: np.ndarray
    state: np.ndarray
    is_first: np.ndarray


def catches(family: Family, sample: Sample) -> Catches:
    windows = family.windows()
    starts = np.array([window[0] for window in windows], np.intp)
    if not windows:
        return Catches(starts, starts, starts, starts, starts > 0)
    if len(windows) == 1:
        zeros = np.zeros(len(sample.freq), np.intp)
        return Catches(np.arange(len(zeros)), zeros, zeros + windows[0][-1], zeros, zeros == 0)
    animal, window = np.nonzero(np.logical_or.reduceat(sample.seen, starts, axis=1))
    state = np.maximum.reduceat(sample.codes, starts, axis=1)[animal, window] - 1
    last = np.array([window[-1] for window in windows])[window]
    return Catches(animal, starts[window], last, state.astype(np.intp), np.diff(animal, prepend=-1) > 0)


class Sizes:
    """The population sizes of a full likelihood: one for each group, window and (if robust) state."""

    def __init__(self, family: Family) -> None:
        self.family = family
        found = catches(family, family.sample)
        if family.likelihood != "full":
            found = Catches(*(column[:0] for column in found))
        self._keys, example = np.unique(self._key(found, family.sample), return_index=True)
        self.examples = Catches(*(column[example] for column in found))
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
        occasions = np.arange(family.data.n_occasions)

        def differs(values: np.ndarray) -> np.ndarray:
            a, b = values[found.animal], values[twin]
            unlike = (a != b) & ((a == a) | (b == b))
            if values.shape[1] > 1:
                unlike &= (occasions >= found.occasion[:, None]) & (occasions <= found.last[:, None])
            return np.flatnonzero(unlike.any(axis=1))

        for name in family.unseen_need():
            for source in family.parts[name].all_sources.values():
                if source.level in ("animal", "varying") and len(differs(covariate(family.data, source.name).values)):
                    listed = [*family.options.groups, source.name]
                    groups = repr(listed[0]) if len(listed) == 1 else listed
                    offer = f"groups={groups} if it has a few values (one N for each), or " * (source.level == "animal")
                    raise FormulaError(
                        f"{name} uses '{source.name}', which is not known for animals that were never caught. "
                        f"Use {offer}likelihood='conditional'."
                    )
        if family.unsampled.any():
            for at in differs(family.sample.codes == UNSAMPLED)[:1]:
                a, b = (family.data._describe(int(rows[at])) for rows in (found.animal, twin))
                raise DataError(
                    f"The unsampled occasions ('.') differ between {b} and {a}, so they are not known for animals "
                    "that were never caught. Use groups= for the sets that were sampled alike, or "
                    "likelihood='conditional'."
                )


class Slots:
    """Writes captures in the slots of a declared chain."""

    def __init__(self, life: Life) -> None:
        self.family, self.n_slots = life.family, life.chain.n_slots
        self.capture = np.array([layer.slot for layer in life.chain.layers if layer.kind == "capture"])
        self.release = np.full(len(self.capture), -1)
        for layer in life.chain.layers:
            if layer.kind == "release":
                self.release[layer.occasion] = layer.slot

    def write(self, codes: np.ndarray, start: np.ndarray, start_code: np.ndarray, last: np.ndarray) -> Histories:
        slots = np.zeros((len(codes), self.n_slots), np.int8)
        slots[:, self.capture] = codes
        if self.family.starts_at_marking:
            slots[np.arange(len(codes)), self.release[start]] = start_code
        return Histories(slots, self.capture[last])

    def _starts(self, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        """Where each animal's chain begins, and its state then."""
        if not self.family.starts_at_marking or not self.family.has_size:
            return sample.first, sample.codes[np.arange(len(sample.freq)), sample.first]
        found = catches(self.family, sample)
        return found.occasion[found.is_first], found.state[found.is_first] + 1

    def observed(self, sample: Sample, trim: bool = True) -> Histories:
        """With `trim`, a history ends before its closing dots, where covariates may be missing."""
        last = sample.end
        if trim and self.family.unsampled.any():
            sampled = (sample.codes != UNSAMPLED)[:, ::-1]
            last = np.minimum(last, sampled.shape[1] - 1 - sampled.argmax(axis=1))
        return self.write(sample.codes, *self._starts(sample), last)

    def blank(self, sample: Sample, found: Catches) -> Histories:
        """The histories of animals like these that were missed throughout a window."""
        codes = np.where(sample.codes == UNSAMPLED, np.int8(UNSAMPLED), np.int8(MISSED))[found.animal]
        return self.write(codes, found.occasion, found.state + 1, found.last)

    def templates(self, sample: Sample, known_until: np.ndarray | None = None) -> Histories:
        """Histories in which every capture after `known_until` is left open."""
        codes, occasions = sample.codes, np.arange(sample.codes.shape[1])
        unknown = codes != UNSAMPLED
        if known_until is not None:
            unknown &= occasions > known_until[:, None]
        return self.write(
            np.where(unknown, np.int8(ANY), codes), *self._starts(sample), np.full(len(codes), occasions[-1])
        )


@dataclass
class Terms:
    """Requests whose weights follow the frequencies: `factor` times the `animal`'s, or 1 if that is -1."""

    life: Life

    def __post_init__(self) -> None:
        self.slots = Slots(self.life)
        self._asked: list[Requests] = []
        self._histories: list[Histories] = []
        self._owners: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def _store(self, histories: Histories | None) -> np.ndarray | int:
        if histories is None:
            return -1
        first = sum(len(stored.last) for stored in self._histories)
        self._histories.append(histories)
        return first + np.arange(len(histories.last))

    def add(
        self,
        sample: Sample,
        animal: np.ndarray,
        node: Node | list[Node],
        histories: Histories,
        other: Histories | None = None,
        factor: np.ndarray | float = 1.0,
        per_animal: bool = True,
    ) -> None:
        row = sample.row[animal]
        nodes = np.array([item.index for item in node], np.int64) if isinstance(node, list) else node.index
        self._asked.append(Requests(self.life.family.profile[row], nodes, self._store(histories), self._store(other)))
        self._owners.append((row, animal if per_animal else np.full(len(row), -1), np.broadcast_to(factor, len(row))))

    def compile(self) -> "Terms":
        histories = Histories(*map(np.concatenate, zip(*self._histories, strict=True)))
        self.tape = Tape(self.life.sheet.circuit, self._asked, self.life.trellis(), histories)
        self.row, self.animal, self.factor = map(np.concatenate, zip(*self._owners, strict=True))
        self._asked, self._histories, self._owners = [], [], []
        return self

    def weights(self, freq: np.ndarray) -> np.ndarray:
        return self.factor * np.append(freq, 1.0)[self.animal]

    def by_animal(self, distinct: np.ndarray, n_rows: int) -> np.ndarray:
        """Rows of the tape's distinct requests, summed to one for each animal."""
        owned = self.animal >= 0
        places = self.animal[owned], self.tape.place[owned]
        return sparse.csr_array((self.factor[owned], places), shape=(n_rows, len(distinct))) @ distinct

    def add_unseen(self, sizes: Sizes, histories: Histories) -> None:
        """For each population size, the log-probability of a history times the number never caught."""
        sheet = self.life.sheet
        nodes = [sheet.extra(at).exp() * sheet.circuit.log_probability() for at in range(len(sizes))]
        self.add(sizes.family.sample, sizes.examples.animal, nodes, histories, per_animal=False)


def likelihood_terms(life: Life, sample: Sample, sizes: Sizes | None, trim: bool = True) -> Terms:
    """The full likelihood less its log(N! / (N - n)!), or the conditional one if there are no sizes."""
    terms, log_probability = Terms(life), life.sheet.circuit.log_probability()
    terms.add(sample, np.arange(len(sample.freq)), log_probability, terms.slots.observed(sample, trim))
    found = catches(life.family, sample)
    factor = (sizes.place(found, sample) >= 0 if sizes else 0) - found.is_first.astype(float)
    found, factor = Catches(*(column[factor != 0] for column in found)), factor[factor != 0]
    log_caught = log_probability.one_minus_exp().log()
    terms.add(sample, found.animal, log_caught, terms.slots.blank(sample, found), factor=factor)
    if sizes:
        terms.add_unseen(sizes, terms.slots.blank(life.family.sample, sizes.examples))
    return terms.compile()


def merged(sample: Sample) -> Sample:
    """One row for each distinct history of each original row."""
    example, place = distinct_rows([sample.row, *sample.codes.T, sample.lost], len(sample.freq))
    return sample.take(example).reweighted(np.bincount(place, sample.freq))
