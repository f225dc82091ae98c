"""Which family some data call for, so that a refusal can name it."""

import numpy as np

from crformula.data.codes import is_caught
from crformula.data.fates import DEAD, RESIGHTED, Kind
from crformula.data.study import Study
from crformula.errors import DataError


def looks_watched(study: Study) -> bool:
    """Whether every animal was seen without a break, and every death came straight after a sighting."""
    is_seen = is_caught(study.codes)
    spells = (np.diff(is_seen.astype(np.int8), axis=1, prepend=0) == 1).sum(axis=1)
    return study.fates is not None and bool((spells == 1).all() and is_seen[study.fates == DEAD].all())


def advice(study: Study) -> str:
    """A sentence that names the family for these data."""
    if study.fates is None:
        return "Fit cjs(); or, if the histories are MARK's LDLD pairs, read them with live_dead=True."
    if study.kind is Kind.NESTS:
        return "Fit nest()."
    if study.kind is Kind.KNOWN_FATES:
        return "Fit known_fate()."
    if (study.fates == RESIGHTED).any():
        return "Fit barker(), which takes live resightings."
    has_recaptures = (is_caught(study.codes).sum(axis=1) > 1).any()
    if not looks_watched(study):
        return "Fit live_dead()." if has_recaptures else "Fit recovery()."
    other = "live_dead()" if has_recaptures else "recovery()"
    return f"Fit known_fate() if every animal's fate was known while it was followed, or else {other}."


def require_live_recaptures(study: Study, caller: str) -> None:
    """For methods that use the live captures alone, and so can leave out any deaths."""
    if study.fates is None:
        return
    if study.kind.is_watched or looks_watched(study) or not (is_caught(study.codes).sum(axis=1) > 1).any():
        raise DataError(
            f"{caller} needs live recaptures that can be missed, and these data have none. {advice(study)} Its gof() "
            "tests the fit."
        )


def refuse_histories(study: Study, faulty: np.ndarray, fault: str) -> None:
    """Stop if some cell of the histories is one that a family cannot explain."""
    if (rows := np.flatnonzero(faulty.any(axis=1))).size:
        others = f" (and {len(rows) - 1} more)" if len(rows) > 1 else ""
        raise DataError(f"The history of {study.describe(int(rows[0]))}{others} {fault}. {advice(study)}")
