"""Starts from which to look for other branches of a profile.

With a size or a probability held far from its estimate, another story of the same histories may fit better than the
one that the optimum tells. A walk out from the optimum would never meet it, and its limit would be too short.
"""

from itertools import islice

import numpy as np

from crformula.likelihood.alternatives import Alternatives
from crformula.likelihood.objective import Likelihood

N_NEAR, MOST_STARTS = 4, 16
# Work is operations x coefficients, for all the starts of one limit. It is sparse data that have branches.
MOST_WORK = 8_000_000


def other_starts(likelihood: Likelihood) -> list[np.ndarray]:
    if likelihood.model.designs.effects:
        return []
    count = min(MOST_STARTS, MOST_WORK // max(likelihood.tape.n_operations * len(likelihood.start), 1))
    alternatives = Alternatives(likelihood, 0)
    near = list(islice(alternatives.near(), min(count, N_NEAR)))
    return near + list(islice(alternatives.distant(), count - len(near)))


def has_twins(likelihood: Likelihood) -> bool:
    """Whether other starts could meet the optimum itself again, with labels swapped or a curve turned over."""
    family, has_sigmoids = likelihood.model.family, bool(likelihood.model.designs.shapes)
    is_periodic = any(part.link == "sin" for part in family.parts.values())
    return is_periodic or has_sigmoids or family.options.has_classes or family.recording.is_modelled
