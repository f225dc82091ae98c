"""Splitting formula text into parameters, and a right-hand side into atoms and operators.

The libraries see only a skeleton such as ``v0 * v1``. They never evaluate the user's text.
"""

import ast
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from crformula.errors import FormulaError
from crformula.formula.expression import MOST_CHARACTERS, Expression, check_size

MOST_TERMS = 1000
MOST_VARIABLES = 200
Formulas = str | Sequence[str] | Mapping[str, str] | None

_TOKEN = re.compile(
    r"\s*(?:(?P<number>\d+\.?\d*(?![\w.]))|(?P<name>`[^`]+`|[^\W\d][\w.]*)|(?P<operator>\*\*|%in%|[-+*/:^()]))"
)
_OPERATORS = {"^": "**", "%in%": ":"}
_REFUSALS = {
    "|": "Random effects such as (1|x) are not supported. Use x as a fixed factor, or mixtures= or "
    "heterogeneity= for differences between animals. For 'or', write I(a | b).",
    "~": "Give one formula for each parameter, separated by ';'.",
    ".": "Name each variable: '.' is not supported, and numbers belong inside I() or offset().",
    "{": "Write arithmetic inside I(), as in I(x^2).",
    ",": "Join terms with '+', and separate formulas with ';'.",
}


@dataclass(frozen=True)
class RightSide:
    text: str
    skeleton: str
    atoms: tuple[Expression, ...]

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for atom in self.atoms for name in atom.variables))


def _outside_quotes(text: str, start: int = 0) -> Iterator[tuple[int, str, int]]:
    """Each character that is not in quotes, with its position and the depth of brackets after it."""
    depth, quote = 0, ""
    for at in range(start, len(text)):
        character = text[at]
        if quote:
            quote = "" if character == quote else quote
        elif character in "'\"`":
            quote = character
        else:
            depth += (character in "([") - (character in ")]")
            yield at, character, depth


def split_formulas(formulas: Formulas) -> list[tuple[str, str]]:
    """Each left side with its right side."""
    if isinstance(formulas, Mapping):
        formulas = [f"{left} ~ {str(right).strip().removeprefix('~')}" for left, right in formulas.items()]
    texts = [formulas] if isinstance(formulas, str) else [] if formulas is None else formulas
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise FormulaError(
            f"The formulas come first, as text such as 'phi ~ time; p ~ sex', but a {type(formulas).__name__} "
            "was given in their place."
        )
    parts: list[str] = []
    for text in texts:
        if len(text) > 10 * MOST_CHARACTERS:
            raise FormulaError(f"The formulas are too long: the limit is {10 * MOST_CHARACTERS:,} characters.")
        cuts = [at for at, mark, depth in _outside_quotes(text) if mark in ";\r\n" and depth <= 0]
        for start, end in zip([-1, *cuts], [*cuts, len(text)], strict=True):
            part = text[start + 1 : end].strip()
            if part and parts and "~" not in part and (parts[-1][-1] in "~+-*:/" or part[0] in "+-"):
                parts[-1] += " " + part
            elif part:
                parts.append(part)
    pairs = []
    for part in parts:
        left, tilde, right = (piece.strip() for piece in part.partition("~"))
        if not (left and tilde and right):
            raise FormulaError(
                f"'{part[:80]}' is not a formula. Write a parameter, '~' and its terms, as in 'p ~ time' or 'p ~ 1'."
            )
        pairs.append((left, right))
    return pairs


@lru_cache(maxsize=1024)
def parse_right_side(text: str) -> RightSide:
    check_size(text)
    atoms: dict[str, Expression] = {}
    tokens: list[str] = []
    at, text = 0, text.strip()
    while at < len(text):
        match = _TOKEN.match(text, at)
        if match is None:
            mark = text[at:].lstrip()[0]
            advice = _REFUSALS.get(mark, "Write arithmetic and comparisons inside I(), as in I(x > 0).")
            raise FormulaError(f"'{mark}' cannot stand there. {advice}")
        at = match.end()
        if match["name"]:
            if text[at:].lstrip().startswith("("):
                ends = (end for end, mark, depth in _outside_quotes(text, at) if mark == ")" and depth == 0)
                at = next(ends, -1) + 1
                if not at:
                    raise FormulaError(f"The bracket after '{match['name']}' is never closed.")
            atom = Expression(text[match.start("name") : at])
            atoms.setdefault(atom.identity, atom)
            tokens.append(f"v{list(atoms).index(atom.identity)}")
        else:
            token = match["number"] or match["operator"]
            tokens.append(_OPERATORS.get(token, token))
    skeleton = " ".join(tokens)
    _check_skeleton(skeleton)
    return RightSide(text, skeleton, tuple(atoms.values()))


def _check_skeleton(skeleton: str) -> None:
    """Refuse what the libraries would misread, or take for ever to expand."""
    if len(re.findall(r"\w+", skeleton)) > MOST_VARIABLES:
        raise FormulaError(f"It is too long: the limit is {MOST_VARIABLES} variables.")
    if re.search(r"[-+*/:] [-+]", skeleton.replace("+ - 1", "- 1")):
        raise FormulaError("Two operators stand side by side. Remove one.")
    try:
        tree = ast.parse(skeleton.replace(":", "@"), mode="eval").body
    except (SyntaxError, ValueError, MemoryError, RecursionError):
        raise FormulaError("It is incomplete: check the brackets, and join terms with '+', '*' or ':'.") from None
    if _most_terms(tree, additive=True) > MOST_TERMS:
        raise FormulaError(f"It expands to too many terms: the limit is {MOST_TERMS}. Drop some interactions.")


def _most_terms(node: ast.expr, additive: bool) -> int:
    count = 0
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        count, node = count + _most_terms(node.right, additive), node.left
    match node:
        case ast.Name():
            return count + 1
        case ast.Constant(value=int(0 | 1)) if additive:
            return count + 1
        case ast.UnaryOp(operand=ast.Constant(value=1)) if additive:
            return count + 1
        case ast.Constant():
            raise FormulaError("Only 0 and 1 can be terms. Put other numbers inside I() or offset().")
        case ast.BinOp(op=ast.Pow(), left=ast.BinOp() as base, right=ast.Constant(value=int(power))) if power:
            terms = _most_terms(base, False)
            return count + min(terms ** min(power, 20), MOST_TERMS + 1) + (power > 20) * MOST_TERMS
        case ast.BinOp(op=ast.Pow()):
            raise FormulaError(
                "Outside a call, '^' crosses the terms of a sum, as in (a + b)^2. For a power write I(x^2)."
            )
        case ast.BinOp(op=operator, left=left, right=right) if not isinstance(operator, ast.FloorDiv):
            a, b = _most_terms(left, False), _most_terms(right, False)
            return count + {ast.Mult: a + b + a * b, ast.MatMult: a * b}.get(type(operator), a + b)
    raise FormulaError("It is incomplete: check the brackets, and join terms with '+', '*' or ':'.")
