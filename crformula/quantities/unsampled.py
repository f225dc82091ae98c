"""Who could not have been caught, and so is missing from an estimate that scales up the catch.

Such an estimate knows nothing of unmarked animals where nobody looked. A row that should hold
them is withheld. A rare group that had no catch by chance is no such case: its zero is a sample.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from crformula.data import MISSED, UNSAMPLED
from crformula.declaration.animals import Grouping, grouping
from crformula.declaration.family import Family
from crformula.declaration.hidden import PRESENT, Event
from crformula.declaration.variables import Level
from crformula.engine.node_values import NodeValues
from crformula.errors import listing
from crformula.likelihood.model import HistoryModel
from crformula.quantities.rows import Rows
from crformula.quantities.tally import predictors_of

NONE_CAUGHT = "no estimate: none caught"
# A covariate with more values than this does not describe groups.
MOST_LEVELS = 200
# A group's empty catch is put down to chance unless it is less likely than this.
LEAST_CHANCE = 1e-5
# So many profiles are looked at first. The rest are looked at only if one of these was not sampled.
FIRST_LOOK = 1000

NOT_SAMPLED, NO_CATCH = "not sampled", "had no catch, and no p to share"
EMPTY = "had no catch, though many were alive"


class Gap(NamedTuple):
    """Animals like some `rows` of the data that could not be caught in a window, if in this state and class."""

    window: int
    rows: np.ndarray
    reason: str
    state: int | None = None
    mixture: int | None = None


def unsampled_notes(model: HistoryModel, rows: Rows) -> dict[int, str]:
    """A note for each row that would leave somebody out."""
    family = model.family
    survey = _Survey(family)
    gaps = [*survey.dotted(), *_without_p(model, survey, rows.counted_states()), *survey.empty_groups()]
    notes: dict[int, str] = {}
    for gap in gaps:
        note = _describe(gap, survey)
        keys = survey.window_of[rows.table[:, 0]] == gap.window
        for column, field in enumerate(rows.fields, start=1):
            if (value := getattr(gap, field)) is not None:
                keys &= rows.table[:, column] == value
        groups = np.bincount(rows.groups.of_row[gap.rows], minlength=rows.groups.size) > 0
        for row in np.flatnonzero(np.outer(keys, groups)):
            notes.setdefault(int(row), note)
    return notes


class _Survey:
    """The data by window: a primary period where each has its own size, and otherwise an occasion."""

    def __init__(self, family: Family) -> None:
        self.family, sample = family, family.sample
        self.window_of = family.schedule.period_of if family.sizes_by_period else np.arange(family.study.n_occasions)
        self.starts = np.flatnonzero(np.diff(self.window_of, prepend=-1))
        windows = np.arange(len(self.starts))
        self.caught = sample.seen
        if family.sizes_by_period:
            self.caught = np.logical_or.reduceat(sample.seen, self.starts, axis=1)
        self.marked = windows > self.window_of[sample.first, None]
        self.not_lost = windows <= self.window_of[sample.end, None]
        self.factors = dict(self._factors())

    def _factors(self) -> Iterator[tuple[str, Grouping]]:
        """Covariates that describe groups. Unused numbers do not: they may be copies of the history."""
        family = self.family
        used = [*family.options.groups, *family.animals.variables]
        for name, values in family.study.covariates.items():
            if name in family.study.varying or (values.dtype.kind in "biuf" and name not in used):
                continue
            if len(set(values[: 10 * MOST_LEVELS].tolist())) <= MOST_LEVELS and not pd.isna(values).any():
                yield name, grouping(family.study, [name], "by=")

    def dotted(self) -> Iterator[Gap]:
        """Animals whose histories have a dot throughout a window."""
        sample = self.family.sample
        if not self.family.unsampled.any():
            return
        dots = np.logical_and.reduceat(sample.codes == UNSAMPLED, self.starts, axis=1) & self.not_lost
        before_marking = np.arange(len(self.window_of)) < sample.first[:, None]
        if self.family.starts_at_marking and not (before_marking & (sample.codes == MISSED)).any():
            dots &= self.marked  # The dots before marking only pad the histories.
        for window in np.flatnonzero(dots.any(axis=0)):
            yield Gap(int(window), dots[:, window], NOT_SAMPLED)

    def empty_groups(self) -> Iterator[Gap]:
        """Groups with no catch, though too many of their animals were caught before and after for that to be luck."""
        if not self.factors:
            return
        freq, n_windows = self.family.sample.freq, len(self.starts)
        last = n_windows - 1 - self.caught[:, ::-1].argmax(axis=1)
        alive = self.marked & (np.arange(n_windows) < last[:, None])
        masks = [sparse.csr_array(mask) for mask in (self.caught, alive, alive & self.caught)]
        for groups in self.factors.values():
            summing = sparse.csr_array((freq, (groups.of_row, np.arange(len(freq)))))
            catch, known, found = ((summing @ mask).toarray() for mask in masks)
            for group, window in np.argwhere((catch == 0) & (known > 0)):
                if _chance_of_no_catch(known, found, group, window) < LEAST_CHANCE:
                    yield Gap(int(window), groups.of_row == group, EMPTY)


def _chance_of_no_catch(known: np.ndarray, found: np.ndarray, group: int, window: int) -> float:
    """From the animals `known` to be alive and those of them `found` (groups x windows).

    The group's rate of capture is its own at other times, lowered if this was a poor window for the others.
    """
    others = np.arange(len(known)) != group
    elsewhen = np.arange(known.shape[1]) != window

    def rate(part: tuple[np.ndarray | int, ...]) -> float:
        return float((found[part].sum() + 0.5) / (known[part].sum() + 1))

    poorer = min(rate((others, window)) / rate((others,)), 1.0)
    return (1 - rate((group, elsewhen)) * poorer) ** known[group, window]


class _Cell(NamedTuple):
    """One p of the chain."""

    occasion: int
    state: int
    mixture: int
    node: int


def _without_p(model: HistoryModel, survey: _Survey, states: list[int]) -> Iterator[Gap]:
    """Animals whose p is fixed at zero, or is their own and rests on no catch."""
    family = model.family
    parts = [family.parts[name] for name in ("p", "c") if name in family.parts]
    sources = [source for part in parts for source in part.all_sources.values()]
    if not any(part.rules for part in parts) and all(source.level is Level.OCCASION for source in sources):
        return
    cells = _capture_cells(model, states)
    sheet, nodes, n_profiles = model.life.sheet, np.array([cell.node for cell in cells]), len(family.animals)
    each_p = NodeValues(sheet.circuit, nodes, predictors_of(model, sheet, nodes))
    if n_profiles > FIRST_LOOK:
        some = np.linspace(0, n_profiles - 1, FIRST_LOOK).astype(np.intp)
        if not any(found.any() for found in _blind_cells(model, cells, some, each_p)):
            return
    fixed, unsupported = _blind_cells(model, cells, np.arange(n_profiles), each_p)
    # Before marking, a covariate that changes with time may hold any filler.
    counts = survey.not_lost
    if family.starts_at_marking and any(source.level is Level.VARYING for source in sources):
        counts = counts & survey.marked
    for window, state, mixture in dict.fromkeys((survey.window_of[c.occasion], c.state, c.mixture) for c in cells):
        occasions = [
            [at for at, cell in enumerate(cells) if cell[:3] == (occasion, state, mixture)]
            for occasion in np.flatnonzero(survey.window_of == window)
        ]
        for reason, blind in ((NOT_SAMPLED, fixed), (NO_CATCH, fixed | unsupported)):
            throughout = np.all([blind[:, columns].any(axis=1) for columns in occasions], axis=0)
            if (rows := throughout[family.profile] & counts[:, window]).any():
                in_state = state if any(source.field == "state" for source in sources) else None
                in_class = mixture if any(source.field == "mixture" for source in sources) else None
                yield Gap(int(window), rows, reason, in_state, in_class)


def _capture_cells(model: HistoryModel, states: list[int]) -> list[_Cell]:
    family, life, cells = model.family, model.life, []
    for layer in life.chain.layers:
        hidden = dict.fromkeys(edge[0] for edge in layer.edges) if layer.kind is Event.CAPTURE else ()
        for h in hidden:
            # Within a period, only a first capture decides whether an animal is counted.
            if h.phase == PRESENT and h.state in states and not (family.sizes_by_period and h.caught):
                p = family.capture_probability(life.sheet, layer.occasion, h)
                cells.append(_Cell(layer.occasion, h.state, h.mixture, p.index))
    return list(dict.fromkeys(cells))


def _blind_cells(
    model: HistoryModel, cells: list[_Cell], profiles: np.ndarray, each_p: NodeValues
) -> tuple[np.ndarray, np.ndarray]:
    """Where p is fixed at zero, and where no catch supports it (profiles x cells).

    A p that can change without changing any p at which an animal was caught has only misses to go
    on, so its estimate is zero; or it is not in the likelihood at all.
    """
    family, shape = model.family, (len(profiles), len(cells))
    nodes = np.array([cell.node for cell in cells])
    pairs = each_p.pairs(np.repeat(profiles, len(cells)), np.tile(nodes, len(profiles)))
    coefficients = [
        at for name in ("p", "c") if name in model.designs.blocks for at in np.r_[model.designs.blocks[name]]
    ]
    values, place, has_catch = (
        pairs.values(model.start),
        pairs.place.reshape(shape),
        _has_catch(family, cells, profiles),
    )
    is_supported = np.bincount(place[has_catch], minlength=pairs.n_distinct) > 0

    def unit_slopes() -> Iterator[tuple[slice, np.ndarray]]:
        for part, slopes in pairs.slopes(model.start, model.designs.basis[:, coefficients]):
            yield part, np.nan_to_num(slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300))

    support, is_free = np.zeros((len(coefficients),) * 2), np.zeros(pairs.n_distinct, bool)
    for part, slopes in unit_slopes():
        supported = slopes[is_supported[part]]
        support += supported.T @ supported
    sizes, axes = np.linalg.eigh(support)
    free = axes[:, sizes < 1e-12 * max(is_supported.sum(), 1)]
    for part, slopes in unit_slopes() if free.size else ():
        is_free[part] = np.linalg.norm(slopes @ free, axis=1) > 1e-4
    unmodelled = _unmodelled(family, cells, profiles, np.isnan(values)[place])
    return (values == 0)[place], (is_free[place] | unmodelled) & ~has_catch


def _has_catch(family: Family, cells: list[_Cell], profiles: np.ndarray) -> np.ndarray:
    """Whether an animal of each profile was caught on each cell's occasion, in its state (profiles x cells)."""
    found = np.zeros((len(family.animals), len(cells)), bool)
    animals = np.isin(family.profile, profiles)
    codes, profile = family.sample.codes[animals], family.profile[animals]
    for at, cell in enumerate(cells):
        found[profile[family.recording.possibly_in(cell.state, codes[:, cell.occasion])], at] = True
    return found[profiles]


def _unmodelled(family: Family, cells: list[_Cell], profiles: np.ndarray, undefined: np.ndarray) -> np.ndarray:
    """Where the fit has no p for animals that have one at other times, and no missing covariate is to blame."""
    result = np.zeros_like(undefined)
    if not undefined.any():
        return result
    occasions, states = np.array([cell[:2] for cell in cells]).T
    for at, cell in enumerate(cells):
        alike = states == cell.state
        result[:, at] = undefined[:, alike & (occasions == cell.occasion)].all(axis=1)
        result[:, at] &= ~undefined[:, alike].all(axis=1)
        for variable in family.animals.variables.values():
            result[:, at] &= ~np.isnan(variable.values[profiles, min(cell.occasion, variable.values.shape[1] - 1)])
    return result


def _describe(gap: Gap, survey: _Survey) -> str:
    """Names who was left out, by whichever covariate does so best, and how to get the rest."""
    family, who = survey.family, {}
    others = survey.not_lost[:, gap.window] & ~gap.rows
    if others.any():
        sampled = others if gap.state is not None else others & survey.caught[:, gap.window]
        who = _levels_of(gap.rows, sampled, survey.factors)
    is_unnamed = others.any() and not who
    if gap.state is not None:
        who["state"] = family.states[gap.state]
    if gap.mixture is not None:
        who["mixture"] = str(gap.mixture + 1)
    named = [f"{name} {levels}" for name, levels in who.items()]
    way = f"add {listing(map(repr, who))} to by= for the rest" if who else "fit a model that gives them a p"
    if is_unnamed:
        number, example = family.sample.freq @ gap.rows, family.study.describe(int(gap.rows.argmax()))
        named.insert(0, f"{number:g} of the animals (such as {example})")
        way = "by= a covariate that sets them apart gives the rest"
    if not family.starts_at_marking:
        way = "method='decoded' counts them"
    return f"no estimate: {' and '.join(named) or 'some animals'} {gap.reason}; {way}"


def _levels_of(left_out: np.ndarray, sampled: np.ndarray, factors: dict[str, Grouping]) -> dict[str, str]:
    """The covariate whose fewest levels hold all of those left out and none of those sampled; or nothing."""
    fitting = {}
    for name, groups in factors.items():
        levels = np.unique(groups.of_row[left_out])
        if not np.isin(groups.of_row[sampled], levels).any():
            fitting[name] = [groups.name(level) for level in levels]
    if not fitting:
        return {}
    name = min(fitting, key=lambda name: len(fitting[name]))
    return {name: listing(fitting[name], 4)}
