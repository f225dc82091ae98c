"""What can be believed of a quantity that is worked out from several estimates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from crformula.data.sample import Sample
from crformula.engine.identify import STILL, Identification, Linearised
from crformula.inference.estimates import (
    BOUNDARY,
    CONFOUNDED,
    FIXED,
    NEARLY_FLAT,
    RESTS_ON_BOUNDARY,
    UNBOUNDED,
    UNVERIFIED,
    Estimates,
    assess,
    on_ridge,
)
from crformula.likelihood.fitting import Solution
from crformula.quantities.functions import Function
from crformula.quantities.quantity import Compound, Quantity, Rescaled

UNDEFINED = "no estimate: the function has no value here"
# Stands among the inputs' notes for those that are neither fixed nor on a boundary.
FREE = "free"
# At a boundary, a result that keeps this share of the slope that it has inside has not come to rest.
STILL_MOVING = 0.05


@np.errstate(all="ignore")
def assess_any(quantity: Quantity, solution: Solution, sample: Sample, c_hat: float = 1.0) -> Estimates:
    """As `assess`, for quantities of every kind."""
    if isinstance(quantity, Rescaled):
        rate = assess(quantity.rate, solution, sample, c_hat)
        at = quantity.evaluate(sample, solution.theta, solution.identification.root)
        se = np.where(rate.se > 0, np.sqrt(c_hat * solution.identification.variance(at.jacobian)), rate.se)
        value = np.where(np.isnan(rate.value), np.nan, at.value)
        return replace(rate, quantity=quantity, value=value, se=se, jacobian=at.jacobian, rate=rate)
    if isinstance(quantity, Compound):
        return _assess_compound(quantity, solution, sample, c_hat)
    return assess(quantity, solution, sample, c_hat)


def _assess_compound(quantity: Compound, solution: Solution, sample: Sample, c_hat: float) -> Estimates:
    """The gradient decides, and not the inputs' own notes: a product of confounded estimates may be estimable.

    At a boundary gradients vanish, so what rests on one is judged at a point just inside.
    """
    found = solution.identification
    at = quantity.evaluate(sample, solution.theta, found.root)
    inside = quantity.evaluate(sample, found.nearby, found.root) if found.held.size else at
    se = np.sqrt(np.maximum(at.variance + found.variance(at.jacobian), 0))
    sensitivity = np.linalg.norm(inside.jacobian @ found.basis, axis=1)
    inherited = _inherited_notes(quantity, solution, sample)
    uses_free = inherited.pop(FREE, np.ones(len(se), bool))
    rests = _rests_on_boundary(found, at, inside) | inherited.pop(BOUNDARY, False)
    if quantity.falling is not None:
        rests |= _follows_a_certain_step(at, quantity.falling)
    structural = found.involves(inside.jacobian, found.hidden_ridges)
    drifts = np.linalg.norm(at.jacobian @ found.boundaries, axis=1) > STILL_MOVING * sensitivity
    drifts |= (np.linalg.norm(at.jacobian @ found.edges, axis=1) > 1e3 * sensitivity) & (
        np.abs(at.value) > 100 * np.abs(inside.value)
    )

    notes = np.full(len(se), "", object)
    notes[(se == 0) & (sensitivity == 0)] = FIXED
    notes[rests] = RESTS_ON_BOUNDARY
    notes[rests & (_is_at_rest(found, at, se, sensitivity) | ~uses_free)] = BOUNDARY
    notes[inherited.pop(NEARLY_FLAT, np.zeros(len(se), bool))] = NEARLY_FLAT
    if not solution.converged:
        notes[:] = UNVERIFIED
    is_arbitrary = inherited.pop(CONFOUNDED, False) | quantity.is_probability
    notes[drifts] = UNBOUNDED
    notes[on_ridge(found, at.jacobian, se) | structural | (drifts & is_arbitrary)] = CONFOUNDED
    notes[np.isinf(at.value)] = UNBOUNDED
    notes[np.isnan(at.value)] = UNDEFINED
    for note, rows in inherited.items():
        notes[rows] = note
    for row, note in quantity.notes.items():
        notes[row] = note

    is_void = np.array([note.startswith("no estimate") for note in notes], bool)
    _require_within_scale(quantity, at.value[~is_void & (notes != CONFOUNDED)])
    se = np.where(is_void | (notes == BOUNDARY) | (notes == CONFOUNDED), np.nan, se * np.sqrt(c_hat))
    by_chance = (notes == CONFOUNDED) & ~structural & bool(found.held.size)
    return Estimates(quantity, np.where(is_void, np.nan, at.value), se, notes, at.jacobian, by_chance, c_hat)


def _rests_on_boundary(found: Identification, at: Linearised, inside: Linearised) -> np.ndarray:
    """One factor among many has a small share of the gradient. It is known by how that share grows on the way in."""
    held = _firmly_held(found)
    grows = np.linalg.norm(inside.jacobian @ held, axis=1) > 30 * np.linalg.norm(at.jacobian @ held, axis=1)
    return found.involves(inside.jacobian, held, 0.01, 0.0) | (grows & found.involves(inside.jacobian, held, 1e-5, 0.0))


def _follows_a_certain_step(at: Linearised, curves: np.ndarray) -> np.ndarray:
    """The sine link reaches 0 or 1 at a finite coefficient, with no direction held. Its slope outlives its room."""
    is_first = np.append(True, np.diff(curves) != 0)
    before = np.where(is_first, 1.0, np.roll(at.value, 1))
    slopes_before = np.where(is_first[:, None], 0.0, np.roll(at.jacobian, 1, axis=0))
    step = at.value / before
    slope = np.linalg.norm(at.jacobian - step[:, None] * slopes_before, axis=1) / before
    room = np.abs(np.minimum(step, 1 - step))
    is_certain = (room < 1e-11) & (slope > 1e3 * room + 1e-13)
    return pd.Series(is_certain).groupby(curves).cummax().to_numpy(bool)


def _is_at_rest(found: Identification, at: Linearised, se: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
    """Which results have no error but for that of the boundary estimates."""
    slope = np.linalg.norm(at.jacobian @ found.basis, axis=1)
    has_stopped = (slope <= STILL * sensitivity) & (se <= 10 * STILL * sensitivity)
    return has_stopped | (se <= 1e-6 * np.maximum(slope, np.minimum(np.abs(at.value), 1)))


def _firmly_held(found: Identification) -> np.ndarray:
    """The held directions, but for those in which a ridge merely ends: along it, the boundary can be left freely."""
    if not (found.held.size and found.hidden_ridges.size):
        return found.held
    held, ridges = (np.linalg.solve(found.basis, directions) for directions in (found.held, found.hidden_ridges))
    axes, overlaps, _ = np.linalg.svd(held.T @ ridges)
    return found.held @ axes[:, (overlaps > 0.01).sum() :]


def _inherited_notes(quantity: Compound, solution: Solution, sample: Sample) -> dict[str, np.ndarray]:
    """For each note on a function's inputs, the results that use such an input."""
    if not isinstance(quantity, Function):
        return {}
    inputs = [assess_any(table, solution, sample) for table in quantity.inputs]
    notes = dict.fromkeys(note for table in inputs for note in table.notes if note not in ("", FIXED, UNVERIFIED))
    values = [table.value for table in inputs]
    uses = {note: quantity.caller.uses(values, [table.notes == note for table in inputs]) for note in notes}
    if RESTS_ON_BOUNDARY in uses:
        uses[BOUNDARY] = uses.pop(RESTS_ON_BOUNDARY) | uses.get(BOUNDARY, False)
    is_free = [~np.isin(table.notes, [BOUNDARY, FIXED]) for table in inputs]
    if BOUNDARY in uses:
        uses[FREE] = quantity.caller.uses(values, is_free)
    return uses


def _require_within_scale(quantity: Compound, values: np.ndarray) -> None:
    if quantity.is_signed:
        return
    outside = (values < 0) | (values > (1 + 1e-12 if quantity.is_probability else np.inf))
    if outside.any():
        raise ValueError(
            f"The function gives {values[outside][0]:.4g}, which has no place on the {quantity.scale} scale. "
            "Use scale='logit' for a probability, 'log' for a positive number, and 'identity' for any other."
        )
