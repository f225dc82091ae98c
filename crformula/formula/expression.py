"""A small interpreter for the inside of a term or a condition, in R or Python spelling.

It knows arithmetic, comparisons and calls to listed functions, and nothing else. So a formula
from a saved file, or from a stranger, cannot run code.
"""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from crformula.errors import FormulaError
from crformula.formula.calls import Function, Kind, call_own, find_function
from crformula.formula.factors import CONTRASTS, Site
from crformula.formula.functions import CONSTANTS, Column, Unusable, is_column, numbers, plain
from crformula.formula.grammar import (
    Call,
    Chain,
    Constant,
    Name,
    Node,
    Unary,
    Unreadable,
    Vector,
    check_size,
    names_in,
    nodes_in,
    parse,
    tokenize,
)
from crformula.formula.operators import PREFIXES, apply_chain, elementwise
from crformula.formula.transforms import Fitted

_MAKE_FACTORS = ("factor", "as.factor", "C")
_OTHER_CONTRASTS = ("Helmert", "Poly", "Diff", "contr.helmert", "contr.poly")

# For some variables: their values wherever a transform should learn from, and each value's weight.
Sampler = Callable[[tuple[str, ...]], tuple[Mapping[str, Column], np.ndarray]]


@dataclass(frozen=True)
class Dialect:
    """What the reading of a formula depends on, besides its text."""

    version_1: bool = False
    # A function of the user's that is called `first` or `s` takes the place of ours.
    has_own_first: bool = False
    has_own_s: bool = False

    @classmethod
    def of(cls, version_1_rules: bool, context: Mapping[str, Any]) -> "Dialect":
        return cls(version_1_rules, callable(context.get("first")), callable(context.get("s")))


@dataclass
class Memory:
    """The user's functions, and what transforms such as `scale` learned from the fitted data.

    `took_labels` lists each term and function that read a factor's labels where R reads its codes. With
    `take_codes` they follow R.
    """

    context: Mapping[str, Any]
    sampler: Sampler | None = None
    take_codes: bool = False
    learned: dict[tuple[str, ...], Any] = field(default_factory=dict)
    took_labels: dict[str, str] = field(default_factory=dict)


class Expression:
    """One parsed atom or condition."""

    def __init__(self, text: str, dialect: Dialect = Dialect()) -> None:  # noqa: B008
        check_size(text)
        self.text, self.dialect = " ".join(text.split()), dialect
        tokens = tokenize(text, dialect.version_1)
        self.identity = repr(tokens)
        try:
            written = parse(tokens)
        except Unreadable:
            hint = " Compare with '==', not '='." if re.search(r"[^=!<>]=[^=]", text) else ""
            if re.search(r"[\w)]\[", text):
                hint = " Formulas have no indexing with []."
            raise FormulaError(f"Cannot read '{self.text}': check its brackets, quotes and commas.{hint}") from None
        self.tree = self._with_names_settled(written)
        self.variables = tuple(dict.fromkeys(names_in(self.tree)))
        self.function = written.function if isinstance(written, Call) else None
        self.label = written.name if isinstance(written, Name) else self.text

    def _with_names_settled(self, node: Node) -> Node:
        """Q("a b") and first(mass) are variables, and the Sum of C(x, Sum) is a function."""
        settle = self._with_names_settled
        match node:
            case Unary():
                return replace(node, operand=settle(node.operand))
            case Vector() | Chain():
                return replace(node, operands=tuple(map(settle, node.operands)))
            case Call("Q", (Constant(name),), ()):
                return Name(str(name))
            case Call("first", args, options) if not self.dialect.has_own_first:
                if options or len(args) != 1 or not isinstance(variable := settle(args[0]), Name):
                    raise FormulaError(f"In '{self.text}', first() takes one covariate's name, as in log(first(mass)).")
                return Name(f"first({variable.name})")
            case Call(function, args, options):
                if function in _MAKE_FACTORS:
                    args = (*args[:1], *map(self._as_contrast, args[1:]))
                    options = tuple((key, self._as_contrast(x) if "contr" in key else x) for key, x in options)
                return Call(function, tuple(map(settle, args)), tuple((key, settle(x)) for key, x in options))
        return node

    def _as_contrast(self, node: Node) -> Node:
        if isinstance(node, Name) and node.name in _OTHER_CONTRASTS:
            raise FormulaError(f"In '{self.text}', the contrasts are Treatment and Sum. Either fits the same model.")
        return Call(node.name, (), ()) if isinstance(node, Name) and node.name in CONTRASTS else node

    @property
    def has_operators_only(self) -> bool:
        """Without functions, its value in one place cannot depend on the values elsewhere."""
        return not any(isinstance(node, Call) for node in nodes_in(self.tree))

    def is_one_of(self, variables: Collection[str]) -> bool:
        """Whether it is one of these variables, bare or inside I()."""
        node = self.tree
        while isinstance(node, Call) and node.function == "I" and node.args:
            node = node.args[0]
        return isinstance(node, Name) and node.name in variables

    def variables_used_as_labels(self, own_functions: Collection[str]) -> set[str]:
        """Those that have a meaning only at their fitted values, as in interaction(sex, k)."""
        labels: list[Node] = []
        for node in nodes_in(self.tree):
            match node:
                case Call("interaction" | "paste" | "paste0" as name, args) if name not in own_functions:
                    labels += args
                case Call("as.integer" as name, (Call("factor" | "as.factor", args),)) if name not in own_functions:
                    labels += args[:1]
        return {node.name for node in labels if isinstance(node, Name)}

    def require_variable(self, known: Collection[str]) -> None:
        """In MARK's notation T is a trend, so it must not pass as R's TRUE where nothing else varies."""
        if self.variables and all(name in CONSTANTS and name not in known for name in self.variables):
            advice = " For a trend over time, write Time." if "T" in self.variables else ""
            raise FormulaError(f"'{self.variables[0]}' is a constant, and no variable has that name.{advice}")

    def evaluate(self, columns: Mapping[str, Column], memory: Memory) -> Any:
        try:
            with np.errstate(all="ignore"):
                return _Evaluation(self, columns, memory).value(self.tree)
        except Unusable as error:
            raise FormulaError(f"Cannot work out '{self.text}': {error}.") from None
        except FormulaError:
            raise
        except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError):
            raise FormulaError(
                f"Cannot work out '{self.text}': its parts do not fit together. Check that each is a number, a "
                "label or a list, as its place needs."
            ) from None


@dataclass(frozen=True)
class _Evaluation:
    """An expression at work on some columns."""

    expression: Expression
    columns: Mapping[str, Column]
    memory: Memory

    @property
    def _version_1(self) -> bool:
        return self.expression.dialect.version_1

    def value(self, node: Node) -> Any:
        match node:
            case Constant(value):
                return value
            case Name(name):
                return self._named(name)
            case Vector(items):
                return [self.value(item) for item in items]
            case Unary(mark, operand):
                return elementwise(PREFIXES[mark], [self.value(operand)], self._version_1)
            case Chain(marks, operands):
                return apply_chain(marks, [self.value(operand) for operand in operands], self._version_1)
        if callable(self.memory.context.get(node.function)):
            options = {key: self._for_own_function(item) for key, item in node.options}
            args = [self._for_own_function(item) for item in node.args]
            answer = call_own(node.function, self.memory.context[node.function], args, options)
            return (
                answer if self._version_1 or any(name in self.columns for name in names_in(node)) else answer.tolist()
            )
        return self._call(node, find_function(node.function, self._version_1, self.memory.context))

    def _named(self, name: str) -> Any:
        if name in self.columns:
            return self.columns[name]
        if name in CONSTANTS and (name not in self.memory.context or callable(self.memory.context[name])):
            return CONSTANTS[name]
        value = self.memory.context[name]
        if self._version_1 or isinstance(value, str | Mapping) or getattr(value, "ndim", None) == 0:
            return value
        return list(value) if isinstance(value, Collection) else value

    def _for_own_function(self, node: Node) -> Any:
        """Whatever is in the context goes to the user's function as it is."""
        if isinstance(node, Name) and node.name not in self.columns and node.name in self.memory.context:
            return self.memory.context[node.name]
        return plain(self.value(node))

    def _call(self, node: Call, function: Function) -> Any:
        written = function.match(node.args, node.options)
        values = {key: self.value(item) for key, item in written.items()}
        if function.kind is Kind.ELEMENTWISE:
            return elementwise(
                lambda *aligned: function.call(dict(zip(values, aligned, strict=True))),
                list(values.values()),
                self._version_1,
            )
        if function.kind is Kind.AT_A_SITE:
            site = Site(lambda place: self._fitted(written[function.parameter_at(place)], function)[0], self._as_in_r)
            return function.call(values, site)
        if function.kind is Kind.PLAIN:
            return function.call(values)
        key = self.expression.identity, "transform", repr(node)
        if key not in self.memory.learned:
            self.memory.learned[key] = function.call(values | {"x": self._learned_from(written["x"], function)})
        return self.memory.learned[key](np.atleast_1d(numbers(values["x"])))

    def _as_in_r(self, function: str) -> bool:
        self.memory.took_labels[self.expression.text] = function
        return self.memory.take_codes

    def _fitted(self, node: Node, function: Function) -> tuple[Any, np.ndarray]:
        """An argument's values in the fitted data, and their weights."""
        key = self.expression.identity, "argument", repr(node)
        if key not in self.memory.learned:
            if self.memory.sampler is None:
                raise Unusable(f"here {function.name}() needs all of a variable's values, so it belongs in a formula")
            columns, weights = self.memory.sampler(tuple(dict.fromkeys(names_in(node))))
            self.memory.learned[key] = replace(self, columns=columns).value(node), weights
        return self.memory.learned[key]

    def _learned_from(self, node: Node, function: Function) -> Fitted:
        value, weights = self._fitted(node, function)
        x = numbers(value)
        if isinstance(value, list) and not self._version_1:
            weights = np.ones(len(value))
        elif is_column(value) and x.ndim > 1:
            raise Unusable(f"{function.name}() takes one column")
        x = np.broadcast_to(x, weights.shape)
        known = np.isfinite(x)
        if not known.any():
            raise Unusable(f"{function.name}() is given no finite value")
        return Fitted(x[known], weights[known])
