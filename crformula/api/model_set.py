"""Fits ranked by an information criterion."""

import html
import os
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from crformula import plotting
from crformula.api import plots, saving
from crformula.api.captures import Captures
from crformula.api.loading import restore
from crformula.api.results import CaptureResults
from crformula.api.set_summary import summarize_set
from crformula.api.typesetting import CaptureSummary
from crformula.errors import DataError, EstimationWarning, FormulaError, held_warnings, listing, warn
from crformula.files.record import from_record
from crformula.inference.averaging import Opinion, akaike_weights, average, averaged_covariance, poll
from crformula.inference.criteria import check_c_hat, check_criterion, information, require_comparable, stated_terms
from crformula.inference.findings import Finding, remark
from crformula.inference.fit import Fit
from crformula.inference.questions import Questions
from crformula.likelihood.simulation import Seed
from crformula.quantities.quantity import By, Question
from crformula.quantities.spans import Span

# A model's name, and its fit or the reason why there is none.
Outcome = tuple[str, CaptureResults | str]


class _NoFits(DataError, AttributeError):
    """As an AttributeError, it lets `hasattr`, `inspect` and editors pass a set without fits."""


class ModelSet(Questions):
    """Models of the same data, best first. `compare`, `select` and `step` make one.

    It answers the questions that a fit does, with estimates averaged over the models. A `c_hat` given to one of
    them weighs the models afresh, as well as widening their errors.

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

    def __init__(self, outcomes: Sequence[Outcome], criterion: str, c_hat: float, path: Sequence[str] = ()) -> None:
        asked, self.c_hat, self.path = check_criterion(criterion), check_c_hat(c_hat), list(path)
        self._ranked_by = asked
        self.criterion = "q" + asked.removeprefix("q") if c_hat != 1 else asked
        fitted = [(name, fit) for name, fit in outcomes if not isinstance(fit, str)]
        failed = [(name, fit) for name, fit in outcomes if isinstance(fit, str)]
        require_comparable([(name, fit._model) for name, fit in fitted])
        self.nobs = min((fit.nobs for _, fit in fitted), default=np.nan)
        scores = np.array([information(asked, fit.llf, fit.npar, self.nobs, c_hat) for _, fit in fitted])
        if len(scores) and np.isinf(scores).all():
            raise DataError("AICc needs more observations than any of these models leaves. Use criterion='aic'.")
        order = np.argsort(scores, kind="stable")
        names, self.fits = [fitted[at][0] for at in order], [fitted[at][1] for at in order]
        delta = scores[order] - scores.min(initial=np.inf)
        self._weights = akaike_weights(scores[order])
        columns = {"npar": [fit.npar for fit in self.fits], "llf": [fit.llf for fit in self.fits]}
        if asked != self.criterion:
            columns[asked] = [information(asked, fit.llf, fit.npar, self.nobs) for fit in self.fits]
        table = pd.DataFrame(columns | {self.criterion: scores[order], "delta": delta, "weight": self._weights})
        self.table = table.reindex(range(len(outcomes)))
        self.table.insert(0, "model", names + [name for name, _ in failed])
        notes = [remark(fit._fit) for fit in self.fits] + [f"failed: {reason}" for _, reason in failed]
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
    def best(self) -> CaptureResults:
        """The fit with the lowest criterion."""
        self._require_fits()
        return self.fits[0]

    def _require_fits(self) -> None:
        if not self.fits:
            raise _NoFits(f"No model could be fitted: {listing(self.table['note'], 3)}")

    def term_weights(self) -> pd.DataFrame:
        """For each term of each parameter, how many `models` have it and their summed `weight`."""
        self._require_fits()
        weighted = zip(self.fits, self._weights, strict=True)
        rows = [(*term, weight) for fit, weight in weighted for term in stated_terms(fit._model)]
        groups = pd.DataFrame(rows, columns=["parameter", "term", "weight"]).groupby(["parameter", "term"], sort=False)
        table = groups["weight"].agg(models="size", weight="sum").reset_index()
        return table.sort_values("weight", ascending=False, kind="stable", ignore_index=True)

    def overdispersion(
        self, by: By = None, n: int = 0, *, seed: Seed = None, n_jobs: int | None = None
    ) -> pd.DataFrame:
        """Estimates of c-hat for the most general model: the one with most parameters, which `model` names."""
        self._require_fits()
        at = max(range(len(self.fits)), key=lambda at: (self.fits[at].converged, self.fits[at].npar, self.fits[at].llf))
        return self.fits[at].overdispersion(by, n, seed=seed, n_jobs=n_jobs).assign(model=self.table["model"][at])

    @property
    def _asked(self) -> list[Fit]:
        self._require_fits()
        return [fit._fit for fit in self.fits]

    def _answer(self, question: Question, alpha: float, c_hat: float | None) -> pd.DataFrame:
        return average(self._opinions(question, c_hat), alpha)

    def _covariance_of(self, question: Question, c_hat: float | None) -> tuple[pd.DataFrame, np.ndarray]:
        return averaged_covariance(self._opinions(question, c_hat))

    def _opinions(self, question: Question, c_hat: float | None) -> list[Opinion]:
        c_hat = self.c_hat if c_hat is None else c_hat
        scores = [information(self.criterion, fit.llf, fit.npar, self.nobs, c_hat) for fit in self.fits]
        return poll(self._asked, akaike_weights(np.array(scores)), question, c_hat)

    def diagnostics(self) -> pd.DataFrame:
        """The `diagnostics` of every fit, each with its `model` and `weight`."""
        self._require_fits()
        rows = [
            (name, weight, *finding)
            for name, weight, fit in zip(self.table["model"], self._weights, self.fits, strict=False)
            for finding in fit._findings
        ]
        return pd.DataFrame(rows, columns=["model", "weight", *Finding._fields])

    def summary(self, title: str | None = None, alpha: float = 0.05) -> CaptureSummary:
        """The ranking, and the averaged parameters and abundance: as text, HTML or LaTeX."""
        return summarize_set(self, self._shown(), title, alpha)

    def plot(
        self,
        what: Any = "weights",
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
        """The models' "weights", or an averaged table as a fit's `plot` draws it, on a matplotlib `Axes`."""
        self._require_fits()
        if not isinstance(what, str):  # The axes may come first.
            what, ax = "weights", what or ax
        if what == "weights":
            return plotting.model_weights(self.table.dropna(subset="weight"), self.criterion, ax)
        if what in plots.OF_ONE_FIT:
            raise FormulaError(f"'{what}' belongs to one model, and has no average. Use best.plot('{what}').")
        request = plots.Request(what, x=x, by=by, newdata=newdata, start=start, per=per, alpha=alpha, c_hat=c_hat)
        return plots.estimates(self, request, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the data, every fit, the failures and the ranking as JSON, for `crf.load`."""
        notes = self.table["note"][len(self.fits) :] if len(self.fits) < len(self) else []
        outcomes = [*(fit._fit for fit in self.fits), *(note.removeprefix("failed: ") for note in notes)]
        ranking = {"criterion": self._ranked_by, "c_hat": self.c_hat, "path": self.path}
        saving.write_set(path, zip(self.table["model"], outcomes, strict=True), ranking)

    @classmethod
    def load(cls, path: str | os.PathLike[str], context: Mapping[str, Any] | None = None) -> Self:
        """The same as `crf.load`, for a file that holds a set."""
        saved = saving.read(path, saving.SET_FORMAT)

        def outcome(model: Mapping[str, Any]) -> Outcome:
            if "failed" in model:
                return str(model["name"]), str(model["failed"])
            return str(model["name"]), CaptureResults(*restore(model["fit"], path, context, data[model["fit"]["data"]]))

        try:
            with held_warnings():
                data = [Captures(from_record(record)) for record in saved["data"]]
            outcomes = [outcome(model) for model in saved["models"]]
            with held_warnings():  # Failures were reported when the set was made, and stand in its table.
                return cls(outcomes, saved["criterion"], saved["c_hat"], saved["path"])
        except (DataError, FormulaError):
            raise
        except (LookupError, TypeError, ValueError) as error:
            raise DataError(f"{path} is damaged: its models, data and ranking do not agree.") from error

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
