"""R's algebra of terms: what a right-hand side expands to, and which factors keep every level.

The operators are those of Wilkinson and Rogers (1973); the coding rule is that of Chambers and Hastie (1992, 2.4.1).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

from crformula.errors import FormulaError
from crformula.formula.grammar import Chain, Constant, Name, Node, Unary, names_in

MOST_TERMS = 1000
INCOMPLETE = "It is incomplete: check the brackets, and join terms with '+', '*' or ':'."

# The atoms that a term multiplies.
Term = frozenset[int]
# The atoms that a block of columns multiplies, each with whether it drops its reference level.
Block = tuple[tuple[int, bool], ...]


@dataclass(frozen=True)
class Terms:
    """Lower orders come first."""

    intercept: bool
    terms: tuple[Term, ...]


def expand(tree: Node) -> Terms:
    """The terms of a tree whose names are v0, v1 and so on."""
    expansion = _Expansion()
    terms = expansion.terms(tree, adding=True)
    return Terms(expansion.intercept, tuple(sorted(terms, key=len)))


class _Expansion:
    """The last 0 or 1 settles the intercept of the whole formula, whatever brackets it stands in."""

    def __init__(self) -> None:
        self.intercept = True

    def terms(self, node: Node, adding: bool) -> list[Term]:
        match node:
            case Name(name):
                return [frozenset([int(name[1:])])]
            case Constant(0 | 1 as value):
                self.intercept = bool(value) == adding
                return []
            case Constant():
                raise FormulaError("Only 0 and 1 can be terms. Put other numbers inside I() or offset().")
            case Unary("+", operand):
                return self.terms(operand, adding)
            case Unary("-", Constant() as operand):
                return self.terms(operand, not adding)
            case Unary():
                raise FormulaError("'-' removes a term from those before it, and there are none. For a sign, use I().")
            case Chain(("^",), (Chain() as base, Constant(float(power)))) if power.is_integer() and power >= 1:
                return _power(self._factor(base, adding), int(power))
            case Chain(("^",)):
                raise FormulaError(
                    "Outside a call, '^' crosses the terms of a sum, as in (a + b)^2. For a power write I(x^2)."
                )
            case Chain(marks, operands) if marks[0] in ("+", "-"):
                return self._sum(marks, operands, adding)
            case Chain(marks, operands):
                terms = self._factor(operands[0], adding)
                for mark, operand in zip(marks, operands[1:], strict=True):
                    terms = _PRODUCTS[mark](terms, self._factor(operand, adding))
                return terms
        raise FormulaError(INCOMPLETE)

    def _sum(self, marks: Sequence[str], operands: Sequence[Node], adding: bool) -> list[Term]:
        terms = self.terms(operands[0], adding)
        for mark, operand in zip(marks, operands[1:], strict=True):
            if mark == "+":
                terms = _distinct([*terms, *self.terms(operand, adding)])
            else:
                removed = set(self.terms(operand, not adding))
                terms = [term for term in terms if term not in removed]
        return terms

    def _factor(self, node: Node, adding: bool) -> list[Term]:
        terms = self.terms(node, adding)
        if not names_in(node):
            raise FormulaError("Only 0 and 1 can be terms, and only in a sum. Put arithmetic inside I() or offset().")
        return terms


def _distinct(terms: Iterable[Term]) -> list[Term]:
    found: dict[Term, None] = {}
    for term in terms:
        found[term] = None
        if len(found) > MOST_TERMS:
            raise FormulaError(f"It expands to too many terms: the limit is {MOST_TERMS}. Drop some interactions.")
    return list(found)


def _interact(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct(a | b for a in left for b in right)


def _cross(left: list[Term], right: list[Term]) -> list[Term]:
    # In R, nothing crossed with something is nothing.
    return _distinct([*left, *right, *_interact(left, right)]) if left else []


def _within(inner: list[Term], outer: list[Term]) -> list[Term]:
    """Each inner term within all the outer variables together: x %in% (a + b) is x:a:b."""
    return _interact(inner, [frozenset().union(*outer)])


def _nest(outer: list[Term], inner: list[Term]) -> list[Term]:
    return _distinct([*outer, *_within(inner, outer)]) if outer else []


def _power(base: list[Term], power: int) -> list[Term]:
    terms = base
    for _ in range(power - 1):
        terms, before = _interact(base, terms), terms
        if len(terms) == len(before):
            break
    return terms


_PRODUCTS = {":": _interact, "*": _cross, "%in%": _within, "/": _nest}


def coded_as_in_r(model: Terms, is_factor: Sequence[bool]) -> tuple[Block, ...]:
    """A factor drops its reference level where the rest of its term is part of an earlier term.

    Without an intercept, the first factor of all keeps every level.
    """
    blocks: list[Block] = [()] if model.intercept else []
    lacks_constant = not model.intercept
    for place, term in enumerate(model.terms):
        block = []
        for atom in sorted(term):
            rest = term - {atom}
            reduced = is_factor[atom] and (not rest or any(rest <= earlier for earlier in model.terms[:place]))
            if is_factor[atom] and lacks_constant:
                reduced = lacks_constant = False
            block.append((atom, reduced))
        blocks.append(tuple(block))
    return tuple(blocks)


def effects(blocks: Iterable[Block], is_factor: Sequence[bool]) -> set[Term]:
    """The products of contrasts and numbers that some blocks span. Codings with the same effects are one model."""
    found: set[Term] = set()
    for block in blocks:
        # A factor that keeps every level spans the constant as well as its contrasts.
        choices = [[(), (atom,)] if is_factor[atom] and not reduced else [(atom,)] for atom, reduced in block]
        found.update(frozenset(sum(choice, ())) for choice in product(*choices))
    return found
