"""The terms of a formula whose coefficients are drawn from a normal distribution: ``(1|g)`` and ``s(x)``."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from crformula.errors import FormulaError
from crformula.formula.expression import Dialect, Expression

_NAMED = re.compile(r"\s*([A-Za-z][\w.]*)\s*=(?!=)(.*)", re.DOTALL)


@dataclass(frozen=True)
class RandomTerm:
    """`label` follows the parameter's name in tables, as in ``phi.time``. `atoms` are what its columns are made of."""

    label: str
    text: str
    atoms: tuple[Expression, ...] = ()

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for atom in self.atoms for name in atom.variables))


@dataclass(frozen=True)
class Individual(RandomTerm):
    """An effect for each animal."""


@dataclass(frozen=True)
class Grouped(RandomTerm):
    """An effect for each level of the one atom, a factor."""


@dataclass(frozen=True)
class Spline(RandomTerm):
    """A curve's departure from a straight line in the first atom. A second atom is `by`."""

    k: Expression | None = None

    @property
    def variables(self) -> tuple[str, ...]:
        return (*super().variables, *(self.k.variables if self.k else ()))


def grouped_terms(left: str, nested: Sequence[Sequence[str]], dialect: Dialect) -> list[RandomTerm]:
    """The terms of (left | a:b / c), whose right side comes cut at its slashes and then at its colons."""
    if left.strip() != "1":
        raise FormulaError(
            f"Only intercepts can be random, as in (1|site), and not '{left.strip()}'. For slopes that differ, use a "
            "fixed interaction. For 'or', write I(a | b)."
        )
    terms: list[RandomTerm] = []
    factors: list[Expression] = []
    for crossed in nested:
        factors += [_grouping(text, dialect) for text in crossed]
        label = ":".join(factor.label for factor in factors)
        if label == "id":
            terms.append(Individual(label, "(1|id)"))
        elif any("id" in factor.variables for factor in factors):
            raise FormulaError(
                f"(1|{label}) cannot be fitted: 'id' stands alone, for an effect that lasts an animal's life. For "
                "animals within groups write (1|site) + (1|id)."
            )
        else:
            joined = Expression(f"interaction({', '.join(factor.text for factor in factors)}, sep=':')", dialect)
            terms.append(Grouped(label, f"(1|{label})", (joined,)))
    return terms


def _grouping(text: str, dialect: Dialect) -> Expression:
    factor = Expression(text, dialect) if text.strip(" |") == text.strip() != "" else None
    if factor is None or not factor.variables or not (factor.function or factor.is_one_of(factor.variables)):
        raise FormulaError("A factor must follow the bar, as in (1|site), (1|site:time) or (1|region/site).")
    return factor


def spline_term(arguments: Sequence[str], dialect: Dialect) -> Spline:
    """The term s(arguments)."""
    given: dict[str, Expression] = {}
    for place, argument in enumerate(arguments):
        named = _NAMED.fullmatch(argument)
        name, text = named.groups() if named else ("x", argument)
        if name not in ("x", "k", "by") or name in given or not text.strip() or (place and not named):
            raise FormulaError(
                "s() takes one variable, and then k= and by= by name, as in s(mass, k=10, by=sex). For two variables "
                "write s(a) + s(b)."
            )
        given[name] = Expression(text, dialect)
    if "x" not in given or not given["x"].variables:
        raise FormulaError("s() needs a variable, as in s(mass) or s(Time).")
    atoms = (given["x"], given["by"]) if "by" in given else (given["x"],)
    label = f"s({', by='.join(atom.label for atom in atoms)})"
    return Spline(label, label, atoms, given.get("k"))
