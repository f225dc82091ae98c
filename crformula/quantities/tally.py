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
from crformula.declaration.hidden import Event, Hidden
from crformula.declaration.life import Life
from crformula.declaration.sheet import Sheet
from crformula.engine.chain import Layer
from crformula.engine.circuit import PREDICTOR, Node
from crformula.engine.node_values import predictors_under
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


# It is asked about the edges by which animals arrive, and those on which they may be caught.
Counter = Callable[[Edge], Iterable[Amount]]


class Sums(NamedTuple):
    """Each measure's totals by row, and for some their gradients and their variances given the histories."""

    totals: dict[str, np.ndarray]
    jacobians: dict[str, np.ndarray]
    variances: dict[str, np.ndarray]
    # Works out the whole covariance matrix of the first measure.
    covariance: Callable[[], np.ndarray]

    @property
    def variance(self) -> np.ndarray:
        """That of the first measure."""
        return next(iter(self.variances.values()))


class Measures(NamedTuple):
    """What is counted: some `varying` with gradients and variances, some `sloping` with gradients, and the `plain`."""

    varying: Sequence[str] = ()
    sloping: Sequence[str] = ()
    plain: Sequence[str] = ()


ESTIMATE_ALONE = Measures([ESTIMATE])


class Tally:
    """It writes on the `life`, which must be one that was declared for it."""

    def __init__(
        self,
        model: HistoryModel,
        rows: Rows,
        counter: Counter,
        measures: Measures = ESTIMATE_ALONE,
        life: Life | None = None,
    ) -> None:
        self.varying, self.sloping = measures.varying, [*measures.varying, *measures.sloping]
        self.model, self.rows, self.measures = model, rows, [*self.sloping, *measures.plain]
        self.n_keys = len(rows.keys)
        self.n_markers = len(self.measures) * self.n_keys
        self.life = life = life or model.family.declare(model.family.sheet())
        for at in range(len(model.sizes)):
            life.sheet.extra(at)
        place = {row: at for at, row in enumerate(rows.keys)}
        markers: dict[int, Node] = {}

        @cache
        def factor(amounts: tuple[Amount, ...]) -> Node:
            exponent = life.sheet.circuit.zero
            for amount in amounts:
                marker = self.measures.index(amount.measure) * self.n_keys + place[amount.row]
                exponent += markers.setdefault(marker, life.sheet.extra(len(model.sizes) + marker)) * amount.value
            return exponent.exp()

        for layer in life.chain.layers:
            if layer.kind not in (Event.ARRIVE, Event.CAPTURE):
                continue
            for at, (source, target, weight, symbol) in enumerate(layer.edges):
                if amounts := tuple(counter(Edge(life, layer, source, target, symbol))):
                    layer.edges[at] = source, target, weight * factor(amounts), symbol
        self._marker_of = {life.sheet.circuit.operations[node.index][1]: at for at, node in markers.items()}

    def predictors(self) -> Predictors:
        return self.model.designs.replay(self.life.sheet, self.n_markers)

    def fitted_predictors(self) -> Predictors:
        """The model's own with the markers added, which spares a copy of every animal's covariates.

        They serve only the terms of the observed likelihood, and amounts that are plain numbers.
        """
        fitted, size = self.model.predictors, len(self.model.start)
        marked, markers = np.array(sorted(self._marker_of.items()), np.intp).reshape(-1, 2).T
        # A life is declared alike every time, so the predictors before the first marker are the model's.
        counts = np.zeros(sum(kind == PREDICTOR for kind, *_ in self.life.sheet.circuit.operations), np.intp)
        n_shared = marked.min(initial=min(len(fitted.first) - 1, len(counts)))
        counts[:n_shared], counts[marked] = np.diff(fitted.first[: n_shared + 1]), 1
        own = slice(fitted.first[n_shared])
        column = np.where(fitted.column[own] == size, size + self.n_markers, fitted.column[own])
        return fitted._replace(
            first=np.append(0, np.cumsum(counts)).astype(np.uint32),
            column=np.append(column, size + markers).astype(np.uint32),
            feature=np.append(fitted.feature[own], 0 * markers).astype(np.uint32),
            coefficient=np.append(fitted.coefficient[own], np.ones(len(markers))),
        )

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
        size, n_varying, n_sloping = len(theta), len(self.varying) * self.n_keys, len(self.sloping) * self.n_keys
        # The Hessian is symmetric, so its block of markers by coefficients can be had along either.
        along_markers = slopes and n_sloping < size + n_varying
        skipped, width = (size, n_sloping) if along_markers else (0, size + n_varying if slopes else 0)
        directions = np.eye(size + self.n_markers, width, -skipped)
        firsts, mixed, covariances = [], [], []
        for weights in self.weights_by_group(terms, sample.freq):
            _, first, second = terms.tape.hessian(predictors, self.extend(theta), terms.tape.merge(weights), directions)
            firsts.append(first[size:])
            mixed.append(second[:size].T if along_markers else second[size : size + n_sloping, :size])
            own = second[size : size + n_varying, size - skipped : size - skipped + n_varying]
            covariances.append(own if slopes else np.broadcast_to(0.0, (n_varying, n_varying)))
        variances = np.maximum(interleave([np.diag(matrix) for matrix in covariances]), 0)
        return Sums(
            totals=_by_measure(self.measures, interleave(firsts)),
            jacobians=_by_measure(self.sloping, interleave(mixed)),
            variances=_by_measure(self.varying, variances),
            covariance=lambda: among_groups([matrix[: self.n_keys, : self.n_keys] for matrix in covariances]),
        )


def _by_measure(measures: Sequence[str], rows: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(measures, np.split(rows, len(measures)), strict=True)) if measures else {}


def predictors_of(model: HistoryModel, sheet: Sheet, nodes: np.ndarray, n_markers: int = 0) -> Predictors:
    """Those of the parameters that some nodes depend on. What the fit cannot say is NaN."""
    needed = predictors_under(sheet.circuit, nodes)
    names = [name for name, leaves in sheet.leaves.items() if any(leaf.index in needed for leaf in leaves.nodes)]
    return model.designs.replay(sheet, n_markers, only=names, undefined_as_nan=True)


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
