"""From a quantity and an optimum to a table that says what can be believed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from crformula.engine.identify import Identification, Linearised
from crformula.engine.intervals import lognormal_limits, wald_limits
from crformula.inference.protocol import Quantity, Sample, Solution

CONFOUNDED, BOUNDARY, FIXED = "confounded", "boundary", "fixed"
UNBOUNDED = "no estimate: unbounded"
UNVERIFIED = "not converged"
NEARLY_FLAT = "nearly flat likelihood"
NEAR = 1e-4


@dataclass(frozen=True)
class Estimates:
    quantity: Quantity
    value: np.ndarray
    se: np.ndarray
    notes: np.ndarray

    def limits(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        quantity = self.quantity
        if quantity.floor is not None:
            lower, upper = lognormal_limits(self.value, self.se, quantity.floor, alpha)
            return np.where(self.notes == BOUNDARY, quantity.floor, lower), upper
        lower, upper = wald_limits(self.value, self.se, quantity.scale, alpha)
        return lower, np.minimum(upper, 1.0) if quantity.is_probability else upper

    def table(self, alpha: float = 0.05, limits: tuple[np.ndarray, np.ndarray] | None = None) -> pd.DataFrame:
        """Labels, estimate, se, lower and upper; and a note if any row needs one."""
        lower, upper = limits or self.limits(alpha)
        columns = {"estimate": self.value, "se": self.se, "lower": lower, "upper": upper}
        if (self.notes != "").any():
            columns["note"] = self.notes
        numbers = pd.DataFrame(columns, index=self.quantity.labels.index)  # That of `newdata`, if it was given.
        return pd.concat([self.quantity.labels, numbers], axis=1) if self.quantity.labels.shape[1] else numbers


def confounded(found: Identification, jacobian: np.ndarray, nearby: np.ndarray | None = None) -> np.ndarray:
    """Which gradients run along a ridge. `nearby` holds the gradients at `found.nearby`."""
    hidden = found.involves(jacobian if nearby is None else nearby, found.hidden_ridges)
    return found.involves(jacobian, found.ridges) | hidden


def _room(quantity: Quantity, at: Linearised) -> np.ndarray:
    return np.minimum(at.value, 1 - at.value) if quantity.is_probability else at.value


def _adrift(quantity: Quantity, found: Identification, at: Linearised) -> np.ndarray:
    """Predictions between cells that have run to opposite boundaries, where any value fits as well."""
    room = _room(quantity, at)
    moves = np.linalg.norm(at.jacobian @ found.boundaries, axis=1) > 0.01 * room
    return moves & (room >= NEAR) & (quantity.floor is None)


def _on_boundary(quantity: Quantity, found: Identification, at: Linearised, se: np.ndarray) -> np.ndarray:
    pinned = found.involves(at.jacobian, np.hstack([found.boundaries, found.edges]), 0.01, 0.0)
    if quantity.floor is not None:
        return pinned & (at.value - quantity.floor < 10 * NEAR)
    room = _room(quantity, at)
    # Far enough out, the slope rounds to zero with the room.
    pinned |= (room == 0) & bool(found.boundaries.size)
    # The sine link reaches its boundary at a finite coefficient, where the slope outlives the room.
    return (pinned & (room < NEAR)) | ((room < 1e-11) & (se > 1e3 * room) & (se < 1e-5))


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
    runs_off |= (value > 1e4 * (caught + 1)) & (~(se < value) | found.involves(at.jacobian, found.edges, 0.01))
    return runs_off, (se > 0.5 * value) & (value > 2 * (caught + 5))


@np.errstate(all="ignore")
def assess(quantity: Quantity, solution: Solution, sample: Sample, c_hat: float = 1.0) -> Estimates:
    found = solution.identification
    at = quantity.evaluate(sample, solution.theta, found.root)
    nearby = quantity.evaluate(sample, found.nearby, found.root).jacobian if found.hidden_ridges.size else None
    se = np.sqrt(c_hat * (at.variance + (0 if quantity.variance_is_whole else found.variance(at.jacobian))))
    runs_off, flat = _too_large(quantity, found, at, se)
    notes = np.full(len(se), "" if solution.converged else UNVERIFIED, object)
    notes[flat & solution.converged] = NEARLY_FLAT
    notes[_on_boundary(quantity, found, at, se)] = BOUNDARY
    notes[confounded(found, at.jacobian, nearby) | _adrift(quantity, found, at)] = CONFOUNDED
    notes[runs_off] = UNBOUNDED
    for row, note in quantity.notes.items():
        notes[row] = note
    is_void = np.array([note.startswith("no estimate") for note in notes], bool)
    is_void |= (notes == CONFOUNDED) & (quantity.floor is not None)
    se = np.where(is_void | (notes == BOUNDARY) | (notes == CONFOUNDED), np.nan, np.where(notes == FIXED, 0.0, se))
    return Estimates(quantity, np.where(is_void, np.nan, at.value), se, notes)
