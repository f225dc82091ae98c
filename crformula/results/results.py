"""A fitted capture-recapture model."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from crformula.api.captures import Captures
from crformula.engine.threads import one_blas_thread
from crformula.errors import DataError, FormulaError, suggest
from crformula.inference.bootstrap import Bootstrap
from crformula.inference.estimates import BOUNDARY, CONFOUNDED, NEARLY_FLAT, Estimates, Interval, assess
from crformula.inference.goodness import GoodnessOfFit, goodness_of_fit
from crformula.inference.limits import Limits
from crformula.inference.model_set import check_c_hat
from crformula.inference.parallel import Seed
from crformula.inference.profile import Profile, allowed_drop
from crformula.inference.protocol import By
from crformula.results import findings, plots, saving
from crformula.results.coefficients import CoefficientResults
from crformula.results.sizes import SizeProfiles, mark_flat
from crformula.results.summary import summarize

# Cells of a sparse summary are pooled below this expected count. Closed models are not pooled.
LEAST_EXPECTED = 2.0


class CaptureResults(CoefficientResults):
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

    def predict(self, parameter: str, newdata: Any = None, *, alpha: float = 0.05, c_hat: float = 1) -> pd.DataFrame:
        """A real parameter, for each combination of the variables that it uses.

        A continuous covariate of the animals stands at its mean. `newdata`, a table or dict, gives
        values of any of the variables; the others are filled in as before.
        """
        return self._table(self._estimates("predict", c_hat, parameter=parameter, newdata=newdata), alpha)

    def population_size(self, by: By = None, *, alpha: float = 0.05, c_hat: float = 1) -> pd.DataFrame:
        """N, or the superpopulation: one row for each of `groups`, or of `by`. ``by=[]`` gives the total."""
        return self._table(self._estimates("population_size", c_hat, by=by), alpha)

    def abundance(
        self,
        by: By = None,
        method: str | None = None,
        variance: str | None = None,
        *,
        alpha: float = 0.05,
        c_hat: float = 1,
    ) -> pd.DataFrame:
        """The animals present on each occasion, or in each period.

        Parameters
        ----------
        by : str or list
            Splits the rows by "state", by "time" within periods, or by covariates.
        method : {"ht", "expected", "decoded"}
            The sum of 1 / p over the animals caught; N times the chance of being present; or each
            history's chance of being present, summed with that of the never-caught.
        variance : {"joint", "taylor", "delta"}
            For "ht". "joint" is the Taylor-series variance with its covariances kept, and the default.
            "taylor" (McDonald and Amstrup 2001) ignores that animals share an estimate of p. "delta"
            ignores that a lucky catch raises both the count and p, and errs on the wide side.

        Notes
        -----
        A row that would leave out animals that were not sampled has no estimate, and a note that names them.
        """
        estimates = self._estimates("abundance", c_hat, by=by, method=method, variance=variance)
        return self._table(estimates, alpha)

    def births(self, by: By = None, gross: bool = False, *, alpha: float = 0.05, c_hat: float = 1) -> pd.DataFrame:
        """The animals expected to enter by each occasion. Gross births add those that died before it."""
        return self._table(self._estimates("births", c_hat, by=by, gross=gross), alpha)

    def equilibrium(self, newdata: Any = None, *, alpha: float = 0.05, c_hat: float = 1) -> pd.DataFrame:
        """The distribution over states that `psi` would lead to if it went on unchanged."""
        return self.predict("equilibrium", newdata, alpha=alpha, c_hat=c_hat)

    def stopover_duration(self, newdata: Any = None, *, alpha: float = 0.05, c_hat: float = 1) -> pd.DataFrame:
        """The mean number of occasions for which an animal is present, within each season's sampling."""
        return self.predict("duration", newdata, alpha=alpha, c_hat=c_hat)

    def diagnostics(self) -> pd.DataFrame:
        """One row for each `estimate` with an `issue` (confounded, boundary, ...) and its `detail`."""
        return pd.DataFrame(self._findings, columns=list(findings.Finding._fields))

    def summary(self, yname: Any = None, xname: Any = None, title: str | None = None, alpha: float = 0.05) -> Summary:
        """The data, the model, coefficients, real estimates, abundance and warnings: as text, HTML or LaTeX."""
        if yname is not None or xname is not None:
            raise NotImplementedError("summary() takes its names from the formulas, so yname and xname do not apply.")
        return summarize(self, title, alpha)

    def bootstrap(
        self, n: int = 999, kind: str = "predictive", *, seed: Seed = None, n_jobs: int | None = None
    ) -> Bootstrap:
        """Refit `n` replicates of the data.

        "nonparametric" resamples the animals caught, within `groups`. "population" resamples the
        never-caught too, so the number caught varies. "predictive" does the same, and its limits of
        abundance are for the number really present. "parametric" simulates from the fit.
        """
        if kind == "parametric":
            findings.require_bounded_size(self)
        return Bootstrap(self._layout, self._solution, n, kind, seed, n_jobs)

    def profile(self, name: str = "N", newdata: Any = None, *, alpha: float = 0.05, c_hat: float = 1) -> pd.DataFrame:
        """Profile-likelihood limits for each N, for a real parameter such as "phi", or for a coefficient.

        A real parameter has the rows of `predict`, with its `newdata`. An end that the data do not bound is
        infinite, or for a probability 0 or 1.
        """
        with one_blas_thread():
            if name != "N" and "." not in name:
                estimates = self._estimates("predict", c_hat, parameter=name, newdata=newdata)
                return estimates.table(self._limits.profile(estimates, alpha)).drop(columns="se")
            if newdata is not None:
                raise FormulaError(f"newdata belongs with a real parameter, such as 'p', and not with '{name}'.")
            if name == "N":
                profiles = self._size_profiles
                profiles.require_sizes()
                sizes = self._layout.sizes
                table = self.population_size([key for key in sizes.labels if key != "period"]).drop(columns="se")
                if sizes.labels:
                    table = pd.DataFrame(sizes.labels).merge(table)
                table[["lower", "upper"]] = [profiles.limits(at, alpha, check_c_hat(c_hat)) for at in range(len(sizes))]
                return table
            at = self._coefficient(name)
            profile, drop = self._profile_of(at), allowed_drop(alpha, check_c_hat(c_hat))
            row = {
                "estimate": profile.estimate,
                "lower": profile.limit(-1, drop),
                "upper": profile.limit(1, drop),
            }
            return pd.DataFrame([row | ({"note": self._notes[at]} if self._notes[at] else {})], index=[name])

    def gof(self, n: int = 200, *, seed: Seed = None, n_jobs: int | None = None) -> GoodnessOfFit:
        """Pearson's chi-squared, with a p-value and c-hat from `n` simulations of the fit, each refitted."""
        findings.require_bounded_size(self)
        least = 0.0 if self._layout.family.is_closed else LEAST_EXPECTED
        return goodness_of_fit(self._layout, self._solution, self.histories(), n, least, seed, n_jobs)

    def histories(self) -> pd.DataFrame:
        """Each distinct history: `observed`, its fitted `probability`, `expected`, and Pearson's `residual`."""
        return self._layout.histories(self._solution.theta)

    def simulate(self, seed: Seed = None) -> Captures:
        """New data from the fitted model. Their `truth` holds the numbers that were really alive."""
        findings.require_bounded_size(self)
        return self._layout.simulate(self._solution.theta, np.random.default_rng(seed))

    def plot(
        self,
        what: str,
        *,
        x: str | None = None,
        by: By = None,
        newdata: Any = None,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Any:
        """Draw a parameter, "abundance", "profile" or "gof" (observed against expected) on a matplotlib `Axes`.

        `x` names the variable along the axis, or the coefficient to profile. `by` splits abundance.
        """
        return plots.plot(self, what, x, by, newdata, alpha, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the data, formulas, options and estimates as JSON, for `crf.load`."""
        saving.write(path, self._layout, self._solution)

    @classmethod
    def load(cls, path: str | os.PathLike[str], context: Mapping[str, Any] | None = None) -> "CaptureResults":
        """The same as `crf.load`."""
        import crformula  # The families build on this module, so only the package as a whole knows them.

        return crformula.load(path, context)

    def __repr__(self) -> str:
        remark = f", {self._remark()}" if self._remark() else ""
        return (
            f"<{type(self.model).__name__} fit: {self.model._label()}; npar {self.npar}, AICc {self.aicc:.2f}{remark}>"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _estimates(self, kind: str, c_hat: float = 1, **arguments: Any) -> Estimates:
        layout = self._layout
        with one_blas_thread():
            estimates = assess(layout.quantity(kind, **arguments), self._solution, layout.sample, check_c_hat(c_hat))
            if kind != "predict" and layout.sizes and self._flat_sizes.any():
                estimates = mark_flat(estimates, self._size_profiles, self._flat_sizes)
        return estimates

    def _interval(self, estimates: Estimates, alpha: float) -> Interval:
        with one_blas_thread():
            return self._limits.default(estimates, alpha)

    def _table(self, estimates: Estimates, alpha: float) -> pd.DataFrame:
        return estimates.table(self._interval(estimates, alpha))

    @cached_property
    def _limits(self) -> Limits:
        return Limits(self._layout, self._solution)

    @cached_property
    def _size_profiles(self) -> SizeProfiles:
        return SizeProfiles(self._layout, self._solution)

    @cached_property
    def _flat_sizes(self) -> np.ndarray:
        return self._size_profiles.without_upper_limit()

    def _coefficient(self, name: str) -> int:
        names = self._layout.names
        if name not in names:
            raise FormulaError(
                f"There is no coefficient '{name}'. {suggest(name, ['N'] * bool(self._layout.sizes) + names)}"
            )
        return names.index(name)

    def _profile_of(self, at: int) -> Profile:
        return Profile(self._layout, self._solution, at)

    @cached_property
    def _findings(self) -> list[findings.Finding]:
        found = findings.of_the_search(self)
        for name in self._layout.designs:
            try:
                found += findings.flagged(name, self._estimates("predict", parameter=name))
            except DataError:  # No row of it can be shown; its coefficients are reported below.
                continue
        found += findings.of_the_size(self)
        for issue in {CONFOUNDED, BOUNDARY} - {finding.issue for finding in found}:
            names = np.array(self._layout.names, object)[self._notes == issue]
            found += [findings.Finding(name, issue, findings.EXPLANATIONS[issue]) for name in names]
        dropped = self.model._dropped_columns()
        return found + [findings.Finding(column, "dropped", f"Reason: {reason}.") for column, reason in dropped]

    def _remark(self) -> str:
        """The worst that can be said of the fit, in a few words."""
        issues = [finding.issue for finding in findings.of_the_search(self) if finding.issue != "local optima"]
        issues += [f"N {finding.issue}" for finding in findings.of_the_size(self) if finding.issue != BOUNDARY]
        if lacking := len(self._layout.names) - self.npar:
            issues.append(f"{lacking} lost to confounding")
        return ", ".join(dict.fromkeys(issues)).replace(f"N {NEARLY_FLAT}", "N nearly flat")

    def _terms(self) -> list[tuple[str, str]]:
        """Each parameter's terms, the factors of an interaction in one order."""
        designs, parts = self._layout.designs, self._layout.family.parts
        pairs = (
            (name, ":".join(sorted(term.split(":"))))
            for name in designs
            if parts[name].stated
            for term in designs[name].terms
        )
        return [pair for pair in dict.fromkeys(pairs) if pair[1] != "Intercept"]

    def _grounds(self) -> dict[str, tuple[Any, str]]:
        """What must be equal for two log-likelihoods to be comparable, each with words for it."""
        family, sizes = self._layout.family, self._layout.sizes
        kind = family.likelihood + ", by period" * (family.sizes_by_period)
        kind += ", with the first state" * (not family.has_size and "alpha" in family.parts)
        groups = family.options.groups if sizes else ()
        return {
            "data": (family.data._fingerprint(), f"{family.data.n_animals:g} animals"),
            "kinds of likelihood": (kind, kind),
            "groups for N": (
                np.sort(self._layout.likelihood().caught).round(6).tolist(),
                ", ".join(groups) or "none",
            ),
        }
