"""Observed and expected counts: of a summary of the histories, and of the histories themselves."""

from __future__ import annotations

import numpy as np
import pandas as pd

from crformula.data import UNKNOWN
from crformula.data.fates import interleaved
from crformula.data.sample import Sample
from crformula.declaration.family import Family
from crformula.engine.grouping import distinct_rows
from crformula.engine.paths import expected_flows
from crformula.errors import DataError
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.simulation import edge_weights, open_templates
from crformula.likelihood.sizes import catches
from crformula.likelihood.terms import Slots
from crformula.quantities.fate_counts import deaths_by_interval, next_encounters

MOST_FLOWS = 50_000_000


class _Summary:
    """What is remembered of an animal: how often it was caught, or when (and where) it last was."""

    def __init__(self, model: HistoryModel) -> None:
        self.family = family = model.family
        n_occasions, options = family.study.n_occasions, family.options
        mixed = options.heterogeneity or options.has_classes or family.has_individual_effects
        self.is_census = bool(family.is_closed and mixed and not family.multistate and not model.sample.lost.any())
        recording = family.recording
        by_state = not family.schedule.periods and not (recording.symbols(model.sample.codes) == UNKNOWN).any()
        self.n_states = recording.n_records if by_state else 1
        self.unit = family.vocabulary.unit
        self.n_places = (int(self.unit[-1]) + 1) * self.n_states
        # The place (unit and state) of each sighting, from 1; a symbol beyond the states is UNKNOWN.
        symbols = np.minimum(np.arange(recording.n_records + 1), self.n_states)
        self.place = self.unit[:, None] * self.n_states + symbols
        shape = n_occasions, self.n_places + 1, len(symbols)
        if np.prod(shape) > MOST_FLOWS:
            raise DataError("There are too many occasions and states for a table of observed and expected counts.")
        counting = np.minimum(np.arange(1, shape[1] + 1), self.n_places)[:, None]
        self.after = np.broadcast_to(counting if self.is_census else self.place[:, None, :], shape)

    def observed(self, sample: Sample) -> np.ndarray:
        flows, memory = np.zeros(self.after.shape), np.zeros(len(sample.freq), np.intp)
        for occasion, seen in enumerate(sample.seen.T):
            symbol = np.maximum(self.family.recording.symbols(sample.codes[seen, occasion]), 1)
            np.add.at(flows[occasion], (memory[seen], symbol), sample.freq[seen])
            memory[seen] = self.after[occasion, memory[seen], symbol]
        return flows

    def moves(self, flows: np.ndarray) -> np.ndarray:
        """Sightings by the place of the one before (0 for none) and their own place."""
        table = np.zeros((self.n_places + 1, self.n_places + 1))
        np.add.at(table.T, self.place[:, 1:], flows[:, :, 1:].transpose(0, 2, 1))
        return table

    def name(self, place: int) -> str:
        unit, state = divmod(place - 1, self.n_states)
        label = str(self.family.schedule.labels[unit])
        records = (*self.family.states, self.family.study.unknown or "?")
        return f"{label} {records[state]}" if self.n_states > 1 else label


def _expected_flows(model: HistoryModel, theta: np.ndarray, sample: Sample, summary: _Summary) -> np.ndarray:
    family, life, slots = model.family, model.life, Slots(model.life)
    templates, counts = open_templates(life, sample), sample.freq * model.stands_for(theta, sample)
    if model.sizes and not family.starts_at_marking:
        group = family.groups.of_row[sample.row]
        caught = np.bincount(group, sample.freq, family.groups.size)
        counts = sample.freq * (1 + model.designs.unseen.numbers(theta)[group] / caught[group])
    deadline = np.full(len(counts), -1)
    if family.sizes_by_period:
        found = catches(family, sample)
        deadline = slots.capture[found.last[found.is_first]]
    profile = family.profile[sample.row]
    kept, place = distinct_rows([profile, *templates.codes.T], len(counts))
    after = np.tile(np.arange(summary.after.shape[1])[:, None], (slots.n_slots, 1, summary.after.shape[2]))
    after[slots.capture] = summary.after
    flows, weights = np.zeros(after.shape), edge_weights(life, model.all_predictors, theta)
    expected_flows(
        life.trellis(),
        *weights,
        templates.codes[kept],
        profile[kept],
        np.bincount(place, counts),
        deadline[kept],
        after,
        flows,
    )
    return flows[slots.capture]


def observed_and_expected(model: HistoryModel, theta: np.ndarray, sample: Sample) -> pd.DataFrame:
    """The same rows for any sample: first captures, next captures by release, and never again.

    For a closed model these are the sufficient statistics z, n and v; otherwise the m-array.
    Each release's row is expected to sum to the number actually released.
    """
    if sample.fates is not None:
        return (deaths_by_interval if model.family.is_watched else next_encounters)(model, theta, sample)
    summary = _Summary(model)
    observed, expected = summary.observed(sample), _expected_flows(model, theta, sample, summary)
    if summary.is_census:
        exactly = [-np.diff(flows.sum(axis=(0, 2))) for flows in (observed, expected)]
        times = np.arange(1, summary.n_places + 1).astype(str)
        return pd.DataFrame(
            {
                "count": "times caught",
                "release": "",
                "next": times,
                "observed": exactly[0],
                "expected": exactly[1],
            }
        )
    observed, expected = summary.moves(observed), summary.moves(expected)
    # A second capture in one period is on the diagonal, and is not a new release.
    caught, model_caught = (table.sum(axis=0) - np.diag(table) for table in (observed, expected))
    rows = np.flatnonzero(sample.lost)
    last_record = model.family.recording.symbols(sample.codes[rows, sample.end[rows]])
    lost_at = summary.place[sample.end[rows], np.maximum(last_record, 1)]
    released = caught - np.bincount(lost_at, sample.freq[rows], len(caught))
    chance = expected / np.maximum(model_caught, 1e-300)[:, None]
    source, target = np.triu_indices(len(caught), 1)
    unit = (np.arange(len(caught)) - 1) // summary.n_states
    names = np.array(["", *map(summary.name, range(1, len(caught)))])
    later = (source > 0) & (unit[source] < unit[target])
    source, target = source[later], target[later]
    places, early = np.arange(1, len(caught)), np.flatnonzero((unit >= 0) & (unit < unit[-1]))
    never_observed, never_chance = (
        released - np.triu(observed, 1).sum(axis=1),
        1 - np.triu(chance, 1).sum(axis=1),
    )
    blocks = [
        ("next caught", source, target, observed[source, target], released[source] * chance[source, target]),
        ("never again", early, 0 * early, never_observed[early], (released * never_chance)[early]),
    ]
    if not model.family.starts_at_marking:
        blocks.insert(0, ("first caught", 0 * places, places, observed[0, 1:], expected[0, 1:]))
    if model.family.schedule.periods:
        blocks.append(("again in period", places, places, np.diag(observed)[1:], (caught * np.diag(chance))[1:]))
    kinds, sources, targets, counts, means = zip(*blocks, strict=True)
    return pd.DataFrame(
        {
            "count": np.repeat(kinds, [len(part) for part in counts]),
            "release": names[np.concatenate(sources)],
            "next": names[np.concatenate(targets)],
            "observed": np.concatenate(counts),
            "expected": np.maximum(np.concatenate(means), 0),
        }
    )


def _written(family: Family, sample: Sample) -> list[str]:
    symbols = np.array(["0", *family.states, family.study.unknown or "?", "."])
    written = symbols[sample.codes]
    if sample.fates is not None:
        written = interleaved(written, np.array(list("012."))[sample.fates])
    joint = "" if max(map(len, symbols)) == 1 else " "
    return [joint.join(row) for row in written.tolist()]


def fitted_histories(model: HistoryModel, theta: np.ndarray) -> pd.DataFrame:
    """Each distinct history, with its probability given what the likelihood conditions on.

    Animals are compared with those of the same covariates, group, sampled occasions and (where
    the likelihood starts at marking) release.
    """
    family, sample, tape = model.family, model.sample, model.terms.tape
    size, shared = len(sample.freq), [family.profile, family.groups.of_row]
    log_probability = tape.values(model.predictors, theta)[tape.place[:size]]
    probability = np.exp(log_probability)
    cohort = distinct_rows([*shared, *open_templates(model.life, sample).codes.T], size)[1]
    exposed = np.bincount(cohort, sample.freq)[cohort]
    if model.sizes and not family.starts_at_marking:
        exposed = (
            exposed
            + model.designs.unseen.numbers(theta)[family.groups.of_row]
            * exposed
            / model.sizes.caught(sample)[family.groups.of_row]
        )
    else:
        probability *= model.stands_for(theta)
    kept, place = distinct_rows([*shared, *sample.columns], size)
    observed, mean = np.bincount(place, sample.freq), (exposed * probability)[kept]
    # A history cut short by a loss, or with a state missing at random, is not one cell of the multinomial.
    mean[(sample.lost | (family.recording.symbols(sample.codes) == UNKNOWN).any(axis=1))[kept]] = np.nan
    # Nor is that of a watched animal: how long it would have been watched, had it lived, is not known.
    if family.is_watched:
        mean[:] = np.nan
    names = dict.fromkeys([*family.options.groups, *family.animals.variables])
    covariates = {name: family.study.covariates[name][kept] for name in names if name in family.study.covariates}
    lost = {"lost": sample.lost[kept]} if sample.lost.any() else {}
    fitted = {
        "observed": observed,
        "probability": probability[kept],
        "expected": mean,
        "residual": (observed - mean) / np.sqrt(mean),
    }
    return pd.DataFrame({"ch": _written(family, sample.take(kept))} | lost | covariates | fitted)
