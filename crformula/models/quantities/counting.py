"""The estimators of abundance that count animals along the chain, occasion by occasion."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from crformula.engine.circuit import Node
from crformula.engine.identify import Linearised
from crformula.engine.tape import Requests, Tape
from crformula.errors import DataError, FormulaError
from crformula.inference.protocol import By, Quantity, Sample
from crformula.models.assembly.terms import Terms, catches, likelihood_terms
from crformula.models.declaration.hidden import PRESENT, WAITING
from crformula.models.quantities.rows import Rows, interleave
from crformula.models.quantities.tally import Counter, Edge, Sums, Tally

if TYPE_CHECKING:
    from crformula.models.assembly.layout import Layout

NONE_CAUGHT = "no estimate: none caught"
P_UNDEFINED = "no estimate: p undefined for some animals caught"
Built = TypeVar("Built")


def per_histories(build: Callable[[Sample], Built]) -> Callable[[Sample], Built]:
    """Keep what was built for the latest histories: a resample changes only their frequencies."""
    latest: list[Any] = [None, None]

    def get(sample: Sample) -> Built:
        if latest[0] is not sample.codes:
            latest[:] = sample.codes, build(sample)
        return latest[1]

    return get


def _by_group(rows: Rows, terms: Terms, sample: Sample) -> Iterator[np.ndarray]:
    weights, group = terms.weights(sample.freq), rows.groups.of_row[terms.row]
    return (weights * (group == at) for at in range(rows.groups.size))


def _gather(parts: list[Sums], variance: list[np.ndarray]) -> Linearised:
    estimate = interleave([part.measures["estimate"] for part in parts])
    return Linearised(estimate, interleave([part.jacobian for part in parts]), interleave(variance))


def _arrives(edge: Edge) -> bool:
    return edge.layer.kind == "arrive" and (edge.source.phase, edge.target.phase) == (WAITING, PRESENT)


def _presence(rows: Rows) -> Counter:
    def counter(edge: Edge) -> list[Any]:
        counts = _arrives(edge) if rows.by_period else edge.layer.kind == "capture" and edge.source.phase == PRESENT
        return [("estimate", rows.key(edge.layer.occasion, edge.target), 1.0)] if counts else []

    return counter


def decoded(layout: Layout, rows: Rows) -> Quantity:
    """Each history's chance of being present, summed, with the never-caught added."""
    rows.require_known_for_unseen()
    tally = Tally(layout, rows.keys, _presence(rows))
    terms_for = per_histories(lambda sample: likelihood_terms(tally.life, sample, layout.sizes, trim=False))
    predictors = tally.predictors()

    def evaluate(sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
        terms = terms_for(sample)
        parts = [tally.sums(terms, w, predictors, theta, root is not None) for w in _by_group(rows, terms, sample)]
        return _gather(parts, [part.variance for part in parts])

    caught = rows.caught()
    if layout.family.is_closed and not rows.fields:
        # Every animal ever caught was there throughout, until it was lost.
        sample, group = layout.sample, rows.groups.of_row
        caught = np.concatenate([np.bincount(group, sample.freq * (sample.end >= t)) for t in rows.table[:, 0]])
    return Quantity(rows.labels(), evaluate, floor=caught)


def expected(layout: Layout, rows: Rows) -> Quantity:
    return _expected(layout, rows, _presence(rows))


def births(layout: Layout, rows: Rows, gross: bool) -> Quantity:
    """Gross births add those that died before they could be caught, entry being even over the interval."""

    def counter(edge: Edge) -> list[Any]:
        occasion = edge.layer.occasion
        if not (occasion and _arrives(edge)):
            return []
        amount: Node | float = 1.0
        if gross:
            hazard = 1e-7 - edge.life.survival("phi", occasion - 1, edge.target).log()
            amount = hazard / (-hazard).one_minus_exp()
        return [("estimate", rows.key(occasion, edge.target), amount)]

    return _expected(layout, rows, counter)


def _expected(layout: Layout, rows: Rows, counter: Counter) -> Quantity:
    """The population's size times what the model expects of one animal, less what losses removed."""
    rows.require_known_for_unseen()
    tally, sizes = Tally(layout, rows.keys, counter), layout.sizes
    circuit = tally.life.sheet.circuit
    log_probability, log_missed = circuit.log_probability(0), circuit.log_probability(1)

    @per_histories
    def terms_for(sample: Sample) -> Terms:
        terms, everyone = Terms(tally.life), np.arange(len(sample.freq))
        slots, lost = terms.slots, np.flatnonzero(sample.lost)
        if sizes:
            terms.add(sample, everyone, log_probability, slots.templates(sample))
            terms.add_unseen(sizes, slots.templates(layout.sample.take(sizes.examples.animal)))
        else:
            blank = slots.blank(sample, catches(layout.family, sample))
            terms.add(sample, everyone, log_probability / log_missed.one_minus_exp(), slots.templates(sample), blank)
            terms.add(sample, everyone, log_missed.exp(), blank, blank, factor=0.0)
        removed = sample.take(lost)
        terms.add(sample, lost, log_probability, slots.observed(removed, trim=False))
        terms.add(sample, lost, log_probability, slots.templates(removed, removed.end), factor=-1.0)
        return terms.compile()

    predictors = tally.predictors()

    def evaluate(sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
        terms, n = terms_for(sample), len(sample.freq)
        weights = list(_by_group(rows, terms, sample))
        parts = [tally.sums(terms, w, predictors, theta, root is not None) for w in weights]
        if sizes or root is None:
            return _gather(parts, [np.zeros(tally.n_rows)] * len(parts))
        # A Horvitz-Thompson total also varies with which animals happened to be caught.
        values, shares = terms.tape.jacobian(predictors, tally.extend(theta), tally.marker_directions())
        share, missed = shares[terms.tape.place[:n]], values[terms.tape.place[n : 2 * n]]
        return _gather(parts, [(w[:n] * missed) @ share**2 for w in weights])

    return Quantity(rows.labels(), evaluate, floor=np.zeros(len(rows.keys) * rows.groups.size), caught=rows.caught())


def _require_p_at_first_capture(layout: Layout) -> None:
    for source in layout.family.parts["p"].sources.values():
        if source.field == "cohort" and source.level != "aged":
            raise FormulaError(
                f"p is undefined at an animal's first capture, because it depends on '{source.name}', which "
                "only marked animals have. So there is no Horvitz-Thompson abundance: take "
                f"'{source.name}' out of p, or give true ages with initial_age= and use age_class."
            )


def horvitz_thompson(layout: Layout, by: By, taylor: bool) -> Quantity:
    """The sum of 1 / p over the animals caught (McDonald and Amstrup 2001)."""
    family = layout.family
    _require_p_at_first_capture(layout)
    rows = Rows(family, by, range(int(family.starts_at_marking), family.data.n_occasions))
    rows.by_period = False
    inputs: dict[Node, tuple[Node, Node]] = {}

    def counter(edge: Edge) -> list[Any]:
        sheet, occasion = edge.life.sheet, edge.layer.occasion
        if edge.layer.kind != "capture" or edge.symbol <= 0 or occasion < rows.table[0, 0]:
            return []
        row = rows.key(occasion, edge.source)
        p = family.capture_probability(sheet, occasion, edge.source._replace(phase=PRESENT))
        if p.constant == 0:
            return [("undefined", row, 1.0)]
        if p not in inputs:
            inputs[p] = sheet.placeholder(), sheet.placeholder()
        undefined, variance = inputs[p]
        p = p + undefined
        spread = (1 - p) / (p * p) + (variance / (p * p * p * p) if taylor else 0.0)
        return [("estimate", row, 1 / p), ("spread", row, spread), ("undefined", row, undefined)]

    tally = Tally(layout, rows.keys, counter)
    sheet, everyone = tally.life.sheet, np.arange(len(family.animals))
    cells = {p: Tape(sheet.circuit, [Requests(everyone, p.index)]) for p in inputs}
    poisoned = tally.predictors(poison=True)
    for p, (flag, _) in inputs.items():
        sheet.given[flag] = 1.0 * ~(cells[p].values(poisoned, tally.extend(layout.start)) > 0)
    plain = tally.predictors()

    @per_histories
    def terms_for(sample: Sample) -> Terms:
        terms = Terms(tally.life)
        terms.add(sample, np.arange(len(sample.freq)), sheet.circuit.log_probability(), terms.slots.observed(sample))
        return terms.compile()

    def measure(sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> tuple[Linearised, np.ndarray]:
        predictors, terms = plain, terms_for(sample)
        if taylor and root is not None:
            directions = np.vstack([root, np.zeros((tally.n_markers, root.shape[1]))])
            for p, (_, variance) in inputs.items():
                sheet.given[variance] = np.square(cells[p].jacobian(plain, tally.extend(theta), directions)[1]).sum(
                    axis=1
                )
            predictors = tally.predictors()
        parts = [tally.sums(terms, w, predictors, theta, root is not None) for w in _by_group(rows, terms, sample)]
        nothing = np.zeros(tally.n_rows)
        undefined = interleave([part.measures.get("undefined", nothing) for part in parts]) > 1e-9
        return _gather(parts, [part.measures.get("spread", nothing) for part in parts]), undefined

    def evaluate(sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
        result, undefined = measure(sample, theta, root)
        return result._replace(value=np.where(undefined, np.nan, result.value))

    at_start, undefined = measure(layout.sample, layout.start, None)
    nobody = (at_start.value == 0) & ~undefined
    if undefined.any() and (undefined | nobody).all():
        raise DataError(
            f"p is undefined at first capture under '{family.parts['p'].text}': a covariate is missing there, or "
            "takes a value that no recapture had. So there is no Horvitz-Thompson abundance. Give the covariate "
            "its value at first capture, or take it out of p."
        )
    notes = dict.fromkeys(np.flatnonzero(nobody).tolist(), NONE_CAUGHT)
    notes |= dict.fromkeys(np.flatnonzero(undefined).tolist(), P_UNDEFINED)
    return Quantity(rows.labels(), evaluate, floor=rows.caught(), notes=notes, variance_is_whole=taylor)
