"""Information criteria, and what makes two fits comparable."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crformula.data.codes import UNKNOWN
from crformula.errors import DataError, suggest
from crformula.likelihood.model import HistoryModel

CRITERIA = ("aicc", "aic", "bic", "qaicc", "qaic", "qbic")


def check_c_hat(c_hat: float) -> float:
    if not 0 < c_hat < np.inf:
        raise ValueError(f"c_hat is {c_hat}, but must be a positive number, and is normally 1 or more.")
    return float(c_hat)


def information(criterion: str, llf: float, npar: int, nobs: float, c_hat: float = 1.0) -> float:
    """As in MARK, c-hat divides the deviance and does not count as a parameter."""
    deviance, kind = -2 * llf / check_c_hat(c_hat), criterion.removeprefix("q")
    if kind == "bic":
        return deviance + npar * float(np.log(nobs))
    if kind == "aic":
        return deviance + 2 * npar
    return deviance + 2 * npar * nobs / (nobs - npar - 1) if nobs > npar + 1 else np.inf


def check_criterion(criterion: str) -> str:
    if str(criterion).lower() not in CRITERIA:
        raise ValueError(f"There is no criterion '{criterion}'. {suggest(criterion, CRITERIA)}")
    return criterion.lower()


class _Ground(NamedTuple):
    """Something that must be equal for two log-likelihoods to be comparable, and words for it."""

    value: object
    shown: str


def _grounds(model: HistoryModel) -> dict[str, _Ground]:
    family, kind = model.family, model.family.likelihood
    if family.sizes_by_period:
        kind += ", by period"
    if not family.has_size and "alpha" in family.parts:
        kind += ", with the first state"
    if family.recording.has_delta and (model.sample.codes == UNKNOWN).any():
        kind += ", with whether each state was recorded"
    groups = family.options.groups if model.sizes else ()
    caught = np.sort(model.sizes.caught(model.sample)).round(6).tolist()
    return {
        "data": _Ground(family.study.fingerprint(), f"{family.study.n_animals:g} animals"),
        "kinds of likelihood": _Ground(kind, kind),
        "groups for N": _Ground(caught, ", ".join(groups) or "none"),
    }


def require_comparable(named: Sequence[tuple[str, HistoryModel]]) -> None:
    """Log-likelihoods can be compared only if they are probabilities of the same thing."""
    if not named:
        return
    first_name, first = named[0][0], _grounds(named[0][1])
    for name, model in named[1:]:
        for what, other in _grounds(model).items():
            if other.value != first[what].value:
                detail = f" ({first[what].shown} against {other.shown})" if first[what].shown != other.shown else ""
                raise DataError(
                    f"'{first_name}' and '{name}' cannot be compared: they have different {what}{detail}. "
                    "Fit them to the same data with the same likelihood= and groups=, and with a formula for "
                    "delta, and in cjs for alpha, in all of them or in none."
                )


def stated_terms(model: HistoryModel) -> list[tuple[str, str]]:
    """Each parameter's terms, the factors of an interaction in one order."""
    pairs = (
        (name, ":".join(sorted(term.split(":"))))
        for name, design in model.designs.with_f0.items()
        if name not in model.family.spreads and model.family.all_parts[name].stated
        for term in design.terms
    )
    random = [(spread.host, spread.term.text) for spread in model.family.spreads.values()]
    return [(name, term) for name, term in dict.fromkeys(pairs) if term != "Intercept"] + random
