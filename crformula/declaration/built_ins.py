"""The variables that need no column: those of the schedule, and what the chain remembers of an animal."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from crformula.data.fates import Kind
from crformula.data.study import Study
from crformula.declaration.ages import AgeClasses
from crformula.declaration.animals import Animals
from crformula.declaration.hidden import AWAY, Hidden
from crformula.declaration.options import Options
from crformula.declaration.parameters import Parameter
from crformula.declaration.variables import Level, Source
from crformula.formula.functions import NamesInOrder, tidy
from crformula.formula.table import Variable

# The variables that read a field of the hidden state, where they are not just named after it.
_READ_FROM = {
    "caught": ("c",),
    "age": ("age", "Age", "age_class"),
    "cohort": ("age", "Age", "cohort", "Cohort", "age_class"),
    "tenure": ("tenure", "Tenure"),
}


class BuiltIns:
    """The built-in variables of one data set under one set of options."""

    def __init__(self, study: Study, states: Sequence[str], options: Options) -> None:
        self.study, self.states, self.options = study, tuple(states), options
        self.schedule = schedule = study.schedule
        # The place on the time line of each occasion: its own, or its period's.
        self.unit = schedule.period_of if schedule.periods else np.arange(schedule.n_occasions)
        self.position = schedule.positions[self.unit]
        self._unit, self._position = self.unit.tolist(), self.position.tolist()
        lengths = [*(after - before for before, after in pairwise(schedule.edges.tolist())), np.nan]
        # The lengths of the intervals after and before each occasion's place, where there is one.
        self.gaps = [lengths[unit] for unit in self._unit]
        self._gaps_before = [lengths[unit - 1] for unit in self._unit]
        self._ages: dict[tuple[int, int], float] = {}
        self.labels = NamesInOrder(schedule.labels) if schedule.is_named else schedule.labels
        self.age_classes = AgeClasses(options.age_bins) if options.age_bins else None
        self._idle = self._idle_names()

    def built_in(self, parameter: Parameter) -> dict[str, Callable[[], Source]]:
        """The makers of a parameter's built-in variables."""
        fields = self._fields_by_name(parameter)
        return {name: partial(self._built_in, parameter, name, field) for name, field in fields.items()}

    def _fields_by_name(self, parameter: Parameter) -> dict[str, str | None]:
        """The variables on offer, each with the field that it reads; None for those of the schedule."""
        fields: dict[str, str | None] = {}
        if parameter.timing:
            if self.schedule.periods:
                fields = {"period": None, "Period": None}
            if not (self.schedule.periods and parameter.between_periods):
                fields["time"] = fields["Time"] = None
            fields["interval"] = None
        for field in parameter.hidden:
            for name in _READ_FROM.get(field, (field,)):
                if name not in self._idle:
                    fields[name] = field
        if parameter.between_periods and "period" in fields:
            fields["time"] = fields["Time"] = None
        return fields

    def _idle_names(self) -> set[str]:
        """The variables that these data and options do not offer."""
        is_idle = {
            "state": len(self.states) == 1 and "state" in self.study.covariates,
            "mixture": not self.options.has_classes,
            "age_class": self.age_classes is None,
            # A nest's age is its own, from the data, and not the time since it was found.
            **dict.fromkeys(("age", "Age"), self.study.kind is Kind.NESTS),
        }
        return {name for name, flag in is_idle.items() if flag}

    def _built_in(self, parameter: Parameter, name: str, field: str | None) -> Source:
        return self._timed(parameter, name) if field is None else self._remembered(field, name)

    def _timed(self, parameter: Parameter, name: str) -> Source:
        periods = self.schedule.periods
        is_within_period = bool(periods) and not parameter.between_periods
        if periods and parameter.between_periods:
            name = {"time": "period", "Time": "Period"}.get(name, name)
        values: Any
        levels: tuple[Hashable, ...] | None = None
        if name == "interval":
            gaps = self.gaps if parameter.timing == "after" else self._gaps_before
            values = [1.0] * len(gaps) if is_within_period else gaps
        elif periods and name in ("time", "Time"):
            values, levels = self.schedule.within, tuple(range(1, max(periods) + 1)) if name == "time" else None
        elif name in ("time", "period"):
            values, levels = self.unit, self.labels
        else:
            values = self.position
        variable = Variable(np.array([values], float), levels, True)
        return Source(name, Level.OCCASION, variable, is_factor=levels is not None)

    def _remembered(self, field: str, name: str) -> Source:
        def hidden(
            label: Callable[[int, Hidden], Any], levels: tuple[Hashable, ...] | None = None, factor: bool = False
        ) -> Source:
            return Source(name, Level.HIDDEN, None, label, field, levels, factor or levels is not None)

        states, labels, position, unit = self.states, self.labels, self._position, self._unit
        match name:
            case "state" | "tostate" | "recorded":
                return hidden(lambda t, h: states[getattr(h, field)], states)
            case "mixture":
                return hidden(lambda t, h: h.mixture + 1, factor=True)
            case "away":
                return hidden(lambda t, h: int(h.phase == AWAY))
            case "c" | "previous":
                return hidden(lambda t, h: getattr(h, field))
            case "cohort":
                return hidden(lambda t, h: labels[unit[h.cohort]], labels)
            case "Cohort":
                return hidden(lambda t, h: position[h.cohort])
            case "age_class" if self.age_classes:
                return self._age_class(field, self.age_classes)
        return hidden(partial(self._elapsed, field), factor=name in ("age", "tenure"))

    def _elapsed(self, field: str, occasion: int, h: Hidden) -> float:
        """The time since marking, or the count of occasions or periods that a field keeps."""
        if field != "cohort":
            return getattr(h, field)
        if (age := self._ages.get((occasion, h.cohort))) is None:
            age = self._ages[occasion, h.cohort] = tidy(round(self._position[occasion] - self._position[h.cohort], 9))
        return age

    def _ageing(self, field: str, occasion: int) -> float:
        """How much older the interval after an occasion makes an animal. The field `age` counts occasions."""
        return self.gaps[occasion] if field == "cohort" else 1.0

    def _age_class(self, field: str, classes: AgeClasses) -> Source:
        def name_of_class(t: int, h: Hidden) -> str:
            return classes.names[classes.number_of(self._elapsed(field, t, h)) + h.later_class]

        def stretch_of_life(t: int, h: Hidden) -> tuple[float, float, int]:
            return self._elapsed(field, t, h), self._ageing(field, t) if h.later_class else 0.0, h.later_class

        if self.options.initial_age is None:
            return Source(
                "age_class", Level.HIDDEN, label=name_of_class, field=field, levels=classes.names, is_factor=True
            )
        return Source("age_class", Level.AGED, label=stretch_of_life, field=field, levels=classes.names, is_factor=True)

    def _initial_ages(self, animals: Animals) -> np.ndarray:
        """Zero without `initial_age`; missing for the animals of a prediction, whose class is stated."""
        name = self.options.initial_age
        if name is None:
            return np.zeros(1)
        return animals.variables[name].values[:, 0] if name in animals.variables else np.full(1, np.nan)

    def stretch_of_life(self, source: Source, occasion: int, h: Hidden) -> tuple[float, float] | None:
        """The age, less any initial one, at which an interval starts, and its length; if classes divide intervals."""
        if source.field is None or self.age_classes is None or self.options.version_1_rules:
            return None
        return self._elapsed(source.field, occasion, h), self._ageing(source.field, occasion)

    def shares_by_age_class(self, elapsed: float, span: float, animals: Animals) -> list[np.ndarray]:
        """The share of such an interval that each profile spends in its first age class, and in each later one."""
        assert self.age_classes is not None
        return self.age_classes.shares_of_interval(self._initial_ages(animals) + elapsed, span)
