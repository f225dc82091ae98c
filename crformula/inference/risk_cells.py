"""Known fates as the cells of one binomial for each group and interval, with the counts that a fit expects in them."""

import numpy as np

from crformula.data.sample import Sample
from crformula.engine.grouping import distinct_rows
from crformula.likelihood.model import HistoryModel
from crformula.quantities.fate_counts import at_risk


class RiskCells:
    """The deaths and the survivors among those at risk. It stands in for `HistoryCells` where the watch is given."""

    def __init__(self, model: HistoryModel, sample: Sample, group_of_row: np.ndarray) -> None:
        self._model, self._sample = model, sample
        risk = at_risk(model, model.start, sample)
        keys = [group_of_row[sample.row[risk.animal]], risk.interval]
        # Survival that changes with the time since marking has a binomial for each cohort.
        if "cohort" in model.family.tracked:
            keys.append(sample.first[risk.animal])
        examples, self._binomial = distinct_rows(keys, len(risk.animal))
        self._freq, self.n_given = sample.freq[risk.animal], len(examples)
        counts = self._totals(risk.died)
        self._is_observed = counts > 0
        self.observed = counts[self._is_observed]

    def _totals(self, dies: np.ndarray) -> np.ndarray:
        return np.concatenate([np.bincount(self._binomial, self._freq * share) for share in (dies, 1 - dies)])

    def log_expected(self, theta: np.ndarray) -> np.ndarray:
        return np.log(self._totals(at_risk(self._model, theta, self._sample).chance)[self._is_observed])

    def n_possible(self, theta: np.ndarray) -> float:
        return 2.0 * self.n_given
