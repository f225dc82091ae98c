"""Trust-region Newton steps in scaled coordinates, with a barrier for bounded links."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crformula.engine.axes import Spectrum, in_basis, inverse_along
from crformula.engine.coasting import BELOW_RIVAL, Course, coast
from crformula.engine.surface import Objective, Peak, Surface, has_valley
from crformula.engine.trust_region import Quadratic, TrustRegion

BARRIERS = (3e-2, 1e-3, 3e-5, 1e-6, 3e-8)
ON_EDGE = 1e-4
# How many steps by gradients may follow one of Newton's.
LEAST_COASTED, MOST_COASTED = 16, 130
# From this price on, a climb sets out with its rival's information and this much more, which keeps the steps short
# along whatever the rival has at a boundary.
VERY_DEAR, ADDED_INFORMATION = 50, 30.0
# A last step this short changes the Hessian by about as large a share, so that is not worked out again: in a
# likelihood so large that it was first climbed coarsely, and in that coarse climb.
NEGLIGIBLE_IF_LARGE, NEGLIGIBLE_IF_COARSE = 3e-5, 1e-3
# A step by gradients that is this short needs no check.
SURE_STEP = 4e-6
MAXITER = 300

Callback = Callable[[np.ndarray], object]


class Rules(NamedTuple):
    """When a climb ends, and who hears of its steps."""

    tolerance: float
    maxiter: int
    rival: Peak | None
    callback: Callback | None
    negligible: float = 0.0
    stops_at_wall: bool = False

    @classmethod
    def of(cls, maxiter: int, rival: Peak | None, callback: Callback | None) -> "Rules":
        return cls(1e-8 if rival is None else 1e-4, maxiter, rival, callback)

    def for_likeness(self) -> "Rules":
        """Its peak is only a start, so neither the last digits nor the way along a wall are worth finding."""
        rules = Rules.of(self.maxiter, None if self.rival is None else self.rival.coarse, self.callback)
        return rules._replace(negligible=NEGLIGIBLE_IF_COARSE, stops_at_wall=True)

    def report(self, theta: np.ndarray) -> None:
        if self.callback is not None:
            self.callback(theta.copy())


def maximize(
    objective: Objective,
    theta: np.ndarray,
    basis: np.ndarray,
    *,
    maxiter: int = MAXITER,
    rival: Peak | None = None,
    callback: Callback | None = None,
) -> Peak:
    """Climb from `theta` along the columns of `basis`, each of which moves the predictors by about 1.

    Against a `rival` the climb is rough, and ends there as soon as it is plainly heading for it.
    `callback` is given the coefficients after each of at most `maxiter` steps.
    """
    return ascend(objective, theta, basis, Rules.of(maxiter, rival, callback))


def ascend(objective: Objective, theta: np.ndarray, basis: np.ndarray, rules: Rules) -> Peak:
    """With constraints, climb under ever lower barriers."""
    if not objective.constrained:
        return _climb(Surface.of(objective, basis, 0.0), theta, rules)
    stages: list[Peak] = []
    rival, iterations, barrier = rules.rival, 0, BARRIERS[0]
    while True:
        surface, is_last = Surface.of(objective, basis, barrier), barrier == BARRIERS[-1]
        target = rival if rival is None or stages else rival.behind_barrier or rival
        tolerance = rules.tolerance / 100 if is_last else barrier / 10
        if stages and iterations < rules.maxiter:
            theta = _foreseen(surface, stages[-1])
        stages.append(
            peak := _climb(surface, theta, Rules(tolerance, rules.maxiter - iterations, target, rules.callback))
        )
        theta, iterations = peak.theta, iterations + peak.iterations
        if rival is not None and target is not None and theta is target.theta:
            return replace(rival, iterations=iterations)
        room = np.inf if is_last else objective.room(theta)
        if is_last or (rules.stops_at_wall and room < ON_EDGE):
            first = stages[0] if stages[0].converged else None
            return Peak(theta, objective.value(theta), peak.converged, iterations, behind_barrier=first)
        barrier = BARRIERS[-1] if room > 10 * barrier else BARRIERS[len(stages)]


def _foreseen(surface: Surface, earlier: Peak) -> np.ndarray:
    """Where the peak under a higher barrier should move to under this one.

    Newton's own first step would run into the wall, and the next ones would creep along it. With the curvature that
    the higher barrier gave, the step follows the path of the peaks (Fiacco and McCormick's extrapolation).
    """
    if earlier.information is None or not earlier.converged:
        return earlier.theta
    value, gradient = surface.slopes_from(earlier.theta)(np.zeros(surface.basis.shape[1]))
    here = Quadratic(earlier.theta, value, gradient, earlier.information)
    move = surface.basis @ here.firm_step()
    for share in (1.0, 0.95, 0.8, 0.5):
        if surface.value(earlier.theta + share * move) > value:
            return earlier.theta + share * move
    return earlier.theta


def finish(
    objective: Objective, near: np.ndarray, inverse: np.ndarray, basis: np.ndarray, error: float, rules: Rules
) -> Peak:
    """Climb on from a firm peak of a likeness of the objective, well inside any constraints.

    The `inverse` of the information there is off by about the share `error`, and serves for a first run of steps.
    """
    surface = Surface.of(objective, basis, BARRIERS[-1] if objective.constrained else 0.0)
    course = Course(LEAST_COASTED, 1.0, rules.tolerance * 1e-3, NEGLIGIBLE_IF_LARGE / max(error, 1e-3), None)
    theta = near + basis @ coast(surface.slopes_from(near), inverse, course).move
    if not objective.room(theta) > ON_EDGE:
        return ascend(objective, near, basis, rules)
    rules.report(theta)
    peak = _climb(surface, theta, rules._replace(maxiter=rules.maxiter - 1, negligible=NEGLIGIBLE_IF_LARGE))
    if objective.constrained:
        peak = replace(peak, llf=objective.value(peak.theta), information=None)
    return replace(peak, iterations=peak.iterations + 1)


def _climb(surface: Surface, theta: np.ndarray, rules: Rules) -> Peak:
    """Take Newton steps until the surface is level and curves down in every direction."""
    region, iteration = TrustRegion(surface), 0
    theta = _set_out(surface, theta, region.radius, rules)
    if rules.rival is not None and theta is rules.rival.theta:
        return replace(rules.rival, iterations=0)
    value, gradient, hessian = surface.derivatives(theta)
    while math.isfinite(value) and math.isfinite(np.vdot(hessian, hessian)):
        if not len(gradient):
            return Peak(theta, value, True, 0)
        information = Spectrum.of(-hessian)
        here = Quadratic(theta, value, gradient, information)
        is_verified, is_level = here.is_verified(rules.tolerance), here.is_level(rules.tolerance)
        if iteration == rules.maxiter or (is_level and not here.is_saddle):
            return Peak(theta, value, is_verified, iteration, information)
        if rules.rival is not None and here.heads_for(rules.rival, surface.basis):
            return replace(rules.rival, iterations=iteration)
        if rules.negligible and not surface.barrier and (last := here.last_step(rules.negligible)) is not None:
            rules.report(theta := theta + surface.basis @ last)
            return Peak(theta, value + here.gain, True, iteration + 1, information)
        if is_level:
            here.tilt()
        step = region.advance(here, is_verified)
        if step is None:
            return Peak(theta, value, is_verified, iteration, information)
        theta, iteration = theta + step.move, iteration + 1
        if surface.has_dear_hessian and (here.gain > rules.tolerance or here.is_tilted):
            theta = _coast(surface, theta, here.damped_inverse(), region.radius, rules)
            if rules.rival is not None and theta is rules.rival.theta:
                return replace(rules.rival, iterations=iteration)
        rules.report(theta)
        value, gradient, hessian = step.derivatives or surface.derivatives(theta)
    return Peak(theta, value if np.isfinite(value) else -np.inf, False, iteration)


def _coast(surface: Surface, theta: np.ndarray, inverse: np.ndarray, radius: float, rules: Rules) -> np.ndarray:
    """Go on by gradients, for about as long as a new Hessian would take. This may end at the rival."""
    basis, rival = surface.basis, rules.rival
    target = None
    if rival is not None and rival.converged:
        target = in_basis(basis, rival.theta - theta), rival.llf
    n_steps = int(np.clip(1.25 * surface.price, LEAST_COASTED, MOST_COASTED))
    tolerance = rules.tolerance * (1e-2 if rules.tolerance > 1e-6 else 1e-3)
    # However short, a step that is taken on trust might cross a wall.
    course = Course(n_steps, radius, tolerance, 0.0 if surface.barrier else max(SURE_STEP, rules.negligible), target)
    move, met_rival = coast(surface.slopes_from(theta), inverse, course)
    theta = theta + basis @ move
    return rival.theta if rival is not None and (met_rival or _is_on_top(surface, theta, rival)) else theta


def _is_on_top(surface: Surface, theta: np.ndarray, rival: Peak) -> bool:
    """Whether a very dear climb is nearly as high as its rival, on the same hill. Flat links can keep them apart."""
    if surface.price < VERY_DEAR or surface.barrier or not rival.converged:
        return False
    is_nearly_as_high = rival.llf - BELOW_RIVAL < surface.value(theta) < rival.llf
    return is_nearly_as_high and not has_valley(surface.value, theta, rival.theta)


def _set_out(surface: Surface, theta: np.ndarray, radius: float, rules: Rules) -> np.ndarray:
    """Spare a very dear first Hessian. Far from any peak, it is no better a guide than the one at the rival."""
    rival = rules.rival
    if surface.price < VERY_DEAR or not rules.maxiter or rival is None or not rival.converged or not rival.information:
        return theta
    sizes, axes = rival.information
    return _coast(surface, theta, inverse_along(axes, sizes + ADDED_INFORMATION), radius, rules)


def feasible_between(objective: Objective, safe: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The point `wanted`, moved towards `safe` until the likelihood exists."""
    for _ in range(40):
        if np.isfinite(objective.value(wanted)):
            return wanted
        wanted = safe + 0.6 * (wanted - safe)
    return safe
