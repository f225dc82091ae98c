"""Fitting the same model to other samples, from where it last ended."""

from typing import NamedTuple

import numpy as np

from crformula.engine.identify import curvature, retreat
from crformula.engine.optimize import maximize
from crformula.errors import DataError
from crformula.inference.protocol import Problem, Sample, Solution


class Refit(NamedTuple):
    """`ridges` are the directions in which this sample said nothing."""

    theta: np.ndarray
    ridges: np.ndarray


def warm_start(problem: Problem, solution: Solution) -> np.ndarray:
    """The optimum, drawn in from any boundary, where the slope is too small to climb."""
    found = solution.identification
    if not (found.boundaries.size or found.edges.size):
        return solution.theta
    scaled = np.linalg.solve(problem.basis, found.boundaries)
    return retreat(problem.likelihood(), solution.theta, problem.start, problem.basis, scaled)


def refit(problem: Problem, sample: Sample, start: np.ndarray) -> Refit:
    if not (sample.freq @ (sample.seen.sum(axis=1) > 1) or problem.sample.seen.sum(axis=1).max() == 1):
        raise DataError("no recaptures")
    likelihood = problem.likelihood(sample)
    peak = maximize(likelihood, start, problem.basis)
    if not peak.converged:
        peak = maximize(likelihood, problem.start, problem.basis)
    if not peak.converged:
        raise DataError("the optimum could not be verified")
    peak = problem.in_order(peak, likelihood)
    return Refit(peak.theta, problem.basis @ curvature(likelihood, peak, problem.basis).ridges)
