"""Tables of counts from a matrix of histories."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from crformula.data import limits
from crformula.data.codes import UNKNOWN, is_caught
from crformula.data.fates import DEAD, RESIGHTED
from crformula.data.schedule import Schedule
from crformula.data.study import Study
from crformula.errors import DataError


class SufficientStatistics(NamedTuple):
    """First captures `z`, successive captures `n` and last captures `v`, by time and state."""

    z: pd.DataFrame
    n: pd.DataFrame
    v: pd.DataFrame


class _Events(NamedTuple):
    """Every capture, in order of row and then of occasion."""

    occasion: np.ndarray
    state: np.ndarray
    weight: np.ndarray
    is_first: np.ndarray
    is_last: np.ndarray
    is_loss: np.ndarray


def _events(data: Study) -> _Events:
    row, occasion = np.nonzero(is_caught(data.codes))
    code = data.codes[row, occasion].astype(np.intp)
    is_first, is_last = np.diff(row, prepend=-1) != 0, np.diff(row, append=-1) != 0
    state = np.where(code == UNKNOWN, len(data.states), code - 1)
    return _Events(occasion, state, data.freq[row], is_first, is_last, is_last & data.lost[row])


def _total(data: Study, cells: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """Sums by cell, as integers unless some frequency is fractional."""
    totals = np.bincount(cells, weights, minlength=size)
    return totals.astype(np.int64) if (data.freq == np.trunc(data.freq)).all() else totals.astype(float)


def _occasion_keys(schedule: Schedule) -> dict[str, np.ndarray]:
    labels = np.array(schedule.labels)
    if schedule.periods:
        return {"period": labels[schedule.period_of], "time": schedule.within + 1}
    return {"time": labels}


def _cell_keys(schedule: Schedule, states: list[str], cells: np.ndarray, prefix: str = "") -> dict:
    """The labels of cells numbered by occasion and then by state; without states, by occasion."""
    occasion, state = np.divmod(cells, len(states) or 1)
    keys = {prefix + name: values[occasion] for name, values in _occasion_keys(schedule).items()}
    return keys | ({f"{prefix}state": np.array(states, dtype=object)[state]} if states else {})


def _index(keys: dict[str, np.ndarray]) -> pd.Index:
    if len(keys) > 1:
        return pd.MultiIndex.from_arrays(list(keys.values()), names=list(keys))
    return pd.Index(*keys.values(), name=next(iter(keys)))


def _state_names(data: Study) -> list[str]:
    return [*data.states, *([str(data.unknown)] if (data.codes == UNKNOWN).any() else [])]


def counts(data: Study) -> pd.DataFrame:
    events = _events(data)
    kinds = {"caught": True, "new": events.is_first, "recaptured": ~events.is_first, "lost": events.is_loss}
    columns = {
        name: _total(data, events.occasion, events.weight * chosen, data.n_occasions) for name, chosen in kinds.items()
    }
    if data.fates is not None:
        columns = _with_fates(data, data.fates, columns)
    return pd.DataFrame(columns, index=_index(_occasion_keys(data.schedule)))


def _with_fates(data: Study, fates: np.ndarray, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    def total(fate: int) -> np.ndarray:
        row, occasion = np.nonzero(fates == fate)
        return _total(data, occasion, data.freq[row], data.n_occasions)

    if data.kind.is_watched:
        return {"watched": columns["caught"], "new": columns["new"], "dead": total(DEAD)}
    return columns | {"dead": total(DEAD)} | ({"resighted": total(RESIGHTED)} if (fates == RESIGHTED).any() else {})


def recovery_matrix(data: Study) -> pd.DataFrame:
    if data.fates is None:
        raise DataError("These data are live captures, with no deaths. For LDLD pairs, read them with live_dead=True.")
    size, labels = data.n_occasions, list(data.times)
    first, is_dead = is_caught(data.codes).argmax(axis=1), data.fates == DEAD
    outcome = np.where(is_dead.any(axis=1), is_dead.argmax(axis=1), size)
    body = _total(data, first * (size + 1) + outcome, data.freq, size * (size + 1)).reshape(size, -1)
    columns = pd.Index(["marked", *labels, "never"], name="dead")
    return pd.DataFrame(np.column_stack([body.sum(axis=1), body]), pd.Index(labels, name="time"), columns)


def m_array(data: Study, by_state: bool | None) -> pd.DataFrame:
    events, states = _events(data), _state_names(data)
    if not (len(states) > 1 if by_state is None else by_state):
        states = []
    width = len(states) or 1
    size = data.n_occasions * width
    limits.require(size * size, limits.TABLE_CELLS, "cells in the m-array", "Pass by_state=False.")
    cell = events.occasion * width + (events.state if states else 0)
    again = np.flatnonzero(~events.is_last)
    pairs = _total(data, cell[again] * size + cell[again + 1], events.weight[again], size * size)
    released = _total(data, cell, events.weight * ~events.is_loss, size)
    never = _total(data, cell, events.weight * (events.is_last & ~events.is_loss), size)
    rows = _index(_cell_keys(data.schedule, states, np.arange(size - width)))
    later = _index(_cell_keys(data.schedule, states, np.arange(width, size), "to"))
    if later.nlevels > 1:
        margin = ("",) * (later.nlevels - 1)
        columns = pd.MultiIndex.from_tuples([("released", *margin), *later, ("never", *margin)])
    else:
        columns = pd.Index(["released", *later, "never"])
    body = np.column_stack([released, pairs.reshape(size, size)[:, width:], never])[:-width]
    return pd.DataFrame(body, index=rows, columns=columns.set_names(later.names))


def sufficient_statistics(data: Study) -> SufficientStatistics:
    if (data.codes == UNKNOWN).any():
        raise DataError(
            f"z, n and v need the state of every capture, and some here are unknown ({data.unknown!r}). "
            "m_array() counts those apart."
        )
    events, states, schedule = _events(data), list(data.states), data.schedule
    size = data.n_occasions * len(states)
    limits.require(size * size, limits.TABLE_CELLS, "pairs of time and state", "Use m_array(by_state=False).")
    cell = events.occasion * len(states) + events.state
    again = np.flatnonzero(~events.is_last)
    first = _total(data, cell, events.weight * events.is_first, size)
    last = _total(data, cell, events.weight * (events.is_last & ~events.is_loss), size)[: -len(states)]
    pairs = _total(data, cell[again] * size + cell[again + 1], events.weight[again], size * size)
    occasion = np.arange(size) // len(states)
    start, end = np.nonzero(occasion[:, None] < occasion)
    moves = _cell_keys(schedule, states, start) | _cell_keys(schedule, states, end, "to")
    return SufficientStatistics(
        pd.DataFrame(_cell_keys(schedule, states, np.arange(size)) | {"count": first}),
        pd.DataFrame(moves | {"count": pairs[start * size + end]}),
        pd.DataFrame(_cell_keys(schedule, states, np.arange(len(last))) | {"count": last}),
    )


def schnabel_census(data: Study) -> pd.DataFrame:
    animals = _total(data, is_caught(data.codes).sum(axis=1), data.freq, data.n_occasions + 1)[1:]
    return pd.DataFrame({"animals": animals}, index=pd.RangeIndex(1, len(animals) + 1, name="captures"))
