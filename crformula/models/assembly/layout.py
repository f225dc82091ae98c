"""A family made ready to fit: its chain, its designs and its coefficients."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from crformula.api.captures import Captures
from crformula.engine.circuit import Node
from crformula.engine.grouping import distinct_rows
from crformula.engine.identify import Examinable
from crformula.engine.optimize import Peak
from crformula.engine.sweep import Predictors
from crformula.engine.tape import Tape
from crformula.engine.threads import one_blas_thread
from crformula.errors import DataError, FormulaError, FormulaWarning, warn
from crformula.formula.columns import MOST_COLUMNS, MOST_VALUES
from crformula.formula.departures import departures_from_r
from crformula.formula.design import Design
from crformula.formula.matrix import Matrix
from crformula.formula.syntax import Formulas
from crformula.inference.protocol import Quantity, Sample
from crformula.models.assembly import checks, simulation, starts
from crformula.models.assembly.likelihood import Bounds, Likelihood
from crformula.models.assembly.probes import HistoryScores, RealCells, possible_scores
from crformula.models.assembly.terms import Catches, Sizes, Terms, catches
from crformula.models.declaration.covariates import logical_variables
from crformula.models.declaration.family import Family
from crformula.models.declaration.parts import blame
from crformula.models.declaration.sheet import Sheet
from crformula.models.quantities import abundance, prediction, summaries

_QUANTITIES = {
    "predict": prediction.predict,
    "abundance": abundance.abundance,
    "population_size": abundance.population_size,
    "births": abundance.births,
}


class Layout:
    def __init__(self, kind: type[Family], formulas: Formulas, data: Captures, options: Mapping[str, Any]) -> None:
        self.family = family = kind(formulas, data, options)
        self.sample = family.sample
        checks.require_recaptures(family)
        checks.require_modest_size(family)
        self.sizes = Sizes(family)
        self.life = family.declare(family.sheet())
        if len(family.animals) * sum(len(leaves.cells) for leaves in self.life.sheet.leaves.values()) > MOST_VALUES:
            raise FormulaError(
                f"The design is too large: the limit is {MOST_VALUES:,} cells over all kinds of animal. "
                "Round the covariates, or use fewer terms."
            )
        self._likelihood = Likelihood(self, self.sample)
        with one_blas_thread():
            self._build_designs()
            self.bounds = Bounds(self) if self.life.sheet.constraints else None
            if self.bounds is not None and not self.bounds.tape.n_distinct:
                self.bounds = None
            self.start = starts.default_start(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Layout, (type(self.family), self.formulas, self.family.data, self.family.options.changed())

    @property
    def formulas(self) -> list[str]:
        """The formulas that were given, which with the options make the model again."""
        return [part.text for part in self.family.parts.values() if part.stated]

    @property
    def n_operations(self) -> int:
        """The arithmetic in one pass over the likelihood."""
        return self._likelihood.tape.n_operations

    def uses(self, nodes: Sequence[Node]) -> np.ndarray:
        """Whether each node enters the likelihood of each profile."""
        indices = np.array([node.index for node in nodes], np.int64)
        return self._likelihood.tape.uses(indices, len(self.family.animals))

    def _build_designs(self) -> None:
        family, sheet = self.family, self.life.sheet
        checks.require_fixed_values(self)
        self.designs: dict[str, Design] = {}
        self.used: dict[str, np.ndarray] = {}
        self.blocks: dict[str, slice] = {}
        self.names: list[str] = []
        used = self.uses([node for leaves in sheet.leaves.values() for node in leaves.nodes])
        for name, part in family.parts.items():
            n_cells = len(sheet.leaves[name].nodes)
            table, used = sheet.table(name, used[:, :n_cells].copy()), used[:, n_cells:]
            if table.used.any():
                with blame(f"'{part.text}'"):
                    design = Design(part.right, table, family.options.context, family.options.engine)
                    for message in departures_from_r(design, table, logical_variables(family.data, part.sources)):
                        warn(f"In '{part.text}', {message}", FormulaWarning)
                self.designs[name], self.used[name] = design, table.used
                self.blocks[name] = slice(len(self.names), len(self.names) + len(design.names))
                self.names += [f"{name}.{column}" for column in design.names]
        self.n_formula = len(self.names)
        if self.sizes:
            self.blocks["N"] = slice(self.n_formula, self.n_formula + len(self.sizes))
            self.names += [f"N.{name}" for name in self.sizes.names]
        if len(self.names) > MOST_COLUMNS:
            raise FormulaError(
                f"The model has {len(self.names):,} coefficients, and the limit is {MOST_COLUMNS:,}. "
                "Use fewer terms or groups."
            )
        scaled = [design.basis * starts.step_size(family, name) for name, design in self.designs.items()]
        self.basis = linalg.block_diag(*scaled, np.eye(len(self.sizes)))
        matrices = {name: (design.matrix, self.blocks[name].start) for name, design in self.designs.items()}
        self.predictors = sheet.predictors(matrices, self.n_formula, len(self.sizes))

    def replay(
        self, sheet: Sheet, n_markers: int = 0, only: Iterable[str] | None = None, poison: bool = False
    ) -> Predictors:
        """The fitted designs on another sheet. With `poison`, what the fit cannot say is NaN."""
        matrices = {}
        for name in self.family.parts if only is None else only:
            if not sheet.leaves[name].cells:
                continue
            table = sheet.table(name)
            with blame(f"'{self.family.parts[name].text}'"):
                matrix, undefined = (
                    self.designs[name].replay(table)
                    if name in self.designs
                    else (Matrix.empty(*table.used.shape), table.used)
                )
            first = self.blocks[name].start if name in self.blocks else 0
            matrices[name] = matrix.poisoned(undefined & table.used) if poison else matrix, first
        return sheet.predictors(matrices, self.n_formula, len(self.sizes) + n_markers)

    @cached_property
    def all_predictors(self) -> Predictors:
        """For histories other than those observed, which may need cells that these did not."""
        return self.replay(self.life.sheet)

    @cached_property
    def reals(self) -> RealCells:
        return RealCells(self)

    @cached_property
    def _observed_scores(self) -> HistoryScores:
        return HistoryScores(self, self.sample)

    def scores_of(self, sample: Sample) -> HistoryScores:
        return self._observed_scores if sample.codes is self.sample.codes else HistoryScores(self, sample)

    @cached_property
    def possible_scores(self) -> HistoryScores:
        return possible_scores(self)

    @cached_property
    def sizes_caught(self) -> Tape:
        """For each population size, the chance that one of its animals is caught."""
        return self.caught_chance(self.sizes.examples)

    def predictors_for(self, sample: Sample) -> Predictors:
        return self.predictors if sample.codes is self.sample.codes else self.all_predictors

    def likelihood(self, sample: Sample | None = None) -> Likelihood:
        if sample is None:
            return self._likelihood
        if sample.codes is self.sample.codes:
            return self._likelihood.reweighted(sample)
        return Likelihood(self, sample)

    def caught_chance(self, found: Catches, sample: Sample | None = None) -> Tape:
        """For each catch, the chance that such an animal is caught at all in its window."""
        sample, terms = sample or self.sample, Terms(self.life)
        node = self.life.sheet.circuit.log_probability().one_minus_exp()
        terms.add(sample, found.animal, node, terms.slots.blank(sample, found))
        return terms.compile().tape

    def stands_for(self, theta: np.ndarray, sample: Sample | None = None) -> np.ndarray:
        """How many animals each one caught represents: 1 / P(caught in its first window)."""
        sample = sample or self.sample
        found = catches(self.family, sample)
        if not len(found.animal):
            return np.ones(len(sample.freq))
        tape = self.caught_chance(Catches(*(column[found.is_first] for column in found)), sample)
        return 1 / tape.values(self.predictors_for(sample), theta)[tape.place]

    def strata(self, theta: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
        family, group = self.family, self.family.groups.of_row
        if theta is None or not family.has_size:
            return group, None
        if family.starts_at_marking:
            # Each period's newcomers are a sample of the unmarked animals present then.
            group = distinct_rows([group, family.schedule.period_of[self.sample.first]], len(group))[1]
        elif self.sizes:
            return group, np.exp(theta[self.n_formula :])
        return group, np.bincount(group, self.sample.freq * (self.stands_for(theta) - 1))

    def in_order(self, peak: Peak, likelihood: Examinable) -> Peak:
        theta = starts.order_classes(self, peak.theta, likelihood) if self.family.options.mixtures > 1 else peak.theta
        return peak if theta is peak.theta else replace(peak, theta=theta, hessian=None)

    def draw(self, theta: np.ndarray, rng: np.random.Generator) -> Sample:
        return simulation.draw(self, theta, rng)[0]

    def simulate(self, theta: np.ndarray, rng: np.random.Generator) -> Captures:
        return simulation.as_captures(self.family, *simulation.draw(self, theta, rng))

    def quantity(self, kind: str, **arguments: Any) -> Quantity:
        build: Any = _QUANTITIES[kind]
        return build(self, **arguments)

    def summaries(self, theta: np.ndarray, sample: Sample) -> pd.DataFrame:
        return summaries.observed_and_expected(self, theta, sample)

    def histories(self, theta: np.ndarray) -> pd.DataFrame:
        return summaries.fitted_histories(self, theta)

    def check_theta(self, values: Any, what: str) -> np.ndarray:
        if isinstance(values, pd.Series) and set(values.index) == set(self.names):
            values = values[self.names]
        theta = np.asarray(values, float)
        if theta.shape != (len(self.names),) or not np.isfinite(theta).all():
            raise DataError(f"{what} must be {len(self.names)} finite numbers, in the order of model.exog_names.")
        return theta
