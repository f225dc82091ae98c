"""Right-hand sides made of some of another's terms."""

from collections.abc import Collection, Hashable, Iterable
from typing import NamedTuple

from crformula.errors import FormulaError
from crformula.formula.algebra import Term
from crformula.formula.random_terms import Spline
from crformula.formula.syntax import RightSide


def written(right: RightSide, terms: Iterable[Term], intercept: bool) -> str:
    return _joined([":".join(right.atoms[at].text for at in sorted(term)) for term in terms], intercept)


def _joined(texts: list[str], intercept: bool) -> str:
    return " + ".join(texts if intercept else ["0", *texts]) or "1"


def offsets(right: RightSide) -> list[Term]:
    return [term for term in right.terms.terms if any(right.atoms[at].function == "offset" for at in term)]


class _Choice(NamedTuple):
    """A term that a subset may have. Its margins are the terms whose `parts` are all among its own."""

    text: str
    parts: frozenset[Hashable]


def _choices(right: RightSide) -> list[_Choice]:
    """Lower orders come first. A smooth has its straight line for a margin, and (1|a:b) has (1|a)."""
    fixed = [
        _Choice(written(right, [term], True), frozenset(right.atoms[at].identity for at in term))
        for term in right.terms.terms
    ]
    random = []
    for term in right.random:
        if isinstance(term, Spline):
            x, *by = term.atoms
            options = [*(f"by={atom.text}" for atom in by), *([f"k={term.k.text}"] if term.k else [])]
            texts = {text for atom in term.atoms for text in (atom.text, f"I({atom.text})")}
            line = [atom.identity for atom in right.atoms if atom.text in texts]
            random.append(_Choice(f"s({', '.join([x.text, *options])})", frozenset([*line, ("smooth", term.label)])))
        else:
            random.append(_Choice(term.text, frozenset(("random", name) for name in term.label.split(":"))))
    return [*fixed, *sorted(random, key=lambda choice: len(choice.parts))]


def marginal_subsets(right: RightSide, kept: RightSide | None, most_terms: int | None, limit: int) -> list[str]:
    """Every choice of terms in which an interaction comes with those of its margins that the whole has.

    This is the principle of marginality (Nelder 1977). The smallest come first.
    """
    terms, wanted = _choices(right), _choices(kept) if kept else []
    if strays := [term.text for term in wanted if term.parts not in (other.parts for other in terms)]:
        raise FormulaError(f"keep= names {strays[0]}, which is not a term of '{right.text}'.")
    given = {terms[right.terms.terms.index(offset)] for offset in offsets(right)}
    always = given | {term for term in terms if any(term.parts <= other.parts for other in wanted)}
    most = len(terms) if most_terms is None else most_terms
    chosen: list[set[_Choice]] = [set()]
    for term in (term for term in terms if term not in always):
        margins = {other for other in terms if other.parts < term.parts} - always
        chosen += [each | {term} for each in chosen if margins <= each and len(each) < most]
        if len(chosen) > limit:
            raise FormulaError(
                f"'{right.text}' has more than {limit:,} subsets, which is the limit. Hold some terms with keep=, "
                "or set max_terms=."
            )
    # With no intercept and no term, nothing would be left to estimate.
    possible = sorted((each | always for each in chosen if right.terms.intercept or (each | always) - given), key=len)
    return [_joined([term.text for term in terms if term in each], right.terms.intercept) for each in possible]


def without_effects(right: RightSide, structure: Collection[str], factors: Collection[str]) -> str:
    """The model within this one in which only the variables of `structure` matter. Offsets stay; random terms go.

    Leaving a factor out of a term pools its levels. Leaving a number out sets its slope to zero, so the term goes.
    """
    terms, intercept = offsets(right), right.terms.intercept
    for term in right.terms.terms:
        stays = frozenset(at for at in term if set(right.atoms[at].variables) <= set(structure))
        if term not in terms and all(set(right.atoms[at].variables) <= set(factors) for at in term - stays):
            intercept = intercept or not stays
            terms.append(stays)
    return written(right, dict.fromkeys(filter(None, terms)), intercept)
