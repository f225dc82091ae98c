"""What each animal's history says of its own effect under (1|id)."""

import numpy as np

from crformula.likelihood.model import HistoryModel
from crformula.quantities.tally import history_terms


class OwnEffects:
    """The mean and variance of each row's standard normal effect z, given its history.

    The edges that hand out the effects are multiplied by exp(a z + b z^2), with a and b held at zero as a tally's
    markers are. The slopes of a history's log-probability in them are E[z] and E[z^2].
    """

    def __init__(self, model: HistoryModel, term: str) -> None:
        life = model.family.declare(model.family.sheet())
        sheet, n_sizes = life.sheet, len(model.sizes)
        assert sheet.quadrature is not None
        linear, square = sheet.extra(n_sizes), sheet.extra(n_sizes + 1)
        for layer in life.chain.layers:
            for at, (source, target, weight, symbol) in enumerate(layer.edges):
                if target.point and not source.point:
                    z = sheet.quadrature.effect(term, target.point)
                    layer.edges[at] = source, target, weight * (linear * z + square * z**2).exp(), symbol
        self._tape, self._predictors = history_terms(life, model.sample).tape, model.designs.replay(sheet, 2)

    def moments(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        markers = np.eye(len(theta) + 2, 2, -len(theta))
        mean, square = self._tape.jacobian(self._predictors, np.append(theta, [0, 0]), markers)[1][self._tape.place].T
        return mean, np.maximum(square - mean**2, 0)
