"""Averaging estimates over models."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from crformula.engine.intervals import normal_quantile
from crformula.errors import DataError, EstimationWarning, FormulaError, warn
from crformula.inference.estimates import BOUNDARY, CONFOUNDED, FIXED, UNBOUNDED, Estimates, Interval, as_table
from crformula.inference.fit import Fit
from crformula.inference.matching import matched_rows
from crformula.quantities.quantity import Question

# A note is passed on from models that hold at least this much of the weight.
WORTH_NOTING = 0.01
# Beyond any population, and beyond any rate.
HUGE = 1e12


class Opinion(NamedTuple):
    """What one model says, and its weight."""

    fit: Fit
    estimates: Estimates
    weight: float

    def interval(self, alpha: float) -> Interval:
        # A model this light cannot move a limit, and is not worth a profile.
        if self.weight <= alpha / 100:
            return self.estimates.wald_limits(alpha)
        return self.fit.interval(self.estimates, alpha)


def akaike_weights(scores: np.ndarray) -> np.ndarray:
    """Each model's exp(-delta / 2), as a share of their sum (Burnham and Anderson 2002)."""
    support = np.exp((scores.min(initial=np.inf) - scores) / 2)
    return support / support.sum()


def poll(fits: Sequence[Fit], weights: np.ndarray, question: Question, c_hat: float) -> list[Opinion]:
    """Ask every model. Those that cannot answer are left out, unless they hold half the weight."""
    opinions, refusals = [], []
    for fit, weight in zip(fits, weights, strict=True):
        try:
            opinions.append(Opinion(fit, fit.estimates(question(fit.model), c_hat), weight))
        except (DataError, FormulaError) as error:
            refusals.append(error)
    held = sum(opinion.weight for opinion in opinions)
    if held <= 0.5:
        raise refusals[0]
    if refusals:
        warn(f"Models with {1 - held:.1%} of the weight are left out of the average: {refusals[0]}", EstimationWarning)
    return opinions


class _Pool:
    """The models' estimates side by side (models x rows), and the `share` that each has in each row."""

    def __init__(self, opinions: Sequence[Opinion]) -> None:
        self.labels, self.rows = matched_rows([opinion.estimates.quantity for opinion in opinions])
        value = self.stacked([opinion.estimates.value for opinion in opinions])
        self.notes = self.stacked([opinion.estimates.notes for opinion in opinions])
        usable = ~np.isnan(value) & (self.notes != CONFOUNDED)
        share = np.array([[opinion.weight] for opinion in opinions]) * usable
        self.held = share.sum(axis=0)
        with np.errstate(invalid="ignore", divide="ignore"):
            self.share = np.where(self.held > 0.5, share / self.held, np.nan)
        self.value = np.where(usable, value, 0.0)
        self.mean = (self.share * self.value).sum(axis=0)

    def stacked(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        return np.array([column[row] for column, row in zip(columns, self.rows, strict=True)])


def averaged_covariance(opinions: Sequence[Opinion]) -> tuple[pd.DataFrame, np.ndarray]:
    """The labels, and the sum of w (V + (x - mean)(x - mean)') (Burnham and Anderson 2004).

    Where two rows weigh the models differently, w is the geometric mean of their weights.
    """
    pool = _Pool(opinions)
    whole = np.zeros((len(pool.labels), len(pool.labels)))
    for opinion, rows, share, apart in zip(opinions, pool.rows, pool.share, pool.value - pool.mean, strict=True):
        within = np.nan_to_num(opinion.fit.covariance(opinion.estimates))[np.ix_(rows, rows)]
        whole += np.sqrt(np.outer(share, share)) * (within + np.outer(apart, apart))
    on_boundary = (pool.notes == BOUNDARY).all(axis=0)
    return pool.labels, np.where(np.logical_or.outer(on_boundary, on_boundary), np.nan, whole)


def average(opinions: Sequence[Opinion], alpha: float) -> pd.DataFrame:
    """Weighted means, with SE = sqrt(sum of w (se^2 + (x - mean)^2)), and tail-area limits.

    A model with no estimate for a row is left out of it, with a note; if such models hold half the
    weight there is no average. An estimate on a boundary counts with an error of zero, as in MARK.

    Each limit is the value beyond which the models' own tail areas average alpha / 2 (Turek and Fletcher 2012).
    A model whose estimate is unbounded has all its weight beyond any upper limit.
    """
    pool, quantities = _Pool(opinions), [opinion.estimates.quantity for opinion in opinions]
    stacked, share, value, notes = pool.stacked, pool.share, pool.value, pool.notes
    weights = np.array([opinion.weight for opinion in opinions])
    se = stacked([opinion.estimates.se for opinion in opinions])
    error = np.sqrt((share * (np.nan_to_num(se) ** 2 + (value - pool.mean) ** 2)).sum(axis=0))
    intervals = [opinion.interval(alpha) for opinion in opinions]
    tails = _Tails(
        value=value,
        lower=stacked([interval.lower for interval in intervals]),
        upper=stacked([interval.upper for interval in intervals]),
        floor=stacked([np.zeros(len(q.labels)) if q.floor is None else q.floor for q in quantities]),
        is_probability=quantities[0].is_probability,
        is_signed=quantities[0].is_signed,
        z=normal_quantile(alpha),
    )
    endless = weights @ (notes == UNBOUNDED)
    with np.errstate(all="ignore"):
        limits = Interval(
            tails.quantile(share, alpha / 2), tails.quantile(share, (1 - alpha / 2) * (1 + endless / pool.held))
        )
    if tails.is_signed:  # It may have run off in either direction.
        limits = limits._replace(lower=np.where((endless > alpha / 2) & (pool.held > 0.5), -np.inf, limits.lower))
    merged = np.array([_merged_note(column, weights) for column in notes.T], object)
    return as_table(pool.labels, pool.mean, np.where(merged == BOUNDARY, np.nan, error), limits, merged)


def _merged_note(notes: np.ndarray, weights: np.ndarray) -> str:
    if len(set(notes)) == 1 and weights.sum() > 1 - 1e-9:
        return notes[0]
    remarks = [
        f"{note} ({weight:.0%} of weight)"
        for note in dict.fromkeys(notes)
        if note and note != FIXED and (weight := weights[notes == note].sum()) >= WORTH_NOTING
    ]
    if 1 - weights.sum() >= WORTH_NOTING:
        remarks.append(f"no estimate ({1 - weights.sum():.0%} of weight)")
    return "; ".join(remarks)


@dataclass(frozen=True)
class _Tails:
    """Each model's confidence distribution for each row (models x rows).

    It has half its weight on each side of the estimate, and each half is normal and passes through the
    model's own limit: on the logit or log scale, or on the real one where those do not reach.
    """

    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    floor: np.ndarray
    is_probability: bool
    is_signed: bool
    z: float

    def _linked(self, x: np.ndarray) -> np.ndarray:
        return special.logit(x) if self.is_probability else np.log(np.maximum(x - self.floor, 0))

    def below(self, x: np.ndarray) -> np.ndarray:
        """The confidence that the truth is at most `x`."""
        limit = np.where(x < self.value, self.lower, self.upper)
        limit = np.where(np.isnan(limit), self.value, limit)
        centre = self._linked(self.value)
        on_link = (self._linked(x) - centre) / np.abs(self._linked(limit) - centre)
        on_real = (x - self.value) / np.abs(limit - self.value)
        is_linked = np.abs(self._linked(limit) - centre) < 8
        if self.is_signed:
            return special.ndtr(self.z * np.nan_to_num(on_real, nan=np.inf))
        score = np.nan_to_num(np.where(is_linked, on_link, on_real), nan=np.inf)
        return np.where(x < self.floor, 0.0, special.ndtr(self.z * score))

    def quantile(self, share: np.ndarray, level: np.ndarray | float) -> np.ndarray:
        """By bisection on the scale of asinh(x / 1e-12), which keeps the digits of small and large values alike."""
        top = 1.0 if self.is_probability else HUGE
        high = np.full(share.shape[1], np.arcsinh(top * HUGE))
        low = -high if self.is_signed else np.zeros(share.shape[1])
        for _ in range(60):
            middle = (low + high) / 2
            reached = (share * self.below(np.sinh(middle) / HUGE)).sum(axis=0) >= level
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        found = np.round(np.minimum(np.sinh(high) / HUGE, top), 13)
        # Rounding in the bisection must not lift a limit off the number caught.
        floor = self.floor.min(axis=0)
        found = np.where(np.isclose(found, floor, rtol=1e-12, atol=0), floor, found)
        return np.where(
            np.isnan(share[0]), np.nan, np.where(np.abs(found) > HUGE / 2, np.copysign(np.inf, found), found)
        )
