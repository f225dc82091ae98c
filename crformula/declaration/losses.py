"""How many of the animals caught were lost on capture, for a family that projects its population."""

import numpy as np

from crformula.data import UNKNOWN, UNSAMPLED
from crformula.data.sample import Sample
from crformula.declaration.animals import Animals
from crformula.engine.grouping import distinct_rows

# A number with no more values than this sorts the animals into kinds, as a factor does.
MOST_VALUES_OF_A_KIND = 10


class Losses:
    """The observed share of each catch that was not released, by occasion, state and kind of animal.

    Animals are of one kind if they agree in the discrete, fixed covariates that the model uses.
    """

    def __init__(self, sample: Sample, n_states: int, animals: Animals, profile: np.ndarray) -> None:
        self._covariates = [
            name
            for name, variable in animals.variables.items()
            if variable.values.shape[1] == 1
            and (variable.levels or len(np.unique(variable.values)) <= MOST_VALUES_OF_A_KIND)
        ]
        columns = [animals.variables[name].values[:, 0] for name in self._covariates]
        example, kind = distinct_rows(columns, len(animals))
        self._kinds = {tuple(column[at] for column in columns): number for number, at in enumerate(example)}
        kind_of_row = kind[profile]
        # The last entry pools all the kinds.
        members = [*(np.flatnonzero(kind_of_row == number) for number in range(len(example))), np.arange(len(profile))]
        self._lost = np.array([_share_lost(sample.take(rows), n_states) for rows in members])
        self._sampled = np.array(
            [np.average(sample.codes[rows] != UNSAMPLED, axis=0, weights=sample.freq[rows]) for rows in members]
        )

    def _kind_of(self, animals: Animals) -> np.ndarray:
        """An animal of no kind that was caught, as a prediction may describe, is given the pooled shares."""
        pooled = len(self._lost) - 1
        if not self._covariates or not set(self._covariates) <= set(animals.variables):
            return np.array([pooled])
        columns = [animals.variables[name].values[:, 0] for name in self._covariates]
        example, place = distinct_rows(columns, len(animals))
        return np.array([self._kinds.get(tuple(column[at] for column in columns), pooled) for at in example])[place]

    def shares(self, animals: Animals) -> tuple[np.ndarray, np.ndarray]:
        """The share lost (profiles x occasions x states), and the share that was sampled at all."""
        kind = self._kind_of(animals)
        return self._lost[kind], self._sampled[kind]


def _share_lost(sample: Sample, n_states: int) -> np.ndarray:
    """Occasions x states. Captures in an unrecorded state are divided as the recorded ones are."""
    is_loss = sample.lost[:, None] & (np.arange(sample.codes.shape[1]) == sample.end[:, None])
    codes = [*range(1, n_states + 1), UNKNOWN]
    caught = np.column_stack([sample.freq @ (sample.codes == code) for code in codes])
    lost = np.column_stack([sample.freq @ (is_loss & (sample.codes == code)) for code in codes])
    recorded = caught[:, :-1].sum(axis=1, keepdims=True)
    mix = np.where(recorded > 0, caught[:, :-1] / np.maximum(recorded, 1e-300), 1 / n_states)
    return (lost[:, :-1] + mix * lost[:, -1:]) / np.maximum(caught[:, :-1] + mix * caught[:, -1:], 1e-300)
