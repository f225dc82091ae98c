"""Population sizes: which estimator answers a question."""

from __future__ import annotations

from dataclasses import replace

from crformula.declaration.family import Family
from crformula.engine.garbage import collector_paused
from crformula.errors import FormulaError, suggest
from crformula.likelihood.model import HistoryModel
from crformula.quantities import counting
from crformula.quantities.catch_variance import Variance
from crformula.quantities.headcount import Headcount
from crformula.quantities.horvitz_thompson import horvitz_thompson
from crformula.quantities.quantity import By, Quantity
from crformula.quantities.rows import Rows, names_in
from crformula.quantities.unsampled import unsampled_notes
from crformula.quantities.windows import Windows, less_losses


def require_abundance(family: Family) -> None:
    if not family.methods:
        raise FormulaError(
            f"A {family.name} model follows only those that were marked, so it gives no abundance. Fit live captures "
            "with cjs() or popan() for that."
        )


@collector_paused()
def abundance(model: HistoryModel, by: By = None, method: str | None = None, variance: str | None = None) -> Quantity:
    family = model.family
    require_abundance(family)
    method = method or family.methods[0]
    if family.sizes_by_period and not model.sizes and method == "N":
        method = "ht"
    if method not in family.methods:
        raise FormulaError(f"{family.name} has no abundance method '{method}'. {suggest(method, family.methods)}")
    chosen = _choose_variance(family, method, variance)
    if family.sizes_by_period:
        return _by_period(model, Rows(family, by), is_fitted=method == "N", variance=chosen)
    taylor = None
    if method == "ht":
        rows = Rows(family, by, range(int(family.starts_at_marking), family.study.n_occasions))
        rows.by_period = False
        quantity, taylor = horvitz_thompson(model, rows, chosen)
    elif method == "decoded":
        rows = Rows(family, by)
        if family.is_closed and not rows.fields:
            rows.require_known_for_unseen()
            quantity = less_losses(model, Windows(model, Rows(family, by, [0])).size(), rows)
        else:
            quantity = counting.decoded(model, rows)
    else:
        rows = Rows(family, by)
        quantity = counting.expected(model, rows, counting.presence(rows))
    return Headcount.of(quantity, counting.Census(model, rows, counting.presence(rows)).known_at, taylor)


@collector_paused()
def births(model: HistoryModel, by: By = None, gross: bool = False) -> Quantity:
    family = model.family
    if family.is_closed or family.starts_at_marking or family.schedule.periods:
        raise FormulaError("births() belongs to popan, pradel and single-season stopover models.")
    rows = Rows(family, by, range(1, family.study.n_occasions))
    quantity = counting.expected(model, rows, counting.entries(rows, gross))
    return Headcount.of(quantity, counting.Census(model, rows, counting.entries(rows)).known_at)


def population_size(model: HistoryModel, by: By = None) -> Quantity:
    family = model.family
    require_abundance(family)
    if not family.has_size:
        raise FormulaError(
            "A cjs model has no total population size. abundance() gives the number on each occasion, "
            "and popan() the superpopulation."
        )
    names = list(family.options.groups) if by is None else names_in(by)
    if family.sizes_by_period:
        return abundance(model, names)
    rows = Rows(family, names, [0])
    if rows.fields or "time" in names or "period" in names:
        raise FormulaError("population_size() splits by covariates only. Use abundance(by=...) for states and times.")
    rows.by_period = False
    windows = Windows(model, rows)
    return Headcount.of(replace(windows.size(), labels=rows.labels(timed=False)), windows.known_at)


def _choose_variance(family: Family, method: str, asked: str | None) -> Variance:
    """The first on offer is the default."""
    if method != "ht":
        offered = [Variance.DELTA]
    elif family.sizes_by_period:
        offered = [Variance.JOINT, Variance.DELTA]
    else:
        offered = [Variance.JOINT, Variance.TAYLOR, Variance.DELTA]
    names = [variance.value for variance in offered]
    if asked is not None and asked not in names:
        raise FormulaError(f"method='{method}' has no variance '{asked}'. {suggest(asked, names)}")
    return offered[0] if asked is None else Variance(asked)


def _by_period(model: HistoryModel, rows: Rows, *, is_fitted: bool, variance: Variance) -> Quantity:
    if "mixture" in rows.fields:
        raise FormulaError("Abundance by period cannot be split by mixture class.")
    windows, census = Windows(model, rows), counting.Census(model, rows, counting.presence(rows))
    if is_fitted:
        quantity = windows.fitted()
    else:
        quantity = windows.horvitz_thompson(census if variance is Variance.JOINT else None)
    return Headcount.of(replace(quantity, notes=unsampled_notes(model, rows) | quantity.notes), census.known_at)
