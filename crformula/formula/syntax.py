"""Splitting formula text into parameters, and a right-hand side into atoms and operators.

The terms are expanded from a skeleton such as ``v0 * v1``, so no library ever evaluates the user's text.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from crformula.errors import FormulaError
from crformula.formula.algebra import INCOMPLETE, Terms, expand
from crformula.formula.expression import Dialect, Expression
from crformula.formula.grammar import MOST_CHARACTERS, NAME, Unreadable, check_size, parse, tokenize

MOST_VARIABLES = 200
Formulas = str | Sequence[str] | Mapping[str, str] | None

_TOKEN = re.compile(rf"\s*(?:(?P<number>\d+\.?\d*(?![\w.]))|(?P<name>{NAME})|(?P<operator>\*\*|%in%|[-+*/:^()]))")
_VERSION_1_OPERATORS = {"^": "**", "%in%": ":"}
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
    """`terms` number the `atoms`. In format version 1 the engine itself expanded the `skeleton`."""

    text: str
    skeleton: str
    atoms: tuple[Expression, ...]
    terms: Terms
    dialect: Dialect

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
    if formulas is None:
        return []
    texts = [formulas] if isinstance(formulas, str) else formulas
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
def parse_right_side(text: str, dialect: Dialect) -> RightSide:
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
            atom = Expression(text[match.start("name") : at], dialect)
            atoms.setdefault(atom.identity, atom)
            tokens.append(f"v{list(atoms).index(atom.identity)}")
        else:
            token = match["number"] or match["operator"]
            tokens.append(_VERSION_1_OPERATORS.get(token, token) if dialect.version_1 else token)
    skeleton = " ".join(tokens)
    return RightSide(text, skeleton, tuple(atoms.values()), _expand(skeleton), dialect)


def _expand(skeleton: str) -> Terms:
    if len(re.findall(r"v?\d+", skeleton)) > MOST_VARIABLES:
        raise FormulaError(f"It is too long: the limit is {MOST_VARIABLES} variables.")
    if re.search(r"[-+*/:%] [-+]", re.sub(r"\+ - 1\b", "- 1", skeleton)):
        raise FormulaError("Two operators stand side by side. Remove one.")
    try:
        return expand(parse(tokenize(skeleton)))
    except Unreadable:
        raise FormulaError(INCOMPLETE) from None
