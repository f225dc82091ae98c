"""Averaging estimates over models."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from crformula.engine.intervals import normal_quantile
from crformula.inference.estimates import BOUNDARY, CONFOUNDED, FIXED, UNBOUNDED, Estimates, Interval, as_table
from crformula.inference.matching import matched_rows

# A note is passed on from models that hold at least this much of the weight.
WORTH_NOTING = 0.01
# Beyond any population, and beyond any rate.
HUGE = 1e12


class Opinion(NamedTuple):
    """What one model says, and its weight."""

    estimates: Estimates
    interval: Interval
    weight: float


def average(opinions: Sequence[Opinion], alpha: float) -> pd.DataFrame:
    """Weighted means, with SE = sqrt(sum of w (se^2 + (x - mean)^2)), and tail-area limits.

    A model with no estimate for a row is left out of it, with a note; if such models hold half the
    weight there is no average. An estimate on a boundary counts with an error of zero, as in MARK.

    Each limit is the value beyond which the models' own tail areas average alpha / 2 (Turek and Fletcher 2012).
    A model whose estimate is unbounded has all its weight beyond any upper limit.
    """
    quantities = [opinion.estimates.quantity for opinion in opinions]
    labels, rows = matched_rows(quantities)
    weights = np.array([opinion.weight for opinion in opinions])

    def stacked(columns: Sequence[np.ndarray]) -> np.ndarray:
        return np.array([column[row] for column, row in zip(columns, rows, strict=True)])

    value = stacked([opinion.estimates.value for opinion in opinions])
    se = stacked([opinion.estimates.se for opinion in opinions])
    notes = stacked([opinion.estimates.notes for opinion in opinions])
    usable = ~np.isnan(value) & (notes != CONFOUNDED)
    share = weights[:, None] * usable
    held = share.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.where(held > 0.5, share / held, np.nan)
    value = np.where(usable, value, 0.0)
    mean = (share * value).sum(axis=0)
    error = np.sqrt((share * (np.nan_to_num(se) ** 2 + (value - mean) ** 2)).sum(axis=0))
    tails = _Tails(
        value=value,
        lower=stacked([opinion.interval.lower for opinion in opinions]),
        upper=stacked([opinion.interval.upper for opinion in opinions]),
        floor=stacked([np.zeros(len(q.labels)) if q.floor is None else q.floor for q in quantities]),
        is_probability=quantities[0].is_probability,
        z=normal_quantile(alpha),
    )
    endless = weights @ (notes == UNBOUNDED)
    with np.errstate(all="ignore"):
        limits = Interval(
            tails.quantile(share, alpha / 2), tails.quantile(share, (1 - alpha / 2) * (1 + endless / held))
        )
    merged = np.array([_merged_note(column, weights) for column in notes.T], object)
    return as_table(labels, mean, np.where(merged == BOUNDARY, np.nan, error), limits, merged)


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
        score = np.nan_to_num(np.where(is_linked, on_link, on_real), nan=np.inf)
        return np.where(x < self.floor, 0.0, special.ndtr(self.z * score))

    def quantile(self, share: np.ndarray, level: np.ndarray | float) -> np.ndarray:
        """By bisection on the scale of asinh(x / 1e-12), which keeps the digits of small and large values alike."""
        top = 1.0 if self.is_probability else HUGE
        low, high = np.zeros(share.shape[1]), np.full(share.shape[1], np.arcsinh(top * HUGE))
        for _ in range(60):
            middle = (low + high) / 2
            reached = (share * self.below(np.sinh(middle) / HUGE)).sum(axis=0) >= level
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        found = np.round(np.minimum(np.sinh(high) / HUGE, top), 13)
        # Rounding in the bisection must not lift a limit off the number caught.
        floor = self.floor.min(axis=0)
        found = np.where(np.isclose(found, floor, rtol=1e-12, atol=0), floor, found)
        return np.where(np.isnan(share[0]), np.nan, np.where(found > HUGE / 2, np.inf, found))
