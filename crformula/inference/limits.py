"""Which interval each estimate gets.

Most keep the Wald interval that MARK gives. It fails on and near a boundary, and there:

- A real parameter or an N that is on a boundary, or so near one that its link scale says nothing, gets profile limits.
- Any other estimate of a fit with boundaries has its interval widened by how far it would move if they were let go.
- A count whose likelihood does not exclude the number caught has that number as its lower limit.
"""

import numpy as np
import pandas as pd
from scipy import linalg, special

from crformula.engine.optimize import maximize
from crformula.engine.tilting import Smooth, as_share
from crformula.inference.estimates import (
    BOUNDARY,
    CONFOUNDED,
    NEARLY_FLAT,
    RESTS_ON_BOUNDARY,
    Estimates,
    Interval,
    is_endless,
)
from crformula.inference.profile import allowed_drop
from crformula.inference.real_profiles import RealProfiles, Release
from crformula.inference.refit import warm_start
from crformula.likelihood.fitting import Solution
from crformula.likelihood.objective import Likelihood
from crformula.likelihood.unseen import Unseen
from crformula.quantities.quantity import Compound, Quantity

# With a larger standard error on the link scale, a Wald interval spans odds of more than 2,500 to 1.
VAGUE = 2.0
# The log of a number never caught that stands for none.
LOG_NONE = np.log(1e-6)


class Limits:
    """The intervals of one fit."""

    def __init__(self, likelihood: Likelihood, solution: Solution) -> None:
        self._likelihood, self._solution = likelihood, solution
        self._profiles = RealProfiles(likelihood, solution, exact=False)
        self._exact_profiles = RealProfiles(likelihood, solution, exact=True)
        self._falls: dict[bytes, float] = {}

    @np.errstate(all="ignore")
    def default(self, estimates: Estimates, alpha: float) -> Interval:
        if estimates.rate is not None:
            return estimates.rescaled(self.default(estimates.rate, alpha))
        lower, upper = estimates.wald_limits(alpha)
        if not self._solution.converged:
            return Interval(lower, upper)
        drop = allowed_drop(alpha, estimates.c_hat)
        has_limits = np.isin(estimates.notes, ["", BOUNDARY, RESTS_ON_BOUNDARY, NEARLY_FLAT])
        profiled = self._needs_profile(estimates) & (has_limits | estimates.confounded_by_chance)
        if (rest := has_limits & ~profiled).any():
            widened = self._widened(estimates, Interval(lower, upper), drop)
            lower, upper = np.where(rest, widened.lower, lower), np.where(rest, widened.upper, upper)
        if (unread := estimates.unread) is not None:
            lower[unread], upper[unread], profiled[unread] = np.nan, np.nan, False
        if profiled.any():
            lower[profiled], upper[profiled] = _profile_limits(self._profiles, estimates, profiled, drop)
        if (floor := estimates.quantity.floor) is not None:
            for row in np.flatnonzero(has_limits & (lower > floor)).tolist():
                if self._may_all_be_caught(estimates, row, drop):
                    lower[row] = floor[row]
        if isinstance(estimates.quantity, Compound) and estimates.quantity.falling is not None:
            upper = pd.Series(upper).groupby(estimates.quantity.falling).cummin().to_numpy()
        return Interval(lower, upper)

    @np.errstate(all="ignore")
    def profile(self, estimates: Estimates, alpha: float) -> Interval:
        """Profile limits for every row of a real parameter."""
        lower, upper = estimates.wald_limits(alpha)
        drop = allowed_drop(alpha, estimates.c_hat)
        if (free := (estimates.se != 0) & ~np.isnan(estimates.value)).any():
            lower[free], upper[free] = _profile_limits(self._exact_profiles, estimates, free, drop)
        return Interval(lower, upper)

    def _needs_profile(self, estimates: Estimates) -> np.ndarray:
        quantity, value = estimates.quantity, estimates.value
        if quantity.floor is not None:
            is_size = np.array([_unseen_in(estimates.quantity, row) is not None for row in range(len(value))], bool)
            # A large N that is this vague is flagged, and its profile has no upper end.
            is_small = value - quantity.floor < 1
            return is_size & is_small & ~(estimates.se <= VAGUE * (value - quantity.floor))
        if quantity.cell is None:
            return np.zeros(len(value), bool)
        room = value * (1 - value) if quantity.is_probability else value
        return ~(estimates.se <= VAGUE * room) | (estimates.notes == CONFOUNDED)

    def _widened(self, estimates: Estimates, wald: Interval, drop: float) -> Interval:
        quantity, value = estimates.quantity, estimates.value
        releases = self._profiles.releases(drop)
        if not releases:
            return wald
        moved = np.array([quantity.evaluate(self._likelihood.sample, way.theta, None).value for way in releases])
        # A count has no value where a p has reached zero, because it has grown without end.
        shifts = np.nan_to_num(
            moved - value, nan=0.0 if quantity.floor is None else np.inf, posinf=np.inf, neginf=-np.inf
        )
        shifts[is_endless(quantity, moved) & (moved > 10 * value)] = np.inf
        down = _reach(np.nan_to_num(value - wald.lower), np.maximum(-shifts, 0), releases, drop)
        up = _reach(np.nan_to_num(wald.upper - value, posinf=np.inf), np.maximum(shifts, 0), releases, drop)
        least = 0.0 if quantity.floor is None else np.minimum(quantity.floor, value)
        if quantity.is_signed:
            least = -np.inf
        return Interval(
            np.maximum(value - down, least), np.minimum(value + up, 1 if quantity.is_probability else np.inf)
        )

    def _may_all_be_caught(self, estimates: Estimates, row: int, drop: float) -> bool:
        missed = estimates.value[row] - estimates.quantity.floor[row]  # type: ignore[index]
        se = np.nan_to_num(estimates.se[row])
        if missed > 4 * se + 1:
            return False
        if (unseen := _unseen_in(estimates.quantity, row)) is not None:
            return self._fall_without(unseen) < drop
        return _fall_if_none_missed(missed, se**2 / estimates.c_hat) < drop

    def _fall_without(self, unseen: Unseen) -> float:
        """How much lower the log-likelihood is if these populations were caught whole."""
        likelihood, key = self._likelihood, unseen.matrix.tobytes() + unseen.offset.tobytes()
        if key not in self._falls:
            start, slopes = warm_start(likelihood, self._solution), unseen.log_slopes(likelihood.basis)
            start = start + likelihood.basis @ np.linalg.lstsq(slopes, LOG_NONE - unseen.logs(start), rcond=None)[0]
            free = likelihood.basis @ linalg.null_space(slopes)
            self._falls[key] = self._solution.llf - maximize(likelihood, start, free).llf
        return self._falls[key]


def _profile_limits(profiles: RealProfiles, estimates: Estimates, wanted: np.ndarray, drop: float) -> Interval:
    """Of the rows that are `wanted`."""
    quantity, on_boundary = estimates.quantity, estimates.notes[wanted] == BOUNDARY
    functions = [_function_of(quantity, row) for row in np.flatnonzero(wanted).tolist()]
    if quantity.is_probability:
        return profiles.limits(functions, drop, on_boundary)
    floor = 0.0 if quantity.floor is None else quantity.floor[wanted]
    shares = profiles.limits([as_share(function) for function in functions], drop, on_boundary)
    return Interval(*(floor + share / (1 - share) for share in shares))


def _function_of(quantity: Quantity, row: int) -> Smooth:
    """A row's real parameter, or for a count its numbers never caught."""
    function: Smooth | None
    if quantity.floor is None:
        function = None if quantity.cell is None else quantity.cell(row)
    else:
        function = _unseen_in(quantity, row)
    assert function is not None
    return function


def _unseen_in(quantity: Quantity, row: int) -> Unseen | None:
    """The estimated numbers never caught that a row adds to its floor, if it is such a plain sum."""
    stated = None if quantity.unseen is None else quantity.unseen(row)
    return stated if stated is not None and stated.matrix.any() else None


def _fall_if_none_missed(mean: float, variance: float) -> float:
    """The same where the number missed is no parameter, but an estimate with this mean and variance.

    The number is taken to be Poisson about a rate whose log is normal, and the rate is profiled out.
    """
    spread = np.log1p(max(variance - mean, 0) / mean**2) + 1e-12
    rate = special.lambertw(mean * spread).real / spread
    mode = np.floor(mean)
    best = mode * np.log(mean) - mean - special.gammaln(mode + 1)
    return float(best + rate + np.log(rate / mean) ** 2 / spread / 2)


def _reach(wald: np.ndarray, shifts: np.ndarray, releases: list[Release], drop: float) -> np.ndarray:
    """How far each estimate can move to one side, when the allowed drop is shared out in the best way.

    Spending a share u^2 of it on the estimate's own error gives `u * wald`, and going a fraction t of the way
    with a release gives `t * shift`. At the best, each pays alike for the last of the drop that it gets.
    So a boundary that the data hold firmly gets nothing, and leaves the Wald limit as it was.
    """
    endless = np.isinf(shifts).any(axis=0) | np.isinf(wald)
    wald, shifts = np.where(endless, 0.0, wald), np.where(endless, 0.0, shifts)
    cost = np.array([[release.fall / drop] for release in releases])
    linear = np.minimum([[release.linear] for release in releases], 0.999)

    def spend(price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = np.minimum(wald / (2 * price), 1)
        fractions = np.clip((shifts / (cost * price) - linear) / (2 * (1 - linear)), 0, 1)
        spent = own**2 + (cost * fractions * (linear + (1 - linear) * fractions)).sum(axis=0)
        return spent, own * wald + (fractions * shifts).sum(axis=0)

    cheap, dear = np.zeros(len(wald)), 2 * (wald + shifts.sum(axis=0)) + 1e-300
    for _ in range(50):
        price = (cheap + dear) / 2
        overspent = spend(price)[0] > 1
        cheap, dear = np.where(overspent, price, cheap), np.where(overspent, dear, price)
    return np.where(endless, np.inf, np.maximum(spend(dear)[1], wald))
