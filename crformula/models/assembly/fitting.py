"""From the arguments of `fit` to a verified optimum."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel

from crformula.engine.identify import Curvature, curvature, identify
from crformula.engine.optimize import MAXITER, Callback, Peak, feasible_between, maximize
from crformula.engine.search import Effort, Found, Search
from crformula.errors import DataError, suggest
from crformula.inference.parallel import Seed
from crformula.inference.protocol import Solution
from crformula.models.assembly.alternatives import Alternatives
from crformula.models.assembly.layout import Layout

NEAR_STARTS = 2
# Distant starts for an optimum in doubt, in a model that is prone to local optima or not, and once there are several.
IF_PRONE, IF_NOT_PRONE, IF_SEVERAL = 30, 8, 60
# Work is operations x coefficients. Sparse data have the most local optima, and there more starts cost little.
# A larger problem gets them only once it has shown several, and then within a total.
SMALL_PROBLEM, MOST_WORK = 1_000_000, 200_000_000
# The standard error of a linear predictor that casts doubt on the optimum of a prone model.
VAGUE = 1.0
# What statsmodels users habitually pass, and what our own optimiser has no use for.
_HARMLESS = ("disp", "full_output", "retall", "skip_hessian", "warn_convergence")
_TUNING = (
    "tol", "gtol", "xtol", "ftol", "norm", "epsilon", "maxfun", "m", "pgtol", "factr", "min_method",
    "avextol", "ridge_factor", "niter", "niter_success", "T", "stepsize", "interval", "minimizer",
)  # fmt: skip


class Settings(NamedTuple):
    """The arguments of `fit`."""

    start_params: Any
    method: str | None
    maxiter: int
    starts: int | Sequence[Any] | None
    seed: Seed
    callback: Callback | None
    options: Mapping[str, Any]


def solve(layout: Layout, settings: Settings) -> Solution:
    _check_settings(settings)
    likelihood, maxiter = layout.likelihood(), settings.maxiter
    start = _first_start(layout, settings)
    # statsmodels' optimisers each have their own form of callback, which our steps could not imitate.
    callback = settings.callback if settings.method is None else None
    first = maximize(likelihood, start, layout.basis, maxiter=maxiter, callback=callback)
    # Whoever lowers the limit wants to see where those steps lead, and not where other starts do.
    is_cut_short = first.iterations == maxiter < MAXITER and not first.converged and settings.starts is None
    if maxiter == 0 or is_cut_short:
        return examine(layout, first, [first.llf])
    found = _search(layout, first, settings)
    peak = layout.in_order(found.peak, likelihood)
    if callback is not None and peak.theta is not first.theta:
        callback(peak.theta.copy())
    return examine(layout, peak, found.reached, found.local if peak is found.peak else None)


def _check_settings(settings: Settings) -> None:
    options = dict(settings.options)
    if options.pop("cov_type", "nonrobust") != "nonrobust" or options.pop("use_t", False):
        raise NotImplementedError(
            "cov_type and use_t are not available. The fit's covjhj is the sandwich covariance over animals; "
            "bootstrap() and c_hat= also allow for a poor fit."
        )
    for name in options:
        if name in _TUNING and settings.method is None:
            raise TypeError(f"fit() has no argument '{name}'. It needs method=.")
        if name not in _HARMLESS + _TUNING:
            advice = suggest(name, ["start_params", "starts", "seed", "method", "maxiter", "callback"])
            raise TypeError(f"fit() has no argument '{name}'. {advice}")


def _first_start(layout: Layout, settings: Settings) -> np.ndarray:
    start = layout.start.copy()
    if settings.start_params is not None:
        given = _coefficients(layout, settings.start_params, "start_params")
        start = feasible_between(layout.likelihood(), layout.start, given)
        if settings.maxiter == 0 and start is not given:
            raise DataError(
                "start_params gives these data no likelihood, so maxiter=0 has nothing to report. "
                "Give values at which model.loglike is finite, or allow some steps."
            )
    if settings.method is None or settings.maxiter == 0:
        return start
    return _statsmodels_optimum(layout, start, settings)


def _search(layout: Layout, first: Peak, settings: Settings) -> Found:
    likelihood, starts = layout.likelihood(), settings.starts
    near: list[np.ndarray] = []
    if isinstance(starts, int | np.integer):
        count, effort = max(int(starts), 0), Effort()
    else:
        count, effort = layout.family.n_starts, _effort(layout)
        given = [] if starts is None else [_coefficients(layout, start, "Each of starts") for start in starts]
        near = [feasible_between(likelihood, layout.start, start) for start in given]
    n_near = min(count, NEAR_STARTS)
    alternatives = Alternatives(layout, np.random.default_rng(settings.seed))
    near += islice(alternatives.near(), n_near)
    began_elsewhere = settings.start_params is not None or settings.method is not None
    if began_elsewhere and not (isinstance(starts, int | np.integer) and starts == 0):
        near.append(layout.start)
    search = Search(likelihood, first, layout.start, layout.basis, settings.maxiter)
    return search.run(near, alternatives.distant(), effort._replace(always=count - n_near))


def _effort(layout: Layout) -> Effort:
    work = max(layout.likelihood().tape.n_operations * len(layout.names), 1)
    several = min(IF_SEVERAL, MOST_WORK // work)
    if work > SMALL_PROBLEM:
        return Effort(several=several)
    if not layout.family.n_starts:
        return Effort(in_doubt=IF_NOT_PRONE, several=several)
    # Classes that have merged lie on a ridge, and may do better apart.
    return Effort(in_doubt=IF_PRONE, several=several, vague=VAGUE, doubts_ridges=layout.family.options.has_classes)


def examine(layout: Layout, peak: Peak, reached: Sequence[float], local: Curvature | None = None) -> Solution:
    likelihood, theta = layout.likelihood(), peak.theta
    local = local or curvature(likelihood, peak, layout.basis)
    identification = identify(likelihood, theta, layout.start, layout.basis, local)
    return Solution(theta, float(peak.llf), peak.converged, peak.iterations, tuple(reached), identification)


def _coefficients(layout: Layout, values: Any, what: str) -> np.ndarray:
    values = getattr(values, "params", values)
    if isinstance(values, Mapping | pd.Series) and all(isinstance(name, str) for name in dict(values)):
        named = dict(values)
        if not named.keys() & set(layout.names):
            raise DataError(
                f"{what} names no coefficient of this model. {suggest(next(iter(named), ''), layout.names)}"
            )
        values = [named.get(name, default) for name, default in zip(layout.names, layout.start, strict=True)]
    return layout.check_theta(values, what).copy()


class _Scaled(LikelihoodModel):
    """The likelihood in scaled coordinates, for statsmodels' optimisers."""

    def __init__(self, layout: Layout, origin: np.ndarray) -> None:
        super().__init__(np.zeros(len(layout.sample.freq)))
        self._likelihood, self._basis, self._origin = layout.likelihood(), layout.basis, origin

    def theta(self, params: np.ndarray) -> np.ndarray:
        return self._origin + self._basis @ params

    def in_coefficients(self, callback: Callback) -> Callback:
        """Some optimisers pass more than the point, and that is handed on as it comes."""
        return lambda params, *more: callback(self.theta(params), *more)

    def loglike(self, params: np.ndarray) -> float:
        return max(self._likelihood.value(self.theta(params)), -1e100)

    def score(self, params: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self._likelihood.slope(self.theta(params), self._basis)[1])

    def hessian(self, params: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self._likelihood.derivatives(self.theta(params), self._basis)[2])


def _statsmodels_optimum(layout: Layout, start: np.ndarray, settings: Settings) -> np.ndarray:
    scaled, origin = _Scaled(layout, start), np.zeros(len(start))
    tuning = {name: value for name, value in settings.options.items() if name in _TUNING}
    if settings.callback is not None:
        tuning["callback"] = scaled.in_coefficients(settings.callback)
    try:
        with np.errstate(all="ignore"):
            found = scaled.fit(
                origin,
                settings.method,
                settings.maxiter,
                disp=False,
                skip_hessian=True,
                warn_convergence=False,
                **tuning,
            ).params
    except np.linalg.LinAlgError:  # Its Newton cannot cross a ridge, and ours goes on from the start.
        return start
    return scaled.theta(found) if scaled.loglike(found) > scaled.loglike(origin) else start
