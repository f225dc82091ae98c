"""The sine link rises and falls again. That does no harm while each cell has a coefficient of its own.

Where cells share coefficients, a fit can fold some of them over the top, and each way of folding is an optimum.
"""

import numpy as np

from crformula.likelihood.model import HistoryModel
from crformula.likelihood.starts import nearest_coefficients, some_rows

# A fold this deep on the link scale reverses an effect over the last 0.1% of a probability.
SLIGHT_FOLD = 0.06


def doubts_of_folds(model: HistoryModel, theta: np.ndarray) -> list[str]:
    """For each parameter whose estimates its formula could not give on the rising part of the sine."""
    doubts = []
    for name, design in model.designs.of.items():
        if not design.names or model.family.parts[name].link != "sin":
            continue
        rows = some_rows(model.designs, name).rows
        unfolded = np.arcsin(np.sin(rows @ np.append(theta[model.designs.blocks[name]], 1)))
        nearest = rows @ np.append(nearest_coefficients(design, rows, unfolded), 1)
        if np.abs(nearest - unfolded).max() > 2 * SLIGHT_FOLD:
            doubts.append(
                f"The sine link of {name} folds over: in some cells {name} passes 1 or 0 and turns back, so the "
                "effects in its formula are reversed there. Such fits have many optima. Use the logit link."
            )
    return doubts
