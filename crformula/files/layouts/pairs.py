"""MARK's LDLD histories: for each occasion, what was caught on it (L) and what was learnt after it (D)."""

import numpy as np

from crformula.data.assumptions import Topic
from crformula.data.codes import MISSED, UNKNOWN, UNSAMPLED, is_caught, without_unseen_states
from crformula.data.fates import DEAD, RESIGHTED, Kind, after_death
from crformula.data.origin import Origin
from crformula.data.study import Study
from crformula.errors import DataError
from crformula.files.layouts.histories import Histories
from crformula.files.ledger import doubt
from crformula.files.options import Options
from crformula.files.text.table import ID_NAMES, fold

_NO_FATE = 127
# With fewer animals than this, live histories can all start on odd occasions by chance.
_LEAST_ANIMALS = 15
# With fewer returns than this expected, none may come by chance.
_LEAST_RETURNS = 8


def split_pairs(histories: Histories, origin: Origin) -> tuple[Histories, np.ndarray]:
    """The live histories, and the fates."""
    codes, states = histories
    if codes.shape[1] % 2:
        raise DataError(
            f"The histories in {origin.source} have {codes.shape[1]} characters, but LDLD pairs need two for each "
            "occasion. Add the last D, or leave out live_dead=."
        )
    meanings = [{"1": DEAD, "2": RESIGHTED}.get(state, _NO_FATE) for state in states]
    fates = np.array([MISSED, *meanings, _NO_FATE, UNSAMPLED], np.int8)[codes[:, 1::2]]
    if (faulty := np.argwhere(fates == _NO_FATE)).size:
        row, occasion = faulty[0]
        code = codes[row, 2 * occasion + 1]
        raise DataError(
            f"The D of pair {occasion + 1} at {origin.describe(row)} is "
            f"{'the unknown code' if code == UNKNOWN else repr(states[code - 1])}. Write 0 for no news, 1 for found "
            "dead, or 2 for resighted alive. States belong in L."
        )
    return Histories(*without_unseen_states(codes[:, ::2], states)), fates


def require_possible_fates(data: Study) -> None:
    """Refuse what cannot have happened. MARK skips or recodes some of these in silence."""
    if data.fates is None:
        return
    is_seen, has_news = is_caught(data.codes), data.fates > 0
    is_before_last = np.logical_or.accumulate(is_seen[:, ::-1], axis=1)[:, ::-1]
    is_removed = data.lost[:, None] & ~np.column_stack([is_before_last[:, 1:], np.zeros(len(data.freq), bool)])
    faults = {
        "is seen or found again after its death: correct the id or the time, or write a live resighting as 2": (
            after_death(data.fates) & (is_seen | has_news)
        ),
        "is found dead or resighted before it is marked: add its marking, or correct the id or the time": (
            has_news & ~np.logical_or.accumulate(is_seen, axis=1)
        ),
        "is found dead or resighted after a capture at which it was not released: make its count positive": (
            has_news & is_removed
        ),
    }
    for fault, where in faults.items():
        if (rows := np.flatnonzero(where.any(axis=1) & (data.freq > 0))).size:
            time = data.times[int(where[rows[0]].argmax())]
            others = f" The same holds for {data.origin.describe_all(rows[1:])}." if len(rows) > 1 else ""
            raise DataError(f"Impossible record: at time {time}, {_named(data, rows[0])} {fault}.{others}")


def _named(data: Study, row: int) -> str:
    """Where a row is, and its id if the table has one."""
    ids = [values[row] for name, values in data.covariates.items() if fold(name) in ID_NAMES]
    return f"{data.describe(row)} (id {ids[0]})" if ids and data.origin.noun != "animal" else data.describe(row)


def doubt_live_histories(data: Study, options: Options) -> None:
    """Pairs read as live occasions show themselves: nobody starts in a D, and nobody is seen after a 1 there."""
    if data.kind is not Kind.LIVE or options.live_dead is not None or options.occasion is not None:
        return
    if data.n_occasions % 2 or data.periods or data.n_animals < _LEAST_ANIMALS:
        return
    # In live histories, a few rows are nearly always enough to show one that starts in a D.
    if (is_caught(data.codes[:: len(data.codes) // 50 + 1]).argmax(axis=1) % 2).any():
        return
    is_seen, in_d = is_caught(data.codes), data.codes[:, 1::2]
    first = is_seen.argmax(axis=1)
    if (first % 2).any() or (in_d == UNKNOWN).any():
        return
    if {data.states[code - 1] for code in np.unique(in_d[in_d > 0])} - {"1", "2"}:
        return
    is_death = np.isin(in_d, [code for code, state in enumerate(data.states, 1) if state == "1"])
    seen_later = np.logical_or.accumulate(is_seen[:, :0:-1], axis=1)[:, ::-1]
    released = data.freq @ is_seen[:, :-1:2].sum(axis=1)
    return_rate = data.freq @ (is_seen[:, :-1] & seen_later)[:, ::2].sum(axis=1) / released
    # Were these live captures, about so many of those seen on an even occasion would be seen again.
    expected = return_rate * (data.freq @ is_death[:, :-1].sum(axis=1))
    returned = data.freq @ (is_death[:, :-1] & seen_later[:, 1::2]).sum(axis=1)
    # One cohort starts on an odd occasion anyway, so then the returns alone must tell.
    has_cohorts = data.freq[first > first.min()].sum() >= _LEAST_ANIMALS
    # Known fates have few deaths to go by, but nearly all their later sightings are on odd occasions.
    later_on_odd, on_even = released - data.n_animals, data.freq @ (in_d != MISSED).sum(axis=1)
    is_lopsided = data.n_occasions > 4 and later_on_odd >= max(2 * _LEAST_ANIMALS, 4 * on_even)
    is_telling = (has_cohorts and is_death.any()) or is_lopsided or expected >= _LEAST_RETURNS
    if is_telling and returned <= expected / 10:
        doubt(
            Topic.LAYOUT,
            f"The histories in {data.origin.source} are read as {data.n_occasions} live occasions, but look like "
            f"MARK's live-dead (LDLD) pairs: no animal starts on an even occasion, and {returned:g} are seen after a "
            "1 on one. Pass live_dead=True for dead recoveries or known fates, or live_dead=False if they are live "
            "captures.",
        )
