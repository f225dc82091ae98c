"""Sums of 1 / p over the animals caught, where each capture tells its own p and row. No history need be decoded."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from crformula.data import UNKNOWN
from crformula.data.sample import Sample
from crformula.declaration.hidden import PRESENT, RELEASED, Event
from crformula.declaration.life import Life
from crformula.engine.node_values import NodeValues, Pairs
from crformula.likelihood.model import HistoryModel
from crformula.quantities.rows import Rows
from crformula.quantities.tally import per_histories, predictors_of


class CatchTotals(NamedTuple):
    """By row: the sum of 1 / p, its variance if p were known, and the catches that have no p.

    Given a covariance, also the Taylor variance, the gradient of the sum, and that of its marked animals' part.
    """

    estimate: np.ndarray
    spread: np.ndarray
    undefined: np.ndarray
    taylor: np.ndarray
    jacobian: np.ndarray
    of_marked: np.ndarray


class _Captures(NamedTuple):
    """For each capture: its animal and row, whether it marked the animal, and whether it has a p among the `pairs`."""

    animal: np.ndarray
    row: np.ndarray
    is_marking: np.ndarray
    has_p: np.ndarray
    pairs: Pairs


def what_captures_tell(life: Life, rows: Rows) -> np.ndarray | None:
    """The row's key and the node of p, by occasion, code and whether it is a marking; or None if either is hidden."""
    family = rows.family
    if family.recording.is_modelled or (family.sample.codes == UNKNOWN).any():
        return None
    place = {key: at for at, key in enumerate(rows.keys)}
    told: dict[tuple[int, int, int], tuple[int, int]] = {}
    for kind, occasion, _, edges in life.chain.layers:
        for source, _, _, symbol in edges if kind is Event.CAPTURE and occasion >= rows.table[0, 0] else ():
            if symbol > 0:
                p = family.capture_probability(life.sheet, occasion, source.but(phase=PRESENT))
                found = place[rows.key(occasion, source)], p.index
                if told.setdefault((occasion, symbol, int(source.phase == RELEASED)), found) != found:
                    return None
    table = np.full((family.study.n_occasions, len(family.states) + 1, 2, 2), -1)
    for key, found in told.items():
        table[key] = found
    return table


class CatchSums:
    """A tally with `n_markers` may have written on the same `life`."""

    def __init__(self, model: HistoryModel, rows: Rows, life: Life, told: np.ndarray, n_markers: int) -> None:
        self._model, self._rows, self._told, self._markers = model, rows, told, np.zeros(n_markers)
        nodes = np.setdiff1d(told[..., 1], [-1])
        self._each_p = NodeValues(life.sheet.circuit, nodes, predictors_of(model, life.sheet, nodes, n_markers))
        self._captures_in = per_histories(self._captures)

    def _captures(self, sample: Sample) -> _Captures:
        family, groups = self._model.family, self._rows.groups
        animal, occasion = np.nonzero(sample.seen & (np.arange(sample.seen.shape[1]) >= self._rows.table[0, 0]))
        is_marking = (occasion == sample.first[animal]) & family.starts_at_marking
        key, node = self._told[occasion, sample.codes[animal, occasion], is_marking.astype(int)].T
        pairs = self._each_p.pairs(family.profile[sample.row[animal]], node)
        has_p = pairs.values(np.append(self._model.start, self._markers))[pairs.place] > 0
        return _Captures(animal, key * groups.size + groups.of_row[sample.row[animal]], is_marking, has_p, pairs)

    @np.errstate(all="ignore")
    def totals(self, sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> CatchTotals:
        animal, row, is_marking, has_p, pairs = self._captures_in(sample)
        n_rows, freq = len(self._rows.keys) * self._rows.groups.size, sample.freq[animal]

        def summing(counted: np.ndarray) -> sparse.csc_array:
            counted = counted & (freq != 0)
            places = row[counted], pairs.place[counted]
            return sparse.csc_array((freq[counted], places), shape=(n_rows, pairs.n_distinct))

        extended = np.append(theta, self._markers)
        everyone, p = summing(has_p), pairs.values(extended)
        spread = everyone @ ((1 - p) / p**2)
        taylor, (jacobian, of_marked) = spread.copy(), np.zeros((2, n_rows, 0 if root is None else len(theta)))
        if root is not None:
            marked, own = summing(has_p & ~is_marking), self._each_p.coefficients(len(extended))
            for part, slopes in pairs.slopes(extended, np.eye(len(extended))[:, own]):
                gradients = -slopes / p[part, None] ** 2
                jacobian[:, own] += everyone[:, part] @ gradients
                of_marked[:, own] += marked[:, part] @ gradients
                taylor += everyone[:, part] @ np.square(gradients @ root[own]).sum(axis=1)
        return CatchTotals(
            everyone @ (1 / p), spread, np.bincount(row, freq * ~has_p, n_rows), taylor, jacobian, of_marked
        )
