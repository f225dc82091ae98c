"""The bootstrap's ways of making a replicate of the data."""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from crformula.data.sample import Sample
from crformula.engine.grouping import distinct_rows
from crformula.errors import DataError
from crformula.inference.parallel import stream
from crformula.inference.refit import Draws, Refit, refit, refit_with_new_effects
from crformula.likelihood.marginal import JointLikelihood
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.objective import Likelihood
from crformula.likelihood.simulation import draw
from crformula.quantities.headcount import Known

MOST_ANIMALS = 1e12


class Kind(Enum):
    PREDICTIVE = "predictive"
    NONPARAMETRIC = "nonparametric"
    PARAMETRIC = "parametric"
    POPULATION = "population"


def strata(model: HistoryModel, theta: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
    """Each row's stratum and, given coefficients, how many animals each never showed (None if not modelled)."""
    family, group = model.family, model.family.groups.of_row
    if theta is None or not family.has_size:
        return group, None
    if family.starts_at_marking:
        # Each period's newcomers are a sample of the unmarked animals present then.
        group = distinct_rows([group, family.schedule.period_of[model.sample.first]], len(group))[1]
    elif model.sizes:
        return group, model.designs.unseen.numbers(theta)
    return group, np.bincount(group, model.sample.freq * (model.stands_for(theta) - 1))


@dataclass
class Replicator:
    """Makes and fits replicate i from its own random stream, so results do not depend on who runs it."""

    likelihood: Likelihood
    theta: np.ndarray
    start: np.ndarray
    kind: Kind
    root: int

    @cached_property
    def _strata(self) -> list[tuple[np.ndarray, float | None]]:
        group, unseen = strata(self.likelihood.model, self.theta if self.kind is Kind.POPULATION else None)
        return [(np.flatnonzero(group == at), None if unseen is None else unseen[at]) for at in range(group.max() + 1)]

    def sample(self, replicate: int) -> Sample:
        rng, original = stream(self.root, replicate), self.likelihood.sample
        if self.kind is Kind.PARAMETRIC:
            return draw(self.likelihood.model, self.theta, rng)[0]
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
            if isinstance(self.likelihood, JointLikelihood):
                rng = stream(self.root, replicate).spawn(1)[0]
                draws = Draws(self.theta, self.start, rng, is_simulated=self.kind is Kind.PARAMETRIC)
                return refit_with_new_effects(self.likelihood, self.sample(replicate), draws)
            return refit(self.likelihood, self.sample(replicate), self.start)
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
