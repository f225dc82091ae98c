"""A model's options, checked and held as plain values so that they can be saved."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from crformula.errors import FormulaError, suggest
from crformula.formula.functions import tidy
from crformula.formula.terms import ENGINES

MOST_CLASSES = 50
MOST_STATES = 100
COMMON = ("links", "fixed", "groups", "mixtures", "nodes", "states", "transitions", "context", "engine")
_CHOICES = {
    "engine": ENGINES,
    "likelihood": ("full", "conditional"),
    "heterogeneity": ("beta", "binomial-beta", "logit-normal"),
}
_FORMS = {
    "links": "a link for each parameter, as in links={'p': 'probit'}",
    "fixed": "names, numbers and conditions, as in fixed={'p': {'time == 3': 0}}",
    "groups": "a name or a list of names",
    "states": "a list of names",
    "age_bins": "rising numbers, as in [0, 1, 3]",
    "transitions": "a table with the columns 'state' and 'tostate'",
}
_WHOLE_RANGES = {
    "mixtures": (1, MOST_CLASSES),
    "nodes": (5, 1001),
    "max_age": (0, 10**6),
    "max_tenure": (0, 10**6),
}


@dataclass(frozen=True)
class Options:
    links: dict[str, str] = field(default_factory=dict)
    fixed: dict[str, Any] = field(default_factory=dict)
    likelihood: str = "full"
    groups: tuple[str, ...] = ()
    mixtures: int = 1
    heterogeneity: str | None = None
    nodes: int = 81
    states: tuple[str, ...] | None = None
    age_bins: tuple[float, ...] | None = None
    initial_age: str | None = None
    max_age: int | None = None
    max_tenure: int | None = None
    transitions: dict[str, list[Any]] | None = None
    context: dict[str, Any] = field(default_factory=dict)
    engine: str = "formulaic"
    # Set only by `load`: a fit saved in format version 1 keeps the model that its formulas and options meant then.
    version_1_rules: bool = False

    @property
    def has_classes(self) -> bool:
        return self.mixtures > 1 or self.heterogeneity == "binomial-beta"

    def changed(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        defaults = Options()
        pairs = ((item.name, getattr(self, item.name)) for item in fields(self))
        return {name: value for name, value in pairs if value != getattr(defaults, name)}


def check_options(given: Mapping[str, Any], offered: Collection[str], family: str) -> Options:
    values: dict[str, Any] = {}
    for name, value in given.items():
        if value is None and name in Options.__dataclass_fields__:
            continue
        if name == "version_1_rules":
            values[name] = bool(value)
            continue
        if name not in offered:
            raise FormulaError(f"{family}() has no option '{name}'. {suggest(name, offered)}")
        try:
            values[name] = _check(name, value)
        except FormulaError:
            raise
        except (TypeError, ValueError) as error:
            raise FormulaError(
                f"{name}={value!r:.80} cannot be read. It takes {_FORMS.get(name, 'a name')}."
            ) from error
    options = Options(**values)
    if options.initial_age is not None and options.age_bins is None:
        raise FormulaError("initial_age= needs age_bins=, the left edges of the classes, as in age_bins=[0, 1, 3].")
    return options


def _check(name: str, value: Any) -> Any:
    if name in _CHOICES:
        if value not in _CHOICES[name]:
            raise FormulaError(f"{name}={value!r} is not known. {suggest(value, _CHOICES[name])}")
        return value
    if name in _WHOLE_RANGES:
        low, high = _WHOLE_RANGES[name]
        if not (isinstance(value, Real) and float(value).is_integer() and low <= float(value) <= high):
            raise FormulaError(f"{name}={value!r} must be a whole number from {low} to {high}.")
        return int(float(value))
    if name in ("links", "fixed", "context"):
        if not isinstance(value, Mapping):
            raise FormulaError(f"{name}= takes a dict, keyed by {'name' if name == 'context' else 'parameter'}.")
        return dict(value) if name == "context" else _plain(value)
    if name in ("groups", "states"):
        labels = tuple(str(tidy(label)) for label in ([value] if isinstance(value, str) else value))
        if len(set(labels)) < len(labels) or len(labels) > MOST_STATES:
            raise FormulaError(f"{name}= must list different names, and no more than {MOST_STATES}.")
        return labels
    if name == "age_bins":
        edges = np.array(value, float)
        if edges.ndim != 1 or not len(edges) or not (np.diff(edges) > 0).all() or np.isnan(edges).any():
            raise FormulaError("age_bins= must be rising numbers, the left edges of the classes, as in [0, 1, 3].")
        return tuple(edges[edges < np.inf].tolist())
    return _transitions(value) if name == "transitions" else str(value)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if not isinstance(value, str | Real):
        raise TypeError(value)
    return value if isinstance(value, str) else float(value)


def _transitions(value: Any) -> dict[str, list[Any]]:
    table = pd.DataFrame(value).rename(columns={"stratum": "state", "tostratum": "tostate"})
    if not {"state", "tostate"} <= set(table.columns):
        raise FormulaError("transitions= needs columns 'state' and 'tostate', and one row for each move.")
    repeated = table.loc[table.duplicated(["state", "tostate"]), ["state", "tostate"]]
    if len(repeated):
        state, tostate = repeated.iloc[0]
        raise FormulaError(f"transitions= lists the move from {state} to {tostate} twice. Keep one row.")
    columns = {str(name): [None if pd.isna(x) else tidy(x) for x in table[name]] for name in table.columns}
    return columns | {name: [str(label) for label in columns[name]] for name in ("state", "tostate")}
