"""The centre and scale of each sigmoid, in the units of its x, and whether the data determine them."""

import numpy as np
import pandas as pd

from crformula.declaration.curves import LEAST_RISE
from crformula.engine.intervals import normal_quantile
from crformula.formula.sigmoids import sigmoids_in
from crformula.inference.criteria import check_c_hat
from crformula.inference.estimates import FIXED, UNVERIFIED
from crformula.inference.fit import Fit
from crformula.likelihood.shape_search import llf_of_a_line, llf_of_a_step
from crformula.likelihood.shapes import Shape

UNDETERMINED = "shape not determined"
# The widest 95% interval of a scale, as its upper limit over its lower, that still describes a shape.
WIDEST_SCALES = 100
# The fall in log-likelihood that bounds the 95% region of the centre and scale together.
JOINT_DROP = 3.0
_COLUMNS = ["parameter", "term", "shape", "estimate", "se", "lower", "upper", "note"]


def _errors(fit: Fit, shape: Shape) -> np.ndarray:
    """Of the centre and the log of the scale; missing on a boundary, an edge or a ridge."""
    found, theta = fit.solution.identification, fit.solution.theta
    errors = np.sqrt(found.variance(np.eye(len(theta))[shape.block]))
    if _rise_seen(shape, theta) < 1.1 * LEAST_RISE:
        return np.full(len(errors), np.nan)
    return np.where(fit.coefficient_notes[shape.block] == "", errors, np.nan)


def _rise_seen(shape: Shape, theta: np.ndarray) -> float:
    center, log_scale = theta[shape.block]
    return float(np.ptp(np.tanh((shape.values[[0, -1]] - center) / np.exp(log_scale) / 2)) / 2)


@np.errstate(over="ignore")
def why_undetermined(fit: Fit, shape: Shape) -> str:
    """Nothing, if the 95% limits keep the centre within the data, and the scale away from a step and from a line."""
    center, log_scale = fit.solution.theta[shape.block]
    of_center, of_scale = normal_quantile(0.05) * _errors(fit, shape)
    scale, (low, high) = np.exp(log_scale), shape.values[[0, -1]]
    n_on_slope = np.count_nonzero(np.abs(shape.values - center) < 5 * scale)
    if len(shape.values) < 4:
        return f"x has {len(shape.values)} values, and a sigmoid needs four"
    if not low <= center <= high:
        return "its centre lies outside the data, which see only one of its tails"
    if scale > shape.span / 2:
        return "it is close to a straight line"
    if n_on_slope < 2:
        return "it is a step, and a steeper one would fit as well"
    if not (low <= center - of_center and center + of_center <= high):
        return "its centre could lie outside the data"
    if not (2 * of_scale < np.log(WIDEST_SCALES) and scale * np.exp(of_scale) < shape.span / 2):
        return "it could as well be much steeper, or much flatter"
    if fit.solution.llf - llf_of_a_line(fit.likelihood, shape, fit.solution.theta) < JOINT_DROP:
        return "a straight line fits about as well"
    if fit.solution.llf - llf_of_a_step(fit.likelihood, shape, fit.solution.theta) < JOINT_DROP:
        return "a step fits about as well"
    return ""


def doubts_of_shapes(fit: Fit) -> list[str]:
    reasons = [(shape, why_undetermined(fit, shape)) for shape in fit.model.designs.shapes]
    return [
        f"The data do not determine the shape of {shape.label} in {shape.parameter}: {reason}. Its centre, scale and "
        "height should not be relied on, nor values between or beyond those of the data. Give center= and scale= "
        "without estimate=True, or use a straight line."
        for shape, reason in reasons
        if reason
    ]


@np.errstate(over="ignore", invalid="ignore")
def sigmoid_table(fit: Fit, alpha: float = 0.05, c_hat: float = 1) -> pd.DataFrame:
    """Two rows for each sigmoid. The centre has Wald limits, and the scale has them on the log scale."""
    z = normal_quantile(alpha) * np.array([-1, 1])
    rows: list[tuple[str | float, ...]] = []
    for name, design in fit.model.designs.with_f0.items():
        for label, sigmoid in sigmoids_in(design):
            if not sigmoid.is_estimated:
                for what, value in (("center", sigmoid.center), ("scale", sigmoid.scale)):
                    rows.append((name, label, what, value, 0.0, value, value, FIXED))
    for shape in fit.model.designs.shapes:
        center, log_scale = fit.solution.theta[shape.block]
        se, se_of_log = _errors(fit, shape) * np.sqrt(check_c_hat(c_hat))
        scale, term = np.exp(log_scale), (shape.parameter, shape.label)
        note = UNDETERMINED if why_undetermined(fit, shape) else ""
        note = note if fit.solution.converged else UNVERIFIED
        rows.append((*term, "center", center, se, *(center + z * se), note))
        rows.append((*term, "scale", scale, scale * se_of_log, *(scale * np.exp(z * se_of_log)), note))
    table = pd.DataFrame(rows, columns=_COLUMNS)
    return table if (table["note"] != "").any() else table.drop(columns="note")
