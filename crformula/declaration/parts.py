"""A parameter together with what the user said about it: formula, link and fixed values."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from crformula.declaration.first_capture import covariate_inside
from crformula.declaration.hidden import Hidden
from crformula.declaration.parameters import SPELLINGS, Parameter
from crformula.declaration.variables import Level, Source
from crformula.declaration.vocabulary import Vocabulary
from crformula.engine.links import LINKS
from crformula.errors import DataError, FormulaError, suggest
from crformula.formula.expression import Dialect, Expression
from crformula.formula.syntax import Formulas, RightSide, parse_right_side, split_formulas

_NEEDS = {
    "psi": "It needs histories with several states, or states=.",
    "alpha": "It needs histories with several states, or states=.",
    **dict.fromkeys(("delta", "error"), "It belongs to cjs, closed, popan, pradel and stopover with several states."),
    "pi": "It needs the option mixtures=.",
    "N": "groups= gives one N for each group, and a formula for f0, which is N - n, ties them together.",
    "f0": "It needs a full likelihood, of closed, popan, robust or stopover.",
    **dict.fromkeys(("recruitment", "s", "emigration"), "It belongs to models of data read with periods=."),
}


class Key:
    """Says which cells have the same values of some variables."""

    def __init__(self, sources: Iterable[Source], n_occasions: int) -> None:
        timed: list[Iterable[float]] = []
        self._labels: list[Callable[[int, Hidden], Hashable]] = []
        # Only the time since marking depends on both the hidden state and the occasion.
        self._is_ageing = False
        for source in sources:
            if source.variable is not None:
                timed.append(source.variable.values[0].tolist())
            elif source.level is Level.VARYING:
                timed.append(range(n_occasions))
            elif source.label is not None:
                self._labels.append(source.label)
                self._is_ageing |= source.field == "cohort"
        self.of_occasion = _kinds_of_occasion(timed) if timed else [0] * n_occasions
        self._of_hidden: dict[Hidden, tuple[Hashable, ...]] = {}

    def __call__(self, occasion: int, hidden: Hidden) -> Hashable:
        if not self._labels:
            return self.of_occasion[occasion]
        if self._is_ageing or (labels := self._of_hidden.get(hidden)) is None:
            labels = self._of_hidden[hidden] = tuple([label(occasion, hidden) for label in self._labels])
        return self.of_occasion[occasion], labels


def _kinds_of_occasion(variables: Iterable[Iterable[float]]) -> list[int]:
    """Numbers that are equal where all the variables are, or are missing."""
    kinds: dict[tuple[float | None, ...], int] = {}
    columns = [[value if value == value else None for value in values] for values in variables]
    return [kinds.setdefault(row, len(kinds)) for row in zip(*columns, strict=True)]


@dataclass(frozen=True)
class Rule:
    """A fixed value, for the cells that meet a condition (all of them if there is none)."""

    condition: Expression | None
    value: Expression | float


@dataclass(frozen=True)
class Part:
    parameter: Parameter
    right: RightSide
    stated: bool
    link: str
    rules: tuple[Rule, ...]
    sources: dict[str, Source]
    rule_sources: dict[str, Source]
    key: Key
    rule_key: Key

    @property
    def name(self) -> str:
        return self.parameter.name

    @property
    def text(self) -> str:
        return f"{self.name} ~ {self.right.text if self.stated else self.right.text.removeprefix('0 + ')}"

    @cached_property
    def all_sources(self) -> dict[str, Source]:
        """By their proper names, whatever spelling was used."""
        sources = (*self.sources.values(), *self.rule_sources.values())
        named = {source.name: source for source in sources if source.key_of is None}
        return {source.name: source for source in sources} | named


@contextmanager
def blame(subject: str) -> Iterator[None]:
    """Say which formula an error belongs to."""
    try:
        yield
    except (FormulaError, DataError) as error:
        shown = subject if len(subject) < 120 else subject[:117] + "..."
        raise type(error)(f"In {shown}: {error}") from error.__cause__


def by_parameter(
    pairs: Iterable[tuple[str, Any]], names: Sequence[str], spellings: Mapping[str, str], where: str
) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for spelled, value in pairs:
        name = {**SPELLINGS, **spellings}.get(spelled, spelled)
        if name not in names:
            need = f"{_NEEDS[name]} " if name in _NEEDS else ""
            raise FormulaError(
                f"'{spelled[:40]}' in {where} is not a parameter of this model. {need}{suggest(name, names)}"
            )
        if name in found:
            raise FormulaError(f"'{name}' appears twice in {where}. Keep one.")
        found[name] = value
    return found


def bind(
    parameters: Sequence[Parameter],
    formulas: Formulas,
    vocabulary: Vocabulary,
    spellings: Mapping[str, str],
    alternatives: Sequence[str],
) -> dict[str, Part]:
    """The parts of a model. Of the `alternatives` exactly one is kept, by default the first."""
    options, names = vocabulary.options, [parameter.name for parameter in parameters]
    texts = by_parameter(split_formulas(formulas), names, spellings, "the formulas")
    links = by_parameter(options.links.items(), names, spellings, "links=")
    # A name with a dot is that of a random term, as in phi.time.
    fixed = by_parameter((pair for pair in options.fixed.items() if "." not in pair[0]), names, spellings, "fixed=")
    mentioned = {*texts, *links, *fixed}
    mentioned |= {parameter.name for parameter in parameters if mentioned & set(parameter.needed_by)}
    chosen = [name for name in alternatives if name in mentioned] or list(alternatives[:1])
    if len(chosen) > 1:
        raise FormulaError(f"'{chosen[0]}' and '{chosen[1]}' describe the same thing. Keep one of them.")
    parts, dialect = {}, Dialect.of(options.version_1_rules, options.context)
    n_occasions = vocabulary.study.n_occasions
    all_alike = Key((), n_occasions)
    for parameter in parameters:
        name = parameter.name
        if name not in chosen if name in alternatives else parameter.optional and name not in mentioned:
            continue
        link = _link(parameter, links.get(name), options.version_1_rules)
        text = texts.get(name, parameter.default)
        if name not in texts and link == "cumulative":
            text = "Period" if parameter.between_periods else "Time"
        with blame(f"'{name} ~ {text}'"):
            right = parse_right_side(text, dialect)
            sources = _resolve(parameter, right.variables, vocabulary)
        rules, rule_sources = _bind_rules(parameter, fixed[name], vocabulary, dialect) if name in fixed else ((), {})
        if parameter.axis and link == "logit":
            parameter = replace(parameter, start=_modest_share(parameter, rules, vocabulary))
        sources |= _short_spellings(sources | rule_sources, vocabulary)
        keys = [Key(found.values(), n_occasions) if found else all_alike for found in (sources, rule_sources)]
        parts[name] = Part(parameter, right, name in texts, link, rules, sources, rule_sources, *keys)
    return parts


def _bind_rules(
    parameter: Parameter, stated: Any, vocabulary: Vocabulary, dialect: Dialect
) -> tuple[tuple[Rule, ...], dict[str, Source]]:
    with blame(f"fixed= for {parameter.name}"):
        rules = _rules(stated, dialect)
        expressions = [item for rule in rules for item in (rule.condition, rule.value) if isinstance(item, Expression)]
        return rules, _resolve(parameter, [name for item in expressions for name in item.variables], vocabulary)


def _resolve(parameter: Parameter, names: Iterable[str], vocabulary: Vocabulary) -> dict[str, Source]:
    named: dict[str, Source] = {}
    # The keys of a keyed covariate tell cells and profiles apart, as if the formula had named them.
    keys: dict[str, Source] = {}
    for name in dict.fromkeys(names):
        if (source := vocabulary.resolve(parameter, name)) is not None:
            named[name] = source
            for key in source.keys:
                keys[key.name] = key
    return keys | named


def _short_spellings(sources: Mapping[str, Source], vocabulary: Vocabulary) -> dict[str, Source]:
    """In `newdata`, 'mass' stands for 'first(mass)' where the parameter has no other use for it."""
    short = {}
    for source in sources.values():
        name = covariate_inside(vocabulary.study, source.name)
        if name is not None and all(other.name != name for other in sources.values()):
            short[name] = source
    return short


def _link(parameter: Parameter, asked: str | None, version_1_rules: bool) -> str:
    if parameter.axis:
        in_time = parameter.axis[-1] in ("time", "period")
        choices = ["mlogit", "logit", "cumulative"] if in_time else ["mlogit", "logit"]
        if asked == "multinomial" or (asked == "logit" and version_1_rules):
            asked = "mlogit"
    else:
        choices = ["log", "identity", "logit"] if parameter.rate else list(LINKS)
    if asked is not None and asked not in choices:
        raise FormulaError(f"{parameter.name} has no link '{asked}'. {suggest(asked, choices)}")
    return asked or choices[0]


def _modest_share(parameter: Parameter, rules: Sequence[Rule], vocabulary: Vocabulary) -> float:
    """A start for cells that each have their own logit, low enough to leave something for the reference cell."""
    n_cells = max(len(vocabulary.states), vocabulary.options.mixtures)
    if parameter.axis[-1] in ("time", "period"):
        n_cells = vocabulary.schedule.n_occasions
    start = min(parameter.start, 1 / n_cells)
    return start / 50 if any(rule.value != 0 for rule in rules) else start


def _rules(stated: Any, dialect: Dialect) -> tuple[Rule, ...]:
    pairs = stated.items() if isinstance(stated, Mapping) else [(None, stated)]
    rules = []
    for condition, value in pairs:
        if isinstance(value, Mapping):
            raise FormulaError(f"The value for '{condition}' must be a number. Join conditions with 'and'.")
        test = None if condition is None else Expression(condition, dialect)
        rules.append(Rule(test, Expression(value, dialect) if isinstance(value, str) else value))
    return tuple(rules)
