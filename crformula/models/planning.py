"""Simulating a survey that has not happened, from stated true values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from crformula.api.captures import Captures
from crformula.data import Schedule
from crformula.engine.chain import ANY, ANY_SEEN
from crformula.errors import DataError, FormulaError, held_warnings, listing, suggest
from crformula.formula.expression import Expression, Memory
from crformula.formula.syntax import Formulas
from crformula.inference.parallel import Seed
from crformula.inference.power import Power, Trial, run_trials
from crformula.models.assembly.simulation import EdgeWeights, as_captures, edge_weights, walk
from crformula.models.assembly.terms import Slots, merged
from crformula.models.declaration.family import Family
from crformula.models.declaration.life import Life
from crformula.models.declaration.parts import Part
from crformula.models.entry_points import MODELS
from crformula.models.truth import as_fixed
from crformula.results.findings import row_names

_DESIGN = ("n_occasions", "times", "intervals", "periods", "occasions", "animals")


def _family_name(family: Any) -> str:
    name = (
        family
        if isinstance(family, str)
        else getattr(getattr(family, "_family", None), "name", None) or getattr(family, "__name__", "")
    )
    if name not in MODELS:
        raise FormulaError(f"The first argument is a family, such as crf.popan. {suggest(name, MODELS)}")
    return name


@dataclass
class Survey:
    """A population and a sampling plan. It pickles as these few values."""

    name: str
    truth: Mapping[str, Any]
    n: Any
    settings: Mapping[str, Any]

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def family(self) -> Family:
        """The family's own declaration, with every parameter fixed at its true value."""
        options = dict(self.settings)
        size, times, intervals, periods, occasions, animals = (options.pop(key, None) for key in _DESIGN)
        if size is None:
            sizes = [int(np.sum(periods))] if periods is not None else []
            sizes += [len(values) + extra for values, extra in ((times, 0), (intervals, 1)) if values is not None]
            if not sizes:
                raise DataError("Say when the sampling is: give n_occasions=, times=, intervals= or periods=.")
            size = sizes[0]
        schedule, kind = Schedule.build(size, times, intervals, periods), MODELS[self.name]._family
        if "fixed" in options:
            raise FormulaError("A simulation takes every value from truth, so fixed= does not apply. Put them there.")
        states = options.pop("states", None)
        if states is None and np.ndim(self.truth.get("psi", 0)) == 2:
            states = [chr(ord("A") + at) for at in range(len(self.truth["psi"]))]
        if "pi" in self.truth and np.ndim(self.truth["pi"]) == 1 and "heterogeneity" not in options:
            options.setdefault("mixtures", len(self.truth["pi"]))
        data = Captures._blank(animals, [str(state) for state in states or ["1"]], schedule, occasions)
        offered = kind("", data, options).parameters()
        return kind("", data, options | {"fixed": as_fixed(self.truth, offered, kind.spellings, data)})

    @cached_property
    def _declared(self) -> tuple[Life, EdgeWeights]:
        family = self.family
        life = family.declare(family.sheet())
        sheet = life.sheet
        for name, leaves in sheet.leaves.items():
            sheet.fixings[name].require_matches()
            for cell in leaves.cells[:1]:
                raise FormulaError(
                    f"truth gives no value of {name} for {family.vocabulary.occasion_name(cell.occasion)}"
                    + " in some state, class or group" * bool(family.parts[name].rules)
                    + f". Add one, as in truth={{'{name}': ...}}."
                )
        weights = edge_weights(life, sheet.predictors({}, 0, 0), np.zeros(0))
        if not (weights.values > -1e-9).all():
            rules = listing({constraint.meaning for constraint in sheet.constraints.values()})
            raise FormulaError(f"The true values do not give valid probabilities: {rules or 'check them'}.")
        return life, weights

    def _entrants(self) -> tuple[np.ndarray, np.ndarray]:
        """The occasions at which animals are put in, and each one's share of them."""
        family = self.family
        starts = (
            [season[0] for season in family.seasons()] if family.sizes_by_period else range(family.data.n_occasions - 1)
        )
        numbers = np.array(family.data.n_animals if self.n is None else self.n, float)
        if self.n is None and self.settings.get("animals") is None:
            raise DataError("Say how many animals there are: give n=, or a table of animals=.")
        if not (np.isfinite(numbers).all() and (numbers >= 0).all() and numbers.sum() >= 1):
            raise DataError(f"n is {self.n}, but must count one or more animals.")
        if numbers.ndim == 0:
            starts = starts if not family.has_size else [0]
            return np.array(starts), np.full(len(starts), numbers / len(starts))
        starts = range(len(numbers)) if not family.has_size and len(numbers) == len(starts) + 1 else starts
        if not family.starts_at_marking or numbers.shape != (len(starts),):
            listed = f", or a list of {len(starts)}: the new animals of each" * family.starts_at_marking
            raise DataError(f"For {family.name}, n must be one number{listed}.")
        return np.array(starts), numbers

    def draw(self, rng: np.random.Generator) -> Captures:
        family, (life, weights), (starts, numbers) = self.family, self._declared, self._entrants()
        freq = family.data._freq
        # Systematic sampling gives each kind of animal its share, and keeps the total exact.
        running = np.floor(np.cumsum(np.outer(numbers, freq / freq.sum())).round(6) + rng.random() * (1 - 1e-6))
        row, start = np.tile(np.arange(len(freq)), len(starts)), np.repeat(starts, len(freq))
        codes = np.full((len(row), family.data.n_occasions), ANY, np.int8)
        templates = Slots(life).write(codes, start, np.full(len(row), ANY_SEEN), np.full(len(row), -1))
        drawn, states = walk(life, weights, templates, row, np.diff(running, prepend=0), rng)
        caught = np.flatnonzero(drawn.seen.any(axis=1))
        if not len(caught):
            raise DataError("No animal was caught in this simulation.")
        return as_captures(family, merged(drawn.take(caught)), states)


def simulate(family: Any, truth: Mapping[str, Any], n: Any = None, *, seed: Seed = None, **design: Any) -> Captures:
    """Data from stated true values, through the same declaration that fits them.

    Parameters
    ----------
    family : callable
        `crf.cjs`, `crf.popan` and so on.
    truth : dict
        For each parameter, its real value: a number; a list by occasion or period (by state for
        alpha, by class for pi, and a matrix for psi); an expression such as
        ``"expit(1 - 0.5 * Age)"``; or a dict of conditions, as for ``fixed=``.
    n : int or list
        The population, or superpopulation. For `cjs`, the animals marked: in all, or on each occasion.
        For `robust`, the population at the start, or the new animals of each period.
    **design
        `n_occasions`, or `times`, `intervals` and `periods`, and `occasions`, as for `read`; `animals`, a
        table of covariates whose rows (weighted by `freq`) make up the population; and the family's options.

    Returns
    -------
    Captures
        The animals caught. Its `truth` holds the numbers really alive on each occasion.
    """
    return Survey(_family_name(family), truth, n, design).draw(np.random.default_rng(seed))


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
        true, data = self.survey.family, self.survey.draw(rng)
        fit = MODELS[true.name](self.formulas, data, **self.options).fit()
        if not fit.converged:
            raise DataError("The optimum could not be verified")
        family, counts, parts = fit._layout.family, data.truth, []
        assert counts is not None

        def record(
            name: str, kind: str, truth: Callable[[pd.DataFrame], Any], on_average: bool = False, **how: Any
        ) -> None:
            estimates = fit._estimates(kind, **how)
            table = fit._table(estimates, self.alpha)
            rows = pd.DataFrame({"quantity": row_names(name, estimates), "truth": truth(estimates.quantity.labels)})
            parts.append(
                rows.join(table[["estimate", "se", "lower", "upper"]]).assign(on_average=on_average)[
                    estimates.notes != "fixed"
                ]
            )

        for name, part in true.parts.items():
            if name in family.parts or name in family.derived():
                record(
                    name,
                    "predict",
                    partial(_true_values, part, true.options.context),
                    parameter=name,
                )
        if not family.starts_at_marking:
            record("N", "population_size", lambda _: counts["total"][0], by=[])
        if family.has_size and not family.is_closed:
            alive = counts.groupby("period", sort=False)["in_period"].first() if "period" in counts else counts["alive"]
            record("abundance", "abundance", lambda _: alive.to_numpy(), family.methods[0] == "expected")
        return Trial(pd.concat(parts).dropna(subset="truth"), self._pvalues(fit))

    def _pvalues(self, fit: Any) -> dict[str, float]:
        if self.tests is not None:
            return {test: float(fit.wald_test(test).pvalue) for test in self.tests}
        eye, terms = np.eye(len(fit.params)), fit._term_columns()
        pvalues = {
            f"{term} = 0": float(fit.wald_test(eye[columns]).pvalue)
            for term, columns in terms.items()
            if term != (intercept := f"{term.partition('.')[0]}.Intercept") and intercept in terms
        }
        if "lambda" in fit._layout.family.alternatives and len(growth := fit.predict("lambda")) == 1:
            estimate, se = growth["estimate"][0], growth["se"][0]
            pvalues["lambda = 1"] = float(2 * special.ndtr(-abs(np.log(estimate)) * estimate / se)) if se else np.nan
        return pvalues


def power(
    family: Any,
    formulas: Formulas,
    truth: Mapping[str, Any],
    n: Any = None,
    *,
    test: str | Sequence[str] | None = None,
    replicates: int = 200,
    options: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
    seed: Seed = None,
    n_jobs: int | None = None,
    **design: Any,
) -> Power:
    """Bias, CV, coverage and power of a planned survey, by simulating it and fitting `formulas` each time.

    Parameters
    ----------
    family, truth, n, **design
        As for `simulate`.
    formulas, options
        The model to fit, which need not be the true one.
    test : str or list of str
        Hypotheses for Wald tests, such as ``"phi.Time = 0"``. By default: each term of each formula,
        and a constant lambda against 1.
    """
    survey = Survey(_family_name(family), truth, n, design)
    trial = _Trial(survey, formulas, options or {}, [test] if isinstance(test, str) else test, alpha)
    with held_warnings():
        survey._declared, survey._entrants()  # noqa: B018 - faults in the plan are errors, not failed surveys
    return run_trials(trial, replicates, alpha, seed, n_jobs)
