"""Brownie's recovery rate f from Seber's reporting rate r, and the reverse: f = (1 - S) r."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from crformula.declaration.animals import covariate
from crformula.declaration.binding import Binding
from crformula.declaration.derived import Derived
from crformula.declaration.life import Life
from crformula.declaration.variables import Level
from crformula.engine.circuit import Node

_AGES = {"age", "Age", "age_class"}


def recovery_rate(family: Binding) -> Derived:
    """The chance that an animal alive at the start of an interval dies in it and is reported."""
    return _converted(family, "r", "f", "recovery, (1 - S) r", lambda r, dies: dies * r)


def reporting_rate(family: Binding) -> Derived:
    """The chance that a death is reported. Nothing in Brownie's form holds it below 1."""
    derived = _converted(family, "f", "r", "report of a death, f / (1 - S)", lambda f, dies: f / dies)
    return derived._replace(parameter=replace(derived.parameter, rate=True))


def doubts_about_recoveries(family: Binding, predict: Callable[[str], pd.DataFrame]) -> list[str]:
    """Brownie's estimates can break their own meaning, and one age at marking cannot part age from reporting."""
    doubts = []
    if "f" in family.parts and family.study.n_occasions > 1:
        rates = predict("r")
        # An S near 1 by chance is left to the flags of boundaries.
        if beyond := int(((rates["estimate"] - 2 * rates["se"] > 1) | np.isinf(rates["estimate"])).sum()):
            doubts.append(
                f"S + f exceeds 1 in {beyond} of {len(rates)} cells, so more animals would be recovered than died. "
                "Brownie's form allows that, as in MARK. Seber's, with a formula for r, does not."
            )
    name, ages = "r" if "r" in family.parts else "f", family.options.initial_age
    reads_age = [not _AGES.isdisjoint(family.parts[each].all_sources) for each in ("S", name)]
    is_one_age = ages is None or len(np.unique(covariate(family.study, ages).values)) == 1
    has_groups = any(source.level is Level.ANIMAL for source in family.parts["S"].all_sources.values())
    if all(reads_age) and is_one_age and not has_groups:
        doubts.append(
            f"S and {name} both change with age, and all the animals were marked at one age. Such data cannot tell "
            "first-year survival from first-year reporting, except by the shape of the formulas (Anderson, Burnham "
            "and White 1985). Mark older animals too, and give their ages in initial_age=."
        )
    return doubts


def _converted(family: Binding, given: str, name: str, meaning: str, convert: Callable[[Node, Node], Node]) -> Derived:
    def report(life: Life) -> None:
        sheet = life.sheet
        with_survival = {cell.occasion for cell in sheet.visits["S"]}
        for cell, visit in list(sheet.visits[given].items()):
            if cell.occasion in with_survival or given == "r":
                sheet.report(name, cell, convert(visit.node, 1 - life.survival("S", *cell)))

    # Mortality depends on the length of the interval, whatever the formulas say.
    is_even = np.allclose(np.diff(family.schedule.edges), family.gap("S", 0))
    parameter = replace(family.parts[given].parameter, name=name, meaning=meaning, axis=() if is_even else ("time",))
    return Derived(parameter, ("S", given), report)
