"""Trust-region Newton steps in scaled coordinates, with a barrier for bounded links."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from crformula.engine.coasting import Course, coast, rounding_error

# A direction with less information than this has a standard error above 100 on the link scale.
WEAK = 1e-4
BARRIERS = (3e-2, 1e-3, 3e-5, 1e-6, 3e-8)
ON_EDGE = 1e-4
# Where an objective does not say what its Hessian costs, it is taken to be dear from this many coefficients on.
MANY = 48
# With fewer gradients to a Hessian than this, Newton's own steps get there sooner.
WORTH_COASTING = 4
LEAST_COASTED, MOST_COASTED = 16, 130
# A last step this short changes the Hessian by about as large a share, so that is not worked out again.
# The longer one is for a likelihood so large that it was first climbed coarsely.
NEGLIGIBLE_STEP, NEGLIGIBLE_IF_LARGE = 1e-6, 3e-5
MAXITER = 300

Callback = Callable[[np.ndarray], object]


class Objective(Protocol):
    """A log-likelihood, plus `barrier` times a term that falls to -inf at the edge of its region."""

    @property
    def constrained(self) -> bool: ...

    def value(self, theta: np.ndarray, barrier: float = 0.0) -> float: ...

    def derivatives(
        self, theta: np.ndarray, basis: np.ndarray, barrier: float = 0.0
    ) -> tuple[float, np.ndarray, np.ndarray]: ...

    def slope(self, theta: np.ndarray, basis: np.ndarray, barrier: float = 0.0) -> tuple[float, np.ndarray]: ...

    def room(self, theta: np.ndarray) -> float:
        """How far the tightest constraint is from binding."""


@runtime_checkable
class Priced(Protocol):
    def gradients_per_hessian(self, size: int) -> float:
        """How many gradients cost as much as one Newton step along `size` directions."""


@dataclass(frozen=True)
class Peak:
    """`hessian` is in the scaled coordinates of the climb, where no barrier was part of it.

    `behind_barrier` is the peak under the first and highest barrier. A climb that meets it will end here too.
    The same holds for `coarse`, the peak of a coarse likeness from which this one was climbed.
    """

    theta: np.ndarray
    llf: float
    converged: bool
    iterations: int
    hessian: np.ndarray | None = None
    behind_barrier: "Peak | None" = None
    coarse: "Peak | None" = None


class _Surface(NamedTuple):
    """The objective at one height of its barrier, seen along the columns of `basis`.

    Its Hessian has the `price` of so many gradients.
    """

    objective: Objective
    basis: np.ndarray
    barrier: float
    price: float

    def value(self, theta: np.ndarray) -> float:
        return self.objective.value(theta, self.barrier)

    def slope(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        return self.objective.slope(theta, self.basis, self.barrier)

    def derivatives(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        return self.objective.derivatives(theta, self.basis, self.barrier)

    @property
    def has_dear_hessian(self) -> bool:
        return self.price >= WORTH_COASTING


def _price(objective: Objective, size: int) -> float:
    if isinstance(objective, Priced):
        return objective.gradients_per_hessian(size)
    return size / 8 if size >= MANY else 1.0


class _Rules(NamedTuple):
    """When a climb ends, and who hears of its steps."""

    tolerance: float
    maxiter: int
    rival: Peak | None
    callback: Callback | None
    negligible: float = NEGLIGIBLE_STEP


class _Quadratic:
    """Newton's picture of the surface around `theta`, along the axes of the Hessian.

    Curvatures are taken as positive, so that a step leads uphill from a saddle too.
    """

    def __init__(self, theta: np.ndarray, value: float, gradient: np.ndarray, hessian: np.ndarray) -> None:
        self.theta, self.value = theta, value
        information, self.axes = np.linalg.eigh(-hessian)
        self.slope, self.curvature = gradient @ self.axes, np.abs(information) + 1e-10
        self.is_saddle, self.is_firm = information[0] < -WEAK, information[0] > WEAK
        self._gains = self.slope * self.slope / self.curvature / 2
        self.gain = self._gains.sum()

    def is_verified(self, tolerance: float) -> bool:
        return bool(self.gain < max(1e-5, tolerance) and not self.is_saddle)

    def is_level(self, tolerance: float) -> bool:
        """Estimates that head for a boundary never arrive; the others are polished to the last digits."""
        return self.gain < tolerance and (tolerance > 1e-6 or self._gains[self.curvature > WEAK].sum() < 1e-14)

    def last_step(self, longest: float) -> np.ndarray | None:
        """Newton's step, if it is so short that this picture holds at its end."""
        if not (self.gain < 1e-5 and self.is_firm):
            return None
        along = self.slope / self.curvature
        return self.axes @ along if along @ along < longest**2 else None

    def heads_for(self, rival: Peak, basis: np.ndarray) -> bool:
        """Whether a full Newton step would land within a standard error of the rival, and close to it."""
        if not (self.is_firm and self.value < rival.llf + 1e-3):
            return False
        miss = np.linalg.solve(basis, rival.theta - self.theta) @ self.axes - self.slope / self.curvature
        return miss @ miss < 0.01 and (self.curvature * miss) @ miss < 1

    def tilt(self) -> None:
        """Lean along the axis that curves upwards, so as to slide off a saddle."""
        self.slope[0] += np.copysign(self.curvature[0], self.slope[0])

    def damped_inverse(self) -> np.ndarray:
        return self.axes / (self.curvature + 1e-3 * np.sqrt(self.slope @ self.slope)) @ self.axes.T


class _Step(NamedTuple):
    """A move in the coefficients, and the derivatives at its end if they are known."""

    move: np.ndarray
    length: float
    promised: float
    rise: float
    derivatives: tuple[float, np.ndarray, np.ndarray] | None


class _TrustRegion:
    """How far Newton's picture may be followed, judged by whether the steps rise as it promises."""

    def __init__(self, surface: _Surface) -> None:
        self.surface, self.radius, self.keeps_promises = surface, 2.0, False

    def advance(self, here: _Quadratic, is_verified: bool) -> _Step | None:
        """A step uphill, or None if rounding error hides whatever is left to gain."""
        noise = rounding_error(here.value)
        step = self._attempt(here)
        while not (0 < step.rise < np.inf or (step.promised < noise and abs(step.rise) < noise)):
            self.radius, self.keeps_promises = step.length / 4, False
            if self.radius < 1e-11:
                return None
            step = self._attempt(here)
        if step.promised > noise:
            fell_short = step.rise < step.promised / 4
            self.radius = step.length / 2 if fell_short else min(max(self.radius, 2 * step.length), 20.0)
            self.keeps_promises = 0.7 * step.promised < step.rise < 1.15 * step.promised
        elif is_verified and here.gain > 100 * step.promised:
            return None
        # A rise beyond the promise marks an exponential tail, along which Newton's steps are short.
        while step.rise > 1.15 * step.promised > noise and step.length < 4:
            further = self.surface.value(here.theta + 2 * step.move) - here.value
            if not further > step.rise:
                break
            step = _Step(2 * step.move, 2 * step.length, step.promised, further, None)
        return step

    def _attempt(self, here: _Quadratic) -> _Step:
        along = _damped_step(here.slope, here.curvature, self.radius)
        move, length = self.surface.basis @ (here.axes @ along), np.sqrt(along @ along)
        promised = here.slope @ along - (here.curvature * along) @ along / 2
        # While steps keep their promise, the next one's derivatives will be needed anyway.
        if self.keeps_promises and not self.surface.barrier and not self.surface.has_dear_hessian:
            derivatives = self.surface.derivatives(here.theta + move)
            return _Step(move, length, promised, derivatives[0] - here.value, derivatives)
        return _Step(move, length, promised, self.surface.value(here.theta + move) - here.value, None)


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
    tolerance, price = 1e-8 if rival is None else 1e-4, _price(objective, basis.shape[1])
    if not objective.constrained:
        return _climb(_Surface(objective, basis, 0.0, price), theta, _Rules(tolerance, maxiter, rival, callback))
    stages: list[Peak] = []
    iterations = 0
    for barrier in BARRIERS[:-1]:
        target = rival if rival is None or stages else rival.behind_barrier or rival
        rules = _Rules(barrier / 10, maxiter - iterations, target, callback)
        stages.append(peak := _climb(_Surface(objective, basis, barrier, price), theta, rules))
        theta, iterations = peak.theta, iterations + peak.iterations
        if rival is not None and target is not None and theta is target.theta:
            return replace(rival, iterations=iterations)
        if objective.room(theta) > 10 * barrier:
            break
    rules = _Rules(tolerance / 100, maxiter - iterations, rival, callback)
    peak = _climb(_Surface(objective, basis, BARRIERS[-1], price), theta, rules)
    first = stages[0] if stages[0].converged else None
    return Peak(peak.theta, objective.value(peak.theta), peak.converged, iterations + peak.iterations, None, first)


def finish(
    objective: Objective, near: Peak, basis: np.ndarray, *, maxiter: int, rival: Peak | None, callback: Callback | None
) -> Peak:
    """`maximize` from the peak of a likeness of the objective, whose Hessian serves for the first steps."""
    theta, is_walled = near.theta, objective.constrained
    if not (near.converged and near.hessian is not None and maxiter) or objective.room(theta) < ON_EDGE:
        return maximize(objective, theta, basis, maxiter=maxiter, rival=rival, callback=callback)
    surface = _Surface(objective, basis, BARRIERS[-1] if is_walled else 0.0, _price(objective, basis.shape[1]))
    rules = _Rules(1e-8 if rival is None else 1e-4, maxiter, rival, callback, NEGLIGIBLE_IF_LARGE)
    information, axes = np.linalg.eigh(-near.hessian)
    theta = _coast(surface, theta, axes / (np.abs(information) + WEAK) @ axes.T, 1.0, rules._replace(rival=None))
    if objective.room(theta) < ON_EDGE:
        return maximize(objective, near.theta, basis, maxiter=maxiter, rival=rival, callback=callback)
    peak = _climb(surface, theta, rules)
    return Peak(peak.theta, objective.value(peak.theta), peak.converged, peak.iterations) if is_walled else peak


def _climb(surface: _Surface, theta: np.ndarray, rules: _Rules) -> Peak:
    """Take Newton steps until the surface is level and curves down in every direction."""
    region, iteration = _TrustRegion(surface), 0
    value, gradient, hessian = surface.derivatives(theta)
    while np.isfinite(value) and np.isfinite(hessian).all():
        if not len(gradient):
            return Peak(theta, value, True, 0)
        here = _Quadratic(theta, value, gradient, hessian)
        peak = Peak(theta, value, here.is_verified(rules.tolerance), iteration, hessian)
        is_level = here.is_level(rules.tolerance)
        if iteration == rules.maxiter or (is_level and not here.is_saddle):
            return peak
        if rules.rival is not None and here.heads_for(rules.rival, surface.basis):
            return replace(rules.rival, iterations=iteration)
        if (last := here.last_step(rules.negligible)) is not None and not surface.barrier and rules.callback is None:
            return replace(peak, theta=theta + surface.basis @ last, llf=value + here.gain, converged=True)
        if is_level:
            here.tilt()
        step = region.advance(here, peak.converged)
        if step is None:
            return peak
        theta, iteration = theta + step.move, iteration + 1
        if surface.has_dear_hessian and here.gain > rules.tolerance:
            theta = _coast(surface, theta, here.damped_inverse(), region.radius, rules)
            if rules.rival is not None and theta is rules.rival.theta:
                return replace(rules.rival, iterations=iteration)
        if rules.callback is not None:
            rules.callback(theta.copy())
        value, gradient, hessian = step.derivatives or surface.derivatives(theta)
    return Peak(theta, value if np.isfinite(value) else -np.inf, False, iteration)


def _coast(surface: _Surface, theta: np.ndarray, inverse: np.ndarray, radius: float, rules: _Rules) -> np.ndarray:
    """Go on by gradients, for about as long as a new Hessian would take. This may end at the rival."""
    basis, rival = surface.basis, rules.rival
    target = None
    if rival is not None and rival.converged:
        target = np.linalg.solve(basis, rival.theta - theta), rival.llf
    n_steps = int(np.clip(1.25 * surface.price, LEAST_COASTED, MOST_COASTED))
    tolerance = rules.tolerance * (1e-2 if rules.tolerance > 1e-6 else 1e-3)
    course = Course(n_steps, radius, tolerance, 4 * rules.negligible, target)
    move, met_rival = coast(lambda move: surface.slope(theta + basis @ move), inverse, course)
    return rival.theta if rival is not None and met_rival else theta + basis @ move


def _damped_step(slope: np.ndarray, curvature: np.ndarray, radius: float) -> np.ndarray:
    """The best step within the radius. Some damping is always on, to stop drift along flat ridges."""
    damping = 0.003 * np.sqrt(slope @ slope)
    for _ in range(30):
        step = slope / (curvature + damping)
        length = np.sqrt(step @ step)
        if length <= 1.1 * radius:
            break
        damping += (length / radius - 1) * length**2 / (step @ (step / (curvature + damping)))
    return step


def feasible_between(objective: Objective, safe: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The point `wanted`, moved towards `safe` until the likelihood exists."""
    for _ in range(40):
        if np.isfinite(objective.value(wanted)):
            return wanted
        wanted = safe + 0.6 * (wanted - safe)
    return safe
