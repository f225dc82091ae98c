"""The size of the population over a whole window of occasions: the study, or one primary period."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from crformula.data.sample import Sample
from crformula.engine.identify import Linearised
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.rare_captures import caught_chance
from crformula.likelihood.sizes import Catches, catches
from crformula.quantities.catch_variance import joint_variance
from crformula.quantities.counting import Census
from crformula.quantities.headcount import Known
from crformula.quantities.quantity import Quantity
from crformula.quantities.rows import Rows
from crformula.quantities.tally import ESTIMATE, per_histories
from crformula.quantities.unsampled import NONE_CAUGHT


class Windows:
    """Sums over the animals caught in each window, in the order of some rows."""

    def __init__(self, model: HistoryModel, rows: Rows) -> None:
        self.model, self.family, self.rows = model, model.family, rows
        self.n_states = len(self.family.states) if rows.fields else 1
        start = rows.table[:, 0] - self.family.schedule.within[rows.table[:, 0]]
        key = start * self.n_states + rows.table[:, 1:].sum(axis=1)
        self.slot = (key[:, None] * rows.groups.size + np.arange(rows.groups.size)).ravel()

    def size(self) -> Quantity:
        return self.fitted() if self.model.sizes else self.horvitz_thompson()

    def fitted(self) -> Quantity:
        """N = n + f0, a parameter of the full likelihood (Otis et al. 1978; Kendall et al. 1995)."""
        self.rows.require_known_for_unseen()
        model, sizes = self.model, self.model.sizes
        unseen = model.designs.unseen
        of_size = self._summing(sizes.examples, model.sample, np.ones(len(sizes)), np.arange(len(sizes))).toarray()

        def evaluate(sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
            missed = of_size * unseen.numbers(theta)
            return Linearised(self.n_caught(sample) + missed.sum(axis=1), missed @ unseen.contrasts(len(theta)))

        return replace(self._quantity(evaluate), unseen=lambda row: unseen.of(of_size[row] > 0))

    def horvitz_thompson(self, census: Census | None = None) -> Quantity:
        """N = the sum of 1 / p* over the animals caught, p* being the chance of any capture in the window.

        Notes
        -----
        The variance is the sum of (1 - p*)/p*^2, plus g'Vg (Huggins 1989). The likelihood conditions on
        an animal's first window, so that count says nothing of p. In later windows it does, and given
        the `census` of marked animals the variance is the joint one.
        """
        model = self.model
        tape_for = per_histories(lambda sample: caught_chance(model.life, sample, catches(self.family, sample)))

        def evaluate(sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
            found, tape = catches(self.family, sample), tape_for(sample)
            directions = np.eye(len(theta), 0 if root is None else len(theta))
            chance, slopes = tape.jacobian(model.predictors_for(sample), theta, directions)
            freq, gradients = sample.freq[found.animal], -slopes / chance[:, None] ** 2
            add = self._summing(found, sample, freq, tape.place)
            count = Linearised(add @ (1 / chance), add @ gradients, add @ ((1 - chance) / chance**2))
            if census is None or root is None:
                return count
            of_marked = self._summing(found, sample, freq * ~found.is_first, tape.place) @ gradients
            present = census.sums(sample, theta)
            with_score = present.jacobians[ESTIMATE] - of_marked
            return joint_variance(count, with_score, root, present.variance)

        return self._quantity(evaluate)

    def n_caught(self, sample: Sample) -> np.ndarray:
        found = catches(self.family, sample)
        return self._summing(found, sample, sample.freq[found.animal], np.zeros_like(found.animal)) @ np.ones(1)

    def known_at(self, theta: np.ndarray) -> Callable[[np.ndarray], Known]:
        """With one window, every animal caught counts for certain."""
        return lambda freq: Known(self.n_caught(self.model.sample.reweighted(freq)), np.zeros(len(self.slot)))

    def _summing(self, found: Catches, sample: Sample, weights: np.ndarray, column: np.ndarray) -> sparse.csr_array:
        """A matrix that adds each catch's weight to its row, in a given column."""
        groups = self.rows.groups
        state = found.state if self.rows.fields else 0
        slot = (found.occasion * self.n_states + state) * groups.size + groups.of_row[sample.row[found.animal]]
        shape = self.family.study.n_occasions * self.n_states * groups.size, column.max() + 1
        return sparse.csr_array((weights, (slot, column)), shape=shape)[self.slot]

    def _quantity(self, evaluate: Callable[[Sample, np.ndarray, np.ndarray | None], Linearised]) -> Quantity:
        caught = self.n_caught(self.model.sample)
        notes = dict.fromkeys(np.flatnonzero(caught == 0).tolist(), NONE_CAUGHT)
        return Quantity(self.rows.labels(), evaluate, floor=caught, notes=notes)


def less_losses(model: HistoryModel, size: Quantity, rows: Rows) -> Quantity:
    """A closed population on each occasion: all of each group's `size`, but for the animals lost before then."""
    groups, occasions = rows.groups, rows.table[:, 0]
    group = np.tile(np.arange(groups.size), len(occasions))

    def lost(sample: Sample) -> np.ndarray:
        of_animal = groups.of_row[sample.row]
        return np.concatenate([np.bincount(of_animal, sample.freq * (sample.end < t), groups.size) for t in occasions])

    def evaluate(sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
        whole = size.evaluate(sample, theta, root)
        variance = np.broadcast_to(whole.variance, groups.size)[group]
        return Linearised(
            whole.value[group] - lost(sample),
            whole.jacobian[group],
            variance,
            covariance=lambda: variance * np.equal.outer(group, group),
        )

    assert size.floor is not None
    floor, of_group = size.floor[group] - lost(model.sample), size.unseen
    unseen = None if of_group is None else lambda row: of_group(int(group[row]))
    return Quantity(rows.labels(), evaluate, floor=floor, caught=floor, unseen=unseen)
