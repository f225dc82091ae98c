"""The questions that a fit, a set of models and a bootstrap all answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from crformula.errors import FormulaError
from crformula.inference.derivation import COUNTS, Derivation, argument_names, require_used
from crformula.inference.fit import Fit
from crformula.likelihood.model import HistoryModel
from crformula.quantities import usual
from crformula.quantities.abundance import births, population_size
from crformula.quantities.functions import index_of
from crformula.quantities.labelling import Labelling
from crformula.quantities.nest_success import nest_success
from crformula.quantities.prediction import labelling_of, predict
from crformula.quantities.quantity import By, Quantity, Question
from crformula.quantities.spans import Span, over_span
from crformula.quantities.survivorship import labelling_of_survivorship, survivorship


class Questions(ABC):
    """Each question makes a quantity of a model. A subclass says how any quantity is answered.

    Every table takes `alpha`, for the level of its intervals, and `c_hat`, which multiplies its variances.
    `c_hat` is 1 by default, or for a set of models the one that it was ranked with.
    """

    @property
    @abstractmethod
    def _asked(self) -> Sequence[Fit]:
        """The fits that have a say."""

    @abstractmethod
    def _answer(self, question: Question, alpha: float, c_hat: float | None) -> pd.DataFrame:
        """The table of a quantity."""

    @abstractmethod
    def _covariance_of(self, question: Question, c_hat: float | None) -> tuple[pd.DataFrame, np.ndarray]:
        """The labels of a quantity's rows, and their covariance."""

    def predict(
        self,
        parameter: str,
        newdata: object = None,
        *,
        per: Span | None = None,
        alpha: float = 0.05,
        c_hat: float | None = None,
    ) -> pd.DataFrame:
        """A real parameter, for each combination of the variables that it uses.

        A continuous covariate of the animals stands at its mean. `newdata`, a table or dict, gives
        values of any of the variables; the others are filled in as before.

        `per` gives a rate over another span: so many units of time, or with dates "day", "week", "month" or "year".
        """
        return self._answer(self._prediction(parameter, newdata, per), alpha, c_hat)

    def cov_estimates(
        self,
        parameter: str,
        newdata: object = None,
        *,
        by: By = None,
        per: Span | None = None,
        c_hat: float | None = None,
    ) -> pd.DataFrame:
        """The covariance matrix of the rows of `predict`, under their labels. Rows without an error have NaN.

        `parameter` may be any name that `derive` knows, such as "abundance".
        """
        if per is not None and parameter not in (*COUNTS, "survivorship"):
            question = self._prediction(parameter, newdata, per)
        elif per is None:
            require_used([parameter], newdata, by)
            question = self._named(parameter, newdata, by)
        else:
            raise FormulaError(f"{parameter} is not a rate per unit of time, so per= does not apply to it.")
        labels, matrix = self._covariance_of(question, c_hat)
        return pd.DataFrame(matrix, index_of(labels), index_of(labels))

    def derive(
        self,
        function: Callable[..., object],
        newdata: object = None,
        scale: str = "identity",
        *,
        by: By = None,
        alpha: float = 0.05,
        c_hat: float | None = None,
    ) -> pd.DataFrame:
        """Any function of the estimates, with its error: ``derive(lambda phi: phi["F"] - phi["M"])``.

        Parameters
        ----------
        function
            Its arguments' names choose the estimates: any that `predict` takes (``lambda_`` for lambda), or ``N``,
            ``abundance``, ``births`` or ``survivorship``. Each arrives as a Series, indexed by its table's labels.
            It returns a number, a Series or a dict. A set applies it to each model's estimates, laid out in the rows
            of the set's own table, and averages the results.
        newdata
            As for `predict`, for every parameter among the arguments.
        scale : {"identity", "log", "logit", "probit", "cloglog"}
            Where the interval is symmetric: "logit" suits a probability, and "log" a positive number.
        by
            Splits ``N``, ``abundance`` and ``births``.
        """
        names = argument_names(function)
        require_used(names, newdata, by)
        questions = {name: self._named(name, newdata, by) for name in names}
        return self._answer(Derivation(self._asked, function, questions, scale), alpha, c_hat)

    def survivorship(
        self, newdata: object = None, start: object = None, *, alpha: float = 0.05, c_hat: float | None = None
    ) -> pd.DataFrame:
        """The chance of lasting from `start` (the first occasion or period) to each later one.

        It follows an animal that is newly marked, or newly arrived, at the start: through gaps, as it ages and as
        it moves, and averaged over hidden classes. `state` is the one that it starts in. `newdata` gives covariates,
        and may give the `age`, `cohort`, `state` or `mixture` at the start. With a column `time`, it gives the
        covariates that change interval by interval.
        """
        return self._answer(self._survivorship(newdata, start), alpha, c_hat)

    def nest_success(
        self,
        days: float,
        newdata: object = None,
        start: object = None,
        *,
        alpha: float = 0.05,
        c_hat: float | None = None,
    ) -> pd.DataFrame:
        """The chance that a nest lasts `days` days from `start`, which is by default the day the first was found.

        `newdata` gives covariates, and may give the `Age` at the start; by default it is the least that was watched.
        """
        common = Labelling.common([labelling_of_survivorship(fit.model) for fit in self._asked], "nest success")
        return self._answer(lambda model: nest_success(model, days, newdata, start, common), alpha, c_hat)

    def population_size(self, by: By = None, *, alpha: float = 0.05, c_hat: float | None = None) -> pd.DataFrame:
        """N, or the superpopulation: one row for each of `groups`, or of `by`. ``by=[]`` gives the total."""
        return self._answer(usual.of_population_size(by), alpha, c_hat)

    def abundance(
        self,
        by: By = None,
        method: str | None = None,
        variance: str | None = None,
        *,
        alpha: float = 0.05,
        c_hat: float | None = None,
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
            A bootstrap takes its variance from the replicates.

        Notes
        -----
        A row that would leave out animals that were not sampled has no estimate, and a note that names them.
        """
        return self._answer(self._abundance(by, method, variance), alpha, c_hat)

    def births(
        self, by: By = None, gross: bool = False, *, alpha: float = 0.05, c_hat: float | None = None
    ) -> pd.DataFrame:
        """The animals expected to enter by each occasion. Gross births add those that died before it."""
        return self._answer(lambda model: births(model, by, gross), alpha, c_hat)

    def equilibrium(self, newdata: object = None, *, alpha: float = 0.05, c_hat: float | None = None) -> pd.DataFrame:
        """The distribution over states that `psi` would lead to if it went on unchanged."""
        return self.predict("equilibrium", newdata, alpha=alpha, c_hat=c_hat)

    def stopover_duration(
        self, newdata: object = None, *, alpha: float = 0.05, c_hat: float | None = None
    ) -> pd.DataFrame:
        """The mean number of occasions for which an animal is present, within each season's sampling."""
        return self.predict("duration", newdata, alpha=alpha, c_hat=c_hat)

    def _abundance(self, by: By, method: str | None, variance: str | None) -> Question:
        return usual.of_abundance(by, method, variance)

    def _prediction(self, parameter: str, newdata: object, per: Span | None = None) -> Question:
        common = None
        if len(self._asked) > 1:
            common = Labelling.common([labelling_of(fit.model, parameter) for fit in self._asked], parameter)

        def question(model: HistoryModel) -> Quantity:
            rate = predict(model, parameter, newdata, keyed=common is not None, common=common)
            return rate if per is None else over_span(model.family, parameter, rate, per)

        return question

    def _survivorship(self, newdata: object, start: object) -> Question:
        common = Labelling.common([labelling_of_survivorship(fit.model) for fit in self._asked], "survivorship")
        return lambda model: survivorship(model, newdata, start, common)

    def _named(self, name: str, newdata: object, by: By) -> Question:
        """The table that a name stands for in `derive`."""
        counts: dict[str, Question] = {
            "N": lambda model: population_size(model, by),
            "abundance": self._abundance(by, None, None),
            "births": lambda model: births(model, by),
        }
        if name in counts:
            return counts[name]
        return self._survivorship(newdata, None) if name == "survivorship" else self._prediction(name, newdata)
