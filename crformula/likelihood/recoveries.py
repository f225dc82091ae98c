"""Drawing recoveries from their chances, where Brownie's S + f exceeds 1 and the chain cannot be walked."""

import numpy as np

from crformula.data.codes import MISSED, UNSAMPLED
from crformula.data.fates import DEAD
from crformula.data.sample import Sample
from crformula.errors import DataError
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.terms import likelihood_terms


def draw_recoveries(
    model: HistoryModel, theta: np.ndarray, released: Sample, counts: np.ndarray, rng: np.random.Generator
) -> Sample:
    """`counts` animals like each of those released, which are recovered in one interval or never."""
    assert released.fates is not None
    size, n_occasions = released.codes.shape
    blank = np.where(released.fates == UNSAMPLED, np.int8(UNSAMPLED), np.int8(MISSED))

    def recovered(animal: np.ndarray, interval: np.ndarray, freq: np.ndarray) -> Sample:
        fates = np.where(np.arange(n_occasions) == interval[:, None], np.int8(DEAD), blank[animal])
        return Sample(released.row[animal], released.codes[animal], freq, np.zeros(len(animal), bool), fates)

    is_possible = (np.arange(n_occasions) >= released.first[:, None]) & (blank == MISSED) & ~released.lost[:, None]
    animal, interval = np.nonzero(is_possible)
    terms = likelihood_terms(model.life, recovered(animal, interval, np.ones(len(animal))), None)
    chances = np.zeros((size, n_occasions + 1))
    chances[animal, interval] = np.exp(terms.by_animal(terms.tape.values(model.all_predictors, theta), len(animal)))
    if not (chances.sum(axis=1) <= 1).all():
        raise DataError("These estimates recover more animals than were released. Simulate from Seber's form, r ~ ...")
    # The last cell takes whatever the others leave.
    drawn = rng.multinomial(counts.astype(np.int64), chances)
    animal, interval = np.nonzero(drawn)
    found = recovered(animal, interval, drawn[animal, interval].astype(float))
    return Sample(found.row, found.codes, found.freq, released.lost[animal], found.fates)
