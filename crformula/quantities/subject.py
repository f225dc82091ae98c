"""What a prediction is about: the parameter, and the variables that label its rows."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from crformula.declaration.animals import covariate
from crformula.declaration.family import Family
from crformula.declaration.parameters import SPELLINGS
from crformula.declaration.variables import Level, Source
from crformula.errors import FormulaError, suggest
from crformula.formula.design import Design
from crformula.quantities.labelling import Labelling

OF_ANIMALS = (Level.ANIMAL, Level.VARYING, Level.AGED)
# The built-in variables that a formula reads as numbers, and so at any value.
_CLOCKS = ("Time", "Period", "Age", "Cohort", "Tenure")


class Subject:
    """The parameter asked for, under any of its spellings.

    `holders` name the parameters whose cells make the rows, and `needs` those whose formulas enter them.
    """

    def __init__(self, family: Family, spelled: str) -> None:
        if not isinstance(spelled, str):
            raise TypeError(
                f"predict() takes a parameter's name first, and got a {type(spelled).__name__}. Give the table "
                f"second, as in predict('{next(iter(family.parts))}', newdata)."
            )
        self.family, derived = family, family.derived()
        name = {**SPELLINGS, **family.spellings}.get(spelled, spelled)
        self.as_recapture = name == "c" and name not in family.parts and family.offers_recapture
        self.name = name = "p" if self.as_recapture else name
        if name not in family.parts and name not in derived:
            advice = "Use population_size() for N. " if name == "N" else ""
            raise FormulaError(
                f"This model has no parameter '{spelled}'. {advice}{suggest(name, [*family.parts, *derived])}"
            )
        self.derived = derived.get(name)
        self.parameter = self.derived.parameter if self.derived else family.parts[name].parameter
        self.holders, self.last_occasion = [name], family.study.n_occasions - 1
        self.needs = [need for need in self.derived.needs if need in family.parts] if self.derived else [name]
        self.sources: dict[str, Source] = {}
        if family.schedule.periods and self.parameter.axis == ("time",):
            self.add_built_in("period")
        for variable in self.parameter.axis:
            self.add_built_in(variable)
        for need in self.needs:
            self._add_variables_of(need)

    def _add_variables_of(self, need: str) -> None:
        parameter = self.parameter
        for variable, source in self.family.parts[need].all_sources.items():
            # A derived parameter averages over the hidden states that it does not name.
            if (
                not self.derived
                or source.level in OF_ANIMALS
                or source.field in parameter.hidden
                or (source.level is Level.OCCASION and parameter.timing and "time" not in parameter.axis)
            ):
                self.sources.setdefault(variable, source)

    def _built_in(self, name: str) -> Source | None:
        timed = replace(self.parameter, timing=self.parameter.timing or "after")
        offer = self.family.vocabulary.built_in(timed).get(name)
        return None if offer is None else offer()

    def add_built_in(self, name: str) -> None:
        if (source := self._built_in(name)) is not None:
            self.sources.setdefault(source.name, source)

    def add_given_variables_of_time(self, columns: Collection[str]) -> None:
        """Let the columns of `newdata` that describe occasions choose among them."""
        if not self.parameter.timing:
            return
        for name in ("time", "period"):
            if name in columns:
                self.add_built_in(name)
        for need in self.needs:
            for name, source in self.family.parts[need].all_sources.items():
                if name in columns and source.level in (Level.OCCASION, Level.KEYED):
                    self.sources.setdefault(name, (self._built_in(name) if source.built_in else None) or source)

    def drop_idle_keys(self, columns: Collection[str]) -> None:
        """Where `newdata` states a keyed covariate, its keys have no more to say."""
        sources = [source for need in self.needs for source in self.family.parts[need].all_sources.values()]
        needed = {*columns, *(source.name for source in sources if source.key_of is None)}
        for source in sources:
            if source.name not in columns or not self.takes_any_value(source):
                needed.update(key.name for key in source.keys)
        self.sources = {name: source for name, source in self.sources.items() if name in needed or not source.key_of}

    def include_recaptures(self) -> None:
        """Where `c` has a formula of its own, let it supply the rows of p at c = 1."""
        if self.holders == ["p"] and "c" in self.family.parts:
            self.holders, self.needs = ["p", "c"], ["p", "c"]
            self.add_built_in("c")
            self._add_variables_of("c")

    def clocks_to_select_by(self, columns: Collection[str]) -> list[Source]:
        """The clocks among some columns that this model reads only through another variable, as `Age` through `age`."""
        read = {source.field for source in self.sources.values() if source.built_in and source.level not in OF_ANIMALS}
        offers = (self._built_in(name) for name in _CLOCKS if name in columns)
        return [clock for clock in offers if clock and clock.name not in self.sources and clock.field in read]

    def takes_any_value(self, source: Source) -> bool:
        """Whether a value from `newdata` replaces the variable, rather than choosing among its cells."""
        if source.level in OF_ANIMALS:
            return True
        if source.field == "caught" and (self.as_recapture or len(self.holders) > 1):
            return False
        return not (self.parameter.axis or (source.built_in and source.is_factor))

    def discrete_covariates(self, designs: Mapping[str, Design]) -> frozenset[str]:
        """The covariates of animals that get a row for each value. The others stand at their means."""
        family = self.family
        factors = {
            source.name
            for need in self.needs
            for spelled, source in family.parts[need].sources.items()
            if need in designs and spelled in designs[need].factor_variables
        }

        sources = (source for need in self.needs for source in family.parts[need].all_sources.values())
        factors |= {key.name for source in sources for key in source.keys}

        def is_discrete(name: str) -> bool:
            if name in factors or name in family.options.groups or name in family.study.clocks:
                return True
            variable = family.animals.variables.get(name) or covariate(family.study, name)
            return bool(variable.levels) or len(np.unique(variable.values[~np.isnan(variable.values)])) <= 2

        names = (name for name, source in self.sources.items() if source.level in (Level.ANIMAL, Level.VARYING))
        return frozenset(filter(is_discrete, names))

    def labelling(self, designs: Mapping[str, Design]) -> Labelling:
        """What other models must know of these rows to make theirs match."""
        options, age_class = self.family.options, self.sources.get("age_class")
        edges = options.age_bins if age_class is not None and age_class.built_in else None
        return Labelling(
            discrete=self.discrete_covariates(designs),
            age_edges=frozenset((options.initial_age, edge) for edge in edges or ()),
            tells_recaptures=any(source.field in ("caught", "previous") for source in self.sources.values()),
            heterogeneity=frozenset(self._heterogeneity()),
        )

    def _heterogeneity(self) -> list[str]:
        options, parts = self.family.options, self.family.parts
        if options.heterogeneity and self.name in ("p", "c", "pi", "dispersion"):
            return [f"heterogeneity='{options.heterogeneity}'"]
        if not any(source.field == "mixture" for source in self.sources.values()):
            return []
        mixed = [name for name, part in parts.items() if name != "pi" and "mixture" in part.all_sources]
        leading = "p" if "p" in mixed or not mixed else mixed[0]
        return [f"{options.mixtures} classes in order of {leading}"]
