"""Counting the histories that a fitted model allows, without listing them."""

from collections import defaultdict

import numpy as np

from crformula.engine.chain import ANY, ANY_SEEN, Trellis
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.simulation import edge_weights

# An event less likely than this is one that a fixed value or a boundary estimate rules out.
IMPOSSIBLE = 1e-6

States = frozenset[int]


class PossibleHistories:
    """The number of distinct histories that fit a template."""

    def __init__(self, model: HistoryModel, theta: np.ndarray) -> None:
        self._trellis = model.life.trellis()
        self._weights = edge_weights(model.life, model.all_predictors, theta)
        self._graphs: dict[bytes, _Graph] = {}

    def count(self, profile: int, template: np.ndarray) -> float:
        """Slots that hold ANY are open. One that holds ANY_SEEN is a single outcome, whatever the state."""
        is_open = self._weights.values[profile] > IMPOSSIBLE
        if (key := is_open.tobytes()) not in self._graphs:
            self._graphs[key] = _Graph(self._trellis, is_open[self._weights.column])
        return self._graphs[key].count(template.tolist())


class _Graph:
    """Many paths can spell one history, so it follows the set of states that each beginning could have led to."""

    def __init__(self, trellis: Trellis, is_open: np.ndarray) -> None:
        self._slots = trellis.slot.tolist()
        self._leaving: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for edge in np.flatnonzero(is_open):
            self._leaving[int(trellis.source[edge])].append((int(trellis.symbol[edge]), int(trellis.target[edge])))
        self._steps: dict[tuple[States, int], list[States]] = {}

    def count(self, template: list[int]) -> float:
        beginnings = {frozenset([0]): 1.0}
        for slot in self._slots:
            longer: dict[States, float] = defaultdict(float)
            for states, number in beginnings.items():
                for reached in self._step(states, template[slot] if slot >= 0 else 0):
                    longer[reached] += number
            beginnings = longer
        return sum(beginnings.values())

    def _step(self, states: States, code: int) -> list[States]:
        """The states reached, for each outcome that the code tells apart."""
        if (states, code) not in self._steps:
            reached = defaultdict(set)
            for symbol, target in (edge for state in states for edge in self._leaving[state]):
                if code == ANY and symbol >= 0:
                    reached[symbol].add(target)
                elif code == symbol or (code == ANY_SEEN and symbol > 0):
                    reached[code].add(target)
            self._steps[states, code] = [frozenset(targets) for targets in reached.values()]
        return self._steps[states, code]
