"""Fitting the same model to other samples, from where it last ended."""

from typing import NamedTuple

import numpy as np

from crformula.data.sample import Sample
from crformula.engine.identify import curvature, retreat
from crformula.engine.optimize import maximize
from crformula.errors import DataError
from crformula.likelihood.classes import classes_in_order
from crformula.likelihood.fitting import Solution
from crformula.likelihood.marginal import JointLikelihood, Penalised, with_effects, without_effects
from crformula.likelihood.objective import Likelihood
from crformula.likelihood.simulation import draw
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
    objective = without_effects(resampled, start)
    peak = maximize(objective, start[likelihood.model.designs.shown], objective.basis)
    if not peak.converged:
        peak = maximize(objective, objective.start, objective.basis)
    if not peak.converged:
        raise DataError("the optimum could not be verified")
    peak = classes_in_order(resampled, states_in_order(resampled, with_effects(objective, peak)))
    return Refit(peak.theta, likelihood.basis @ curvature(resampled, peak, likelihood.basis).ridges)


class Draws(NamedTuple):
    """What a replicate of shared random effects is drawn around: the fit's `theta`, and a `start` near it."""

    theta: np.ndarray
    start: np.ndarray
    rng: np.random.Generator
    is_simulated: bool


def refit_with_new_effects(likelihood: JointLikelihood, sample: Sample, draws: Draws) -> Refit:
    """A bootstrap replicate that also varies with which years or sites were sampled, as resampled animals do not.

    Notes
    -----
    The standard deviations are those of a fit to data simulated with new effects. With them held, the rest is
    fitted to `sample`, each effect being shrunk towards a new standard normal draw in place of zero. In a linear
    model that gives the effects, and the coefficients, their whole prediction error (Papandreou and Yuille 2010).
    A sample simulated from the fit has effects that are shrunk already, and those are added to the draws.
    """
    model, effects, (theta, start, rng, is_simulated) = likelihood.model, likelihood.effects, draws
    log_sigmas = np.unique(effects.log_sigma[effects.log_sigma >= 0])
    start = start.copy()
    start[log_sigmas] = refit(likelihood, draw(model, theta, rng, new_effects=True)[0], start).theta[log_sigmas]
    penalised, mode = Penalised(model, sample, likelihood.probes), likelihood.mode(theta)
    penalised.centre = rng.standard_normal(len(penalised.centre)) + (theta[effects.places] if is_simulated else 0)
    if mode is not None:
        penalised.tilt = mode.correction_gradient  # This keeps the replicates centred on the marginal estimates.
    free = np.delete(likelihood.basis, log_sigmas, axis=1)
    peak = maximize(penalised, start, free)
    if not peak.converged:
        raise DataError("the optimum could not be verified")
    return Refit(peak.theta, free @ curvature(penalised, peak, free).ridges)
