"""Averaging estimates over models."""

from collections.abc import Sequence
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
# Models this close to the best, in their criterion, have substantial support (Burnham and Anderson 2002).
SUPPORTED = 2.0


class Opinion(NamedTuple):
    """What one model says, and its weight."""

    fit: Fit
    estimates: Estimates
    weight: float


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
    if not opinions:
        raise refusals[0]
    if held <= 0.5:
        raise type(refusals[0])(
            f"There is no average, as models with {1 - held:.1%} of the weight cannot answer. Ask one of `fits`, or "
            f"compare() only those that can. The first says: {refusals[0]}"
        ) from refusals[0]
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
    """Weighted means, with SE = sqrt(sum of w (se^2 + (x - mean)^2)), and the limits of `_envelope`.

    A model with no estimate for a row is left out of it, with a note; if such models hold half the
    weight there is no average. An estimate on a boundary counts with an error of zero, as in MARK.
    """
    pool, weights = _Pool(opinions), np.array([opinion.weight for opinion in opinions])
    se = pool.stacked([opinion.estimates.se for opinion in opinions])
    error = np.sqrt((pool.share * (np.nan_to_num(se) ** 2 + (pool.value - pool.mean) ** 2)).sum(axis=0))
    merged = np.array([_merged_note(column, weights) for column in pool.notes.T], object)
    limits = _envelope(opinions, pool, alpha)
    return as_table(pool.labels, pool.mean, np.where(merged == BOUNDARY, np.nan, error), limits, merged)


def _envelope(opinions: Sequence[Opinion], pool: _Pool, alpha: float) -> Interval:
    """Every value that some model with support allows.

    A model within 2 of the best lends its whole interval. One that trails by delta has spent part of the allowed
    deviance, and lends its interval at z^2 - (delta - 2), if that is positive. Limits from the averaged error,
    and from averaged tail areas, lean on a simple model that won by chance, and cover as little as 84%.
    """
    lower, upper = pool.mean.copy(), pool.mean.copy()
    best = max(opinion.weight for opinion in opinions)
    for opinion, rows, share, notes in zip(opinions, pool.rows, pool.share, pool.notes, strict=True):
        delta = 2 * np.log(best / max(opinion.weight, 1e-300 * best))
        allowed = normal_quantile(alpha) ** 2 - max(delta - SUPPORTED, 0)
        if allowed <= 1e-3:
            continue
        own = opinion.fit.interval(opinion.estimates, alpha if delta <= SUPPORTED else special.chdtrc(1, allowed))
        lower = np.where(share > 0, np.fmin(lower, own.lower[rows]), lower)
        upper = np.where(share > 0, np.fmax(upper, own.upper[rows]), upper)
        is_endless = (notes == UNBOUNDED) & ~np.isnan(pool.mean)
        upper[is_endless] = np.inf
        if opinion.estimates.quantity.is_signed:  # It may have run off in either direction.
            lower[is_endless] = -np.inf
    return Interval(lower, upper)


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
