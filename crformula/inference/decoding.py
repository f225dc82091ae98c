"""The table of decoded states, with a note where the fit does not determine them."""

import numpy as np
import pandas as pd

from crformula.engine.threads import one_blas_thread
from crformula.inference.estimates import CONFOUNDED, UNVERIFIED
from crformula.inference.fit import Fit
from crformula.quantities.decoding import Decoder

# A step along a ridge, in strides; and the change in a probability, for each stride, that shows it to depend on one.
STEP, MOVES = 1e-4, 1e-3


def decoded_states(fit: Fit) -> pd.DataFrame:
    """One row for each row of the data on each occasion on which the model follows it."""
    solution, found = fit.solution, fit.solution.identification
    with one_blas_thread():
        decoder = Decoder(fit.model)
        chances = decoder.chances(solution.theta)
        is_confounded = _moves_along(decoder, solution.theta, found.strides)
        is_confounded |= _moves_along(decoder, found.nearby, found.hidden_ridges)
    row, occasion = np.nonzero(chances.sum(axis=2) > 0.5)
    chances = chances[row, occasion]
    table = decoder.labels(row, occasion)
    table["state"] = np.array(decoder.places, object)[chances.argmax(axis=1)]
    table["probability"] = chances.max(axis=1)
    table[[f"P({place})" for place in decoder.places]] = chances
    notes = np.where(is_confounded[row, occasion], CONFOUNDED, "" if solution.converged else UNVERIFIED)
    return table.assign(note=notes) if (notes != "").any() else table


def _moves_along(decoder: Decoder, theta: np.ndarray, ridges: np.ndarray) -> np.ndarray:
    """Rows x occasions. One mixture of the ridges stands for them all."""
    if not ridges.size:
        return np.zeros(decoder.shape, bool)
    step = STEP * ridges @ np.random.default_rng(0).uniform(1, 2, ridges.shape[1])
    return np.abs(decoder.chances(theta + step) - decoder.chances(theta - step)).max(axis=2) > 2 * STEP * MOVES
