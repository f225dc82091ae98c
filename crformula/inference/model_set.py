"""Fits ranked by an information criterion."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from crformula import plotting
from crformula.errors import DataError, EstimationWarning, FormulaError, listing, suggest, warn
from crformula.inference.averaging import Opinion, average
from crformula.inference.matching import Labelling
from crformula.inference.protocol import By

CRITERIA = ("aicc", "aic", "bic", "qaicc", "qaic", "qbic")


def check_c_hat(c_hat: float) -> float:
    if not 0 < c_hat < np.inf:
        raise ValueError(f"c_hat is {c_hat}, but must be a positive number, and is normally 1 or more.")
    return float(c_hat)


def information(criterion: str, llf: float, npar: int, nobs: float, c_hat: float = 1.0) -> float:
    """As in MARK, c-hat divides the deviance and does not count as a parameter."""
    deviance, kind = -2 * llf / check_c_hat(c_hat), criterion.removeprefix("q")
    if kind == "bic":
        return deviance + npar * float(np.log(nobs))
    if kind == "aic":
        return deviance + 2 * npar
    return deviance + 2 * npar * nobs / (nobs - npar - 1) if nobs > npar + 1 else np.inf


def check_criterion(criterion: str) -> str:
    if str(criterion).lower() not in CRITERIA:
        raise ValueError(f"There is no criterion '{criterion}'. {suggest(criterion, CRITERIA)}")
    return criterion.lower()


def require_comparable(named: Sequence[tuple[str, Any]]) -> None:
    """Log-likelihoods can be compared only if they are probabilities of the same thing."""
    grounds = [(name, fit._grounds()) for name, fit in named]
    for name, other in grounds[1:]:
        for what, (value, shown) in grounds[0][1].items():
            if other[what][0] != value:
                detail = f" ({shown} against {other[what][1]})" if shown != other[what][1] else ""
                raise DataError(
                    f"'{grounds[0][0]}' and '{name}' cannot be compared: they have different {what}{detail}. "
                    "Fit them to the same data with the same likelihood= and groups=."
                )


class ModelSet:
    """Models of the same data, best first. `compare`, `select` and `step` make one.

    Attributes
    ----------
    table : DataFrame
        One row per model: `model`, `npar`, `llf`, the criterion, `delta` and `weight`, and a `note`
        if any model failed or has something to answer for.
    fits : list
        The fitted models, in the table's order.
    nobs : float
        The sample size in every model's criterion. Families count it differently, so a set that mixes
        them takes the smallest.
    path : list of str
        For `step`, the models that it moved through.
    """

    def __init__(
        self, outcomes: Sequence[tuple[str, Any]], criterion: str, c_hat: float, path: Sequence[str] = ()
    ) -> None:
        asked, self.c_hat, self.path = check_criterion(criterion), check_c_hat(c_hat), list(path)
        self.criterion = "q" + asked.removeprefix("q") if c_hat != 1 else asked
        fitted = [(name, fit) for name, fit in outcomes if not isinstance(fit, str)]
        failed = [(name, fit) for name, fit in outcomes if isinstance(fit, str)]
        require_comparable(fitted)
        self.nobs = min((fit.nobs for _, fit in fitted), default=np.nan)
        scores = np.array([information(asked, fit.llf, fit.npar, self.nobs, c_hat) for _, fit in fitted])
        if len(scores) and np.isinf(scores).all():
            raise DataError("AICc needs more observations than any of these models leaves. Use criterion='aic'.")
        order = np.argsort(scores, kind="stable")
        names, self.fits = [fitted[at][0] for at in order], [fitted[at][1] for at in order]
        delta = scores[order] - scores.min(initial=np.inf)
        self._weights = np.exp(-delta / 2) / np.exp(-delta / 2).sum()
        columns = {"npar": [fit.npar for fit in self.fits], "llf": [fit.llf for fit in self.fits]}
        if asked != self.criterion:
            columns[asked] = [information(asked, fit.llf, fit.npar, self.nobs) for fit in self.fits]
        table = pd.DataFrame(columns | {self.criterion: scores[order], "delta": delta, "weight": self._weights})
        self.table = table.reindex(range(len(outcomes)))
        self.table.insert(0, "model", names + [name for name, _ in failed])
        notes = [fit._remark() for fit in self.fits] + [f"failed: {reason}" for _, reason in failed]
        if any(notes):
            self.table["note"] = notes
        if failed:
            warn(
                f"{len(failed)} of {len(outcomes)} models failed. '{failed[0][0]}': {failed[0][1]}",
                EstimationWarning,
            )
        if c_hat < 1:
            warn(
                f"c_hat = {c_hat:g} is below 1, which shrinks the errors. The usual advice is to use 1.",
                EstimationWarning,
            )

    @property
    def best(self) -> Any:
        """The fit with the lowest criterion."""
        self._require_fits()
        return self.fits[0]

    def _require_fits(self) -> None:
        if not self.fits:
            raise DataError(f"No model could be fitted: {listing(self.table['note'], 3)}")

    def term_weights(self) -> pd.DataFrame:
        """For each term of each parameter, how many `models` have it and their summed `weight`."""
        self._require_fits()
        rows = [(*term, weight) for fit, weight in zip(self.fits, self._weights, strict=True) for term in fit._terms()]
        groups = pd.DataFrame(rows, columns=["parameter", "term", "weight"]).groupby(["parameter", "term"], sort=False)
        table = groups["weight"].agg(models="size", weight="sum").reset_index()
        return table.sort_values("weight", ascending=False, kind="stable", ignore_index=True)

    def predict(self, parameter: str, newdata: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """A real parameter averaged over the models, for every combination of their variables."""
        common = Labelling.common([fit.model._labelling(parameter) for fit in self.fits], parameter)
        return self._average(alpha, "predict", parameter=parameter, newdata=newdata, keyed=True, common=common)

    def abundance(
        self, by: By = None, method: str | None = None, variance: str | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Abundance averaged over the models."""
        return self._average(alpha, "abundance", by=by, method=method, variance=variance)

    def population_size(self, by: By = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """N, or the superpopulation, averaged over the models."""
        return self._average(alpha, "population_size", by=by)

    def _average(self, alpha: float, kind: str, **arguments: Any) -> pd.DataFrame:
        self._require_fits()
        opinions, refusals = [], []
        for fit, weight in zip(self.fits, self._weights, strict=True):
            try:
                estimates = fit._estimates(kind, self.c_hat, **arguments)
            except (DataError, FormulaError) as error:
                refusals.append(error)
                continue
            # A model this light cannot move a limit, and is not worth a profile.
            interval = fit._interval(estimates, alpha) if weight > alpha / 100 else estimates.wald_limits(alpha)
            opinions.append(Opinion(estimates, interval, weight))
        held = sum(opinion.weight for opinion in opinions)
        if held <= 0.5:
            raise refusals[0]
        if refusals:
            warn(
                f"Models with {1 - held:.1%} of the weight are left out of the average: {refusals[0]}",
                EstimationWarning,
            )
        return average(opinions, alpha)

    def plot(self, ax: Any = None) -> Any:
        """The models' weights, on a matplotlib `Axes`."""
        self._require_fits()
        return plotting.model_weights(self.table.dropna(subset="weight"), self.criterion, ax)

    def __len__(self) -> int:
        return len(self.table)

    def _shown(self) -> tuple[str, pd.DataFrame]:
        inflated = f", c-hat = {self.c_hat:g}" if self.c_hat != 1 else ""
        shared = f", sample size {self.nobs:g} for all" if any(fit.nobs != self.nobs for fit in self.fits) else ""
        title = f"{len(self)} models by {self.criterion}{inflated}{shared}"
        return title, self.table.astype({"npar": "Int64"}).round(3)

    def __repr__(self) -> str:
        title, table = self._shown()
        return f"{title}\n{table.to_string()}"

    def _repr_html_(self) -> str:
        title, table = self._shown()
        return f"<p>{html.escape(title)}</p>{table.to_html(na_rep='')}"
