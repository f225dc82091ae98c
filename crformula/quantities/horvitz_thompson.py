"""Abundance on each occasion as the sum of 1 / p over the animals caught, and its three variances."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crformula.data import UNSAMPLED
from crformula.data.sample import Sample
from crformula.declaration.hidden import PRESENT, RELEASED, Event
from crformula.declaration.life import Life
from crformula.declaration.variables import Level
from crformula.engine.chain import ANY, ANY_SEEN
from crformula.engine.circuit import Node
from crformula.engine.identify import Linearised
from crformula.engine.node_values import NodeValues
from crformula.engine.sweep import Predictors
from crformula.errors import DataError, FormulaError
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.terms import Terms, likelihood_terms
from crformula.quantities.catch_sums import CatchSums, what_captures_tell
from crformula.quantities.catch_variance import Variance, joint_variance
from crformula.quantities.quantity import Quantity
from crformula.quantities.rows import Rows
from crformula.quantities.tally import (
    ESTIMATE,
    Amount,
    Built,
    Edge,
    Measures,
    Sums,
    Tally,
    history_terms,
    per_histories,
    predictors_of,
)
from crformula.quantities.unsampled import NONE_CAUGHT, unsampled_notes

P_UNDEFINED = "no estimate: p undefined for some animals caught"
# What is summed beside the estimate: its variance if p were known, the catches that have no p, the
# part of the estimate that first captures make, and the animals there to be caught.
SPREAD, UNDEFINED, NEWLY_MARKED, AT_RISK = "spread", "undefined", "newly marked", "at risk"
# With uncertain states: the animals caught, the 1/p - 1 others that they stand for, and that part of the newly marked.
CAUGHT, OTHERS, OTHERS_OF_NEW = "caught", "others", "others of the newly marked"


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
    life = model.family.declare(model.family.sheet())
    estimator: _Direct | _Decoding
    if (told := what_captures_tell(life, rows)) is None:
        estimator = _Decoding(model, rows, variance, life)
    else:
        estimator = _Direct(model, rows, variance, life, told)
    notes = unsampled_notes(model, rows) | _empty_rows(model, estimator.evaluate(model.sample, model.start, None).value)
    asked = Quantity(rows.labels(), estimator.evaluate, floor=rows.caught(), caught=rows.catch(), notes=notes)
    taylor = replace(asked, evaluate=estimator.evaluate_taylor, variance_is_whole=True)
    return taylor if variance is Variance.TAYLOR else asked, taylor


class _Direct:
    """Where each capture tells its own p, only the joint variance needs the chain, for the animals at risk."""

    def __init__(self, model: HistoryModel, rows: Rows, variance: Variance, life: Life, told: np.ndarray) -> None:
        self.model, self.rows = model, rows
        self.tally = Tally(model, rows, self._count, Measures([AT_RISK]), life) if variance is Variance.JOINT else None
        n_markers = 0 if self.tally is None else self.tally.n_markers
        self.totals = _kept_while_unchanged(CatchSums(model, rows, life, told, n_markers).totals)
        self.terms_for = per_histories(lambda sample: _terms_of(life, sample, is_joint=True))

    def evaluate(self, sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
        totals = self.totals(sample, theta, root)
        count = Linearised(_withheld(totals.estimate, totals.undefined), totals.jacobian, totals.spread)
        if root is None or self.tally is None:
            return count
        is_as_fitted = sample.codes is self.model.sample.codes and not self.model.family.has_size
        predictors = self.tally.fitted_predictors() if is_as_fitted else self.tally.predictors()
        at_risk = self.tally.sums(self.terms_for(sample), sample, predictors, theta, slopes=True)
        return joint_variance(count, at_risk.jacobians[AT_RISK] - totals.of_marked, root, at_risk.variance)

    def evaluate_taylor(self, sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
        totals = self.totals(sample, theta, root)
        return Linearised(_withheld(totals.estimate, totals.undefined), totals.jacobian, totals.taylor)

    def _count(self, edge: Edge) -> Iterator[Amount]:
        if edge.source.phase == PRESENT and _is_sampled(edge, self.rows):
            yield Amount(AT_RISK, self.rows.key(edge.layer.occasion, edge.source), 1.0)


class _Inputs(NamedTuple):
    """Numbers that are given for each profile, beside one p: 1 where it is undefined, and its variance or 0."""

    undefined: Node
    variance: Node


class _Decoding:
    """Where an animal's class or state is hidden, every sum is taken along the chain."""

    def __init__(self, model: HistoryModel, rows: Rows, variance: Variance, life: Life) -> None:
        self.model, self.rows, self.variance = model, rows, variance
        self.inputs: dict[Node, _Inputs] = {}
        family, is_joint = model.family, variance is Variance.JOINT
        self.is_uncertain = family.recording.is_modelled
        has_first_states = family.starts_at_marking and "alpha" in family.parts
        self.models_first_state = is_joint and self.is_uncertain and has_first_states
        varying, sloping = ([AT_RISK], [NEWLY_MARKED, ESTIMATE]) if is_joint else ([], [ESTIMATE])
        if self.is_uncertain:
            varying += [CAUGHT, OTHERS]
        if self.models_first_state:
            sloping.append(OTHERS_OF_NEW)
        self.tally = Tally(model, rows, self._count, Measures(varying, sloping, [SPREAD, UNDEFINED]), life)
        self.sheet = self.tally.life.sheet
        self._nodes_of_p = np.array([p.index for p in self.inputs], np.int64)
        self._flag_undefined()
        self.predictors = self.tally.predictors()
        self.sums = _kept_while_unchanged(self._sums)
        self.terms_for = per_histories(lambda sample: _terms_of(life, sample, is_joint))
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

    def _sums(self, sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Sums:
        return self.tally.sums(self.terms_for(sample), sample, self.predictors, theta, slopes=root is not None)

    def _count_from(self, sums: Sums) -> Linearised:
        spread = sums.totals[SPREAD]
        if self.is_uncertain:
            spread = spread + sums.variances[CAUGHT] - sums.variances[OTHERS]
        return Linearised(_withheld(sums.totals[ESTIMATE], sums.totals[UNDEFINED]), sums.jacobians[ESTIMATE], spread)

    def _count(self, edge: Edge) -> Iterator[Amount]:
        if not _is_sampled(edge, self.rows):
            return
        occasion = edge.layer.occasion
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

    def _markings(self, sample: Sample) -> Terms:
        """Histories that say only when each animal was marked."""
        terms, everyone = Terms(self.tally.life), np.arange(len(sample.freq))
        codes = np.zeros_like(sample.codes)
        codes[everyone, sample.first] = ANY
        histories = terms.slots.write(codes, sample.first, np.full(len(codes), ANY_SEEN), sample.first)
        terms.add(sample, everyone, self.sheet.circuit.log_probability(), histories)
        return terms.compile()

    def _flag_undefined(self) -> None:
        predictors = predictors_of(self.model, self.sheet, self._nodes_of_p, self.tally.n_markers)
        each_p = NodeValues(self.sheet.circuit, self._nodes_of_p, predictors)
        for given, p in zip(self.inputs.values(), each_p.values(self.tally.extend(self.model.start)), strict=True):
            self.sheet.given[given.undefined] = np.where(p > 0, 0.0, 1.0)

    def _with_variances_of_p(self, theta: np.ndarray, root: np.ndarray) -> Predictors:
        directions = np.vstack([root, np.zeros((self.tally.n_markers, root.shape[1]))])
        each_p = NodeValues(self.sheet.circuit, self._nodes_of_p, self.predictors)
        variances = each_p.variances(self.tally.extend(theta), directions)
        for given, variance in zip(self.inputs.values(), variances, strict=True):
            self.sheet.given[given.variance] = variance
        return self.tally.predictors()


def _is_sampled(edge: Edge, rows: Rows) -> bool:
    return edge.layer.kind is Event.CAPTURE and edge.symbol != UNSAMPLED and edge.layer.occasion >= rows.table[0, 0]


def _terms_of(life: Life, sample: Sample, is_joint: bool) -> Terms:
    if is_joint and life.family.has_size:
        # Dividing by P(ever caught) makes each animal stand for its share of the never-caught in h.
        return likelihood_terms(life, sample, None)
    return history_terms(life, sample)


def _kept_while_unchanged(work: Callable[..., Built]) -> Callable[[Sample, np.ndarray, np.ndarray | None], Built]:
    """Keep the latest answer that has gradients, for as long as its arguments stay the same."""
    latest: list[tuple[Sample, np.ndarray, np.ndarray, Built]] = []

    def get(sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Built:
        if root is None:
            return work(sample, theta, root)
        for kept_sample, kept_theta, kept_root, answer in latest:
            if kept_sample is sample and kept_root is root and np.array_equal(kept_theta, theta):
                return answer
        answer = work(sample, theta, root)
        latest[:] = [(sample, theta.copy(), root, answer)]
        return answer

    return get


def _withheld(estimate: np.ndarray, undefined: np.ndarray) -> np.ndarray:
    return np.where(undefined > 1e-9, np.nan, estimate)


def _empty_rows(model: HistoryModel, count: np.ndarray) -> dict[int, str]:
    """Notes for the rows that have nobody to scale up, or no p to do it with."""
    undefined, nobody = np.isnan(count), count == 0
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
