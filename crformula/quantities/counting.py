"""The estimators of abundance that count animals along the chain: decoded, expected, and births."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from crformula.data.sample import Sample
from crformula.declaration.hidden import PRESENT, RELEASED, WAITING, Event
from crformula.engine.circuit import Node
from crformula.engine.identify import Linearised
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.sizes import catches
from crformula.likelihood.terms import Terms, likelihood_terms
from crformula.quantities.headcount import Known
from crformula.quantities.quantity import Quantity
from crformula.quantities.rows import Rows, among_groups, interleave
from crformula.quantities.tally import (
    ESTIMATE,
    Amount,
    Counter,
    Edge,
    Measures,
    Sums,
    Tally,
    history_terms,
    per_histories,
)


def _arrives(edge: Edge) -> bool:
    return edge.layer.kind is Event.ARRIVE and (edge.source.phase, edge.target.phase) == (WAITING, PRESENT)


def presence(rows: Rows) -> Counter:
    """Counts an animal once in each row in which it is there to be caught."""
    family, occasions = rows.family, set(rows.table[:, 0].tolist())
    states = set(rows.counted_states())

    def counter(edge: Edge) -> Iterator[Amount]:
        if rows.by_period and not family.sizes_by_period:
            counts = _arrives(edge)
        else:
            is_there = edge.source.phase in (PRESENT, RELEASED) and edge.source.state in states
            counts = is_there and edge.layer.kind is Event.CAPTURE and edge.layer.occasion in occasions
        if counts:
            yield Amount(ESTIMATE, rows.key(edge.layer.occasion, edge.target), 1.0)

    return counter


def entries(rows: Rows, gross: bool = False) -> Counter:
    """Counts an animal as it enters. Gross entries add those that died first, entry being even over the interval."""

    def counter(edge: Edge) -> Iterator[Amount]:
        occasion = edge.layer.occasion
        if not (occasion and _arrives(edge)):
            return
        amount: Node | float = 1.0
        if gross:
            hazard = 1e-7 - edge.life.survival("phi", occasion - 1, edge.target).log()
            amount = hazard / (-hazard).one_minus_exp()
        yield Amount(ESTIMATE, rows.key(occasion, edge.target), amount)

    return counter


class Census:
    """How many of the animals that were ever caught count in each row: the sum of P(counted | history)."""

    def __init__(self, model: HistoryModel, rows: Rows, counter: Counter) -> None:
        self.model, self.rows, self.counter = model, rows, counter
        # Only a model of the whole population has counts for the occasions that an animal was not sampled on.
        self.terms_for = per_histories(
            lambda sample: history_terms(self.tally.life, sample, trim=model.family.starts_at_marking)
        )

    @cached_property
    def tally(self) -> Tally:
        return Tally(self.model, self.rows, self.counter)

    def sums(self, sample: Sample, theta: np.ndarray) -> Sums:
        return self.tally.sums(self.terms_for(sample), sample, self.tally.predictors(), theta, slopes=True)

    def known_at(self, theta: np.ndarray) -> Callable[[np.ndarray], Known]:
        """The census of the original histories, as a function of their frequencies."""
        terms = self.terms_for(self.model.sample)
        _, chance = self.tally.shares(terms, self.tally.predictors(), theta)
        doubt = np.maximum(chance * (1 - chance), 0)

        def known(freq: np.ndarray) -> Known:
            groups = [terms.tape.merge(weights) for weights in self.tally.weights_by_group(terms, freq)]
            return Known(interleave([w @ chance for w in groups]), interleave([w @ doubt for w in groups]))

        return known


def decoded(model: HistoryModel, rows: Rows) -> Quantity:
    """N = the sum of P(present | history) over the animals caught, plus (N - n) P(present | never caught).

    Notes
    -----
    This is forward-backward decoding, as in Worthington et al. (2019). The variance is g'Vg, plus that
    of the true number given the histories. The two are uncorrelated, since the estimates depend on the
    histories alone. Under a conditional likelihood each animal stands for 1 / P(caught) - 1 never caught.
    """
    rows.require_known_for_unseen()
    tally = Tally(model, rows, presence(rows))
    terms_for = per_histories(lambda sample: likelihood_terms(tally.life, sample, model.sizes, trim=False))
    predictors = tally.predictors()

    def evaluate(sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
        sums = tally.sums(terms_for(sample), sample, predictors, theta, slopes=root is not None)
        return Linearised(sums.totals[ESTIMATE], sums.jacobians[ESTIMATE], sums.variance, sums.covariance)

    return Quantity(rows.labels(), evaluate, floor=rows.caught(), caught=rows.catch())


def expected(model: HistoryModel, rows: Rows, counter: Counter) -> Quantity:
    """The population's size times what the model expects of one animal, less what losses removed.

    Notes
    -----
    These are POPAN's derived N and B (Schwarz and Arnason 1996). The variance is g'Vg, and is that of
    an expectation: it leaves out the chance departure of the true number from it.
    """
    rows.require_known_for_unseen()
    tally = Tally(model, rows, counter, Measures(sloping=[ESTIMATE]))
    terms_for = per_histories(lambda sample: _expected_terms(model, tally, sample))
    predictors = tally.predictors()

    def evaluate(sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
        terms, n = terms_for(sample), len(sample.freq)
        sums = tally.sums(terms, sample, predictors, theta, slopes=root is not None)
        count = Linearised(sums.totals[ESTIMATE], sums.jacobians[ESTIMATE], np.zeros(len(sums.totals[ESTIMATE])))
        if model.sizes or root is None:
            return count
        # A Horvitz-Thompson total also varies with which animals happened to be caught.
        values, shares = tally.shares(terms, predictors, theta)
        share, missed = shares[terms.tape.place[:n]], values[terms.tape.place[n : 2 * n]]
        groups = tally.weights_by_group(terms, sample.freq)
        return count._replace(
            variance=interleave([(weights[:n] * missed) @ share**2 for weights in groups]),
            covariance=lambda: among_groups([(share.T * weights[:n] * missed) @ share for weights in groups]),
        )

    return Quantity(rows.labels(), evaluate, floor=np.zeros(len(rows.keys) * rows.groups.size), caught=rows.catch())


def _expected_terms(model: HistoryModel, tally: Tally, sample: Sample) -> Terms:
    """Histories with every capture left open, one for each animal of the population."""
    terms, everyone, sizes = Terms(tally.life), np.arange(len(sample.freq)), model.sizes
    slots, circuit = terms.slots, tally.life.sheet.circuit
    log_probability, log_missed = circuit.log_probability(0), circuit.log_probability(1)
    if sizes:
        terms.add(sample, everyone, log_probability, slots.templates(sample))
        terms.add_unseen(sizes, log_probability, slots.templates(model.sample.take(sizes.examples.animal)))
    else:
        blank = slots.blank(sample, catches(model.family, sample))
        terms.add(sample, everyone, log_probability / log_missed.one_minus_exp(), slots.templates(sample), blank)
        terms.add(sample, everyone, log_missed.exp(), blank, blank, factor=0.0)
    lost = np.flatnonzero(sample.lost)
    removed = sample.take(lost)
    terms.add(sample, lost, log_probability, slots.observed(removed, trim=False))
    terms.add(sample, lost, log_probability, slots.templates(removed, removed.end), factor=-1.0)
    return terms.compile()
