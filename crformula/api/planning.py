"""`simulate` and `power`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from crformula.api.captures import Captures
from crformula.api.likelihood_face import LikelihoodFace, models
from crformula.api.options import (
    Context,
    Engine,
    Heterogeneity,
    LikelihoodKind,
    Links,
    Names,
    States,
    Transitions,
    checks_options,
    given,
)
from crformula.api.results import CaptureResults
from crformula.declaration.family import Family
from crformula.declaration.parts import Part
from crformula.errors import DataError, FormulaError, held_warnings, suggest
from crformula.formula.expression import Expression, Memory
from crformula.formula.syntax import Formulas
from crformula.inference.estimates import FIXED
from crformula.inference.findings import row_names
from crformula.inference.power import Power, Trial, run_trials
from crformula.likelihood.effects import with_drawn_effects
from crformula.likelihood.simulation import Seed
from crformula.likelihood.survey import Survey
from crformula.likelihood.watched_survey import WatchedSurvey
from crformula.quantities.abundance import abundance, population_size
from crformula.quantities.prediction import predict
from crformula.quantities.quantity import Quantity

# A family's function, its class or its name.
FamilyName = Callable[..., LikelihoodFace] | str


def _family_of(family: FamilyName) -> type[Family]:
    if isinstance(family, type) and issubclass(family, LikelihoodFace):
        return family._family
    name = family if isinstance(family, str) else getattr(family, "__name__", "")
    if name not in models():
        raise FormulaError(f"The first argument is a family, such as crf.popan. {suggest(name, models())}")
    return models()[name]._family


def _survey(family: FamilyName, truth: Mapping[str, Any], n: Any, design: Mapping[str, Any]) -> Survey:
    kind = _family_of(family)
    return (WatchedSurvey if kind.is_watched else Survey)(kind, truth, n, design)


@checks_options
def simulate(
    family: FamilyName,
    truth: Mapping[str, Any],
    n: float | Sequence[float] | None = None,
    *,
    seed: Seed = None,
    n_occasions: int | None = None,
    times: Sequence[Any] | None = None,
    intervals: Sequence[float] | None = None,
    periods: Sequence[int] | None = None,
    occasions: pd.DataFrame | Mapping[str, Any] | None = None,
    animals: pd.DataFrame | Mapping[str, Any] | None = None,
    duration: int | None = None,
    censoring: float | None = None,
    check_every: int | None = None,
    likelihood: LikelihoodKind | None = None,
    groups: Names | None = None,
    links: Links | None = None,
    mixtures: int | None = None,
    heterogeneity: Heterogeneity | None = None,
    nodes: int | None = None,
    age_bins: Sequence[float] | None = None,
    initial_age: str | None = None,
    max_age: int | None = None,
    max_tenure: int | None = None,
    states: States | None = None,
    transitions: Transitions | None = None,
    context: Context | None = None,
    engine: Engine | None = None,
    fixed: None = None,
) -> Captures:
    """Data from stated true values, through the same declaration that fits them.

    Parameters
    ----------
    family : callable
        `crf.cjs`, `crf.popan` and so on.
    truth : dict
        For each parameter, its real value: a number; a list by occasion or period (by state for
        alpha, by class for pi, and a matrix for psi and error); an expression such as
        ``"expit(1 - 0.5 * Age)"``; or a dict of conditions, as for ``fixed=``. A key such as "phi.time",
        "phi.site" or "p.id" adds normal effects on the link scale, with that standard deviation.
    n : int or list
        The population, or superpopulation. For `cjs`, the animals marked: in all, or on each occasion.
        So too for the families with deaths; known fates all enter at the start unless `duration` is given.
        For `robust`, the population at the start, or the new animals of each period.
    seed
        A number, or a NumPy generator.
    n_occasions
        The number of occasions, if none of the next three says it.
    times
        The time or date of each occasion, or of each period.
    intervals
        The gaps between occasions. Zeros join occasions into primary periods.
    periods
        The number of occasions in each primary period.
    occasions
        Covariates of the occasions, as for `read`.
    animals
        A table of covariates, whose rows (weighted by `freq`) make up the population.
    duration
        For `known_fate`, the most intervals for which an animal is watched. For `nest`, the age at which a nest
        has succeeded; nests are found at age 0, or at the `AgeFound` of `animals`.
    censoring
        For those two, the chance of dropping out of the watch after each interval.
    check_every
        For those two, the number of intervals from one check to the next.
    likelihood
        "full" makes N a parameter. "conditional" conditions on capture, and so allows covariates of animals.
    groups
        Covariates whose groups each have their own N, and their own unsampled occasions.
    links
        A link for some parameters, as in ``{"p": "probit"}``.
    mixtures
        The number of hidden classes. It adds the parameter ``pi`` and the variable ``mixture``.
    heterogeneity
        A continuous distribution of p over animals, in place of classes.
    nodes
        The points of the quadrature of ``(1|id)`` or logit-normal heterogeneity; 81 by default.
    age_bins
        The left edges of the classes of ``age_class``, as in ``[0, 1, 3]``.
    initial_age
        The covariate that holds each animal's age at first capture.
    max_age
        The largest `age`, in occasions since arrival, before an animal must leave.
    max_tenure
        The largest `tenure`, in periods since recruitment, before an animal must leave.
    states
        Every state, in order, including any that are never seen.
    transitions
        Covariates of moves, keyed by ``state`` and ``tostate``.
    context
        Your own functions and constants, for use in formulas.
    engine
        The library that codes the formulas' factors.
    fixed
        Not used: put every value in `truth`.

    Returns
    -------
    Captures
        The animals caught. Its `truth` holds the numbers really alive on each occasion.
    """
    design = given(locals(), but=("family", "truth", "n", "seed"))
    return Captures(_survey(family, truth, n, design).draw(np.random.default_rng(seed)))


def _true_values(part: Part, context: Mapping[str, Any], labels: pd.DataFrame) -> np.ndarray:
    """The truth for each row of a prediction; NaN where the rows do not determine it."""
    values = np.full(len(labels), np.nan)
    if all(source.name in labels for source in part.rule_sources.values()):
        columns = {spelled: np.array(labels[source.name].tolist()) for spelled, source in part.rule_sources.items()}
        for rule in part.rules:
            meets, value = (
                item.evaluate(columns, Memory(context)) if isinstance(item, Expression) else item
                for item in (rule.condition or True, rule.value)
            )
            values = np.where(meets, value, values)
    return values


@dataclass
class _Trial:
    survey: Survey
    formulas: Formulas
    options: Mapping[str, Any]
    tests: Sequence[str] | None
    alpha: float

    def __call__(self, rng: np.random.Generator) -> Trial:
        true, (data, effects) = self.survey.family, self.survey.draw_with_effects(rng)
        fit = models()[true.name](self.formulas, Captures(data), **self.options).fit()
        if not fit.converged:
            raise DataError("The optimum could not be verified")
        family, counts, parts = fit._model.family, data.truth, []
        assert counts is not None

        def record(name: str, quantity: Quantity, truth: ArrayLike, on_average: bool = False) -> None:
            estimates = fit._fit.estimates(quantity)
            table = estimates.table(fit._fit.interval(estimates, self.alpha))[["estimate", "se", "lower", "upper"]]
            rows = pd.DataFrame({"quantity": row_names(name, estimates), "truth": truth})
            parts.append(rows.join(table).assign(on_average=on_average)[estimates.notes != FIXED])

        for name, part in true.parts.items():
            if name in family.spreads:
                row = fit.random_sd(alpha=self.alpha).loc[[name], ["estimate", "se", "lower", "upper"]]
                parts.append(row.assign(quantity=name, truth=true.options.fixed[name], on_average=False))
            elif name in family.parts or name in family.derived():
                quantity = predict(fit._model, name)
                typical = _true_values(part, true.options.context, quantity.labels)
                record(name, quantity, with_drawn_effects(true, name, typical, effects, quantity.labels))
        if not family.starts_at_marking:
            record("N", population_size(fit._model, []), counts["total"][0])
        if family.has_size and not family.is_closed:
            alive = counts.groupby("period", sort=False)["in_period"].first() if "period" in counts else counts["alive"]
            record("abundance", abundance(fit._model), alive.to_numpy(), on_average=family.methods[0] == "expected")
        return Trial(pd.concat(parts).dropna(subset="truth"), self._pvalues(fit))

    def _pvalues(self, fit: CaptureResults) -> dict[str, float]:
        if self.tests is not None:
            return {test: float(fit.wald_test(test).pvalue) for test in self.tests}
        eye, terms = np.eye(len(fit.params)), fit._model.designs.term_columns()
        pvalues = {
            f"{term} = 0": float(fit.wald_test(eye[columns]).pvalue)
            for term, columns in terms.items()
            if term != (intercept := f"{term.partition('.')[0]}.Intercept") and intercept in terms
        }
        if "lambda" in fit._model.family.alternatives and len(growth := fit.predict("lambda")) == 1:
            estimate, se = growth["estimate"][0], growth["se"][0]
            pvalues["lambda = 1"] = float(2 * special.ndtr(-abs(np.log(estimate)) * estimate / se)) if se else np.nan
        return pvalues


@checks_options
def power(
    family: FamilyName,
    formulas: Formulas,
    truth: Mapping[str, Any],
    n: float | Sequence[float] | None = None,
    *,
    test: str | Sequence[str] | None = None,
    replicates: int = 200,
    options: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
    seed: Seed = None,
    n_jobs: int | None = None,
    n_occasions: int | None = None,
    times: Sequence[Any] | None = None,
    intervals: Sequence[float] | None = None,
    periods: Sequence[int] | None = None,
    occasions: pd.DataFrame | Mapping[str, Any] | None = None,
    animals: pd.DataFrame | Mapping[str, Any] | None = None,
    duration: int | None = None,
    censoring: float | None = None,
    check_every: int | None = None,
    likelihood: LikelihoodKind | None = None,
    groups: Names | None = None,
    links: Links | None = None,
    mixtures: int | None = None,
    heterogeneity: Heterogeneity | None = None,
    nodes: int | None = None,
    age_bins: Sequence[float] | None = None,
    initial_age: str | None = None,
    max_age: int | None = None,
    max_tenure: int | None = None,
    states: States | None = None,
    transitions: Transitions | None = None,
    context: Context | None = None,
    engine: Engine | None = None,
    fixed: None = None,
) -> Power:
    """Bias, CV, coverage and power of a planned survey, by simulating it and fitting `formulas` each time.

    Parameters
    ----------
    family, truth, n, seed
        As for `simulate`.
    formulas, options
        The model to fit, which need not be the true one.
    test : str or list of str
        Hypotheses for Wald tests, such as ``"phi.Time = 0"``. By default: each term of each formula,
        and a constant lambda against 1.
    replicates, n_jobs
        How many surveys to simulate, and on how many workers.
    alpha
        The level of the tests, and of the intervals.
    n_occasions, times, intervals, periods, occasions, animals, duration, censoring, check_every, likelihood, groups,
    links, mixtures, heterogeneity, nodes, age_bins, initial_age, max_age, max_tenure, states, transitions, context,
    engine, fixed
        The survey and the true population, as for `simulate`.
    """
    own = "family", "formulas", "truth", "n", "test", "replicates", "options", "alpha", "seed", "n_jobs"
    design = given(locals(), but=(*own, "own"))
    survey = _survey(family, truth, n, design)
    trial = _Trial(survey, formulas, options or {}, [test] if isinstance(test, str) else test, alpha)
    with held_warnings():
        survey.check()  # A fault in the plan is an error, and not a failed survey.
    return run_trials(trial, replicates, alpha, seed, n_jobs)
