"""Whether a likelihood that has no N to profile bounds the population all the same.

Its counts are sums of 1 / P(caught). Such a sum is held at ever larger values, as a profile would hold a coefficient.
"""

from typing import NamedTuple

import numpy as np

from crformula.engine.grouping import distinct_rows
from crformula.engine.holding import Holder
from crformula.engine.identify import Identification
from crformula.engine.tape import Requests, Tape
from crformula.engine.tilting import Total
from crformula.inference.estimates import FURTHEST_RATIO, Estimates
from crformula.inference.profile import allowed_drop
from crformula.inference.refit import warm_start
from crformula.inference.size_profiles import DOUBTFUL_CV, is_fragile
from crformula.likelihood.fitting import Solution
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.objective import Likelihood
from crformula.likelihood.rare_captures import animals_per_catch
from crformula.likelihood.sizes import catches
from crformula.quantities.quantity import Quantity

DOUBTFUL_CV_IF_FRAGILE = 0.05
# The standard error of the logit of a share, or of the log of a number missed, that leaves no room for a runaway.
WELL_KNOWN = 0.2
# A count that is so many times larger at a runaway has run off with it.
GROWN = 10
# So many parts of the population are searched, the smallest first. A number with no more values can divide it too.
MOST_PARTS = 12


def may_run_away(model: HistoryModel, found: Identification, counts: Estimates) -> bool:
    """Whether the search is worth making."""
    family = model.family
    if not (family.has_size or (family.options.has_classes and "p" in family.parts)):
        return False
    is_vague = counts.se > (DOUBTFUL_CV_IF_FRAGILE if is_fragile(family) else DOUBTFUL_CV) * counts.value
    return bool(((is_vague | _has_vague_classes(model, found)) & (counts.notes == "")).any())


def _has_vague_classes(model: HistoryModel, found: Identification) -> bool:
    """If their shares are not well known, a class that is hardly ever caught can hide behind the smallest error."""
    if "pi" not in model.designs.blocks:
        return False
    shares = np.linalg.inv(found.basis)[model.designs.blocks["pi"]]
    is_arbitrary = found.involves(shares, np.hstack([found.ridges, found.held]), 0.01)
    return bool((is_arbitrary | (found.variance(shares) > WELL_KNOWN**2)).any())


class _Scaling(NamedTuple):
    """A tape of how many animals a catch stands for. Each request as asked has its catches, profile and other keys."""

    tape: Tape
    weights: np.ndarray
    profile: np.ndarray
    keys: list[np.ndarray]


def _by_window(model: HistoryModel) -> _Scaling:
    sample = model.sample
    found = catches(model.family, sample)
    tape, profile = animals_per_catch(model.life, sample, found), model.family.profile[sample.row[found.animal]]
    return _Scaling(tape, sample.freq[found.animal], profile, [found.occasion, found.state])


def _by_occasion(model: HistoryModel) -> _Scaling:
    """A newly marked animal stands for itself, and for (1 - p)/p others of each class that it may belong to."""
    sheet = model.life.sheet
    shares = {cell.hidden.mixture: visit.node for cell, visit in sheet.visits["pi"].items()}
    free = {visit.node: (cell, visit) for cell, visit in sheet.visits["p"].items() if not visit.hold.held.any()}
    nodes = np.array([(1 + shares[cell.hidden.mixture] * (1 - p) / p).index for p, (cell, _) in free.items()], np.int64)
    keys = np.array([(cell.occasion, cell.hidden.state) for cell, _ in free.values()], np.int64).reshape(-1, 2)
    profile, which = np.nonzero(model.terms.uses([visit.witness for _, visit in free.values()]))
    tape = Tape(sheet.circuit, [Requests(profile, nodes[which])])
    return _Scaling(tape, sheet.animals.weights[profile], profile, list(keys[which].T))


def _parts(model: HistoryModel, scaling: _Scaling) -> list[np.ndarray]:
    """The weights of the requests in each group, period or state. Each part may have a capture model of its own."""
    groupings = [
        variable.values[scaling.profile, 0]
        for variable in model.family.animals.variables.values()
        if variable.levels is not None or len(np.unique(variable.values)) <= MOST_PARTS
    ]
    part = distinct_rows([*groupings, *scaling.keys], len(scaling.weights))[1]
    smallest = np.bincount(part, scaling.weights).argsort(kind="stable")[:MOST_PARTS]
    return [scaling.tape.merge(scaling.weights * (part == at)) for at in smallest]


class Runaways:
    """Points that the likelihood allows, at each of which some part of the population is endlessly large."""

    @np.errstate(all="ignore")
    def __init__(self, likelihood: Likelihood, solution: Solution) -> None:
        model, holder = likelihood.model, Holder(likelihood, likelihood.basis, solution.llf, allowed_drop(0.05))
        scaling = _by_window(model) if model.family.has_size else _by_occasion(model)
        starts = [warm_start(likelihood, solution)]
        if model.family.options.has_classes:  # As in the profile of a full likelihood's N.
            starts.append(likelihood.start)
        self._sample = model.sample
        self._points: list[np.ndarray] = []
        has_vague_classes = _has_vague_classes(model, solution.identification)
        for weights in _parts(model, scaling):
            size, furthest = Total(scaling.tape, model.predictors, weights), FURTHEST_RATIO * weights.sum()
            fitted, errors = size.slope(solution.theta, solution.identification.root)
            if not has_vague_classes and np.linalg.norm(errors) < WELL_KNOWN * (fitted - weights.sum()):
                continue
            for start in starts:
                if any(size.value(point) > furthest / GROWN for point in self._points):
                    break
                if (point := holder.far_out(size, furthest, start)) is not None:
                    self._points.append(point)

    @np.errstate(all="ignore")
    def rows_of(self, count: Quantity, fitted: np.ndarray) -> np.ndarray:
        """Which rows of a count the likelihood does not bound from above."""
        is_bounded = np.ones(len(fitted), bool)
        for point in self._points:
            is_bounded &= count.evaluate(self._sample, point, None).value < GROWN * (fitted + 1)
        return ~is_bounded
