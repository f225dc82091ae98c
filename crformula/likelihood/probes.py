"""What the tests of rank and the profiles look at: the real parameters, and the scores of histories."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from crformula.data.sample import Sample
from crformula.engine.grouping import distinct_rows
from crformula.engine.laplace import Effects
from crformula.engine.tape import Requests, Tape
from crformula.engine.tilting import Answer, Smooth
from crformula.likelihood.effects import clusters
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.rare_captures import caught_chance, precise_terms
from crformula.likelihood.simulation import varied_histories
from crformula.likelihood.terms import Terms

# No more profiles or histories than this are looked at.
MOST_EXAMINED = 3000


def _spread(count: int) -> np.ndarray:
    if count <= MOST_EXAMINED:
        return np.arange(count)
    return np.unique(np.linspace(0, count - 1, MOST_EXAMINED).astype(np.intp))


class RealCells:
    """The real parameters that enter the likelihood, each as a share between 0 and 1.

    They are followed by the slack of each constraint and by each number never caught, which can also reach a boundary.

    A rate x is watched as x / (1 + x), which comes to rest at both of its ends. What is stated per unit of time
    is watched over a typical interval, so that the unit does not matter.
    """

    def __init__(self, model: HistoryModel) -> None:
        sheet, witnesses = model.life.sheet, []
        nodes: list[int] = []
        of_shared_sigmas: list[int] = []
        for name, part in sheet.parts.items():
            gap = model.family.typical_gap(name)
            if name in sheet.effects:
                of_shared_sigmas.append(len(nodes))
            for visit in {visit.node: visit for visit in sheet.visits[name].values()}.values():
                value = visit.node * gap if part.parameter.rate and not part.parameter.is_growth else visit.node**gap
                nodes.append((value / (value + 1) if part.parameter.rate else value).index)
                witnesses.append(visit.witness)
        n_reals = len(nodes)
        for constraint in sheet.constraints.values():
            nodes.append((constraint.slack / (constraint.slack + 1)).index)
            witnesses.append(constraint.witness)
        examined = _spread(len(sheet.animals))
        profile, which = np.nonzero(model.terms.uses(witnesses)[examined])
        unseen = np.array([sheet.extra(at).expit().index for at in range(len(model.sizes))], np.int64)
        asked = [Requests(examined[profile], np.array(nodes, np.int64)[which]), Requests(0, unseen)]
        self.predictors, self.tape = model.predictors, Tape(sheet.circuit, asked)
        is_shared_sigma = np.array([at in of_shared_sigmas for at in range(len(nodes))], bool)
        self._shared_sigmas = self.tape.place[: len(which)][is_shared_sigma[which]]
        is_real = which < n_reals
        # A real parameter weighs the same however many kinds of animal have it. The other cells weigh nothing.
        self._weights = np.zeros(self.tape.n_distinct)
        self._weights[self.tape.place[: len(which)][is_real]] = 1 / np.sqrt(np.bincount(which)[which[is_real]])

    def values(self, theta: np.ndarray) -> np.ndarray:
        return self.tape.values(self.predictors, theta)

    def can_be_held(self, values: np.ndarray) -> np.ndarray:
        """A slack, or a number never caught, has a boundary at zero only.

        The standard deviation of a shared random term is left out: intervals allow for it in a way of their own.
        """
        can_be_held = (self._weights > 0) | (values < 0.5)
        can_be_held[self._shared_sigmas] = False
        return can_be_held

    def expand(self, theta: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's value, and its slopes along some directions."""
        return self.tape.jacobian(self.predictors, theta, directions)

    def weighted_slopes(self, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
        return self.expand(theta, directions)[1] * self._weights[:, None]

    def cell(self, at: int) -> Smooth:
        return Answer(self.tape, self.predictors, at, for_slopes=self.predictors)


class HistoryScores:
    """The slopes of the log-probabilities of a sample's distinct histories, given capture."""

    def __init__(self, model: HistoryModel, sample: Sample) -> None:
        keys = [model.family.profile[sample.row], *sample.columns]
        example, self._place = distinct_rows(keys, len(sample.freq))
        self._examined = _spread(len(example))
        self._histories = sample.take(example[self._examined])
        self._life, self._predictors = model.life, model.predictors_for(sample)

    @cached_property
    def _terms(self) -> Terms:
        return precise_terms(self._life, self._histories, None)

    def slopes(self, theta: np.ndarray, directions: np.ndarray, freq: np.ndarray | None = None) -> np.ndarray:
        """One row for each history. Given the sample's `freq`, their products sum to the information."""
        distinct = self._terms.tape.jacobian(self._predictors, theta, directions)[1]
        rows = self._terms.by_animal(distinct, len(self._examined))
        if freq is None:
            return rows
        counts = np.bincount(self._place, freq)
        return rows * np.sqrt(counts[self._examined] * len(counts) / len(self._examined))[:, None]


class Probes:
    """Those of one model, each built when it is first needed. The likelihoods of all its samples share them."""

    def __init__(self, model: HistoryModel) -> None:
        self._model = model

    @cached_property
    def reals(self) -> RealCells:
        return RealCells(self._model)

    @cached_property
    def effects(self) -> Effects:
        """Of a model with shared random terms."""
        designs = self._model.designs
        log_sigma = [
            np.full(len(term.design.names), designs.blocks[name].start if name in designs.blocks else -1)
            for name, term in designs.effects.items()
        ]
        return Effects(len(designs.names), designs.random, np.concatenate(log_sigma), clusters(designs.effects))

    @cached_property
    def _observed_scores(self) -> HistoryScores:
        return HistoryScores(self._model, self._model.sample)

    def scores_of(self, sample: Sample) -> HistoryScores:
        return self._observed_scores if sample.codes is self._model.sample.codes else HistoryScores(self._model, sample)

    @cached_property
    def possible_scores(self) -> HistoryScores:
        """Of histories that between them pass through every cell, however rare it is in the data."""
        return HistoryScores(self._model, varied_histories(self._model, 100 + 10 * len(self._model.start)))

    @cached_property
    def sizes_caught(self) -> Tape:
        """For each population size, the chance that one of its animals is caught."""
        return caught_chance(self._model.life, self._model.sample, self._model.sizes.examples)
