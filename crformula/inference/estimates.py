"""From a quantity and an optimum to a table that says what can be believed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from crformula.engine.identify import Identification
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
        numbers = pd.DataFrame(columns)
        return pd.concat([self.quantity.labels, numbers], axis=1) if self.quantity.labels.shape[1] else numbers


def confounded(found: Identification, jacobian: np.ndarray, nearby: np.ndarray | None = None) -> np.ndarray:
    """Which gradients run along a ridge. `nearby` holds the gradients at `found.nearby`."""
    hidden = found.involves(jacobian if nearby is None else nearby, found.hidden_ridges)
    return found.involves(jacobian, found.ridges) | hidden


def assess(quantity: Quantity, solution: Solution, sample: Sample, c_hat: float = 1.0) -> Estimates:
    found = solution.identification
    value, jacobian, other = quantity.evaluate(sample, solution.theta, found.root)
    nearby = quantity.evaluate(sample, found.nearby, found.root).jacobian if found.hidden_ridges.size else None
    is_count = quantity.floor is not None
    floor = np.zeros(len(value)) if quantity.floor is None else quantity.floor
    with np.errstate(all="ignore"):
        se = np.sqrt(c_hat * (other + (0 if quantity.variance_is_whole else found.variance(jacobian))))
        room = np.minimum(value, 1 - value) if quantity.is_probability else value - floor
        pinned = found.involves(jacobian, np.hstack([found.boundaries, found.edges]), 0.01, 0.0)
        moves = np.abs(jacobian).max(axis=1, initial=0) > 0
        at_edge = (pinned & (room < NEAR * (10 if is_count else 1))) | (
            moves & (not is_count) & (room < 1e-11) & (se < 1e-5) & (se > room)
        )
        runs_off = (np.linalg.norm(jacobian @ found.boundaries, axis=1) > 0.01 * value) & (room > 1)
        caught = floor if quantity.caught is None else quantity.caught
        runs_off |= is_count & (se > 3 * value) & (value > 10 * (caught + 1))
        runs_off |= is_count & ((value > 1e4 * (caught + 1)) & ~(se < value) | np.isinf(value))
        flat = is_count & (se > 0.5 * value) & (value > 2 * (caught + 5))
    notes = np.full(len(value), "" if solution.converged else UNVERIFIED, object)
    on_ridge = confounded(found, jacobian, nearby)
    if solution.converged:
        notes[flat] = NEARLY_FLAT
    notes[at_edge], notes[on_ridge], notes[runs_off] = BOUNDARY, CONFOUNDED, UNBOUNDED
    for row, note in quantity.notes.items():
        notes[row] = note
    is_void = np.array([note.startswith("no estimate") for note in notes], bool)
    is_void |= is_count & (notes == CONFOUNDED)
    se = np.where(is_void | (notes == BOUNDARY) | (notes == CONFOUNDED), np.nan, np.where(notes == FIXED, 0.0, se))
    return Estimates(quantity, np.where(is_void, np.nan, value), se, notes)
