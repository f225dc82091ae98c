"""Splitting formula text into parameters, and a right-hand side into atoms and operators.

The terms are expanded from a skeleton such as ``v0 * v1``, so no library ever evaluates the user's text.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from crformula.errors import FormulaError
from crformula.formula.algebra import INCOMPLETE, Terms, expand
from crformula.formula.expression import Dialect, Expression
from crformula.formula.grammar import MOST_CHARACTERS, NAME, Unreadable, check_size, parse, tokenize
from crformula.formula.random_terms import RandomTerm, grouped_terms, spline_term

MOST_VARIABLES = 200
Formulas = str | Sequence[str] | Mapping[str, str] | None

_TOKEN = re.compile(rf"\s*(?:(?P<number>\d+\.?\d*(?![\w.]))|(?P<name>{NAME})|(?P<operator>\*\*|%in%|[-+*/:^()]))")
_VERSION_1_OPERATORS = {"^": "**", "%in%": ":"}
_REFUSALS = {
    "|": "A random effect stands in brackets as a term of its own, as in sex + (1|site). For 'or', write I(a | b).",
    "~": "Give one formula for each parameter, separated by ';'.",
    ".": "Name each variable: '.' is not supported, and numbers belong inside I() or offset().",
    "{": "Write arithmetic inside I(), as in I(x^2).",
    ",": "Join terms with '+', and separate formulas with ';'.",
}


@dataclass(frozen=True)
class RightSide:
    """`terms` number the `atoms`. In format version 1 the engine itself expanded the `skeleton`.

    The `random` terms are kept apart, but the straight line of each smooth is among the `terms`.
    """

    text: str
    skeleton: str
    atoms: tuple[Expression, ...]
    terms: Terms
    dialect: Dialect
    random: tuple[RandomTerm, ...] = ()

    @cached_property
    def variables(self) -> tuple[str, ...]:
        of_atoms = [name for atom in self.atoms for name in atom.variables]
        return tuple(dict.fromkeys([*of_atoms, *(name for term in self.random for name in term.variables)]))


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
    return list(_split_texts(tuple(texts)))


@lru_cache(maxsize=256)
def _split_texts(texts: tuple[str, ...]) -> tuple[tuple[str, str], ...]:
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
    return tuple(pairs)


def _cut(text: str, marks: str) -> list[str]:
    """The pieces between the marks that stand outside all brackets."""
    cuts = [at for at, mark, depth in _outside_quotes(text) if mark in marks and depth == 0]
    return [text[start + 1 : end] for start, end in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def _inside(piece: str, opening: str) -> str | None:
    """What stands between the brackets, if the piece is this opening and all that it encloses."""
    match = re.fullmatch(rf"\s*{opening}\s*\((.*)\)\s*", piece, re.DOTALL)
    return match[1] if match and all(depth >= 0 for _, _, depth in _outside_quotes(match[1])) else None


def _without_random_terms(text: str, dialect: Dialect) -> tuple[str, list[RandomTerm]]:
    """The fixed part of a right-hand side, in which each smooth leaves its line, and the random terms."""
    kept, random = [], []
    for summand in _cut(text, "+"):
        piece, *removed = _cut(summand, "-")
        bracketed, arguments = _inside(piece, ""), None if dialect.has_own_s else _inside(piece, "s")
        if bracketed is not None and len(sides := _cut(bracketed, "|")) > 1:
            nested = [_cut(level, ":") for level in _cut("|".join(sides[1:]), "/")]
            random += grouped_terms(sides[0], nested, dialect)
            piece = ""
        elif arguments is not None:
            random.append(spline_term(_cut(arguments, ","), dialect))
            x, *by = (_as_term(atom) for atom in random[-1].atoms)
            piece = f"{by[0]} + {by[0]}:{x}" if by else x
        elif not summand.strip():
            kept.append(summand)  # A stray '+' is reported with the rest.
            continue
        if piece or removed:
            kept.append("-".join([piece, *removed]))
    labels = [term.label for term in random]
    if repeated := [term.text for term in random if labels.count(term.label) > 1]:
        raise FormulaError(f"{repeated[0]} appears twice. Keep one.")
    return "+".join(kept) if kept else "1", random


def _as_term(atom: Expression) -> str:
    return atom.text if atom.function or atom.is_one_of(atom.variables) else f"I({atom.text})"


@lru_cache(maxsize=1024)
def parse_right_side(text: str, dialect: Dialect) -> RightSide:
    check_size(text)
    fixed, random = _without_random_terms(text, dialect)
    return replace(_parse_fixed_part(fixed, dialect), text=text.strip(), random=tuple(random))


def _parse_fixed_part(text: str, dialect: Dialect) -> RightSide:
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
