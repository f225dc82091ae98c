"""From the arguments of `fit` to a verified optimum."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel

from crformula.engine.identify import Curvature, curvature, identify
from crformula.engine.optimize import Peak, feasible_between
from crformula.engine.search import search
from crformula.errors import DataError, suggest
from crformula.inference.parallel import Seed
from crformula.inference.protocol import Solution
from crformula.models.assembly.layout import Layout
from crformula.models.assembly.starts import random_starts

# Sparse data have the most local optima, and there more starts cost little. The size is operations times coefficients.
RESERVE_STARTS, SMALL_PROBLEM = 8, 1_000_000
# What statsmodels users habitually pass, and what our own optimiser has no use for.
_HARMLESS = ("disp", "full_output", "retall", "skip_hessian", "warn_convergence")
_TUNING = (
    "callback", "tol", "gtol", "xtol", "ftol", "norm", "epsilon", "maxfun", "m", "pgtol", "factr", "min_method",
    "avextol", "ridge_factor", "niter", "niter_success", "T", "stepsize", "interval", "minimizer",
)  # fmt: skip


def solve(
    layout: Layout,
    start_params: Any,
    method: str | None,
    maxiter: int,
    starts: int | Sequence[Any] | None,
    seed: Seed,
    options: Mapping[str, Any],
) -> Solution:
    options = dict(options)
    if options.pop("cov_type", "nonrobust") != "nonrobust" or options.pop("use_t", False):
        raise NotImplementedError(
            "cov_type and use_t are not available. The fit's covjhj is the sandwich covariance over animals; "
            "bootstrap() and c_hat= also allow for a poor fit."
        )
    for name in options:
        if name not in _HARMLESS and (method is None or name not in _TUNING):
            advice = (
                "It needs method=."
                if name in _TUNING
                else suggest(name, ["start_params", "starts", "seed", "method", "maxiter"])
            )
            raise TypeError(f"fit() has no argument '{name}'. {advice}")
    first = layout.start if start_params is None else _given_start(layout, start_params, "start_params")
    if method is not None:
        first = _statsmodels_optimum(
            layout, first, method, maxiter, {key: options[key] for key in _TUNING if key in options}
        )
    count = int(starts) if isinstance(starts, int | np.integer) else layout.family.n_starts
    given = [] if starts is None or isinstance(starts, int | np.integer) else starts
    rng = np.random.default_rng(seed)
    more = [*(_given_start(layout, start, "Each of starts") for start in given), *random_starts(layout, count, rng)]
    if first is not layout.start and not (isinstance(starts, int) and starts == 0):
        more.append(layout.start)
    is_small = layout.likelihood().tape.n_operations * len(first) < SMALL_PROBLEM
    reserve = random_starts(layout, RESERVE_STARTS * (starts is None and is_small), rng, reach=2.5)
    found = search(layout.likelihood(), [first, *more], layout.start, layout.basis, maxiter, reserve)
    peak = layout.in_order(found.peak, layout.likelihood())
    return examine(layout, peak, found.reached, found.local if peak is found.peak else None)


def examine(layout: Layout, peak: Peak, reached: Sequence[float], local: Curvature | None = None) -> Solution:
    likelihood, theta = layout.likelihood(), peak.theta
    local = local or curvature(likelihood, peak, layout.basis)
    identification = identify(likelihood, theta, layout.start, layout.basis, local)
    return Solution(theta, float(peak.llf), peak.converged, peak.iterations, tuple(reached), identification)


def _given_start(layout: Layout, values: Any, what: str) -> np.ndarray:
    values = getattr(values, "params", values)
    if isinstance(values, Mapping | pd.Series) and all(isinstance(name, str) for name in dict(values)):
        named = dict(values)
        if not named.keys() & set(layout.names):
            raise DataError(
                f"{what} names no coefficient of this model. {suggest(next(iter(named), ''), layout.names)}"
            )
        values = [named.get(name, default) for name, default in zip(layout.names, layout.start, strict=True)]
    return feasible_between(layout.likelihood(), layout.start, layout.check_theta(values, what))


class _Scaled(LikelihoodModel):
    """The likelihood in scaled coordinates, for statsmodels' optimisers."""

    def __init__(self, layout: Layout, origin: np.ndarray) -> None:
        super().__init__(np.zeros(len(layout.sample.freq)))
        self._likelihood, self._basis, self._origin = layout.likelihood(), layout.basis, origin

    def theta(self, params: np.ndarray) -> np.ndarray:
        return self._origin + self._basis @ params

    def loglike(self, params: np.ndarray) -> float:
        return max(self._likelihood.value(self.theta(params)), -1e100)

    def score(self, params: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self._likelihood.slope(self.theta(params), self._basis)[1])

    def hessian(self, params: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self._likelihood.derivatives(self.theta(params), self._basis)[2])


def _statsmodels_optimum(
    layout: Layout, start: np.ndarray, method: str, maxiter: int, tuning: dict[str, Any]
) -> np.ndarray:
    scaled, origin = _Scaled(layout, start), np.zeros(len(start))
    try:
        with np.errstate(all="ignore"):
            found = scaled.fit(
                origin, method, maxiter, disp=False, skip_hessian=True, warn_convergence=False, **tuning
            ).params
    except np.linalg.LinAlgError:  # Its Newton cannot cross a ridge, and ours goes on from the start.
        return start
    return scaled.theta(found) if scaled.loglike(found) > scaled.loglike(origin) else start
