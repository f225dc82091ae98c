"""Predictions in the form that statsmodels gives them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from crformula.inference.estimates import Estimates
from crformula.inference.findings import row_names
from crformula.inference.fit import Fit


class PredictionResults:
    """What `get_prediction` returns: the rows of `predict`, with the same errors and limits.

    Attributes
    ----------
    predicted, se, var_pred : ndarray
        The estimates, their standard errors and their variances. `predicted_mean`, `se_mean` and
        `var_pred_mean` are the same.
    row_labels : Index
        Such as ``phi[sex=F]``.
    """

    def __init__(self, fit: Fit, tables: Mapping[str, Estimates]) -> None:
        self._fit, self._tables = fit, list(tables.values())
        self.row_labels = pd.Index([row for name, table in tables.items() for row in row_names(name, table)])
        self.predicted = self.predicted_mean = np.concatenate([table.value for table in self._tables])
        self.se = self.se_mean = np.concatenate([table.se for table in self._tables])
        self.var_pred = self.var_pred_mean = self.se**2

    def conf_int(self, alpha: float = 0.05) -> np.ndarray:
        """The lower and upper limits, a row for each estimate."""
        return np.vstack([np.transpose(self._fit.interval(table, alpha)) for table in self._tables])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Columns `predicted`, `se`, `ci_lower` and `ci_upper`, and a `note` if any row needs one."""
        lower, upper = self.conf_int(alpha).T
        columns = {"predicted": self.predicted, "se": self.se, "ci_lower": lower, "ci_upper": upper}
        notes = np.concatenate([table.notes for table in self._tables])
        if (notes != "").any():
            columns["note"] = notes
        return pd.DataFrame(columns, index=self.row_labels)

    def __repr__(self) -> str:
        return self.summary_frame().to_string()
