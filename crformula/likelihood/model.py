"""A family and a study, put together as a model of histories."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crformula.data.sample import Sample
from crformula.data.study import Study
from crformula.declaration.family import Family
from crformula.declaration.life import Life
from crformula.engine.garbage import collector_paused
from crformula.engine.sweep import Predictors
from crformula.engine.threads import one_blas_thread
from crformula.formula.syntax import Formulas
from crformula.likelihood import checks, random_checks
from crformula.likelihood.bounds import Bounds, bounds_in_use
from crformula.likelihood.designs import Designs, build_designs
from crformula.likelihood.rare_captures import caught_chance
from crformula.likelihood.sizes import Catches, Sizes, catches
from crformula.likelihood.starts import default_start
from crformula.likelihood.terms import Terms, likelihood_terms


@dataclass(frozen=True, eq=False, repr=False)
class HistoryModel:
    """The probability of any history, given the coefficients. It pickles as the recipe that makes it.

    Attributes
    ----------
    life
        The chain that the family declared.
    sizes
        The population sizes that are parameters: none, unless the likelihood is the full one.
    terms, predictors
        The terms of the likelihood of the observed histories, and the linear predictors that they need.
    bounds
        The constraints on the coefficients, if there are any.
    start
        Coefficients at which the likelihood exists, and no real parameter is extreme.
    """

    family: Family
    life: Life
    sizes: Sizes
    designs: Designs
    terms: Terms
    predictors: Predictors
    bounds: Bounds | None
    start: np.ndarray

    def __reduce__(self) -> tuple[Callable[..., "HistoryModel"], tuple[object, ...]]:
        family = self.family
        return assemble, (type(family), family.stated_formulas, family.study, family.options.changed())

    @property
    def sample(self) -> Sample:
        """The observed histories."""
        return self.family.sample

    @cached_property
    def all_predictors(self) -> Predictors:
        """For histories other than those observed, which may need cells that these did not."""
        return self.designs.replay(self.life.sheet)

    def predictors_for(self, sample: Sample) -> Predictors:
        return self.predictors if sample.codes is self.sample.codes else self.all_predictors

    def stands_for(self, theta: np.ndarray, sample: Sample | None = None) -> np.ndarray:
        """How many animals each one caught represents: 1 / P(caught in its first window)."""
        sample = sample or self.sample
        found = catches(self.family, sample)
        if not len(found.animal):
            return np.ones(len(sample.freq))
        tape = caught_chance(self.life, sample, Catches(*(column[found.is_first] for column in found)))
        return 1 / tape.values(self.predictors_for(sample), theta)[tape.place]


@collector_paused()
def assemble(kind: type[Family], formulas: Formulas, study: Study, options: Mapping[str, object]) -> HistoryModel:
    """Bind the formulas, declare the chain, write out the histories, and give designs to the cells that they use."""
    family = kind(formulas, study, options)
    checks.require_recaptures(family)
    random_checks.require_integrable(family)
    checks.require_modest_size(family)
    sizes = Sizes(family)
    life = family.declare(family.sheet())
    checks.require_modest_design(life.sheet)
    terms = likelihood_terms(life, family.sample, sizes)
    with one_blas_thread():
        checks.require_fixed_values(terms)
        designs = build_designs(terms, sizes)
        random_checks.require_effect(life.sheet, designs)
        random_checks.require_room(life.sheet, designs)
        predictors = designs.fitted_predictors(life.sheet)
        bounds = bounds_in_use(terms, predictors)
        start = default_start(terms, designs, predictors, sizes=sizes, bounds=bounds)
        if bounds is not None:
            random_checks.require_unbounded_effects(life.sheet, designs, bounds, start)
    return HistoryModel(
        family=family,
        life=life,
        sizes=sizes,
        designs=designs,
        terms=terms,
        predictors=predictors,
        bounds=bounds,
        start=start,
    )
