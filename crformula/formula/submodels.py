"""Right-hand sides made of some of another's terms."""

from collections.abc import Collection, Iterable

from crformula.errors import FormulaError
from crformula.formula.algebra import Term
from crformula.formula.syntax import RightSide


def written(right: RightSide, terms: Iterable[Term], intercept: bool) -> str:
    texts = [":".join(right.atoms[at].text for at in sorted(term)) for term in terms]
    return " + ".join(texts if intercept else ["0", *texts]) or "1"


def offsets(right: RightSide) -> list[Term]:
    return [term for term in right.terms.terms if any(right.atoms[at].function == "offset" for at in term)]


def marginal_subsets(right: RightSide, kept: RightSide | None, most_terms: int | None, limit: int) -> list[str]:
    """Every choice of terms in which an interaction comes with those of its margins that the whole has.

    This is the principle of marginality (Nelder 1977). The smallest come first.
    """
    terms = right.terms.terms
    wanted = [*offsets(right), *(_same_terms(right, kept) if kept else ())]
    always = frozenset(term for term in terms if any(term <= other for other in wanted))
    chosen: list[frozenset[Term]] = [frozenset()]
    # Lower orders come first, so a term's margins have been decided before it is.
    for term in (term for term in terms if term not in always):
        margins = {other for other in terms if other < term} - always
        chosen += [
            each | {term} for each in chosen if margins <= each and (most_terms is None or len(each) < most_terms)
        ]
        if len(chosen) > limit:
            raise FormulaError(
                f"'{right.text}' has more than {limit:,} subsets, which is the limit. Hold some terms with keep=, "
                "or set max_terms=."
            )
    # With no intercept and no term, nothing would be left to estimate.
    possible = (each | always for each in chosen if right.terms.intercept or (each | always) - set(offsets(right)))
    return [
        written(right, (term for term in terms if term in each), right.terms.intercept)
        for each in sorted(possible, key=len)
    ]


def _same_terms(right: RightSide, other: RightSide) -> list[Term]:
    """The terms of another right side, as this one numbers them."""
    place = {atom.identity: at for at, atom in enumerate(right.atoms)}
    found = []
    for term in other.terms.terms:
        found.append(frozenset(place.get(other.atoms[at].identity, -1) for at in term))
        if found[-1] not in right.terms.terms:
            raise FormulaError(f"keep= names {written(other, [term], True)}, which is not a term of '{right.text}'.")
    return found


def without_effects(right: RightSide, structure: Collection[str], factors: Collection[str]) -> str:
    """The model within this one in which only the variables of `structure` matter. Offsets stay.

    Leaving a factor out of a term pools its levels. Leaving a number out sets its slope to zero, so the term goes.
    """
    terms, intercept = offsets(right), right.terms.intercept
    for term in right.terms.terms:
        stays = frozenset(at for at in term if set(right.atoms[at].variables) <= set(structure))
        if term not in terms and all(set(right.atoms[at].variables) <= set(factors) for at in term - stays):
            intercept = intercept or not stays
            terms.append(stays)
    return written(right, dict.fromkeys(filter(None, terms)), intercept)
