"""Abundance on each occasion as the sum of 1 / p over the animals caught, and its three variances."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from crformula.data import UNSAMPLED
from crformula.data.sample import Sample
from crformula.declaration.hidden import PRESENT, RELEASED, Event
from crformula.declaration.variables import Level
from crformula.engine.chain import ANY, ANY_SEEN
from crformula.engine.circuit import Node
from crformula.engine.identify import Linearised
from crformula.engine.node_values import NodeValues
from crformula.engine.sweep import Predictors
from crformula.errors import DataError, FormulaError
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.terms import Terms, likelihood_terms
from crformula.quantities.quantity import Quantity
from crformula.quantities.rows import Rows
from crformula.quantities.tally import ESTIMATE, Amount, Edge, Sums, Tally, history_terms, per_histories
from crformula.quantities.unsampled import NONE_CAUGHT, unsampled_notes

P_UNDEFINED = "no estimate: p undefined for some animals caught"
# What is summed beside the estimate: its variance if p were known, the catches that have no p, the
# part of the estimate that first captures make, and the animals there to be caught.
SPREAD, UNDEFINED, NEWLY_MARKED, AT_RISK = "spread", "undefined", "newly marked", "at risk"
# With uncertain states: the animals caught, the 1/p - 1 others that they stand for, and that part of the newly marked.
CAUGHT, OTHERS, OTHERS_OF_NEW = "caught", "others", "others of the newly marked"


class Variance(Enum):
    JOINT = "joint"
    TAYLOR = "taylor"
    DELTA = "delta"


def horvitz_thompson(model: HistoryModel, rows: Rows, variance: Variance) -> tuple[Quantity, Quantity]:
    """N = the sum of 1 / p over the animals caught (Horvitz and Thompson 1952; McDonald and Amstrup 2001).

    Returns the estimate with the variance asked for, and the same with the Taylor variance. They share their work.

    Notes
    -----
    With sums over the animals caught, V the coefficients' covariance, g the gradient of N, and v the
    variance of one animal's p, the variance of N about the number really present is::

        delta   sum (1 - p)/p^2  +  g'Vg                                  (Huggins 1989)
        taylor  sum [(1 - p)/p^2  +  v/p^3  +  (1 - p) v/p^4]             (McDonald and Amstrup 2001)
        joint   sum (1 - p)/p^2  +  g'Vg  +  2 g'V(h - g_m)               (see `joint_variance`)

    Where an animal's class or state is hidden, each term is averaged over what its history implies.
    With `delta` or `error` the row that a catch belongs to is in doubt too. Averaging takes that doubt out of the
    estimate, but the true number keeps it. So each variance gains, given the histories::

        Var(number caught in the row)  -  Var(sum of 1/p - 1 over them)
    """
    _require_p_at_first_capture(model)
    estimator = _Estimator(model, rows, variance)
    notes = unsampled_notes(model, rows) | _empty_rows(model, estimator.sums(model.sample, model.start, None))
    asked = Quantity(rows.labels(), estimator.evaluate, floor=rows.caught(), caught=rows.catch(), notes=notes)
    taylor = replace(asked, evaluate=estimator.evaluate_taylor, variance_is_whole=True)
    return taylor if variance is Variance.TAYLOR else asked, taylor


def joint_variance(count: Linearised, with_score: np.ndarray, root: np.ndarray, hidden: np.ndarray) -> Linearised:
    """The count, with the variance to add to g'Vg: its own, and twice its covariance with the coefficients' error.

    Over the animals whose capture the likelihood models, E[sum of I/p - sum of P(present | history)] is
    zero at every value of the coefficients. Differentiating that shows the count's covariance with the
    score to be h - g_m, the gradient of the second sum less that of the first. That is `with_score`.

    A small sample can push the total to zero. It is held to at least half of `hidden`, the variance
    of the true number given the histories, which no estimator can beat on average.
    """
    reach = count.jacobian @ root
    covariance = (reach * (with_score @ root)).sum(axis=1)
    variance = np.maximum(count.variance + 2 * covariance, hidden / 2 - np.square(reach).sum(axis=1) * (1 - 1e-9))

    def among_rows() -> np.ndarray:
        crossed = reach @ (with_score @ root).T
        return crossed + crossed.T + np.diag(variance - 2 * covariance)

    return count._replace(variance=variance, covariance=among_rows)


class _Inputs(NamedTuple):
    """Numbers that are given for each profile, beside one p: 1 where it is undefined, and its variance or 0."""

    undefined: Node
    variance: Node


class _Estimator:
    def __init__(self, model: HistoryModel, rows: Rows, variance: Variance) -> None:
        self.model, self.rows, self.variance = model, rows, variance
        self.inputs: dict[Node, _Inputs] = {}
        family, is_joint = model.family, variance is Variance.JOINT
        self.is_uncertain = family.recording.is_modelled
        has_first_states = family.starts_at_marking and "alpha" in family.parts
        self.models_first_state = is_joint and self.is_uncertain and has_first_states
        varying, others = [ESTIMATE], [SPREAD, UNDEFINED]
        if is_joint:
            varying, others = [AT_RISK], [NEWLY_MARKED, ESTIMATE, *others]
        if self.is_uncertain:
            varying += [CAUGHT, OTHERS]
        if self.models_first_state:
            others.append(OTHERS_OF_NEW)
        self.tally = Tally(model, rows, self._count, [*varying, *others], n_varying=len(varying))
        self.sheet = self.tally.life.sheet
        self._flag_undefined()
        self.predictors = self.tally.predictors()
        self._latest: tuple[Sample, np.ndarray, Sums] | None = None
        self.terms_for = per_histories(self._terms)
        self.markings_for = per_histories(self._markings)

    def evaluate(self, sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
        sums = self.sums(sample, theta, root)
        count = self._count_from(sums)
        if root is None or self.variance is not Variance.JOINT:
            return count
        of_marked = count.jacobian - sums.jacobians[NEWLY_MARKED]
        with_score = sums.jacobians[AT_RISK] - of_marked
        if self.models_first_state:
            # The state of a newly marked animal is decoded from the same records that the score is made of. By the
            # argument of `joint_variance`, the covariance is the gradient before those records less that after them.
            before = self.tally.sums(self.markings_for(sample), sample, self.predictors, theta, slopes=True)
            with_score += before.jacobians[OTHERS_OF_NEW] - sums.jacobians[OTHERS_OF_NEW]
        return joint_variance(count, with_score, root, sums.variance)

    def evaluate_taylor(self, sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
        sums = self.sums(sample, theta, root)
        if root is None:
            return self._count_from(sums)
        predictors = self._with_variances_of_p(theta, root)
        totals = self.tally.sums(self.terms_for(sample), sample, predictors, theta, slopes=False).totals
        return self._count_from(sums._replace(totals=totals))

    def sums(self, sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Sums:
        """Those with gradients are kept for as long as the sample and coefficients stay the same."""
        latest = self._latest
        if root is not None and latest is not None and latest[0] is sample and np.array_equal(latest[1], theta):
            return latest[2]
        sums = self.tally.sums(self.terms_for(sample), sample, self.predictors, theta, slopes=root is not None)
        if root is not None:
            self._latest = sample, theta.copy(), sums
        return sums

    def _count_from(self, sums: Sums) -> Linearised:
        spread = sums.totals[SPREAD]
        if self.is_uncertain:
            spread = spread + sums.variances[CAUGHT] - sums.variances[OTHERS]
        return Linearised(np.where(_lacks_p(sums), np.nan, sums.totals[ESTIMATE]), sums.jacobians[ESTIMATE], spread)

    def _count(self, edge: Edge) -> Iterator[Amount]:
        occasion = edge.layer.occasion
        if edge.layer.kind is not Event.CAPTURE or edge.symbol == UNSAMPLED or occasion < self.rows.table[0, 0]:
            return
        row, is_joint = self.rows.key(occasion, edge.source), self.variance is Variance.JOINT
        if is_joint and edge.source.phase == PRESENT:
            yield Amount(AT_RISK, row, 1.0)
        if edge.symbol <= 0:
            return
        sheet = edge.life.sheet
        p = self.model.family.capture_probability(sheet, occasion, edge.source._replace(phase=PRESENT))
        if p.constant == 0:
            yield Amount(UNDEFINED, row, 1.0)
            return
        if p not in self.inputs:
            self.inputs[p] = _Inputs(sheet.placeholder(), sheet.placeholder())
        given = self.inputs[p]
        p = p + given.undefined  # Keeps the sums finite. The row is withheld.
        spread = (1 - p) / (p * p) + given.variance / (p * p) / (p * p)
        yield Amount(ESTIMATE, row, 1 / p)
        yield Amount(SPREAD, row, spread)
        yield Amount(UNDEFINED, row, given.undefined)
        if is_joint and edge.source.phase == RELEASED:
            yield Amount(NEWLY_MARKED, row, 1 / p)
        if self.is_uncertain:
            yield Amount(CAUGHT, row, 1.0)
            yield Amount(OTHERS, row, 1 / p - 1)
        if self.models_first_state and edge.source.phase == RELEASED:
            yield Amount(OTHERS_OF_NEW, row, 1 / p - 1)

    def _terms(self, sample: Sample) -> Terms:
        if self.variance is Variance.JOINT and self.model.family.has_size:
            # Dividing by P(ever caught) makes each animal stand for its share of the never-caught in h.
            return likelihood_terms(self.tally.life, sample, None)
        return history_terms(self.tally.life, sample)

    def _markings(self, sample: Sample) -> Terms:
        """Histories that say only when each animal was marked."""
        terms, everyone = Terms(self.tally.life), np.arange(len(sample.freq))
        codes = np.zeros_like(sample.codes)
        codes[everyone, sample.first] = ANY
        histories = terms.slots.write(codes, sample.first, np.full(len(codes), ANY_SEEN), sample.first)
        terms.add(sample, everyone, self.sheet.circuit.log_probability(), histories)
        return terms.compile()

    def _flag_undefined(self) -> None:
        each_p = NodeValues(self.sheet.circuit, list(self.inputs), self.tally.predictors(undefined_as_nan=True))
        for given, p in zip(self.inputs.values(), each_p.values(self.tally.extend(self.model.start)), strict=True):
            self.sheet.given[given.undefined] = np.where(p > 0, 0.0, 1.0)

    def _with_variances_of_p(self, theta: np.ndarray, root: np.ndarray) -> Predictors:
        directions = np.vstack([root, np.zeros((self.tally.n_markers, root.shape[1]))])
        each_p = NodeValues(self.sheet.circuit, list(self.inputs), self.predictors)
        variances = each_p.variances(self.tally.extend(theta), directions)
        for given, variance in zip(self.inputs.values(), variances, strict=True):
            self.sheet.given[given.variance] = variance
        return self.tally.predictors()


def _lacks_p(sums: Sums) -> np.ndarray:
    return sums.totals[UNDEFINED] > 1e-9


def _empty_rows(model: HistoryModel, sums: Sums) -> dict[int, str]:
    """Notes for the rows that have nobody to scale up, or no p to do it with."""
    undefined = _lacks_p(sums)
    nobody = (sums.totals[ESTIMATE] == 0) & ~undefined
    if undefined.any() and (undefined | nobody).all():
        raise DataError(
            f"p is undefined at first capture under '{model.family.parts['p'].text}': a covariate is missing there, "
            "or takes a value that no recapture had. So there is no Horvitz-Thompson abundance. Give the covariate "
            "its value at first capture, or take it out of p."
        )
    notes = dict.fromkeys(np.flatnonzero(nobody).tolist(), NONE_CAUGHT)
    return notes | dict.fromkeys(np.flatnonzero(undefined).tolist(), P_UNDEFINED)


def _require_p_at_first_capture(model: HistoryModel) -> None:
    for source in model.family.parts["p"].sources.values():
        if source.field == "cohort" and source.level is not Level.AGED:
            raise FormulaError(
                f"p is undefined at an animal's first capture, because it depends on '{source.name}', which "
                "only marked animals have. So there is no Horvitz-Thompson abundance: take "
                f"'{source.name}' out of p, or give true ages with initial_age= and use age_class."
            )
