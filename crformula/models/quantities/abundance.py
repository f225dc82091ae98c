"""Population sizes: which estimator answers a question, and those that count by period or in total."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from crformula.engine.identify import Linearised
from crformula.errors import FormulaError, suggest
from crformula.inference.protocol import By, Quantity, Sample
from crformula.models.assembly.terms import Catches, catches
from crformula.models.quantities import counting
from crformula.models.quantities.rows import Rows, names_in

if TYPE_CHECKING:
    from crformula.models.assembly.layout import Layout


def abundance(layout: Layout, by: By = None, method: str | None = None, variance: str | None = None) -> Quantity:
    family = layout.family
    method = method or family.methods[0]
    if family.sizes_by_period and not layout.sizes and method == "N":
        method = "ht"
    if method not in family.methods:
        raise FormulaError(f"{family.name} has no abundance method '{method}'. {suggest(method, family.methods)}")
    variances = ("taylor", "delta") if method == "ht" and not family.sizes_by_period else ("delta",)
    if variance is not None and variance not in variances:
        raise FormulaError(f"method='{method}' has no variance '{variance}'. {suggest(variance, variances)}")
    if family.sizes_by_period:
        return _by_window(layout, Rows(family, by), horvitz_thompson=method == "ht")
    if method == "ht":
        taylor = variance == "taylor" or (variance is None and not family.has_size)
        return counting.horvitz_thompson(layout, by, taylor)
    return (counting.decoded if method == "decoded" else counting.expected)(layout, Rows(family, by))


def births(layout: Layout, by: By = None, gross: bool = False) -> Quantity:
    family = layout.family
    if family.is_closed or family.starts_at_marking or family.schedule.periods:
        raise FormulaError("births() belongs to popan, pradel and single-season stopover models.")
    return counting.births(layout, Rows(family, by, range(1, family.data.n_occasions)), gross)


def population_size(layout: Layout, by: By = None) -> Quantity:
    family = layout.family
    if not family.has_size:
        raise FormulaError(
            "A cjs model has no total population size. abundance() gives the number on each occasion, "
            "and popan() the superpopulation."
        )
    names = list(family.options.groups) if by is None else names_in(by)
    if family.sizes_by_period:
        return abundance(layout, names)
    rows = Rows(family, names, [0])
    if rows.fields or "time" in names or "period" in names:
        raise FormulaError("population_size() splits by covariates only. Use abundance(by=...) for states and times.")
    rows.by_period = False
    return replace(_by_window(layout, rows, not layout.sizes), labels=rows.labels(timed=False))


def _by_window(layout: Layout, rows: Rows, horvitz_thompson: bool) -> Quantity:
    """Sizes of whole windows: the fitted N, or the sum over those caught of 1 / P(caught)."""
    family, sizes, size = layout.family, layout.sizes, len(layout.names)
    if "mixture" in rows.fields:
        raise FormulaError("Abundance by period cannot be split by mixture class.")
    if not horvitz_thompson:
        rows.require_known_for_unseen()
    window_start = rows.table[:, 0] - family.schedule.within[rows.table[:, 0]]
    n_states = len(family.states) if rows.fields else 1
    slot = (window_start * n_states + rows.table[:, 1:].sum(axis=1))[:, None] * rows.groups.size
    slot = (slot + np.arange(rows.groups.size)).ravel()

    def summing(found: Catches, sample: Sample, weights: np.ndarray, place: np.ndarray, width: int) -> sparse.csr_array:
        group = rows.groups.of_row[sample.row[found.animal]]
        at = (found.occasion * n_states + found.state * bool(rows.fields)) * rows.groups.size + group
        shape = family.data.n_occasions * n_states * rows.groups.size, width
        return sparse.csr_array((weights, (at, place)), shape=shape)[slot]

    def n_caught(sample: Sample) -> np.ndarray:
        found = catches(family, sample)
        return summing(found, sample, sample.freq[found.animal], np.zeros_like(found.animal), 1) @ np.ones(1)

    of_size = summing(sizes.examples, layout.sample, np.ones(len(sizes)), np.arange(len(sizes)), len(sizes)).toarray()
    tape_for = counting.per_histories(lambda sample: layout.caught_chance(catches(family, sample), sample))

    def evaluate(sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
        if not horvitz_thompson:
            slopes = np.zeros((len(slot), size))
            slopes[:, layout.n_formula :] = of_size * np.exp(theta[layout.n_formula :])
            return Linearised(n_caught(sample) + slopes.sum(axis=1), slopes)
        found, tape = catches(family, sample), tape_for(sample)
        directions = np.eye(size, 0 if root is None else size)
        chance, slopes = tape.jacobian(layout.predictors_for(sample), theta, directions)
        add = summing(found, sample, sample.freq[found.animal], tape.place, len(chance))
        return Linearised(add @ (1 / chance), add @ (-slopes / chance[:, None] ** 2), add @ ((1 - chance) / chance**2))

    caught = n_caught(layout.sample)
    notes = dict.fromkeys(np.flatnonzero(caught == 0).tolist(), counting.NONE_CAUGHT)
    return Quantity(rows.labels(), evaluate, floor=caught, notes=notes)
