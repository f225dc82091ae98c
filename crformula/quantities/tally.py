"""Counting animals along a chain, with exact gradients.

Multiply some edges by exp(e * x). The slope of a log-probability in e, at e = 0, is then the
expected sum of x over the path, given the history: forward-backward decoding. Its slope in the
coefficients and its variance are second derivatives, which the engine already has. Each such e
is a marker: one more coefficient, held at zero.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from crformula.data.sample import Sample
from crformula.declaration.hidden import Hidden
from crformula.declaration.life import Life
from crformula.engine.chain import Layer
from crformula.engine.circuit import Node
from crformula.engine.sweep import Predictors
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.terms import Terms
from crformula.quantities.rows import Rows, among_groups, interleave

ESTIMATE = "estimate"
Built = TypeVar("Built")


class Edge(NamedTuple):
    life: Life
    layer: Layer[Hidden]
    source: Hidden
    target: Hidden
    symbol: int


class Amount(NamedTuple):
    """What an animal that takes some edge adds to one measure of one row."""

    measure: str
    row: Hashable
    value: Node | float


Counter = Callable[[Edge], Iterable[Amount]]


class Sums(NamedTuple):
    """Each measure's totals by row, their gradients, and the variances of some given the histories."""

    totals: dict[str, np.ndarray]
    jacobians: dict[str, np.ndarray]
    variances: dict[str, np.ndarray]
    # Works out the whole covariance matrix of the first measure.
    covariance: Callable[[], np.ndarray]

    @property
    def variance(self) -> np.ndarray:
        """That of the first measure."""
        return next(iter(self.variances.values()))


class Tally:
    """The first `n_varying` of the measures get their variances too."""

    def __init__(
        self,
        model: HistoryModel,
        rows: Rows,
        counter: Counter,
        measures: Sequence[str] = (ESTIMATE,),
        n_varying: int = 1,
    ) -> None:
        self.varying = measures[:n_varying]
        self.model, self.rows, self.measures = model, rows, list(measures)
        self.n_keys = len(rows.keys)
        self.n_markers = len(measures) * self.n_keys
        self.life = life = model.family.declare(model.family.sheet())
        for at in range(len(model.sizes)):
            life.sheet.extra(at)
        place = {row: at for at, row in enumerate(rows.keys)}

        @cache
        def factor(amounts: tuple[Amount, ...]) -> Node:
            exponent = life.sheet.circuit.zero
            for amount in amounts:
                marker = self.measures.index(amount.measure) * self.n_keys + place[amount.row]
                exponent += life.sheet.extra(len(model.sizes) + marker) * amount.value
            return exponent.exp()

        for layer in life.chain.layers:
            for at, (source, target, weight, symbol) in enumerate(layer.edges):
                if amounts := tuple(counter(Edge(life, layer, source, target, symbol))):
                    layer.edges[at] = source, target, weight * factor(amounts), symbol

    def predictors(self, undefined_as_nan: bool = False) -> Predictors:
        return self.model.designs.replay(self.life.sheet, self.n_markers, undefined_as_nan=undefined_as_nan)

    def extend(self, theta: np.ndarray) -> np.ndarray:
        return np.append(theta, np.zeros(self.n_markers))

    def shares(self, terms: Terms, predictors: Predictors, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each distinct request's value, and what it adds to the first measure (requests x keys)."""
        markers = np.eye(len(theta) + self.n_markers, self.n_keys, -len(theta))
        return terms.tape.jacobian(predictors, self.extend(theta), markers)

    def weights_by_group(self, terms: Terms, freq: np.ndarray) -> list[np.ndarray]:
        weights, group = terms.weights(freq), self.rows.groups.of_row[terms.row]
        return [weights * (group == at) for at in range(self.rows.groups.size)]

    def sums(self, terms: Terms, sample: Sample, predictors: Predictors, theta: np.ndarray, *, slopes: bool) -> Sums:
        """In the order of the rows' labels. Without `slopes` the gradients are empty and the variance zero."""
        size = len(theta)
        directions = np.eye(size + self.n_markers, size + len(self.varying) * self.n_keys if slopes else 0)
        firsts, seconds = [], []
        for weights in self.weights_by_group(terms, sample.freq):
            _, first, second = terms.tape.hessian(predictors, self.extend(theta), terms.tape.merge(weights), directions)
            firsts.append(first[size:])
            seconds.append(second[size:])
        totals = np.split(interleave(firsts), len(self.measures))
        jacobians = np.split(interleave(seconds)[:, :size], len(self.measures))
        variances = np.zeros(len(self.varying) * len(totals[0]))
        if slopes:
            variances = np.maximum(interleave([np.diag(second[:, size:]) for second in seconds]), 0)
        return Sums(
            totals=dict(zip(self.measures, totals, strict=True)),
            jacobians=dict(zip(self.measures, jacobians, strict=True)),
            variances=dict(zip(self.varying, np.split(variances, len(self.varying)), strict=True)),
            covariance=lambda: among_groups([second[: self.n_keys, size : size + self.n_keys] for second in seconds]),
        )


def history_terms(life: Life, sample: Sample, trim: bool = True) -> Terms:
    """The log-probability of each animal's history, and nothing for the never-caught."""
    terms, everyone = Terms(life), np.arange(len(sample.freq))
    terms.add(sample, everyone, life.sheet.circuit.log_probability(), terms.slots.observed(sample, trim))
    return terms.compile()


def per_histories(build: Callable[[Sample], Built]) -> Callable[[Sample], Built]:
    """Keep what was built for the latest histories: a resample changes only their frequencies."""
    latest: list[tuple[np.ndarray, Built]] = []

    def get(sample: Sample) -> Built:
        if not latest or latest[0][0] is not sample.codes:
            latest[:] = [(sample.codes, build(sample))]
        return latest[0][1]

    return get
