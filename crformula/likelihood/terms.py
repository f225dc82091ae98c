"""The terms of a log-likelihood, as requests for the probabilities of histories.

Each animal contributes log P(history). Conditioning subtracts log P(caught) for the window in
which it was first caught. The full likelihood then adds, for each window and group, a binomial
term for the n caught out of N; with a single window the two log P(caught) terms cancel.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from crformula.data import MISSED, UNSAMPLED
from crformula.data.sample import Sample
from crformula.declaration.binding import Binding
from crformula.declaration.hidden import Event
from crformula.declaration.life import Life
from crformula.engine.chain import ANY, ANY_SEEN, Histories, Trellis
from crformula.engine.circuit import Node
from crformula.engine.grouping import distinct_rows
from crformula.engine.tape import Requests, Tape
from crformula.likelihood.sizes import Catches, Sizes, catches


class Slots:
    """Writes captures and fates in the slots of a declared chain."""

    def __init__(self, life: Life) -> None:
        self.family, self.n_slots = life.family, life.chain.n_slots
        self.capture = np.array([layer.slot for layer in life.chain.layers if layer.kind is Event.CAPTURE])
        self.fate = np.array([layer.slot for layer in life.chain.layers if layer.kind is Event.FATE], np.intp)
        self.release = np.full(len(self.capture), -1)
        for layer in life.chain.layers:
            if layer.kind is Event.RELEASE:
                self.release[layer.occasion] = layer.slot

    def write(self, codes: np.ndarray, start: np.ndarray, start_code: np.ndarray, last: np.ndarray) -> Histories:
        slots = np.zeros((len(codes), self.n_slots), np.int8)
        slots[:, self.capture] = self.family.recording.symbols(codes)
        if self.family.starts_at_marking:
            first_state = ANY_SEEN if self.family.recording.has_error else start_code
            slots[np.arange(len(codes)), self.release[start]] = first_state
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
        histories = self.write(sample.codes, *self._starts(sample), last)
        if sample.fates is None:
            return histories
        histories.codes[:, self.fate] = sample.fates
        final = sample.fates.shape[1] - 1
        last_news = final - (sample.fates != UNSAMPLED)[:, ::-1].argmax(axis=1) if trim else final
        ends = np.maximum(histories.last, self.fate[last_news])
        return Histories(histories.codes, np.where(sample.lost, histories.last, ends))

    def blank(self, sample: Sample, found: Catches) -> Histories:
        """The histories of animals like these that were missed throughout a window: just one, if it serves them all."""
        family = self.family
        if not family.starts_at_marking and len(family.windows()) == 1 and not family.unsampled.any():
            found = Catches(*(column[:1] for column in found))
        codes = np.where(sample.codes[found.animal] == UNSAMPLED, np.int8(UNSAMPLED), np.int8(MISSED))
        return self.write(codes, found.occasion, found.state + 1, found.last)

    def templates(self, sample: Sample, known_until: np.ndarray | None = None) -> Histories:
        """Histories in which every capture after `known_until`, and every fate, is left open. A watch is given."""
        codes, occasions = sample.codes, np.arange(sample.codes.shape[1])
        unknown = codes != UNSAMPLED
        if known_until is not None:
            unknown &= occasions > known_until[:, None]
        opened = codes if self.family.is_watched else np.where(unknown, np.int8(ANY), codes)
        templates = self.write(opened, *self._starts(sample), np.full(len(codes), occasions[-1]))
        if sample.fates is None:
            return templates
        templates.codes[:, self.fate] = np.where(sample.fates == UNSAMPLED, UNSAMPLED, ANY)
        return Histories(templates.codes, np.full(len(codes), self.fate[-1]))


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
        self._owners.append((row, animal if per_animal else np.full(len(row), -1), np.full(len(row), factor)))

    def compile(self, trellis: Trellis | None = None) -> "Terms":
        histories = Histories(*map(np.concatenate, zip(*self._histories, strict=True)))
        self.tape = Tape(self.life.sheet.circuit, self._asked, trellis or self.life.trellis(), histories)
        self.row, self.animal, self.factor = map(np.concatenate, zip(*self._owners, strict=True))
        self._asked, self._histories, self._owners = [], [], []
        return self

    def weights(self, freq: np.ndarray) -> np.ndarray:
        return self.factor * np.append(freq, 1.0)[self.animal]

    def uses(self, nodes: Sequence[Node]) -> np.ndarray:
        """Whether each node enters some term of each profile (profiles x nodes)."""
        indices = np.array([node.index for node in nodes], np.int64)
        return self.tape.origins.by_profile(indices, len(self.life.sheet.animals))

    def by_animal(self, distinct: np.ndarray, n_rows: int) -> np.ndarray:
        """Rows of the tape's distinct requests, summed to one for each animal."""
        owned = self.animal >= 0
        places = self.animal[owned], self.tape.place[owned]
        return sparse.csr_array((self.factor[owned], places), shape=(n_rows, len(distinct))) @ distinct

    def add_unseen(self, sizes: Sizes, log_missed: Node, histories: Histories, other: Histories | None = None) -> None:
        """For each population size, the log of the chance of going uncaught, times the number never caught."""
        nodes = [self.life.sheet.extra(at).exp() * log_missed for at in range(len(sizes))]
        self.add(sizes.family.sample, sizes.examples.animal, nodes, histories, other, per_animal=False)


def likelihood_terms(life: Life, sample: Sample, sizes: Sizes | None, trim: bool = True) -> Terms:
    """The full likelihood less its log(N! / (N - n)!), or the conditional one if there are no sizes."""
    terms, log_probability = Terms(life), life.sheet.circuit.log_probability()
    terms.add(sample, np.arange(len(sample.freq)), log_probability, terms.slots.observed(sample, trim))
    found, factor = conditioned_catches(life.family, sample, sizes)
    if len(found.animal):
        log_caught = log_probability.one_minus_exp().log()
        terms.add(sample, found.animal, log_caught, terms.slots.blank(sample, found), factor=factor)
    if sizes:
        terms.add_unseen(sizes, log_probability, terms.slots.blank(life.family.sample, sizes.examples))
    return terms.compile()


def conditioned_catches(family: Binding, sample: Sample, sizes: Sizes | None) -> tuple[Catches, np.ndarray]:
    """The catches whose log P(caught) does not cancel, and whether it is added (1) or subtracted (-1)."""
    found = catches(family, sample)
    if not len(found.animal):
        return found, np.zeros(0)
    factor = (sizes.place(found, sample) >= 0 if sizes else 0) - found.is_first.astype(float)
    return Catches(*(column[factor != 0] for column in found)), factor[factor != 0]


def merged(sample: Sample) -> Sample:
    """One row for each distinct history of each original row."""
    example, place = distinct_rows([sample.row, *sample.columns], len(sample.freq))
    return sample.take(example).reweighted(np.bincount(place, sample.freq))
