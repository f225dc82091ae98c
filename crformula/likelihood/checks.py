"""What stops a model before it is fitted, and what its user should hear about."""

from __future__ import annotations

from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from crformula.data.fates import DEAD, RESIGHTED
from crformula.declaration.binding import Binding
from crformula.declaration.covariates import logical_variables
from crformula.declaration.fixing import FREE
from crformula.declaration.life import Life
from crformula.declaration.sheet import Sheet
from crformula.declaration.spreads import quadrature_for
from crformula.declaration.suitability import advice, looks_watched
from crformula.engine.sweep import Predictors
from crformula.errors import DataError, DataWarning, FormulaError, FormulaWarning, listing, warn
from crformula.formula.columns import MOST_VALUES
from crformula.formula.departures import departures_from_r
from crformula.formula.table import Table
from crformula.likelihood.bounds import Bounds
from crformula.likelihood.designs import Designs
from crformula.likelihood.terms import Terms

MOST_EDGES = 3_000_000
# With fewer deaths or recaptures than this, it may be by chance that no animal was missed.
LEAST_WATCHED = 20


def require_recaptures(family: Binding) -> None:
    sample = family.sample
    if not family.needs_recaptures:
        if not family.is_watched and not np.any(sample.fates == DEAD):
            raise DataError(
                f"None of the {family.study.n_animals:g} animals was found dead, so nothing tells of their survival. "
                "Check that the histories were read as you meant."
            )
        return
    if sample.fates is not None:
        _require_misses_and_recaptures(family)
        return
    if np.count_nonzero(sample.seen) > len(sample.freq) or (sample.seen.sum(axis=1) > 1).any():
        return
    if any(part.rules for part in family.parts.values() if part.name in ("p", "c")):
        return
    # Catches that fall away as animals are removed still tell a closed population's size.
    if family.is_closed and sample.lost.any():
        return
    raise DataError(
        f"There are no recaptures: each of the {family.study.n_animals:g} animals was caught once, so nothing "
        "tells a missed animal from an absent one. Check that the histories were read as you meant."
    )


def _require_misses_and_recaptures(family: Binding) -> None:
    """Unless p is fixed, data that look like recoveries alone, or like known fates, belong to those families."""
    study, sample = family.study, family.sample
    if family.parts["p"].rules:
        return
    recaptures = sample.freq @ (sample.seen.sum(axis=1) - 1)
    if not recaptures:
        raise DataError(f"There are no live recaptures. {advice(study)} With fixed={{'p': 0}} this model needs none.")
    deaths = sample.freq @ np.any(sample.fates == DEAD, axis=1)
    is_plain = not family.multistate and not np.any(sample.fates == RESIGHTED)
    if is_plain and min(deaths, recaptures) >= LEAST_WATCHED and looks_watched(study):
        raise DataError(
            "No animal was ever missed and then found again, alive or dead, so these look like known fates, whose "
            "censoring this model would take for death or emigration. Fit known_fate(), or pass fixed={'p': 1}."
        )


def require_modest_size(family: Binding) -> None:
    """Refuse a chain that would be too large, before any of it is built."""
    tracked, longest = family.tracked, max(map(len, family.seasons()))
    units = len(family.seasons()) if family.schedule.periods else longest
    max_age = longest if family.options.max_age is None else family.options.max_age + 1
    sizes = {
        "cohort": units / 2,
        "tenure": units / 2,
        "age": min(longest / 2, max_age),
        "hits": longest / 2 * (1 + np.count_nonzero(family.unsampled) / 2),
        "caught": 2,
        "previous": 2,
    }
    n_states = len(family.states)
    edges: float = family.study.n_occasions * family.n_classes * n_states * (n_states + 4)
    edges *= 1 if (quadrature := quadrature_for(family.spreads, family.vocabulary)) is None else len(quadrature.weights)
    edges *= prod([size for field, size in sizes.items() if field in tracked or (field == "age" and max_age < longest)])
    if edges > MOST_EDGES:
        raise FormulaError(
            f"The model is too large: its chain would have about {edges:,.0f} transitions, and the limit is "
            f"{MOST_EDGES:,}. Use fewer occasions, states or classes, or leave age out of the formulas."
        )


def require_modest_design(sheet: Sheet) -> None:
    if len(sheet.animals) * sum(len(leaves.cells) for leaves in sheet.leaves.values()) > MOST_VALUES:
        raise FormulaError(
            f"The design is too large: the limit is {MOST_VALUES:,} cells over all kinds of animal. "
            "Round the covariates, or use fewer terms."
        )


def require_fixed_values(terms: Terms) -> None:
    sheet = terms.life.sheet
    for name, part in sheet.parts.items():
        if not part.rules:
            continue
        sheet.fixings[name].require_matches()
        unsure = [visit for visit in sheet.visits[name].values() if visit.hold is not FREE and visit.hold.unsure.any()]
        if unsure:
            used = terms.uses([visit.witness for visit in unsure])
            for at, visit in enumerate(unsure):
                faulty = used[:, at] & visit.hold.unsure
                if faulty.any():
                    profile = faulty.argmax()
                    raise DataError(
                        f"fixed= for {name} uses {listing(part.rule_sources)}, and a value is missing for "
                        f"{sheet.animals.describe(int(profile))}. Fill it in."
                    )


def explain_impossible(terms: Terms, predictors: Predictors, bounds: Bounds | None, theta: np.ndarray) -> DataError:
    """Why the likelihood does not exist at the starting values."""
    family = terms.life.family
    if bounds is not None and (broken := ~(bounds.slack(theta) > 0)).any():
        return DataError(
            f"No starting values obey the rule that {bounds.meanings[broken][0]}. Give that formula an intercept "
            "(and, for a cumulative link, a term that rises with time), or change its link."
        )
    values = terms.tape.values(predictors, theta)[terms.tape.place]
    rows = np.flatnonzero(~np.isfinite(values[: len(family.sample.freq)]))
    if not len(rows):
        return DataError("The model gives no chance of going uncaught. Use likelihood='conditional', or free p.")
    others = f" (and {len(rows) - 1} more)" if len(rows) > 1 else ""
    limits = [f"{name}=" for name in ("fixed", "max_age", "max_tenure") if name in family.options.changed()]
    return DataError(
        f"The history of {family.study.describe(int(rows[0]))}{others} is impossible under this model. "
        f"Check it against {' and '.join(limits) or 'the formulas and their offsets'}."
    )


class Dropped(NamedTuple):
    """A column without a coefficient, the reason, and whether that was to be expected."""

    column: str
    reason: str
    expected: bool


def dropped_columns(family: Binding, designs: Designs) -> list[Dropped]:
    dropped = []
    for name, part in family.all_parts.items():
        if (design := designs.with_f0.get(name)) is not None and part.stated:
            dropped += [Dropped(f"{name}.{column}", why, usual) for column, why, usual in design.dropped]
        elif part.stated and part.right.atoms:
            dropped.append(Dropped(part.text, "unused: no free cell of it enters the likelihood", expected=False))
    return dropped


def _notice_occasions_after_captures(life: Life) -> None:
    """Deaths are often reported for years after the trapping ends. A p that is shared with those years is too low."""
    family, sample = life.family, life.family.sample
    if sample.fates is None or "p" not in family.parts or "time" in family.parts["p"].sources:
        return
    recaptures = sample.freq @ (sample.seen & (np.arange(sample.seen.shape[1]) > sample.first[:, None]))
    last = int(np.flatnonzero(sample.seen.any(axis=0))[-1])
    visits = life.sheet.visits["p"]
    is_free = any(cell.occasion > last and not visit.hold.held.all() for cell, visit in visits.items())
    if is_free and recaptures[last] >= LEAST_WATCHED / 2:
        label = family.schedule.labels[last]
        warn(
            f"Nothing was caught after occasion {label}, yet p is estimated there too. If nobody tried, pass "
            f"fixed={{'p': {{\"time > {label!r}\": 0}}}}.",
            DataWarning,
        )


def give_notice(life: Life, designs: Designs) -> None:
    """Warn of whatever in the formulas may not mean what its writer thinks."""
    family = life.family
    _notice_occasions_after_captures(life)

    def fitted_table(name: str) -> Table:
        return designs.f0.table if designs.f0 and name == "f0" else life.sheet.table(name, designs.used[name].copy())

    parts = family.parts | family.all_parts
    for name, design in designs.with_f0.items():
        part = parts[name]
        logicals = logical_variables(family.study, part.sources)
        for message in departures_from_r(design, partial(fitted_table, name), logicals):
            warn(f"In '{part.text}', {message}", FormulaWarning)
    surprises = [f"{item.column} ({item.reason})" for item in dropped_columns(family, designs) if not item.expected]
    if surprises:
        warn(f"These columns were dropped: {listing(surprises)}.", FormulaWarning)
    for name, variable in family.animals.variables.items():
        if variable.levels and len(variable.levels) > 3 and name not in family.study.levels:
            is_text = np.isnan(pd.to_numeric(np.array(variable.levels, object), errors="coerce").astype(float))
            if 0 < is_text.mean() < 0.34:
                words = listing(f"'{word}'" for word in np.array(variable.levels)[is_text])
                warn(
                    f"'{name}' is mostly numbers, but {words} made it a factor. Mend those values if it is "
                    "a measurement.",
                    DataWarning,
                )
    if family.options.mixtures > 1 and not any(
        "mixture" in part.all_sources for name, part in family.parts.items() if name != "pi"
    ):
        warn("No formula uses 'mixture', so the classes are all alike. Try p ~ mixture.", FormulaWarning)
