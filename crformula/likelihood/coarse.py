"""Cheap likenesses of a likelihood with numeric covariates: the animals in a few bins, or else a share of them.

They have far fewer profiles, and nearly the same optima. So they serve to get near one, and never to report it.
"""

import numpy as np

from crformula.engine.ascent import Likeness
from crformula.engine.binning import binned
from crformula.likelihood.objective import Likelihood

# A shorter likelihood is climbed as quickly as a coarse one is built.
LEAST_OPERATIONS = 60_000
# A bin stands for at least so many profiles. With the second number for each start, bins cost next to nothing.
LEAST_PROFILES_PER_BIN, AMPLE_PROFILES_PER_BIN = 8, 100
# Bins are the closer likeness, but the cheaper one only if each has so many animals, or so many profiles.
FULL_BIN_ANIMALS, FULL_BIN_PROFILES = 200, 25
# A share of the animals is one profile in 5 to 16. It keeps so many profiles, and animals, for each coefficient.
LEAST_STRIDE, MOST_STRIDE = 5, 16
PROFILES_KEPT, ANIMALS_KEPT = 8, 30
# About how far the curvature of such a share is from that of all the animals.
ERROR_OF_A_SHARE = 0.25


class Coarse(Likelihood):
    """Each profile becomes a row of new `features`, or is left out (-1). Its terms count `factor` times.

    The constraints stay the exact ones, so that an optimum is a valid start.
    """

    _falls_back = False  # The precise terms are those of all the animals, unbinned.

    def __init__(self, exact: Likelihood, new_profile: np.ndarray, features: np.ndarray, factor: float = 1.0) -> None:
        super().__init__(exact.model, exact.sample, exact.probes)
        self._predictors = exact.model.predictors_for(exact.sample)._replace(features=features)
        self.tape, kept = exact.tape.with_profiles(new_profile)
        self._set_weights(factor * self.tape.merge(exact.weights[kept]))


def likeness_of(exact: Likelihood) -> Likeness | None:
    """None where it would save little, or would blur random effects, a smooth or a steep sigmoid."""
    model, sample = exact.model, exact.sample
    if exact.tape.n_operations < LEAST_OPERATIONS or model.designs.effects or model.designs.shapes:
        return None
    features, size = model.predictors_for(sample).features, len(exact.start)
    animals = np.bincount(model.family.profile[sample.row], sample.freq, len(features))
    stride = int(min(len(features) / size / PROFILES_KEPT, animals.sum() / size / ANIMALS_KEPT, MOST_STRIDE))
    can_thin = stride >= LEAST_STRIDE and not model.sizes
    most_bins = len(features) // LEAST_PROFILES_PER_BIN
    if can_thin:
        most_bins = min(most_bins, max(int(animals.sum()) // FULL_BIN_ANIMALS, len(features) // FULL_BIN_PROFILES))
    cheap = min(most_bins, len(features) // AMPLE_PROFILES_PER_BIN // (1 + model.family.n_starts))
    is_prone = model.family.n_starts > 0
    if (bins := binned(features, np.maximum(animals, 1e-9), most_bins, cheap)) is not None:
        return Likeness(Coarse(exact, bins.of_profile, bins.features), bins.lost, is_prone)
    if not can_thin or not animals[::stride].any():
        return None
    profile, factor = np.arange(len(features)), animals.sum() / animals[::stride].sum()
    return Likeness(
        Coarse(exact, np.where(profile % stride, -1, profile), features, factor), ERROR_OF_A_SHARE, is_prone
    )
