"""A fitted capture-recapture model. A method imports what only it needs, which keeps the start of a program short."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from crformula.api.captures import Captures
from crformula.api.fit_statistics import FitStatistics
from crformula.engine.progress import progress
from crformula.engine.threads import one_blas_thread
from crformula.errors import FormulaError
from crformula.inference import findings
from crformula.inference.criteria import check_c_hat
from crformula.inference.fit import Fit
from crformula.inference.profile import allowed_drop
from crformula.inference.questions import Questions
from crformula.inference.sigmoids import sigmoid_table
from crformula.likelihood.simulation import Seed, as_study, draw
from crformula.quantities.prediction import predict
from crformula.quantities.quantity import By, Question
from crformula.quantities.spans import Span
from crformula.quantities.summaries import fitted_histories
from crformula.quantities.typical import typical

if TYPE_CHECKING:
    from crformula.api.summary_frames import FrameSummary
    from crformula.inference.bootstrap import Bootstrap
    from crformula.inference.goodness import GoodnessOfFit

# Cells of a sparse summary are pooled below this expected count. Closed models are not pooled.
LEAST_EXPECTED = 2.0


class CaptureResults(Questions, FitStatistics):
    """What `fit` returns.

    Tables of estimates have their labels, then `estimate`, `se`, `lower` and `upper`. A `note` column
    follows whenever some row is fixed, confounded, on a boundary, or has no estimate. `alpha` sets
    the intervals' level, and `c_hat` multiplies the variances.

    Attributes
    ----------
    npar : int
        The parameters that can be estimated, N included.
    nobs : float
        MARK's effective sample size.
    converged : bool
        Whether the slope and curvature at the estimates are those of a maximum.
    """

    @property
    def _asked(self) -> list[Fit]:
        return [self._fit]

    def _answer(self, question: Question, alpha: float, c_hat: float | None) -> pd.DataFrame:
        with progress("Estimating"):
            return self._fit.answer(question, alpha, 1 if c_hat is None else c_hat)

    def sigmoids(self, *, alpha: float = 0.05, c_hat: float = 1) -> pd.DataFrame:
        """The `center` and `scale` of each sigmoid(x) in the formulas, in the units of x: estimated, or as set."""
        return sigmoid_table(self._fit, alpha, c_hat)

    def decode(self) -> pd.DataFrame:
        """Each animal's most probable `state` on each occasion, given its whole history, and its `probability`.

        `row` is the animal's place in the data. Besides the states, an animal may be "not yet recruited",
        "not yet arrived", "departed" for the season, "away" for the period, or "gone". The chance of each has a
        column, such as `P(gone)`. The estimates are taken as known.
        """
        from crformula.inference.decoding import decoded_states

        return decoded_states(self._fit)

    def _covariance_of(self, question: Question, c_hat: float | None) -> tuple[pd.DataFrame, np.ndarray]:
        quantity = question(self._model)
        return quantity.labels, self._fit.covariance(self._fit.estimates(quantity, 1 if c_hat is None else c_hat))

    def random_sd(self, *, alpha: float = 0.05, c_hat: float = 1) -> pd.DataFrame:
        """The standard deviation of each random term on the link scale, indexed "phi.time", "p.id" and so on.

        The limits come from the profile likelihood. `edf` is a shared term's effective degrees of freedom;
        for a smooth it includes the straight line.
        """
        return self._fit.random_terms.standard_deviations(alpha, c_hat)

    def predict_typical(
        self, parameter: str, newdata: Any = None, *, alpha: float = 0.05, c_hat: float = 1
    ) -> pd.DataFrame:
        """As `predict`, for the median year or site: every random effect is zero. Each distinct row is given once."""
        return self._fit.table(typical(self._model, parameter, newdata), alpha, c_hat)

    def random_effects(self, *, alpha: float = 0.05, c_hat: float = 1) -> pd.DataFrame:
        """The predicted effect of each `level` of each `term`, on the link scale.

        The levels of (1|id) are the rows of the data. Errors allow for the uncertainty of the coefficients.
        """
        return self._fit.random_terms.effects(alpha, c_hat)

    def diagnostics(self) -> pd.DataFrame:
        """One row for each `estimate` with an `issue` (confounded, boundary, ...) and its `detail`."""
        return pd.DataFrame(self._findings, columns=list(findings.Finding._fields))

    def summary(self, yname: Any = None, xname: Any = None, title: str | None = None, alpha: float = 0.05) -> Summary:
        """The data, the model, coefficients, real estimates, abundance and warnings: as text, HTML or LaTeX."""
        from crformula.api.summary import summarize

        if yname is not None or xname is not None:
            raise NotImplementedError("summary() takes its names from the formulas, so yname and xname do not apply.")
        with progress("Summarizing"):
            return summarize(self, self._findings, title, alpha)

    def summary2(
        self,
        yname: Any = None,
        xname: Any = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> "FrameSummary":
        """A shorter summary, whose `tables` are DataFrames: the fit, and then its coefficients."""
        from crformula.api.summary_frames import summarize_in_frames

        if yname is not None or xname is not None:
            raise NotImplementedError("summary2() takes its names from the formulas, so yname and xname do not apply.")
        return summarize_in_frames(self, self._findings, title, alpha, float_format)

    def bootstrap(
        self, n: int = 999, kind: str = "predictive", *, seed: Seed = None, n_jobs: int | None = None
    ) -> "Bootstrap":
        """Refit `n` replicates of the data.

        "nonparametric" resamples the animals caught, within `groups`. "population" resamples the
        never-caught too, so the number caught varies. "predictive" does the same, and its limits of
        abundance are for the number really present. "parametric" simulates from the fit.
        """
        from crformula.inference.bootstrap import Bootstrap

        if kind == "parametric":
            findings.require_bounded_size(self._fit)
        return Bootstrap(self._fit.likelihood, self._solution, n, kind, seed, n_jobs)

    def profile(self, name: str = "N", newdata: Any = None, *, alpha: float = 0.05, c_hat: float = 1) -> pd.DataFrame:
        """Profile-likelihood limits for each N, for a real parameter such as "phi", or for a coefficient.

        A real parameter has the rows of `predict`, with its `newdata`. An end that the data do not bound is
        infinite, or for a probability 0 or 1.
        """
        with one_blas_thread():
            if name != "N" and "." not in name:
                estimates = self._fit.estimates(predict(self._model, name, newdata), c_hat)
                return estimates.table(self._fit.limits.profile(estimates, alpha)).drop(columns="se")
            if newdata is not None:
                raise FormulaError(f"newdata belongs with a real parameter, such as 'p', and not with '{name}'.")
            if name == "N":
                profiles = self._fit.size_profiles
                profiles.require_sizes()
                sizes = self._model.sizes
                table = self.population_size([key for key in sizes.labels if key != "period"]).drop(columns="se")
                if sizes.labels:
                    table = pd.DataFrame(sizes.labels).merge(table)
                table[["lower", "upper"]] = [profiles.limits(at, alpha, check_c_hat(c_hat)) for at in range(len(sizes))]
                return table
            at = self._fit.coefficient(name)
            profile, drop = self._fit.profile_of(at), allowed_drop(alpha, check_c_hat(c_hat))
            row = {
                "estimate": profile.estimate,
                "lower": profile.limit(-1, drop),
                "upper": profile.limit(1, drop),
            }
            return pd.DataFrame(
                [row | ({"note": self._fit.coefficient_notes[at]} if self._fit.coefficient_notes[at] else {})],
                index=[name],
            )

    def gof(self, n: int = 200, *, seed: Seed = None, n_jobs: int | None = None) -> "GoodnessOfFit":
        """Pearson's chi-squared, with a p-value and c-hat from `n` simulations of the fit, each refitted."""
        from crformula.inference.goodness import goodness_of_fit

        findings.require_bounded_size(self._fit)
        least = 0.0 if self._model.family.is_closed else LEAST_EXPECTED
        return goodness_of_fit(self._fit.likelihood, self._solution, self.histories(), n, least, seed, n_jobs)

    def overdispersion(
        self, by: By = None, n: int = 0, *, seed: Seed = None, n_jobs: int | None = None
    ) -> pd.DataFrame:
        """Estimates of c-hat from the counts of histories: columns `statistic`, `df` and `c_hat`.

        The rows are "deviance", "pearson" and "fletcher"; `n` simulations for each add "bootstrap" and "median".
        The saturated model is by cohort, by the covariates in `by`, and by the model's own factors and groups.
        Of the first three, only Fletcher's stands sparse counts. A `note` says when a row should not be used.
        """
        from crformula.inference.overdispersion import overdispersion

        return overdispersion(self._fit, by, n, seed, n_jobs)

    def histories(self) -> pd.DataFrame:
        """Each distinct history: `observed`, its fitted `probability`, `expected`, and Pearson's `residual`."""
        return fitted_histories(self._model, self._solution.theta)

    def simulate(self, seed: Seed = None) -> Captures:
        """New data from the fitted model. Their `truth` holds the numbers that were really alive.

        Random effects are drawn afresh, and smooths keep their fitted shape.
        """
        findings.require_bounded_size(self._fit)
        drawn = draw(self._model, self._solution.theta, np.random.default_rng(seed), new_effects=True)
        return Captures(as_study(self._model.family, *drawn))

    def plot(
        self,
        what: str,
        *,
        x: str | None = None,
        by: By = None,
        newdata: Any = None,
        start: object = None,
        per: Span | None = None,
        alpha: float = 0.05,
        c_hat: float | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw a table of estimates, a "profile", or "gof" (observed against expected) on a matplotlib `Axes`.

        `what` names a parameter, "survivorship", "abundance" or "births", and the options are those of its table.
        `x` names the variable along the axis, or the coefficient to profile. "psi" is drawn as a matrix.
        """
        from crformula.api import plots

        request = plots.Request(what, x=x, by=by, newdata=newdata, start=start, per=per, alpha=alpha, c_hat=c_hat)
        if what in plots.OF_ONE_FIT:
            return plots.of_one_fit(self._fit, request, ax)
        return plots.estimates(self, request, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the data, formulas, options and estimates as JSON, for `crf.load`."""
        from crformula.api import saving

        saving.write(path, self._fit)

    @classmethod
    def load(cls, path: str | os.PathLike[str], context: Mapping[str, Any] | None = None) -> "CaptureResults":
        """The same as `crf.load`, for a file that holds one fit."""
        from crformula.api import saving
        from crformula.api.loading import restore

        return cls(*restore(saving.read(path), path, context))

    def __repr__(self) -> str:
        worst = findings.remark(self._fit)
        remark = f", {worst}" if worst else ""
        return (
            f"<{type(self.model).__name__} fit: {self.model._label()}; npar {self.npar}, AICc {self.aicc:.2f}{remark}>"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @cached_property
    def _findings(self) -> list[findings.Finding]:
        return findings.of_the_whole(self._fit)
