"""From a quantity and an optimum to a table that says what can be believed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from crformula.data.sample import Sample
from crformula.engine.axes import row_norms
from crformula.engine.identify import STILL, Identification, Linearised
from crformula.engine.intervals import lognormal_limits, wald_limits
from crformula.likelihood.fitting import Solution
from crformula.quantities.quantity import Quantity, Rescaled

CONFOUNDED, BOUNDARY, FIXED = "confounded", "boundary", "fixed"
UNBOUNDED = "no estimate: unbounded"
UNVERIFIED = "not converged"
NEARLY_FLAT = "nearly flat likelihood"
RESTS_ON_BOUNDARY = "rests on a boundary estimate"
NEAR = 1e-4
# A move along a ridge of less than this many standard errors changes no conclusion.
SLIGHT = 0.02
# A likelihood that has not fallen when this many are unseen for each one caught never will.
FURTHEST_RATIO = 1e4


class Interval(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray


def as_table(
    labels: pd.DataFrame, value: np.ndarray, se: np.ndarray, limits: Interval, notes: np.ndarray
) -> pd.DataFrame:
    """Labels, estimate, se, lower and upper; and a note if any row needs one. The index is that of the labels."""
    columns = {"estimate": value, "se": se, "lower": limits[0], "upper": limits[1]}
    if (notes != "").any():
        columns["note"] = notes
    numbers = pd.DataFrame(columns, index=labels.index)
    return pd.concat([labels, numbers], axis=1) if labels.shape[1] else numbers


@dataclass(frozen=True)
class Estimates:
    """A quantity at an optimum. Its variances have been multiplied by `c_hat`.

    Rows that are `confounded_by_chance` could be told apart by other data of the same design. A `Rescaled`
    quantity takes its limits from the estimates of its `rate`. Rows that are `unread` are not worth a profile.
    """

    quantity: Quantity
    value: np.ndarray
    se: np.ndarray
    notes: np.ndarray
    jacobian: np.ndarray
    confounded_by_chance: np.ndarray
    c_hat: float
    rate: "Estimates | None" = None
    unread: slice | None = None

    def rescaled(self, limits_of_rate: Interval) -> Interval:
        assert isinstance(self.quantity, Rescaled)
        return Interval(*np.maximum(limits_of_rate, 0) ** self.quantity.power)

    def wald_limits(self, alpha: float) -> Interval:
        if self.rate is not None:
            return self.rescaled(self.rate.wald_limits(alpha))
        quantity = self.quantity
        if quantity.floor is not None:
            lower, upper = lognormal_limits(self.value, self.se, quantity.floor, alpha)
            return Interval(np.where(self.notes == BOUNDARY, quantity.floor, lower), upper)
        lower, upper = wald_limits(self.value, self.se, quantity.scale, alpha)
        return Interval(lower, np.minimum(upper, 1.0) if quantity.is_probability else upper)

    def table(self, limits: Interval) -> pd.DataFrame:
        return as_table(self.quantity.labels, self.value, self.se, limits, self.notes)


def on_ridge(found: Identification, jacobian: np.ndarray, se: np.ndarray) -> np.ndarray:
    """Which estimates move along a ridge or a split, by enough to matter beside their standard errors."""
    moves = found.involves(jacobian, found.ridges) & ~(row_norms(jacobian @ found.strides) < SLIGHT * se)
    return moves | (row_norms(jacobian @ found.splits) > SLIGHT * se) if found.splits.size else moves


def confounded(found: Identification, contrasts: np.ndarray) -> np.ndarray:
    """Which combinations of the coefficients run along a ridge."""
    se = np.minimum(row_norms(contrasts @ found.root), row_norms(contrasts @ found.basis))
    return on_ridge(found, contrasts, se) | found.involves(contrasts, found.hidden_ridges)


def _room(quantity: Quantity, at: Linearised) -> np.ndarray:
    return np.minimum(at.value, 1 - at.value) if quantity.is_probability else at.value


def _adrift(quantity: Quantity, found: Identification, at: Linearised) -> np.ndarray:
    """Predictions between cells that have run to opposite boundaries, where any value fits as well."""
    room = _room(quantity, at)
    moves = np.linalg.norm(at.jacobian @ found.boundaries, axis=1) > 0.01 * room
    return moves & (room >= STILL) & (quantity.floor is None)


def _on_boundary(quantity: Quantity, found: Identification, at: Linearised, se: np.ndarray) -> np.ndarray:
    pinned = found.involves(at.jacobian, found.held, 0.01, 0.0)
    if quantity.floor is not None:
        return pinned & (at.value - quantity.floor < 10 * NEAR)
    room = _room(quantity, at)
    # Far enough out, the slope rounds to zero with the room.
    pinned |= (room == 0) & bool(found.boundaries.size)
    # The sine link reaches its boundary at a finite coefficient, where the slope outlives the room.
    return (pinned & (room < STILL)) | ((room < 1e-11) & (se > 1e3 * room) & (se < 1e-5))


def is_endless(quantity: Quantity, values: np.ndarray) -> np.ndarray:
    """Which values of a count tell only where some search stopped."""
    if quantity.floor is None:
        return np.zeros(values.shape, bool)
    return values > FURTHEST_RATIO * ((quantity.floor if quantity.caught is None else quantity.caught) + 1)


def _too_large(quantity: Quantity, found: Identification, at: Linearised, se: np.ndarray) -> tuple[np.ndarray, ...]:
    """Which estimates have run off towards infinity, and which counts are only barely bounded."""
    value, floor = at.value, 0 if quantity.floor is None else quantity.floor
    runs_off = (np.linalg.norm(at.jacobian @ found.boundaries, axis=1) > 0.01 * value) & (value - floor > 1)
    if quantity.floor is None:
        return runs_off, np.zeros(len(value), bool)
    caught = floor if quantity.caught is None else quantity.caught
    # Dividing by a p that has rounded to zero gives inf or nan.
    runs_off |= np.isinf(value) | (np.isnan(value) & bool(found.boundaries.size))
    runs_off |= (se > 3 * value) & (value > 10 * (caught + 1))
    runs_off |= is_endless(quantity, value) & (~(se < value) | found.involves(at.jacobian, found.edges, 0.01))
    return runs_off, (se > 0.5 * value) & (value > 2 * (caught + 5))


@np.errstate(all="ignore")
def assess(quantity: Quantity, solution: Solution, sample: Sample, c_hat: float = 1.0) -> Estimates:
    found = solution.identification
    at = quantity.evaluate(sample, solution.theta, found.root)
    structural = np.zeros(len(at.value), bool)
    if found.hidden_ridges.size:
        structural = found.involves(quantity.evaluate(sample, found.nearby, found.root).jacobian, found.hidden_ridges)
    variance = at.variance + (0 if quantity.variance_is_whole else found.variance(at.jacobian))
    se = np.sqrt(c_hat * np.maximum(variance, 0))
    runs_off, flat = _too_large(quantity, found, at, se)
    notes = np.full(len(se), "" if solution.converged else UNVERIFIED, object)
    notes[flat & solution.converged] = NEARLY_FLAT
    notes[on_ridge(found, at.jacobian, se / np.sqrt(c_hat)) | _adrift(quantity, found, at)] = CONFOUNDED
    notes[_on_boundary(quantity, found, at, se)] = BOUNDARY
    notes[structural] = CONFOUNDED
    notes[runs_off] = UNBOUNDED
    for row, note in quantity.notes.items():
        notes[row] = note
    is_void = np.array([note.startswith("no estimate") for note in notes], bool)
    is_void |= (notes == CONFOUNDED) & (quantity.floor is not None)
    se = np.where(is_void | (notes == BOUNDARY) | (notes == CONFOUNDED), np.nan, np.where(notes == FIXED, 0.0, se))
    by_chance = (notes == CONFOUNDED) & ~structural & ~is_void & bool(found.held.size)
    return Estimates(quantity, np.where(is_void, np.nan, at.value), se, notes, at.jacobian, by_chance, c_hat)
