"""Text to a tree, with the precedence that R gives its operators.

Python's spellings (`%`, `//`, `in`) bind as they do in Python, which is more loosely than `%%`, `%/%` and `%in%`.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum, auto

from crformula.errors import FormulaError

MOST_CHARACTERS = 5000
MOST_NESTING = 20
MOST_DEPTH = 200


@dataclass(frozen=True)
class Constant:
    value: float | str | bool | None


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Vector:
    operands: tuple["Node", ...]


@dataclass(frozen=True)
class Unary:
    operator: str
    operand: "Node"


@dataclass(frozen=True)
class Chain:
    """Operands joined by operators that bind equally tightly, such as ``a + b - c`` or ``0 < x <= 5``."""

    operators: tuple[str, ...]
    operands: tuple["Node", ...]


@dataclass(frozen=True)
class Call:
    function: str
    args: tuple["Node", ...]
    options: tuple[tuple[str, "Node"], ...]


Node = Constant | Name | Vector | Unary | Chain | Call


class Binding(IntEnum):
    """From the loosest to the tightest."""

    OR = auto()
    AND = auto()
    NOT = auto()
    COMPARISON = auto()
    SUM = auto()
    PRODUCT = auto()
    PERCENT = auto()
    COLON = auto()
    SIGN = auto()
    POWER = auto()


BINDINGS = {
    "|": Binding.OR,
    "&": Binding.AND,
    **dict.fromkeys(("==", "!=", "<", "<=", ">", ">=", "in", "not in"), Binding.COMPARISON),
    **dict.fromkeys(("+", "-"), Binding.SUM),
    **dict.fromkeys(("*", "/", "%", "//"), Binding.PRODUCT),
    **dict.fromkeys(("%%", "%/%", "%in%"), Binding.PERCENT),
    ":": Binding.COLON,
    "^": Binding.POWER,
}
_PREFIXES = {"!": Binding.NOT, "-": Binding.SIGN, "+": Binding.SIGN}
_CLOSERS = {"(": ")", "[": "]"}
_SPELLINGS = {"**": "^", "and": "&", "&&": "&", "or": "|", "||": "|", "not": "!", "in": "in"}
_VERSION_1_SPELLINGS = _SPELLINGS | {"%%": "%", "%in%": "in"}
_LITERALS = {"TRUE": True, "True": True, "FALSE": False, "False": False, "NULL": None, "None": None}

NAME = r"`[^`]+`|(?:(?:base|stats|splines)::)?[^\W\d][\w.]*"
_PIECE = re.compile(
    r"""(?P<text>'[^'\\]*'|"[^"\\]*")|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)L?"""
    rf"""|(?P<name>{NAME})|%in%|%/%|%%|&&|\|\||[!=<>]=|\*\*|//|\S"""
)

# An operator or bracket is its own text.
Token = Constant | Name | str


def check_size(text: str) -> None:
    if len(text) > MOST_CHARACTERS:
        raise FormulaError(f"It is too long: the limit is {MOST_CHARACTERS:,} characters.")
    depth = 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if depth > MOST_NESTING:
            raise FormulaError(f"Its brackets are nested too deeply: the limit is {MOST_NESTING} levels.")


def tokenize(text: str, version_1: bool = False) -> list[Token]:
    """Format version 1 read `%%` and `%in%` as Python's `%` and `in`."""
    spellings = _VERSION_1_SPELLINGS if version_1 else _SPELLINGS
    tokens: list[Token] = []
    for piece in _PIECE.finditer(text):
        word = piece[0]
        if spellings.get(word) == "in" and tokens[-1:] == ["!"]:
            tokens[-1] = "not in"
        elif word in spellings:
            tokens.append(spellings[word])
        elif word in _LITERALS:
            tokens.append(Constant(_LITERALS[word]))
        elif piece["text"]:
            tokens.append(Constant(word[1:-1]))
        elif piece["number"]:
            tokens.append(Constant(min(float(piece["number"]), 1e308)))
        elif piece["name"]:
            tokens.append(Name(word[1:-1] if word.startswith("`") else word.rpartition("::")[2]))
        elif word in BINDINGS or word in "!=,()[]":
            tokens.append(word)
        else:
            raise FormulaError(f"'{word}' cannot stand in '{text}'. Check its quotes and operators.")
    return tokens


class Unreadable(Exception):
    """The tokens do not make an expression."""


def parse(tokens: list[Token]) -> Node:
    parser = _Parser(tokens)
    tree = parser.expression()
    if parser.upcoming is not None:
        raise Unreadable
    return tree


class _Parser:
    """Precedence climbing: an operand takes every following operator that binds more tightly than its own."""

    def __init__(self, tokens: list[Token]) -> None:
        self._left = tokens[::-1]
        self._depth = 0

    @property
    def upcoming(self) -> Token | None:
        return self._left[-1] if self._left else None

    def _accept(self, mark: str) -> bool:
        found = self.upcoming == mark
        if found:
            self._left.pop()
        return found

    def _binding(self) -> int:
        return BINDINGS.get(self.upcoming, 0) if isinstance(self.upcoming, str) else 0

    def expression(self, tighter_than: int = 0) -> Node:
        self._depth += 1
        if self._depth > MOST_DEPTH:
            raise Unreadable
        tree = self._operand()
        while (binding := self._binding()) > tighter_than:
            operators, operands = [], [tree]
            while self._binding() == binding:
                operators.append(str(self._left.pop()))
                # Powers group from the right.
                operands.append(self.expression(Binding.SIGN if binding == Binding.POWER else binding))
            tree = Chain(tuple(operators), tuple(operands))
        self._depth -= 1
        return tree

    def _operand(self) -> Node:
        token = self._left.pop() if self._left else None
        if isinstance(token, Name) and self._accept("("):
            return self._call(token.name)
        if isinstance(token, Name | Constant):
            return token
        if token in _PREFIXES:
            return Unary(token, self.expression(_PREFIXES[token]))
        if token not in _CLOSERS:
            raise Unreadable
        items: list[Node] = []
        while not self._accept(_CLOSERS[token]):
            items.append(self.expression())
            if token == "(" and len(items) == 1 and self._accept(")"):
                return items[0]
            self._end_item(_CLOSERS[token])
        return Vector(tuple(items))

    def _call(self, function: str) -> Call:
        args, options = [], {}
        while not self._accept(")"):
            item = self.expression()
            if isinstance(item, Name) and item.name not in options and self._accept("="):
                options[item.name] = self.expression()
            else:
                args.append(item)
            self._end_item(")")
        return Call(function, tuple(args), tuple(options.items()))

    def _end_item(self, closer: str) -> None:
        if not self._accept(",") and self.upcoming != closer:
            raise Unreadable


def nodes_in(node: Node) -> Iterator[Node]:
    """A node and all those below it, in the order written."""
    yield node
    below: tuple[Node, ...] = ()
    match node:
        case Unary(_, operand):
            below = (operand,)
        case Vector(operands) | Chain(_, operands):
            below = operands
        case Call(_, args, options):
            below = (*args, *dict(options).values())
    for child in below:
        yield from nodes_in(child)


def names_in(node: Node) -> list[str]:
    """The names that stand for values."""
    return [item.name for item in nodes_in(node) if isinstance(item, Name)]
