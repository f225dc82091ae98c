"""Where each animal was on each occasion, as far as its history tells."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from crformula.data.codes import MISSED
from crformula.data.study import Study
from crformula.declaration.family import Family
from crformula.declaration.hidden import AWAY, LEFT, OUTSIDE, PRESENT, WAITING, Event, Hidden
from crformula.errors import DataError
from crformula.likelihood.model import HistoryModel
from crformula.quantities.rows import Rows
from crformula.quantities.tally import Amount, Edge, Measures, Tally, history_terms

MOST_CHANCES = 200_000_000
_ABSENCES = {OUTSIDE: "not yet recruited", WAITING: "not yet arrived", LEFT: "departed", AWAY: "away"}
_GONE = "gone"
_OWN_COLUMNS = ("row", "freq", "period", "time", "recorded", "state", "probability", "note")


def _whereabouts(family: Family, h: Hidden) -> str | None:
    """A state, or a way of being absent. A model that starts at marking says nothing of the time before.

    Nor does one of known fates follow an animal while it is not under watch.
    """
    if h.phase == PRESENT:
        return family.states[h.state] if family.multistate else "present"
    if (h.phase == OUTSIDE and family.starts_at_marking) or (h.phase == AWAY and family.is_watched):
        return None
    if h.phase == AWAY and family.is_watched:
        return None  # Nothing is known of an animal that is not watched.
    return _ABSENCES.get(h.phase, _GONE)


def _identifiers(study: Study) -> dict[str, np.ndarray]:
    """The ids of a table of captures, or else the columns of labels or whole numbers that differ for every animal."""
    if study.origin.noun == "animal":
        return {"id": study.origin.keys}
    return {
        name: values
        for name, values in study.covariates.items()
        if name not in _OWN_COLUMNS and values.dtype.kind != "f" and len(set(values.tolist())) == len(values)
    }


class Decoder:
    """P(whereabouts on an occasion | the whole history), by the forward-backward algorithm (Zucchini et al. 2016)."""

    def __init__(self, model: HistoryModel) -> None:
        self._model, family = model, model.family
        captures = (layer for layer in model.life.chain.layers if layer.kind is Event.CAPTURE)
        found = {_whereabouts(family, target) for layer in captures for _, target, *_ in layer.edges}
        in_order = dict.fromkeys([*(family.states if family.multistate else ["present"]), *_ABSENCES.values(), _GONE])
        self.places = [place for place in in_order if place in found]
        if model.sample.codes.size * len(self.places) > MOST_CHANCES:
            raise DataError(f"decode() would give more than {MOST_CHANCES:,} probabilities. Fit the animals in parts.")
        self.shape = model.sample.codes.shape
        self._rows = Rows(family, "time")
        self._tally = Tally(model, self._rows, self._count, Measures(plain=self.places))
        self._terms = history_terms(self._tally.life, model.sample, trim=family.starts_at_marking)
        self._predictors = self._tally.predictors()

    def _count(self, edge: Edge) -> Iterator[Amount]:
        if edge.layer.kind is Event.CAPTURE and (place := _whereabouts(self._model.family, edge.target)):
            yield Amount(place, self._rows.key(edge.layer.occasion, edge.source), 1.0)

    def chances(self, theta: np.ndarray) -> np.ndarray:
        """Rows of the data x occasions x places. They are all zero where the model does not follow the animal."""
        tally, tape = self._tally, self._terms.tape
        markers = np.eye(len(theta) + tally.n_markers, tally.n_markers, -len(theta))
        slopes = tape.jacobian(self._predictors, tally.extend(theta), markers)[1][tape.place]
        chances = np.clip(slopes.reshape(len(slopes), len(self.places), -1).transpose(0, 2, 1), 0, 1)
        return np.abs(chances, out=chances)  # Clipping lets -0.0 through, and tables would print its sign.

    def labels(self, row: np.ndarray, occasion: np.ndarray) -> pd.DataFrame:
        """Who, when, and what was recorded."""
        family = self._model.family
        study, codes = family.study, family.study.codes[row, occasion]
        records = np.array([str(MISSED), *study.states, study.unknown or "?", "."], object)
        who = {"row": row} | {name: tags[row] for name, tags in _identifiers(study).items()}
        when = family.vocabulary.occasion_labels(occasion)
        return pd.DataFrame(who | {"freq": study.freq[row]} | when | {"recorded": records[codes]})
