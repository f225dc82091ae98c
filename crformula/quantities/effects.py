"""The predicted effects of a random term, on the link scale."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from crformula.data.sample import Sample
from crformula.engine.identify import Linearised
from crformula.likelihood.model import HistoryModel
from crformula.quantities.quantity import Quantity
from crformula.quantities.tally import history_terms

# Of a finite difference, along the basis of the coefficients.
STEP = 1e-6


def shared_effects(model: HistoryModel, term: str) -> Quantity:
    """Sigma times the mode of each level's standard normal effect."""
    shared = model.designs.effects.get(term)
    # A term whose standard deviation is fixed at zero has no effects.
    levels, block = ([], slice(0)) if shared is None else (shared.design.names, shared.block)

    def evaluate(sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
        return _times_sigma(model, term, theta, Linearised(theta[block], np.eye(len(theta))[block]))

    return Quantity(_labels(term, levels), evaluate, "identity")


def own_effects(model: HistoryModel, term: str) -> Quantity:
    """Sigma times the mean of each row's standard normal effect z given its history, with the variance of z.

    The edges that hand out the effects are multiplied by exp(a z + b z^2), with a and b held at zero as a tally's
    markers are. The slopes of a history's log-probability in them are E[z] and E[z^2].
    """
    life = model.family.declare(model.family.sheet())
    sheet, n_sizes, basis = life.sheet, len(model.sizes), model.designs.basis
    assert sheet.quadrature is not None
    linear, square = sheet.extra(n_sizes), sheet.extra(n_sizes + 1)
    for layer in life.chain.layers:
        for at, (source, target, weight, symbol) in enumerate(layer.edges):
            if target.point and not source.point:
                z = sheet.quadrature.effect(term, target.point)
                layer.edges[at] = source, target, weight * (linear * z + square * z**2).exp(), symbol
    tape, predictors = history_terms(life, model.sample).tape, model.designs.replay(sheet, 2)

    def moments(theta: np.ndarray) -> np.ndarray:
        markers = np.eye(len(theta) + 2, 2, -len(theta))
        return tape.jacobian(predictors, np.append(theta, [0, 0]), markers)[1][tape.place].T

    def evaluate(sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
        mean, mean_square = moments(theta)
        slopes = np.linalg.solve(basis.T, [(moments(theta + STEP * way)[0] - mean) / STEP for way in basis.T]).T
        return _times_sigma(model, term, theta, Linearised(mean, slopes, np.maximum(mean_square - mean**2, 0)))

    return Quantity(_labels(term, range(len(model.sample.freq))), evaluate, "identity")


def _times_sigma(model: HistoryModel, term: str, theta: np.ndarray, z: Linearised) -> Linearised:
    block = model.designs.blocks.get(term)
    sigma = model.family.options.fixed[term] if block is None else np.exp(theta[block.start])
    jacobian = sigma * z.jacobian
    if block is not None:
        jacobian[:, block.start] += sigma * z.value
    return Linearised(sigma * z.value, jacobian, sigma**2 * z.variance)


def _labels(term: str, levels: Sequence[object]) -> pd.DataFrame:
    return pd.DataFrame({"term": term, "level": pd.Series(levels, dtype=object)})
