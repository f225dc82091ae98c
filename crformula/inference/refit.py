"""Fitting the same model to other samples, from where it last ended."""

from typing import NamedTuple

import numpy as np

from crformula.data.sample import Sample
from crformula.engine.identify import curvature, retreat
from crformula.engine.optimize import maximize
from crformula.errors import DataError
from crformula.likelihood.classes import classes_in_order
from crformula.likelihood.fitting import Solution
from crformula.likelihood.objective import Likelihood
from crformula.likelihood.state_labels import states_in_order


class Refit(NamedTuple):
    """`ridges` are the directions in which this sample said nothing."""

    theta: np.ndarray
    ridges: np.ndarray


def warm_start(likelihood: Likelihood, solution: Solution) -> np.ndarray:
    """The optimum, drawn in from any boundary, where the slope is too small to climb."""
    found = solution.identification
    if not (found.boundaries.size or found.edges.size):
        return solution.theta
    scaled = np.linalg.solve(likelihood.basis, found.boundaries)
    return retreat(likelihood, solution.theta, likelihood.start, likelihood.basis, scaled)


def refit(likelihood: Likelihood, sample: Sample, start: np.ndarray) -> Refit:
    if not (sample.freq @ (sample.seen.sum(axis=1) > 1) or likelihood.sample.seen.sum(axis=1).max() == 1):
        raise DataError("no recaptures")
    resampled = likelihood.of(sample)
    peak = maximize(resampled, start, likelihood.basis)
    if not peak.converged:
        peak = maximize(resampled, likelihood.start, likelihood.basis)
    if not peak.converged:
        raise DataError("the optimum could not be verified")
    peak = classes_in_order(resampled, states_in_order(resampled, peak))
    return Refit(peak.theta, likelihood.basis @ curvature(resampled, peak, likelihood.basis).ridges)
