"""Brownie's recovery rate f from Seber's reporting rate r, and the reverse: f = (1 - S) r."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from crformula.declaration.binding import Binding
from crformula.declaration.derived import Derived
from crformula.declaration.life import Life
from crformula.engine.circuit import Node


def recovery_rate(family: Binding) -> Derived:
    """The chance that an animal alive at the start of an interval dies in it and is reported."""
    return _converted(family, "r", "f", "recovery, (1 - S) r", lambda r, dies: dies * r)


def reporting_rate(family: Binding) -> Derived:
    """The chance that a death is reported. Nothing in Brownie's form holds it below 1."""
    return _converted(family, "f", "r", "report of a death, f / (1 - S)", lambda f, dies: f / dies)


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
