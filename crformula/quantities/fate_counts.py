"""Observed and expected counts for data with deaths."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from crformula.data.codes import UNKNOWN, UNSAMPLED
from crformula.data.fates import DEAD, RESIGHTED
from crformula.data.sample import Sample
from crformula.declaration.family import Family
from crformula.declaration.hidden import PRESENT, Event
from crformula.engine.chain import Histories
from crformula.engine.grouping import distinct_rows
from crformula.engine.paths import expected_flows
from crformula.engine.tape import Requests, Tape
from crformula.errors import DataError
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.simulation import edge_weights, open_templates
from crformula.likelihood.terms import Slots, Terms

MOST_FLOWS = 50_000_000
MOST_CELLS_AT_ONCE = 50_000_000


class AtRisk(NamedTuple):
    """Each watched interval of each history: whether it ended in death, and the fitted chance that it would."""

    animal: np.ndarray
    interval: np.ndarray
    died: np.ndarray
    chance: np.ndarray


def at_risk(model: HistoryModel, theta: np.ndarray, sample: Sample) -> AtRisk:
    """The chances are given survival so far, which matters where there are hidden classes."""
    if np.any(model.sample.fates == UNSAMPLED):
        raise DataError(
            "No test of fit is known where deaths are dated only to between two checks, as the data do not record "
            "the checks that found animals or nests alive. Compare the model with a richer one by lr_test(), or with "
            "AICc."
        )
    assert sample.fates is not None
    animal, interval = np.nonzero(sample.seen)
    if model.family.options.has_classes or model.family.has_individual_effects:
        chances = _chances_given_the_past(model, theta, sample)[animal, interval]
    else:
        chances = _chances_of_edges(model, theta, sample, animal, interval)
    return AtRisk(animal, interval, sample.fates[animal, interval] == DEAD, chances)


def _chances_of_edges(
    model: HistoryModel, theta: np.ndarray, sample: Sample, animal: np.ndarray, interval: np.ndarray
) -> np.ndarray:
    """With nothing hidden, the chance of death is the weight of one edge for each interval and cohort."""
    family, circuit = model.family, model.life.sheet.circuit
    nodes = np.full((family.study.n_occasions,) * 2, circuit.zero.index)
    for layer in model.life.chain.layers:
        for source, _, weight, symbol in layer.edges if layer.kind is Event.FATE else ():
            if source.phase == PRESENT and symbol == DEAD:
                nodes[layer.occasion, source.cohort] = weight.index
    cohort = sample.first[animal] if "cohort" in family.tracked else 0
    tape = Tape(circuit, [Requests(family.profile[sample.row[animal]], nodes[interval, cohort])])
    return tape.values(model.all_predictors, theta)[tape.place]


def _chances_given_the_past(model: HistoryModel, theta: np.ndarray, sample: Sample) -> np.ndarray:
    """Rows by intervals: 1 less the ratio of the chances of lasting through an interval, and up to it."""
    slots, circuit = Slots(model.life), model.life.sheet.circuit
    example, kind = distinct_rows([model.family.profile[sample.row], *sample.codes.T], len(sample.freq))
    which, when = np.nonzero(sample.seen[example])
    alive = slots.observed(sample.take(example)).codes
    alive[:, slots.fate] = 0
    chances = np.zeros((len(example), sample.codes.shape[1]))
    dies = (circuit.log_probability(0) - circuit.log_probability(1)).one_minus_exp()
    for part in np.array_split(np.arange(len(which)), len(which) * slots.n_slots // MOST_CELLS_AT_ONCE + 1):
        terms, codes = Terms(model.life), alive[which[part]]
        through, up_to = (Histories(codes, last[when[part]]) for last in (slots.fate, slots.capture))
        terms.add(sample, example[which[part]], dies, through, up_to)
        tape = terms.compile().tape
        chances[which[part], when[part]] = tape.values(model.all_predictors, theta)[tape.place]
    return chances[kind]


def deaths_by_interval(model: HistoryModel, theta: np.ndarray, sample: Sample) -> pd.DataFrame:
    """Of those at risk in each interval, the animals that died and that survived."""
    risk, size = at_risk(model, theta, sample), sample.codes.shape[1]
    watched, died, expected = (
        np.bincount(risk.interval, sample.freq[risk.animal] * share, size) for share in (1, risk.died, risk.chance)
    )
    return pd.DataFrame(
        {
            "count": np.repeat(["died", "survived"], size),
            "release": np.tile(np.array(model.family.schedule.labels).astype(str), 2),
            "next": "",
            "observed": np.concatenate([died, watched - died]),
            "expected": np.concatenate([expected, watched - expected]),
        }
    )


class _Places:
    """The kinds of encounter, numbered from 1 in time order: a capture in each state, a death and a resighting."""

    def __init__(self, family: Family, slots: Slots) -> None:
        recording, labels = family.recording, family.schedule.labels
        by_state = family.multistate and not (recording.symbols(family.sample.codes) == UNKNOWN).any()
        records = (*family.states, family.study.unknown or "?")[: recording.n_records]
        suffixes = [f" {record}" for record in records] if by_state else [""]
        kinds = [*["next caught" for _ in suffixes], "found dead", "resighted"]
        self.kind = np.array(["", *np.tile(kinds, len(labels))])
        self.name = np.array(["", *(f"{label}{end}" for label in labels for end in (*suffixes, "", " resighted"))])
        self.of = np.zeros((slots.n_slots, max(recording.n_records, RESIGHTED) + 1), np.int64)
        before = len(kinds) * np.arange(len(labels))[:, None]
        self.of[slots.capture, 1:] = before + np.minimum(np.arange(1, self.of.shape[1]), len(suffixes))
        self.of[slots.fate, DEAD : RESIGHTED + 1] = before + len(suffixes) + np.array([DEAD, RESIGHTED])
        self.slot = np.zeros(len(self.kind), np.int64)
        self.slot[self.of] = np.arange(slots.n_slots)[:, None]
        if self.of.size * len(self.kind) > MOST_FLOWS:
            raise DataError("There are too many occasions and states for a table of observed and expected counts.")


def _observed_moves(places: _Places, histories: np.ndarray, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Encounters by the place of the one before (0 for none) and their own; and the animals lost at each place."""
    symbols = np.where(histories == UNKNOWN, 1, np.maximum(histories, 0))
    table, memory = np.zeros((len(places.kind),) * 2), np.zeros(len(histories), np.int64)
    for of_symbol, column in zip(places.of, symbols.T, strict=True):
        place = of_symbol[column]
        np.add.at(table, (memory, place), sample.freq * (place > 0))
        memory = np.where(place > 0, place, memory)
    return table, np.bincount(memory, sample.freq * sample.lost, len(table))


def _expected_moves(model: HistoryModel, theta: np.ndarray, sample: Sample, places: _Places) -> np.ndarray:
    templates, profile = open_templates(model.life, sample).codes, model.family.profile[sample.row]
    kept, kind = distinct_rows([profile, *templates.T], len(profile))
    memories = np.arange(len(places.kind))
    after = np.where(places.of[:, None, :] > 0, places.of[:, None, :], memories[:, None])
    flows, weights = np.zeros(after.shape), edge_weights(model.life, model.all_predictors, theta)
    counts, no_deadline = np.bincount(kind, sample.freq), np.full(len(kept), -1)
    expected_flows(model.life.trellis(), *weights, templates[kept], profile[kept], counts, no_deadline, after, flows)
    table = np.zeros((len(memories),) * 2)
    np.add.at(table.T, places.of, flows.transpose(0, 2, 1))
    table[:, 0] = 0
    return table


def next_encounters(model: HistoryModel, theta: np.ndarray, sample: Sample) -> pd.DataFrame:
    """After each release or resighting: when animals were next caught, found dead or resighted, if ever.

    Each row of this array is expected to sum to the number actually released.
    """
    slots = Slots(model.life)
    places = _Places(model.family, slots)
    observed, lost = _observed_moves(places, slots.observed(sample).codes, sample)
    expected = _expected_moves(model, theta, sample, places)
    released, chance = observed.sum(axis=0) - lost, expected / np.maximum(expected.sum(axis=0), 1e-300)[:, None]
    is_release = np.isin(places.kind, ["next caught", "resighted"])
    source, target = np.nonzero(is_release[:, None] & (places.slot[:, None] < places.slot) & (places.kind != ""))
    again = {
        "count": places.kind[target],
        "release": places.name[source],
        "next": np.char.replace(places.name[target], " resighted", ""),
        "observed": observed[source, target],
        "expected": released[source] * chance[source, target],
    }
    never = {
        "count": "never again",
        "release": places.name[is_release],
        "next": "",
        "observed": (released - observed.sum(axis=1))[is_release],
        "expected": np.maximum(released * (1 - chance.sum(axis=1)), 0)[is_release],
    }
    return pd.concat([pd.DataFrame(again), pd.DataFrame(never)], ignore_index=True)
