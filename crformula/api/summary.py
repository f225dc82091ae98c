"""What goes into `summary()`."""

from __future__ import annotations

import textwrap
from dataclasses import replace

import numpy as np
import pandas as pd

from crformula.api.coefficients import CoefficientResults
from crformula.api.typesetting import Block, CaptureSummary
from crformula.data.fates import DEAD, Kind
from crformula.declaration.family import Family
from crformula.errors import DataError, FormulaError, held_warnings
from crformula.inference import findings
from crformula.inference.fit import Fit
from crformula.inference.sigmoids import sigmoid_table
from crformula.inference.whole_study import survival_over_the_study
from crformula.quantities import usual
from crformula.quantities.headcount import Headcount
from crformula.quantities.prediction import predict

# Of a longer table than this, only the ends are shown.
MOST_ROWS, ROWS_AT_EACH_END = 40, 10
_METHODS = {"decoded": "decoded", "expected": "expected", "N": "by period", "ht": "Horvitz-Thompson"}


def _number(value: float, decimals: int) -> str:
    if np.isnan(value):
        return "-"
    tiny = 1e-7 < abs(value) < 1e-3 and decimals > 3
    return f"{value:.2e}" if abs(value) >= 1e8 or tiny else f"{value + 0:.{decimals}f}"


def decimals_for(table: pd.DataFrame) -> int:
    """Four, or enough to show three digits of a probability's distance from 1, as daily survival needs."""
    shortfall = 1 - table.loc[table["se"] > 0, "estimate"]
    nearest = shortfall[shortfall > 0].min()
    return min(2 - int(np.floor(np.log10(nearest))), 9) if nearest < 0.01 else 4


def as_block(title: str, table: pd.DataFrame, decimals: int | dict[str, int], whole: str) -> Block:
    """A table as text. Columns before the first numeric result are labels."""
    names = [str(name) for name in table.columns]
    n_labels = max(at for at, name in enumerate(names) if name in ("estimate", "coef"))
    if is_cut := len(table) > MOST_ROWS:
        title = f"{title} ({2 * ROWS_AT_EACH_END} of {len(table)} rows; {whole} has all)"
        table = table.iloc[np.r_[:ROWS_AT_EACH_END, -ROWS_AT_EACH_END:0]]
    columns = []
    for at, name in enumerate(names):
        values = table.iloc[:, at]
        if at < n_labels or name == "note":
            columns.append([f"{value:.6g}" if isinstance(value, float) else str(value) for value in values])
        else:
            columns.append(
                [_number(value, decimals if isinstance(decimals, int) else decimals.get(name, 4)) for value in values]
            )
    rows = [list(row) for row in zip(*columns, strict=True)]
    if is_cut:
        rows.insert(ROWS_AT_EACH_END, ["..."] * len(names))
    return Block(
        title,
        names,
        rows,
        "".join("l" if at < n_labels or name == "note" else "r" for at, name in enumerate(names)),
    )


def _totals(family: Family) -> dict[str, float]:
    sample = family.sample
    encounters = sample.freq @ sample.seen.sum(axis=1)
    if sample.fates is None:
        return {"Captures": encounters, "Lost on capture": sample.freq @ sample.lost}
    deaths = sample.freq @ (sample.fates == DEAD).sum(axis=1)
    if not family.is_watched:
        return {"Captures": encounters, "Found dead": deaths}
    return {"Intervals watched": encounters, "Failures" if family.study.kind is Kind.NESTS else "Deaths": deaths}


def _overview(fit: CoefficientResults, title: str | None) -> list[Block]:
    family, data = fit._model.family, fit._model.family.study
    left = [
        ("Nests:" if data.kind is Kind.NESTS else "Animals:", f"{data.n_animals:.10g}"),
        *((f"{name}:", f"{total:.10g}") for name, total in _totals(family).items()),
        ("Occasions:", f"{data.n_occasions}" + (f" in {len(data.periods)} periods" if data.periods else "")),
        ("Likelihood:", family.likelihood),
        ("Converged:", "yes" if fit.converged else "NO"),
    ]
    of_all = f" of {len(fit.params)}" if fit.npar < len(fit.params) else ""
    right = [
        ("Log-likelihood:", f"{fit.llf:.2f}"),
        ("Parameters:", f"{fit.npar}{of_all}"),
        ("Effective sample size:", f"{fit.nobs:.10g}"),
        *((f"{name}:", f"{getattr(fit, name.lower()):.2f}") for name in ("AIC", "AICc", "BIC")),
    ]
    name = f"Multi-state {family.title}" if family.multistate else family.title
    model = []
    for part in family.all_parts.values():
        lines = textwrap.wrap(part.text, 42, subsequent_indent="    ")
        per = f" per {data.schedule.unit}" if part.parameter.per_unit_time and data.schedule.unit else ""
        model += [
            (lines[0], part.link, part.parameter.meaning + per),
            *((line, "", "") for line in lines[1:]),
        ]
    shown = {"states": ", ".join(family.states)} if family.multistate else {}
    if any(part.parameter.per_unit_time for part in family.parts.values()):
        shown["Time unit"] = data.schedule.time_unit
    options = {
        name: value
        for name, value in family.options.changed().items()
        if name not in ("links", "likelihood", "context", "transitions", "states")
    }
    blocks = [
        Block(title or f"{name} model", (), [(*a, *b) for a, b in zip(left, right, strict=True)], "lrlr"),
        Block("Formulas", ("formula", "link", "meaning"), model, "lll"),
    ]
    settings = [
        ("" if at else f"{name}:", line)
        for name, value in (shown | options).items()
        for at, line in enumerate(
            textwrap.wrap(", ".join(map(str, value)) if isinstance(value, tuple) else str(value), 62)
        )
    ]
    if settings:
        blocks.append(Block("Settings", (), settings, "ll"))
    return blocks


def _coefficients(fit: CoefficientResults, alpha: float) -> list[Block]:
    designs, limits, notes = fit._model.designs, fit.conf_int(alpha), fit._fit.coefficient_notes
    columns = {"coef": fit.params, "std err": fit.bse, "z": fit.tvalues, "P>|z|": fit.pvalues}
    table = pd.DataFrame(columns | {f"[{alpha / 2:g}": limits[0], f"{1 - alpha / 2:g}]": limits[1]}).reset_index(
        names="term"
    )
    blocks = []
    table.index = pd.Index(designs.shown)
    for name, block in designs.blocks.items():
        if name in fit._model.family.spreads:
            continue
        part = table.loc[np.r_[block]].assign(term=lambda rows, name=name: rows["term"].str.removeprefix(f"{name}."))
        if (notes[block] != "").any():
            part["note"] = notes[block]
        if len(part):
            blocks.append(as_block(f"Coefficients of {name}", part, {"z": 2, "P>|z|": 3}, "params"))
    return blocks


def _random_terms(fit: Fit, alpha: float) -> list[Block]:
    if not fit.model.family.spreads:
        return []
    table = fit.random_terms.standard_deviations(alpha).reset_index()
    return [as_block("Random terms: standard deviations on the link scale", table, {"edf": 2}, "random_sd()")]


def _estimates(fit: Fit, name: str, alpha: float) -> pd.DataFrame:
    """A parameter's table, with limits in the rows that will be shown."""
    estimates = fit.estimates(predict(fit.model, name))
    if len(estimates.value) > MOST_ROWS:
        estimates = replace(estimates, unread=slice(ROWS_AT_EACH_END, -ROWS_AT_EACH_END))
    return estimates.table(fit.interval(estimates, alpha))


def _abundance(fit: Fit, alpha: float) -> list[Block]:
    family, blocks = fit.model.family, []
    by = ["state"] if family.multistate and not family.moves_within_periods else []
    if not family.has_size:
        table = fit.answer(usual.of_abundance(by), alpha)
        counted = fit.estimates_of(usual.of_abundance(by)).quantity
        assert isinstance(counted, Headcount) and counted.taylor is not None
        table.insert(list(table.columns).index("upper") + 1, "se Taylor", fit.estimates(counted.taylor).se)
        return [as_block("Abundance (Horvitz-Thompson, joint variance)", table, 2, "abundance()")]
    if not family.sizes_by_period:
        title = "Population size" if family.is_closed else "Superpopulation"
        blocks.append(as_block(title, fit.answer(usual.of_population_size(), alpha), 2, "population_size()"))
    if not family.is_closed or family.multistate:
        method = _METHODS[family.methods[0]]
        blocks.append(
            as_block(
                f"Abundance ({method})",
                fit.answer(usual.of_abundance([*by, *family.options.groups]), alpha),
                2,
                "abundance()",
            )
        )
    return blocks


def _survival(fit: Fit, alpha: float) -> list[Block]:
    # No nest is meant to last the study; nest_success() is told for how long.
    if fit.model.family.study.kind is Kind.NESTS:
        return []
    return [as_block(*survival_over_the_study(fit, alpha), 4, "survivorship()")]


def summarize(
    fit: CoefficientResults, found: list[findings.Finding], title: str | None, alpha: float
) -> CaptureSummary:
    family = fit._model.family
    blocks = _overview(fit, title) + _coefficients(fit, alpha) + _random_terms(fit._fit, alpha)
    if len(sigmoids := sigmoid_table(fit._fit, alpha)):
        for (name, term), rows in sigmoids.groupby(["parameter", "term"], sort=False):
            blocks.append(as_block(f"Shape of {term} in {name}", rows.iloc[:, 2:], 4, "sigmoids()"))
    derived = {name: item.parameter for name, item in family.derived().items() if name in family.summarized}
    with held_warnings() as remarks:
        for name, parameter in ({name: part.parameter for name, part in family.all_parts.items()} | derived).items():
            try:
                table = _estimates(fit._fit, name, alpha)
                heading = f"Estimates of {name}: {parameter.meaning}"
                blocks.append(as_block(heading, table, decimals_for(table), f"predict('{name}')"))
            except DataError as error:
                remarks.append(str(error))
        what, closing = ("abundance", _abundance) if family.methods else ("survival over the study", _survival)
        try:
            blocks += closing(fit._fit, alpha)
        except (DataError, FormulaError) as error:
            remarks.append(f"No {what}: {error}")
    return CaptureSummary(blocks, [*findings.grouped(found), *dict.fromkeys(remarks)])
