"""The bootstrap's ways of making a replicate of the data."""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from crformula.errors import DataError
from crformula.inference.headcount import Known
from crformula.inference.parallel import stream
from crformula.inference.protocol import Problem, Sample
from crformula.inference.refit import Refit, refit

MOST_ANIMALS = 1e12


class Kind(Enum):
    PREDICTIVE = "predictive"
    NONPARAMETRIC = "nonparametric"
    PARAMETRIC = "parametric"
    POPULATION = "population"


@dataclass
class Replicator:
    """Makes and fits replicate i from its own random stream, so results do not depend on who runs it."""

    problem: Problem
    theta: np.ndarray
    start: np.ndarray
    kind: Kind
    root: int

    @cached_property
    def _strata(self) -> list[tuple[np.ndarray, float | None]]:
        group, unseen = self.problem.strata(self.theta if self.kind is Kind.POPULATION else None)
        return [(np.flatnonzero(group == at), None if unseen is None else unseen[at]) for at in range(group.max() + 1)]

    def sample(self, replicate: int) -> Sample:
        rng, original = stream(self.root, replicate), self.problem.sample
        if self.kind is Kind.PARAMETRIC:
            return self.problem.draw(self.theta, rng)
        if self.kind is Kind.PREDICTIVE:
            return original.reweighted(rng.poisson(original.freq).astype(float))
        freq = np.zeros(len(original.freq))
        for rows, unseen in self._strata:
            weights = original.freq[rows]
            if self.kind is Kind.NONPARAMETRIC:
                draws = max(round(weights.sum()), 1)
                freq[rows] = rng.multinomial(draws, weights / weights.sum()) * weights.sum() / draws
            elif unseen is None:
                freq[rows] = rng.poisson(weights)
            else:
                total = weights.sum() + min(unseen, MOST_ANIMALS)
                freq[rows] = rng.multinomial(int(total + rng.random()), np.append(weights / total, 0))[:-1]
        return original.reweighted(freq)

    def __call__(self, replicate: int) -> Refit | str:
        try:
            return refit(self.problem, self.sample(replicate), self.start)
        except DataError as error:
            return str(error)


def true_numbers(estimates: np.ndarray, resampled: np.ndarray, known: Known, rng: np.random.Generator) -> np.ndarray:
    """For each replicate, a number that might really have been there (replicates x rows).

    Notes
    -----
    Resampling changes the population as well as the catch, and only the second is an error of the
    estimate. So take from a replicate's estimate the animals that its own histories account for, K*,
    which leaves U* that they do not, and put back those of the real histories::

        N = K + e + Poisson(U*)

    where e is normal, with the variance of K given the histories. In a closed population with p*
    known this has variance n (1 - p*)/p*^2, as in Huggins (1989).
    """
    unseen = estimates - resampled
    mean = np.clip(np.nan_to_num(unseen), 0, MOST_ANIMALS)
    return known.number + rng.normal(0, np.sqrt(known.variance), unseen.shape) + unseen + (rng.poisson(mean) - mean)
