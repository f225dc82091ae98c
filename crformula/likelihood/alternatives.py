"""Starting points that tell other stories than the default one, for finding the best of several optima.

Local optima are rival explanations of the same histories: animals stay and are missed, or move and are seen;
one state or class is the catchable one, or another; they arrive early and stay long, or late and briefly; the old
leave, or only become shy. Each such choice is a contrast between a parameter's cells, whatever its formula.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import cycle

import numpy as np

from crformula.declaration.hidden import Cell
from crformula.engine.optimize import feasible_between
from crformula.likelihood.designs import step_size
from crformula.likelihood.marginal import Marginal
from crformula.likelihood.objective import Likelihood
from crformula.likelihood.simulation import Seed
from crformula.likelihood.starts import nearest_change, some_rows

# How far a near start moves along each contrast, on the link scale.
NEAR = 1.0
# The sizes of some contrasts beside the others. By default most animals stay, and classes differ in one direction:
# it takes more to undo that. States differ by less, so that they do not cancel the level.
MOVING, CLASSES, STATES = 3.0, 2.0, 0.5
# How far distant starts move, in turn: along each contrast, and at random in each parameter's predictors.
# The optima that near starts miss mostly have a probability at 0 or 1, and are found from far out.
DISTANT = ((0.0, 4.5), (2.0, 4.0), (0.0, 2.5), (3.0, 2.5), (0.0, 6.0))
# How far the log of a random term's standard deviation moves at most. Further out, its integral is not accurate.
LOG_SIGMA = 1.0


class Alternatives:
    """Starts come in opposite pairs, so that two of them try both sides of every contrast."""

    def __init__(self, likelihood: Likelihood | Marginal, seed: Seed) -> None:
        self._likelihood, self._model, self._seed = likelihood, likelihood.model, seed
        self._contrasts: np.ndarray | None = None

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    def near(self) -> Iterator[np.ndarray]:
        while True:
            contrasts = self.contrasts()
            yield from self._pair(contrasts @ (NEAR * (2 * self._rng.integers(2, size=contrasts.shape[1]) - 1)))

    def distant(self) -> Iterator[np.ndarray]:
        model, rng = self._model, self._rng
        spread = np.ones(len(model.designs.names))
        for block in model.designs.blocks.values():
            spread[block] = 1 / np.sqrt(max(block.stop - block.start, 1))
        for along_contrasts, at_random in cycle(DISTANT):
            contrasts = self.contrasts()
            shift = contrasts @ rng.normal(0, along_contrasts, contrasts.shape[1])
            yield from self._pair(shift + model.designs.basis @ rng.normal(0, at_random * spread))

    def contrasts(self) -> np.ndarray:
        """The change in the coefficients that comes closest to each contrast, one per column."""
        if self._contrasts is None:
            names = [name for name, design in self._model.designs.of.items() if design.names]
            self._contrasts = np.hstack(
                [np.zeros((len(self._model.designs.names), 0)), *map(self._contrasts_of, names)]
            )
        return self._contrasts

    def _contrasts_of(self, name: str) -> np.ndarray:
        model = self._model
        _, cells, rows = some_rows(model.designs, name)
        patterns = _patterns(model.life.sheet.leaves[name].cells, MOVING if name == "psi" else 1.0, self._rng)
        wanted = patterns[cells] * step_size(model.family, name)
        shifts = np.zeros((len(model.designs.names), wanted.shape[1]))
        shifts[model.designs.blocks[name]] = nearest_change(model.designs.of[name], rows, wanted)
        return shifts

    def _pair(self, shift: np.ndarray) -> Iterator[np.ndarray]:
        likelihood, start, designs = self._likelihood, self._likelihood.start, self._model.designs
        for name in self._model.family.spreads.keys() & designs.blocks.keys():
            shift[designs.blocks[name]] = np.clip(shift[designs.blocks[name]], -LOG_SIGMA, LOG_SIGMA)
        shift = shift[designs.shown]
        yield feasible_between(likelihood, start, start + shift)
        yield feasible_between(likelihood, start, start - shift)


def _patterns(cells: list[Cell], level: float, rng: np.random.Generator) -> np.ndarray:
    """Cells x contrasts: the level, the states and classes spread out in a random order, and each trend."""
    columns = [[level] * len(cells)]
    groupings = zip(*[(h.state, h.tostate, h.mixture) for _, h in cells], strict=True)
    for labels, size in zip(groupings, (STATES, STATES, CLASSES), strict=True):
        if (last := max(labels)) > min(labels):
            spread = [size * (2 * at / last - 1) for at in rng.permutation(last + 1).tolist()]
            columns.append([spread[label] for label in labels])
    for clock in zip(*[(t, h.age, h.tenure, h.cohort, h.caught, h.previous) for t, h in cells], strict=True):
        if (high := max(clock)) > (low := min(clock)):
            columns.append([2 * (time - low) / (high - low) - 1 for time in clock])
    return np.array(columns).T
