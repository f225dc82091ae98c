"""The rest of statsmodels' results: criteria, the null model, residuals and predictions."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from crformula.api.coefficients import CoefficientResults
from crformula.api.likelihood_face import NoSuchMember
from crformula.api.prediction_results import PredictionResults
from crformula.declaration.parts import Part
from crformula.errors import DataError, FormulaError, held_warnings, suggest
from crformula.formula.submodels import without_effects
from crformula.inference.criteria import information
from crformula.quantities.prediction import predict
from crformula.quantities.summaries import fitted_histories

_CRITERIA = ("aic", "aicc", "bic", "hqic", "tic", "gbic")


@contextmanager
def _as_member(name: str) -> Iterator[None]:
    """Looking through an object's members must neither warn nor raise."""
    try:
        with held_warnings():
            yield
    except (DataError, FormulaError, np.linalg.LinAlgError) as error:
        raise NoSuchMember(f"{name} is not available for this fit: {error}") from error


class FitStatistics(CoefficientResults):
    """Members that statsmodels' regression results have, in the meaning that they have for histories."""

    def info_criteria(self, crit: str, dk_params: int = 0) -> float:
        """One of "aic", "aicc", "bic", "hqic", "tic" and "gbic". `dk_params` is added to the count of parameters.

        With k parameters, n = `nobs`, and R the scores' outer product over the information, the last three add to
        -2 llf the penalties 2 k log(log n) (Hannan and Quinn 1979), 2 trace(R) (Takeuchi 1976), and
        k log(n) - log det(R) (Lv and Liu 2014). Those with R need a likelihood without N.
        """
        name, npar = str(crit).lower(), self.npar + dk_params
        penalties = {
            "hqic": lambda: 2 * npar * np.log(np.log(self.nobs)),
            "tic": lambda: 2 * (np.trace(self._score_products()) + dk_params),
            "gbic": lambda: npar * np.log(self.nobs) - np.linalg.slogdet(self._score_products())[1],
        }
        if name not in _CRITERIA:
            raise ValueError(f"There is no criterion '{crit}'. {suggest(crit, _CRITERIA)}")
        if name in penalties:
            return float(-2 * self.llf + penalties[name]())
        return information(name, self.llf, npar, self.nobs)

    def _null_formula(self, part: Part) -> str:
        design = self._model.designs.with_f0.get(part.name)
        if design is None or part.link == "cumulative":
            return part.text
        structure = set(part.parameter.axis) - {"time", "period"}
        spelled = [spelling for spelling, source in part.sources.items() if source.name in structure]
        return f"{part.name} ~ {without_effects(part.right, spelled, design.factor_variables)}"

    @cached_property
    def _null(self) -> CoefficientResults:
        family = self._model.family
        formulas = [self._null_formula(part) for part in family.all_parts.values() if part.stated]
        if formulas == family.stated_formulas:
            return self
        options = family.options.changed()
        if family.options.heterogeneity is None:
            options.pop("nodes", None)  # They served (1|id).
        with _as_member("The null model"):
            null = type(self.model)(formulas, self.model.captures, **options).fit()
            if not null.converged:
                raise DataError(f"'{'; '.join(formulas)}' did not converge.")
        return null

    @property
    def llnull(self) -> float:
        """The log-likelihood with every parameter constant, and the same options and offsets. It is fitted once.

        Moves, first states and classes keep the terms in their own states.
        """
        return self._null.llf

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic against the null model, 2 (llf - llnull)."""
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """Its chi-squared p-value, on the difference in `npar`. That is only rough for mixtures."""
        df = self.npar - self._null.npar
        return float(special.chdtrc(df, max(self.llr, 0.0))) if df > 0 else np.nan

    @cached_property
    def _histories(self) -> pd.DataFrame:
        with _as_member("A count of each history"):
            return fitted_histories(self._model, self._solution.theta)

    @property
    def fittedvalues(self) -> pd.Series:
        """The expected count of each row of `histories()`."""
        return self._histories["expected"].copy()

    @property
    def resid(self) -> pd.Series:
        """Each history's observed count, less its expected one."""
        return (self._histories["observed"] - self._histories["expected"]).rename("resid")

    @property
    def resid_pearson(self) -> pd.Series:
        """`resid` over the root of the expected count."""
        return self._histories["residual"].copy()

    def get_prediction(
        self, parameter: Any = None, newdata: Any = None, *, exog: Any = None, c_hat: float = 1
    ) -> PredictionResults:
        """The rows of `predict`, with `summary_frame` and `conf_int`. With no name, those of every parameter.

        As in statsmodels, the table of new values may come first, or as `exog`.
        """
        is_named = isinstance(parameter, str)
        tables = [table for table in (None if is_named else parameter, newdata, exog) if table is not None]
        if len(tables) > 1:
            raise TypeError("get_prediction() takes a parameter's name and one table of new values.")
        given, names = next(iter(tables), None), [parameter] if is_named else self._model.family.all_parts
        return PredictionResults(
            self._fit, {name: self._fit.estimates(predict(self._model, name, given), c_hat) for name in names}
        )
