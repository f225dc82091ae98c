"""Drawing histories from the chain that a family declared."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from crformula.data import MISSED, UNKNOWN, UNSAMPLED
from crformula.data.fates import after_death, settled_watch
from crformula.data.sample import Sample
from crformula.data.study import Study
from crformula.declaration.binding import Binding
from crformula.declaration.hidden import PRESENT, RELEASED
from crformula.declaration.life import Life
from crformula.engine.chain import ANY_SEEN, Histories
from crformula.engine.grouping import distinct_rows
from crformula.engine.paths import draw_paths
from crformula.engine.sweep import Predictors
from crformula.engine.tape import Requests, Tape
from crformula.errors import DataError
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.recoveries import draw_recoveries
from crformula.likelihood.terms import Slots, merged
from crformula.likelihood.watches import lacks_covariates, planned_watch

Seed = int | np.random.Generator | None
MOST_SIMULATED_VALUES = 1_000_000_000
ROUNDING = 1e-9


class EdgeWeights(NamedTuple):
    column: np.ndarray
    values: np.ndarray


def edge_weights(life: Life, predictors: Predictors, theta: np.ndarray) -> EdgeWeights:
    nodes, column = np.unique(life.trellis().weight, return_inverse=True)
    n_profiles = len(life.sheet.animals)
    if "edges" not in life.tapes:
        asked = Requests(np.repeat(np.arange(n_profiles), len(nodes)), np.tile(nodes, n_profiles))
        life.tapes["edges"] = Tape(life.sheet.circuit, [asked])
    tape = life.tapes["edges"]
    return EdgeWeights(column, tape.values(predictors, theta)[tape.place].reshape(n_profiles, -1))


def walk(
    life: Life,
    weights: EdgeWeights,
    templates: Histories,
    row: np.ndarray,
    counts: np.ndarray,
    rng: np.random.Generator,
    loss_rate: np.ndarray | float = 0.0,
) -> tuple[Sample, np.ndarray]:
    """Every animal drawn, the never-caught too, and its state (from 1; 0 if absent) on each occasion."""
    slots, total = Slots(life), counts.sum()
    if not total * slots.n_slots <= MOST_SIMULATED_VALUES:
        raise DataError(f"A population of {total:.3g} animals is too large to simulate. Its size may be unbounded.")
    counts, rates = counts.astype(np.int64), np.zeros(slots.n_slots)
    rates[slots.capture] = loss_rate
    label = np.array(
        [(h.state + 1) * (h.phase in (PRESENT, RELEASED)) for layer in life.chain.layers for h, *_ in layer.edges],
        np.int8,
    )
    codes, states = (np.zeros((int(total), slots.n_slots), np.int8) for _ in range(2))
    lost, profile = np.zeros(counts.sum(), bool), life.family.profile[row]
    stuck = draw_paths(
        life.trellis(), *weights, templates.codes, profile, counts, rates, rng, codes, lost, label, states
    )
    if stuck >= 0:
        raise DataError(f"No history is possible for {life.family.study.describe(int(row[stuck]))} with these values.")
    histories = life.family.recording.codes(codes[:, slots.capture])
    fates = codes[:, slots.fate] if len(slots.fate) else None
    if fates is not None and life.family.is_watched:
        histories, fates = settled_watch(histories, fates)
    drawn = Sample(np.repeat(row, counts), histories, np.ones(len(lost)), lost, fates)
    return drawn, states[:, slots.capture]


def open_templates(life: Life, sample: Sample) -> Histories:
    """What is given about each animal, whatever the model leaves to chance being left open."""
    family, slots = life.family, Slots(life)
    if not family.starts_at_marking:
        return slots.templates(sample)
    if family.study.varying and not family.is_watched:
        sample = _as_far_as_covariates_go(family, sample)
    templates = slots.templates(sample)
    if "alpha" in family.parts:
        templates.codes[np.arange(len(sample.freq)), slots.release[sample.first]] = ANY_SEEN
    return templates


def _as_far_as_covariates_go(family: Binding, sample: Sample) -> Sample:
    """A copy of an animal that was lost or found dead is not sampled from the first gap in its covariates on."""
    is_over = sample.lost[:, None] & (np.arange(family.study.n_occasions) >= sample.end[:, None])
    if sample.fates is not None:
        is_over |= after_death(sample.fates)
    if not is_over.any():
        return sample
    unknown = np.logical_or.accumulate(lacks_covariates(family, sample) & is_over, axis=1)
    codes = np.where(unknown & ~sample.seen, np.int8(UNSAMPLED), sample.codes)
    fates = None if sample.fates is None else np.where(unknown, np.int8(UNSAMPLED), sample.fates)
    return replace(sample, codes=codes, fates=fates)


def _round(amounts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.floor(amounts + rng.random(len(amounts)))


def varied_histories(model: HistoryModel, count: int) -> Sample:
    """About twice `count` histories that the model allows, from every kind of release alike.

    Half are drawn at the starting values. For the others the chances are evened out, so that rare paths turn up too.
    """
    life, sample, rng = model.life, model.sample, np.random.default_rng(0)
    templates = open_templates(life, sample)
    kinds = distinct_rows([model.family.profile, *templates.codes.T], len(sample.freq))[0]
    templates = Histories(templates.codes[kinds], templates.last[kinds])
    counts = np.diff(np.round(np.linspace(0, count, len(kinds) + 1)))
    column, values = edge_weights(life, model.all_predictors, model.start)
    halves = [
        walk(life, EdgeWeights(column, np.maximum(values, 0) ** power), templates, kinds, counts, rng)[0]
        for power in (1.0, 0.25)
    ]
    drawn = Sample.joined(halves)
    return drawn.take(np.flatnonzero(drawn.seen.any(axis=1)))


def draw(
    model: HistoryModel, theta: np.ndarray, rng: np.random.Generator, new_effects: bool = False
) -> tuple[Sample, np.ndarray]:
    """Data like the original, from the fitted population: with its own shared random effects, or with new ones."""
    family, sample, life = model.family, model.sample, model.life
    if model.sizes and not family.starts_at_marking:
        counts, group, unseen = (
            np.zeros(len(sample.freq)),
            family.groups.of_row,
            model.designs.unseen.numbers(theta),
        )
        for at, size in enumerate(_round(np.bincount(group, sample.freq) + unseen, rng)):
            freq = sample.freq[group == at]
            counts[group == at] = rng.multinomial(int(min(size, 1e15)), freq / freq.sum())
    else:
        counts = _round(sample.freq * model.stands_for(theta), rng)
    caught = sample.freq @ sample.seen
    loss_rate = np.bincount(sample.end, sample.freq * sample.lost, len(caught)) / np.maximum(caught, 1e-300)
    theta = model.designs.with_new_effects(theta, rng) if new_effects else theta
    weights = edge_weights(life, model.all_predictors, theta)
    if sample.fates is not None and weights.values.min() < -ROUNDING:
        drawn = merged(draw_recoveries(model, theta, _as_far_as_covariates_go(family, sample), counts, rng))
        return drawn, np.zeros((0, family.study.n_occasions), np.int8)
    if family.is_watched:
        sample = planned_watch(family, sample.take(np.repeat(np.arange(len(counts)), counts.astype(np.int64))), rng)
        counts = np.ones(len(sample.freq))
    drawn, states = walk(life, weights, open_templates(life, sample), sample.row, counts, rng, loss_rate)
    kept = drawn.seen.any(axis=1)
    if family.sizes_by_period:
        # Those missed in their first period stay unmarked, and later periods have their own newcomers.
        period = family.schedule.period_of
        own = period == period[sample.first[drawn.row], None]
        kept = (drawn.seen & own).any(axis=1)
        states[~kept] *= own[~kept]
    elif not family.recording.has_delta and (unrecorded := sample.freq @ (sample.codes == UNKNOWN).sum(axis=1)) > 0:
        hidden = drawn.seen & (rng.random(drawn.codes.shape) < unrecorded / caught.sum())
        if family.starts_at_marking and "alpha" not in family.parts:
            hidden[np.arange(len(hidden)), drawn.first] = False
        drawn.codes[hidden] = UNKNOWN
    if not kept.any():
        raise DataError("No animal was caught in this simulation.")
    return merged(drawn.take(np.flatnonzero(kept))), states


def as_study(family: Binding, sample: Sample, states: np.ndarray) -> Study:
    """Simulated histories as data, with the true numbers attached."""
    present, occasions = states > 0, np.arange(states.shape[1])
    truth = family.vocabulary.occasion_labels(occasions) | {"alive": present.sum(axis=0)}
    if family.multistate:
        truth |= {f"alive_{name}": (states == at + 1).sum(axis=0) for at, name in enumerate(family.states)}
    if family.schedule.periods:
        attending = np.logical_or.reduceat(present, [season[0] for season in family.seasons()], axis=1)
        truth["in_period"] = attending.sum(axis=0)[family.schedule.period_of]
    truth["total"] = np.full(len(occasions), len(states))
    used = np.flatnonzero(np.bincount(sample.codes[sample.codes > 0], minlength=len(family.states) + 1)[1:])
    recode = np.array([MISSED] * (len(family.states) + 1) + [UNKNOWN, UNSAMPLED], np.int8)
    recode[used + 1] = np.arange(1, len(used) + 1)
    names = tuple(family.states[at] for at in used)
    known = pd.DataFrame(truth) if len(states) else None
    codes = recode[sample.codes]
    return family.study.resampled(sample.row, codes, sample.freq, sample.lost, known, names, fates=sample.fates)
