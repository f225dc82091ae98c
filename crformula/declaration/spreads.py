"""The standard deviation of each random term, as one more parameter of the model."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from crformula.declaration.parameters import Parameter
from crformula.declaration.parts import Key, Part, Rule, blame
from crformula.declaration.quadrature import Quadrature
from crformula.declaration.variables import Source
from crformula.declaration.vocabulary import Vocabulary
from crformula.errors import FormulaError, suggest
from crformula.formula.random_terms import Individual, RandomTerm, Spline
from crformula.formula.syntax import parse_right_side

START = 0.7


@dataclass(frozen=True)
class Spread(Part):
    """A constant with a log link, named for its term, as in ``phi.time``. Its `host` is the parameter with the term.

    The term adds this times a standard normal effect to the host's linear predictor. `effect_sources` are the
    variables that say which effect a cell gets.
    """

    host: str
    term: RandomTerm
    effect_sources: dict[str, Source]
    effect_key: Key

    @property
    def is_individual(self) -> bool:
        return isinstance(self.term, Individual)

    @property
    def is_smooth(self) -> bool:
        return isinstance(self.term, Spline)


def bind_spreads(parts: Mapping[str, Part], vocabulary: Vocabulary) -> dict[str, Spread]:
    """One for each random term. `fixed=` may hold it at a number."""
    spreads = {}
    for part in parts.values():
        for term in part.right.random:
            with blame(f"'{part.text}'"):
                _require_meaning(part, term, vocabulary)
            spread = _spread(part, term, vocabulary)
            spreads[spread.name] = spread
    for name in vocabulary.options.fixed:
        if "." in name and name not in spreads:
            raise FormulaError(
                f"'{name}' in fixed= is neither a parameter nor a random term of this model. "
                + suggest(name, [*parts, *spreads])
            )
    return spreads


def effects_of(name: str) -> str:
    """The key of a shared term's design. The term's own name is that of its standard deviation."""
    return f"effects of {name}"


def quadrature_for(spreads: Mapping[str, Spread], vocabulary: Vocabulary) -> Quadrature | None:
    terms = [name for name, spread in spreads.items() if spread.is_individual]
    return Quadrature(terms, vocabulary.options.nodes) if terms else None


def _spread(host: Part, term: RandomTerm, vocabulary: Vocabulary) -> Spread:
    name, n_occasions = f"{host.name}.{term.label}", vocabulary.study.n_occasions
    value = vocabulary.options.fixed.get(name)
    if not isinstance(value, float | None):
        raise FormulaError(f"The standard deviation {name} can only be set to one number, and not to {value!r}.")
    sources = {spelled: host.sources[spelled] for spelled in term.variables if spelled in host.sources}
    return Spread(
        parameter=Parameter(name, f"standard deviation of {term.text}", START, timing=None, rate=True),
        right=parse_right_side("1", host.right.dialect),
        stated=False,
        link="log",
        rules=() if value is None else (Rule(None, value),),
        sources={},
        rule_sources={},
        key=Key((), n_occasions),
        rule_key=Key((), n_occasions),
        host=host.name,
        term=term,
        effect_sources=sources,
        effect_key=Key(sources.values(), n_occasions),
    )


def _require_meaning(part: Part, term: RandomTerm, vocabulary: Vocabulary) -> None:
    axis = part.parameter.axis
    is_bounded = part.link == "identity" or (part.link == "log" and not part.parameter.rate)
    if is_bounded or part.link == "sin":
        raise FormulaError(
            f"{term.text} needs a link under which every normal effect gives a valid value of its own, and "
            f"'{part.link}' does not. Use the default link."
        )
    if not isinstance(term, Individual):
        return
    ids, is_simulated = vocabulary.study.covariates.get("id"), vocabulary.study.truth is not None
    if ids is not None and not is_simulated and pd.Series(ids).dropna().duplicated().any():
        raise FormulaError(
            "(1|id) gives each animal of each row its own effect, but several rows have the same value in the column "
            "'id'. If those rows share an effect, rename the column and use that name; if not, drop it."
        )
    if axis and part.link == "logit":
        raise FormulaError("With (1|id), shares with their own logits could sum to more than 1. Use the default link.")
    if len(axis) == 1 and part.link != "cumulative":
        raise FormulaError(
            f"(1|id) has no meaning for {part.name}: an animal draws its {axis[0]} only once, so the data cannot show "
            "that animals differ in their chances."
        )
    if vocabulary.options.heterogeneity and part.name in ("p", "c"):
        raise FormulaError("(1|id) and heterogeneity= describe the same thing. Keep one of them.")
