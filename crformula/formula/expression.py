"""A small interpreter for the inside of a term or a condition, in R or Python spelling.

It knows arithmetic, comparisons and calls to listed functions, and nothing else. So a formula
from a saved file, or from a stranger, cannot run code.
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from crformula.errors import FormulaError, suggest
from crformula.formula.functions import FUNCTIONS, LEARNERS, Factor, NamesInOrder, factor, plain

MOST_CHARACTERS = 5000
MOST_NESTING = 20

_PIECE = re.compile(
    r"""(?P<text>'[^'\\]*'|"[^"\\]*")|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)L?"""
    r"""|(?P<name>`[^`]+`|[^\W\d][\w.]*)|(?P<mark>%in%|%%|&&|\|\||[!=<>]=|\*\*|//|\s+|.)""",
    re.DOTALL,
)
_SPELLINGS = {
    "^": "**", "%in%": "in", "%%": "%", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not",
    "TRUE": "True", "FALSE": "False", "NULL": "None",
    **{word: word for word in ("and", "or", "not", "in", "True", "False", "None")},
}  # fmt: skip
_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.Pow: np.power, ast.Mod: np.mod, ast.FloorDiv: np.floor_divide,
}  # fmt: skip
_COMPARISONS: dict[type, Any] = {
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le,
    ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip
_CONTRAST_NAMES = {"Sum", "Treatment", "contr.sum", "contr.treatment"}

Column = np.ndarray | Factor
# For some variables: their values wherever a transform should learn from, and each value's weight.
Sampler = Callable[[tuple[str, ...]], tuple[Mapping[str, Column], np.ndarray]]


def check_size(text: str) -> None:
    if len(text) > MOST_CHARACTERS:
        raise FormulaError(f"It is too long: the limit is {MOST_CHARACTERS:,} characters.")
    depth = 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if depth > MOST_NESTING:
            raise FormulaError(f"Its brackets are nested too deeply: the limit is {MOST_NESTING} levels.")


@dataclass
class Memory:
    """The user's functions, and what transforms such as `scale` learned from the fitted data."""

    context: Mapping[str, Any]
    learned: dict[tuple[str, int], Any]
    sampler: Sampler | None = None


class Expression:
    """One parsed atom or condition."""

    def __init__(self, text: str) -> None:
        check_size(text)
        self.text = " ".join(text.split())
        self._names: list[str] = []
        source = " ".join(self._translate(piece) for piece in _PIECE.finditer(text)).strip()
        self.identity = f"{source.split()} {self._names}"
        try:
            self._tree = ast.parse(source, mode="eval").body
            self.variables = self._variables(self._tree, 0)
        except (SyntaxError, MemoryError, RecursionError):
            hint = " Compare with '==', not '='." if re.search(r"[^=!<>]=[^=]", text) else ""
            raise FormulaError(f"Cannot read '{self.text}': check its brackets, quotes and commas.{hint}") from None
        self.function = self._name(self._tree.func) if isinstance(self._tree, ast.Call) else None
        self.label = self.variables[0] if isinstance(self._tree, ast.Name) else self.text

    def _translate(self, piece: re.Match[str]) -> str:
        token = piece[0]
        if token in _SPELLINGS:
            return _SPELLINGS[token]
        if piece["text"]:
            return ascii(token[1:-1])
        if piece["number"]:
            return repr(min(float(piece["number"]), 1e308))
        if piece["name"]:
            self._names.append(token.strip("`"))
            return f"n{len(self._names) - 1}"
        if token.isspace():
            return ""
        if len(token) == 2 or token in "+-*/%<>=,()[]":
            return token
        raise FormulaError(f"'{token}' cannot stand in '{self.text}'. Check its quotes and operators.")

    def _name(self, node: ast.expr | str | None) -> str:
        if not isinstance(node, ast.Name | str):
            raise FormulaError(f"Cannot read '{self.text}': only named functions can be called.")
        return self._names[int((node if isinstance(node, str) else node.id)[1:])]

    def _variables(self, node: ast.AST, depth: int) -> tuple[str, ...]:
        if depth > 10 * MOST_NESTING:
            raise FormulaError(f"'{self.text[:40]}...' is too long: split it into several terms.")
        if isinstance(node, ast.Name):
            return (self._name(node),)
        if isinstance(node, ast.Call):
            if self._name(node.func) == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
                return (str(node.args[0].value),)
            for at, arg in enumerate(node.args):
                # C(x, Sum) means C(x, Sum()); anywhere else such a name is a column's.
                if (
                    at
                    and isinstance(arg, ast.Name)
                    and FUNCTIONS.get(self._name(node.func)) is factor
                    and self._name(arg) in _CONTRAST_NAMES
                ):
                    node.args[at] = ast.Call(arg, [], [])
            children: list[ast.AST] = [*node.args, *node.keywords]
        else:
            children = list(ast.iter_child_nodes(node))
        return tuple(dict.fromkeys(name for child in children for name in self._variables(child, depth + 1)))

    def evaluate(self, columns: Mapping[str, Column], memory: Memory) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self._value(self._tree, columns, memory)
        except FormulaError:
            raise
        except Exception as error:  # The user's own functions may raise anything.
            raise FormulaError(f"Cannot work out '{self.text}': {error}") from error

    def _value(self, node: ast.expr, columns: Mapping[str, Column], memory: Memory) -> Any:
        def value(child: ast.expr) -> Any:
            return self._value(child, columns, memory)

        def number(child: ast.expr) -> np.ndarray:
            return np.asarray(plain(value(child), numeric=True), float)

        match node:
            case ast.Constant():
                return node.value
            case ast.Name():
                name = self._name(node)
                return columns[name] if name in columns else memory.context[name]
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [value(item) for item in items]
            case ast.UnaryOp(op=ast.Not()):
                return number(node.operand) == 0
            case ast.UnaryOp():
                return -number(node.operand) if isinstance(node.op, ast.USub) else number(node.operand)
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                return _ARITHMETIC[type(node.op)](number(node.left), number(node.right))
            case ast.BoolOp():
                join = np.logical_and if isinstance(node.op, ast.And) else np.logical_or
                return reduce(join, map(number, node.values))
            case ast.Compare():
                sides = [value(side) for side in (node.left, *node.comparators)]
                return reduce(np.logical_and, map(_compare, node.ops, sides, sides[1:]))
            case ast.Call():
                return self._call(node, columns, memory)
        raise FormulaError(f"'{self.text}' uses something that formulas do not have. Pass a function in context=.")

    def _call(self, node: ast.Call, columns: Mapping[str, Column], memory: Memory) -> Any:
        name = self._name(node.func)
        args = [self._value(arg, columns, memory) for arg in node.args]
        options = {self._name(key.arg): self._value(key.value, columns, memory) for key in node.keywords}
        if callable(memory.context.get(name)):
            return _call_own(
                name, memory.context[name], [*map(plain, args)], {key: plain(v) for key, v in options.items()}
            )
        if name == "Q":
            return columns[args[0]]
        name = name.removeprefix("np.").removeprefix("numpy.")
        options = {key.replace(".", "_"): value for key, value in options.items()}
        if name in FUNCTIONS:
            return FUNCTIONS[name](*args, **options)
        if name not in LEARNERS:
            raise FormulaError(
                f"There is no function '{name}'. Pass your own in context={{'{name}': ...}}. "
                + suggest(name, [*LEARNERS, *FUNCTIONS, *memory.context])
            )
        key = self.identity, node.col_offset
        if key not in memory.learned:
            if memory.sampler is None or not node.args:
                raise FormulaError(f"{name}() in '{self.text}' needs a variable, and belongs in a formula.")
            sample, weights = memory.sampler(self._variables(node.args[0], 0))
            x = np.asarray(plain(self._value(node.args[0], sample, memory), numeric=True), float)
            x = np.broadcast_to(x, weights.shape)
            known = np.isfinite(x)
            memory.learned[key] = LEARNERS[name](x[known], weights[known], *args[1:], **options)
        return memory.learned[key](np.asarray(plain(args[0], numeric=True), float))


def _call_own(name: str, function: Callable[..., Any], args: list[Any], options: dict[str, Any]) -> Any:
    """Call a user's function, and refuse one whose answer for a value depends on the other values.

    It sees distinct values, not animals, and new ones in predictions, so a mean inside it would be wrong.
    """

    def on(rows: slice) -> np.ndarray:
        def cut(value: Any) -> Any:
            return value[rows].copy() if isinstance(value, np.ndarray) and value.shape == (size,) else value

        return np.asarray(function(*map(cut, args), **{key: cut(value) for key, value in options.items()}))

    size = max(
        (len(arg) for arg in (*args, *options.values()) if isinstance(arg, np.ndarray) and arg.ndim == 1), default=0
    )
    whole = on(slice(None))
    for rows in (slice(size // 2), slice(size // 2, None)) if size > 1 and whole.shape[:1] == (size,) else ():
        part = on(rows)
        same = part.shape == whole[rows].shape and (
            np.allclose(part, whole[rows], equal_nan=True) if whole.dtype.kind == "f" else (part == whole[rows]).all()
        )
        if not same:
            raise FormulaError(
                f"{name}() must treat each value on its own, but its answer depends on the others. Use scale(), "
                "center(), mean() or sd() in the formula, or put the constants into the function."
            )
    return whole


def _compare(operation: ast.cmpop, left: Any, right: Any) -> Any:
    if isinstance(operation, ast.In | ast.NotIn):
        choices = right if isinstance(right, list) else [right]
        found = reduce(np.logical_or, (_compare(ast.Eq(), left, choice) for choice in choices))
        return found if isinstance(operation, ast.In) else ~found
    orders = [side.levels for side in (left, right) if isinstance(side, Factor)]
    if orders and isinstance(orders[0], NamesInOrder):
        left, right = orders[0].places(left), orders[0].places(right)
    left, right = np.asarray(plain(left)), np.asarray(plain(right))
    if (left.dtype.kind == "U") != (right.dtype.kind == "U"):
        # States are text even when they look like numbers, and occasions are numbers even when quoted.
        try:
            left, right = left.astype(float), right.astype(float)
        except ValueError:
            raise ValueError("it compares text with a number. Put text in quotes, as in state == 'A'") from None
    return _COMPARISONS[type(operation)](left, right)
