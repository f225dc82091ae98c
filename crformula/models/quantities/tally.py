"""Counting animals along a chain, with exact gradients.

Multiply some edges by exp(e * x). The slope of a log-probability in e, at e = 0, is then the
expected sum of x over the path, given the history: forward-backward decoding. Its slope in the
coefficients and its variance are second derivatives, which the engine already has.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from crformula.engine.chain import Layer
from crformula.engine.circuit import Node
from crformula.engine.sweep import Predictors
from crformula.models.assembly.terms import Terms
from crformula.models.declaration.hidden import Hidden
from crformula.models.declaration.life import Life

if TYPE_CHECKING:
    from crformula.models.assembly.layout import Layout


class Edge(NamedTuple):
    life: Life
    layer: Layer[Hidden]
    source: Hidden
    target: Hidden
    symbol: int


# For an edge: the measures that it adds to, each as (measure, row, amount).
Counter = Callable[[Edge], Iterable[tuple[str, Hashable, Node | float]]]


class Sums(NamedTuple):
    """Each measure by row; and for the measure 'estimate', its gradient and its variance given the coefficients."""

    measures: dict[str, np.ndarray]
    jacobian: np.ndarray
    variance: np.ndarray


class Tally:
    def __init__(self, layout: Layout, rows: list[Hashable], counter: Counter) -> None:
        self.layout, self.n_rows = layout, len(rows)
        self.life = life = layout.family.declare(layout.family.sheet())
        for at in range(len(layout.sizes)):
            life.sheet.extra(at)
        place, measures = {row: at for at, row in enumerate(rows)}, {"estimate": 0}
        for layer in life.chain.layers:
            for at, (source, target, weight, symbol) in enumerate(layer.edges):
                exponent = life.sheet.circuit.zero
                for measure, row, amount in counter(Edge(life, layer, source, target, symbol)):
                    marker = measures.setdefault(measure, len(measures)) * len(rows) + place[row]
                    exponent += life.sheet.extra(len(layout.sizes) + marker) * amount
                layer.edges[at] = source, target, weight * exponent.exp(), symbol
        self.measures, self.n_markers = list(measures), len(measures) * len(rows)

    def predictors(self, poison: bool = False) -> Predictors:
        return self.layout.replay(self.life.sheet, self.n_markers, poison=poison)

    def extend(self, theta: np.ndarray) -> np.ndarray:
        return np.append(theta, np.zeros(self.n_markers))

    def marker_directions(self) -> np.ndarray:
        size = len(self.layout.names)
        return np.eye(size + self.n_markers, self.n_rows, -size)

    def sums(self, terms: Terms, weights: np.ndarray, predictors: Predictors, theta: np.ndarray, slopes: bool) -> Sums:
        size, merged = len(theta), terms.tape.merge(weights)
        directions = np.eye(size + self.n_markers, (size + self.n_rows) * slopes)
        _, totals, second = terms.tape.hessian(predictors, self.extend(theta), merged, directions)
        jacobian, among = np.hsplit(second[size : size + self.n_rows], [size])
        variance = np.maximum(np.diag(among), 0) if slopes else np.zeros(self.n_rows)
        return Sums(dict(zip(self.measures, totals[size:].reshape(-1, self.n_rows), strict=True)), jacobian, variance)
