"""From the arguments of `fit` to a verified optimum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel

from crformula.engine.ascent import Ascent
from crformula.engine.identify import Curvature, Identification, class_splits, curvature, identify
from crformula.engine.optimize import MAXITER, Callback, feasible_between
from crformula.engine.search import Effort, Found, Search
from crformula.engine.surface import Peak
from crformula.errors import DataError, suggest
from crformula.likelihood.alternatives import Alternatives
from crformula.likelihood.classes import classes_in_order
from crformula.likelihood.coarse import likeness_of
from crformula.likelihood.marginal import JointLikelihood, Marginal, with_effects, without_effects
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.objective import Likelihood
from crformula.likelihood.shape_search import start_with_best_shapes
from crformula.likelihood.simulation import Seed
from crformula.likelihood.state_labels import states_in_order

NEAR_STARTS = 2
# Distant starts for an optimum in doubt, by what the model is like, and once there are several optima.
IF_PRONE, IF_SLOPES, IF_NEITHER, IF_SEVERAL = 30, 16, 8, 60
# Work is operations x coefficients. Sparse data have the most local optima, and there more starts cost little.
# A larger problem gets them only once it has shown several, and then within a total.
SMALL_PROBLEM, MOST_WORK = 1_000_000, 200_000_000
# The work of a round of starts, in all, that is worth sharing among threads.
WORTH_THREADS = 6_000_000
# With shared random effects, a step costs about this many times as much.
MODE_SEARCH = 10
# The standard error of a linear predictor that casts doubt on the optimum of a prone model, and of one with slopes.
VAGUE, VAGUE_WITH_SLOPES = 1.0, 0.5
# What statsmodels users habitually pass, and what our own optimiser has no use for.
_HARMLESS = ("disp", "full_output", "retall", "skip_hessian", "warn_convergence")
_TUNING = (
    "tol", "gtol", "xtol", "ftol", "norm", "epsilon", "maxfun", "m", "pgtol", "factr", "min_method",
    "avextol", "ridge_factor", "niter", "niter_success", "T", "stepsize", "interval", "minimizer",
)  # fmt: skip


@dataclass(frozen=True)
class Solution:
    """An optimum, and the log-likelihood that each start reached."""

    theta: np.ndarray
    llf: float
    converged: bool
    iterations: int
    reached: tuple[float, ...]
    identification: Identification


class Settings(NamedTuple):
    """The arguments of `fit`."""

    start_params: Any
    method: str | None
    maxiter: int
    starts: int | Sequence[Any] | None
    seed: Seed
    callback: Callback | None
    options: Mapping[str, Any]


def solve(likelihood: Likelihood, settings: Settings) -> Solution:
    _check_settings(settings)
    objective, maxiter = without_effects(likelihood), settings.maxiter
    start = _first_start(objective, settings)
    # statsmodels' optimisers each have their own form of callback, which our steps could not imitate.
    callback = settings.callback if settings.method is None else None
    # A start that was given may be the optimum already, and the coarse one would lead away from it.
    is_from_afar = settings.start_params is None and settings.method is None
    likeness = likeness_of(likelihood) if maxiter else None
    ascent = Ascent(objective, likeness, objective.basis, maxiter)
    first = (ascent if is_from_afar else replace(ascent, likeness=None)).climb(start, callback=callback)
    # Whoever lowers the limit wants to see where those steps lead, and not where other starts do.
    is_cut_short = first.iterations == maxiter < MAXITER and not first.converged and settings.starts is None
    if maxiter == 0 or is_cut_short:
        return examine(likelihood, with_effects(objective, first), [first.llf])
    found = _search(objective, ascent, first, settings, _effort(likelihood))
    peak = classes_in_order(likelihood, states_in_order(likelihood, with_effects(objective, found.peak)))
    if callback is not None and not np.array_equal(params := peak.theta[likelihood.model.designs.shown], first.theta):
        callback(params)
    return examine(likelihood, peak, found.reached, found.local if peak is found.peak else None)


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


def _default_start(likelihood: Likelihood | Marginal) -> np.ndarray:
    joint = likelihood.joint if isinstance(likelihood, Marginal) else likelihood
    return start_with_best_shapes(joint)[joint.model.designs.shown]


def _first_start(likelihood: Likelihood | Marginal, settings: Settings) -> np.ndarray:
    model = likelihood.model
    start = likelihood.start.copy()
    if settings.start_params is not None:
        given = _coefficients(model, settings.start_params, "start_params")
        start = feasible_between(likelihood, likelihood.start, given)
        if settings.maxiter == 0 and start is not given:
            raise DataError(
                "start_params gives these data no likelihood, so maxiter=0 has nothing to report. "
                "Give values at which model.loglike is finite, or allow some steps."
            )
    elif settings.maxiter > 0:
        start = _default_start(likelihood)
    if settings.method is None or settings.maxiter == 0:
        return start
    return _statsmodels_optimum(likelihood, start, settings)


def _search(
    likelihood: Likelihood | Marginal, ascent: Ascent, first: Peak, settings: Settings, effort: Effort
) -> Found:
    model = likelihood.model
    starts = settings.starts
    near: list[np.ndarray] = []
    if isinstance(starts, int | np.integer):
        count, effort = max(int(starts), 0), Effort()
    else:
        count = model.family.n_starts
        given = [] if starts is None else [_coefficients(model, start, "Each of starts") for start in starts]
        near = [feasible_between(likelihood, likelihood.start, start) for start in given]
    n_near = min(count, NEAR_STARTS)
    alternatives = Alternatives(likelihood, settings.seed)
    near += islice(alternatives.near(), n_near)
    began_elsewhere = settings.start_params is not None or settings.method is not None
    if began_elsewhere and not (isinstance(starts, int | np.integer) and starts == 0):
        near.append(_default_start(likelihood))
    check = likelihood.checked_value if isinstance(likelihood, Marginal) else None
    least = _least_for_threads(likelihood)
    search = Search(likelihood, ascent, first, likelihood.start, check=check, least_for_threads=least)
    return search.run(near, alternatives.distant(), effort._replace(always=count - n_near))


def _work(likelihood: Likelihood) -> int:
    return max(likelihood.tape.n_operations * len(likelihood.model.designs.names), 1)


def _least_for_threads(likelihood: Likelihood | Marginal) -> float:
    """Short climbs would only wait for Python's lock. Those with shared effects each go on from the last one's mode."""
    if isinstance(likelihood, Marginal) or _work(likelihood) < WORTH_THREADS / 20:
        return np.inf
    return WORTH_THREADS / _work(likelihood)


def _effort(likelihood: Likelihood) -> Effort:
    model = likelihood.model
    work = _work(likelihood) * (MODE_SEARCH if model.designs.effects else 1)
    several = min(IF_SEVERAL, MOST_WORK // work)
    if work > SMALL_PROBLEM:
        return Effort(several=several)
    if model.family.n_starts:
        # Classes that have merged lie on a ridge, and may do better apart.
        return Effort(in_doubt=IF_PRONE, several=several, vague=VAGUE, doubts_ridges=model.family.options.has_classes)
    if not model.designs.effects and any(design.has_numbers for design in model.designs.of.values()):
        # A slope in survival can trade off against one in capture, along a curved ridge with a peak at each end.
        return Effort(in_doubt=IF_SLOPES, several=several, vague=VAGUE_WITH_SLOPES)
    return Effort(in_doubt=IF_NEITHER, several=several)


def examine(likelihood: Likelihood, peak: Peak, reached: Sequence[float], local: Curvature | None = None) -> Solution:
    theta, designs = peak.theta, likelihood.model.designs
    exact = likelihood.exact() if isinstance(likelihood, JointLikelihood) else likelihood
    local = local or curvature(exact, peak, likelihood.basis)
    found = identify(likelihood, theta, likelihood.start, likelihood.basis, local)
    if found.ridges.size and likelihood.model.family.options.has_classes:
        found = replace(found, splits=class_splits(likelihood, theta, found.root))
    # Effects that are integrated out are no parameters.
    identification = replace(found, rank=found.rank - len(theta) + len(designs.shown))
    return Solution(theta, float(peak.llf), peak.converged, peak.iterations, tuple(reached), identification)


def _coefficients(model: HistoryModel, values: Any, what: str) -> np.ndarray:
    values = getattr(values, "params", values)
    if isinstance(values, Mapping | pd.Series) and all(isinstance(name, str) for name in dict(values)):
        named, names = dict(values), model.designs.shown_names
        if not named.keys() & set(names):
            raise DataError(f"{what} names no coefficient of this model. {suggest(next(iter(named), ''), names)}")
        defaults = model.start[model.designs.shown]
        values = [named.get(name, default) for name, default in zip(names, defaults, strict=True)]
    return model.designs.checked(values, what).copy()


class _Scaled(LikelihoodModel):
    """The likelihood in scaled coordinates, for statsmodels' optimisers."""

    def __init__(self, likelihood: Likelihood | Marginal, origin: np.ndarray) -> None:
        model = likelihood.model
        super().__init__(np.zeros(len(model.sample.freq)))
        self._likelihood, self._basis, self._origin = likelihood, likelihood.basis, origin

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


def _statsmodels_optimum(likelihood: Likelihood | Marginal, start: np.ndarray, settings: Settings) -> np.ndarray:
    scaled, origin = _Scaled(likelihood, start), np.zeros(len(start))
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
