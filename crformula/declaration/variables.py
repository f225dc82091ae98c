"""What each name in a formula stands for."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crformula.data.columns import explain_change
from crformula.data.fates import NEST_AGE, Kind
from crformula.data.study import Study
from crformula.declaration.ages import AgeClasses
from crformula.declaration.animals import Animals, as_factor, decode, encode
from crformula.declaration.first_capture import covariate_inside
from crformula.declaration.hidden import AWAY, Cell, Hidden
from crformula.declaration.lookup import looked_up
from crformula.declaration.options import Options
from crformula.declaration.parameters import Parameter
from crformula.errors import DataError, FormulaError, listing, suggest
from crformula.formula.functions import CONSTANTS, NamesInOrder, tidy
from crformula.formula.table import Table, Variable

SYNONYMS = {"stratum": "state", "tostratum": "tostate", "session": "period", "Session": "Period", "NestAge": "Age"}
_WHERE_OFFERED = {
    "mixture": "It needs the option mixtures=.",
    "age_class": "It needs the option age_bins=, in a family that has it, or a column of that name.",
    "period": "It needs data read with periods=.",
    "tostate": "It belongs in the formula for psi.",
    "recorded": "It belongs in the formula for error.",
    "away": "It belongs in the formula for emigration.",
    "tenure": "It belongs to stopover models with periods.",
}


class Level(Enum):
    """What a variable's value depends on."""

    OCCASION = auto()
    HIDDEN = auto()
    ANIMAL = auto()
    VARYING = auto()  # The animal and the occasion.
    KEYED = auto()  # The occasion, and the state or some covariates of the animal.
    AGED = auto()  # The animal's initial age and the hidden state.


@dataclass(frozen=True)
class Source:
    """Where a variable's values come from.

    An occasion's come from `variable`; a hidden state's from `label`, which reads the `field`;
    an animal's from the data. An age class that starts from `initial_age` is both of the last two.
    A keyed covariate is looked up by its `keys`. One of those that a formula does not name itself is `key_of` it.
    """

    name: str
    level: Level
    variable: Variable | None = None
    label: Callable[[int, Hidden], Any] | None = None
    field: str | None = None
    levels: tuple[Hashable, ...] | None = None
    is_factor: bool = False
    built_in: bool = True
    keys: tuple["Source", ...] = ()
    key_of: str | None = None


class Vocabulary:
    """The variables of one data set under one set of options."""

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

    def resolve(self, parameter: Parameter, spelled: str) -> Source | None:
        """The source of a name, or None for a constant."""
        if (inside := covariate_inside(self.study, spelled)) is not None:
            return self._at_first_capture(inside)
        offers = [
            ("a built-in variable", self.built_in(parameter)),
            ("a covariate of the animals", self._of_animals()),
            ("a covariate of the occasions", self._of_occasions(parameter)),
            ("a covariate of the transitions", self._of_transitions(parameter)),
        ]
        for name in dict.fromkeys(
            [spelled, SYNONYMS.get(spelled, spelled), spelled.replace(".", "_"), spelled.replace("_", ".")]
        ):
            found = [(kind, offered[name]) for kind, offered in offers if name in offered]
            if len(found) > 1:
                raise FormulaError(
                    f"'{name}' is both {found[0][0]} and {found[1][0]}. Rename the column, so that it is "
                    "clear which is meant."
                )
            if found:
                source = found[0][1]()
                if parameter.between_periods and source.level is Level.VARYING:
                    self._require_steady(name, encode(self.study.varying[name]).values, parameter)
                return source
        if spelled in self.options.context and not callable(self.options.context[spelled]):
            return None
        if spelled in self.study.varying or spelled in self.study.occasions or spelled in self.study.keyed:
            raise FormulaError(f"'{spelled}' changes with time, and {parameter.name} does not.")
        if spelled in CONSTANTS:
            return None
        hint = _WHERE_OFFERED.get(SYNONYMS.get(spelled, spelled).lower().replace(".", "_"), "")
        if spelled == "age" and NEST_AGE in self.study.clocks:
            return Source(NEST_AGE, Level.VARYING, is_factor=True, built_in=False)
        if self.study.kind is Kind.NESTS and spelled in ("age", NEST_AGE, "NestAge"):
            hint = "A nest's age needs the column AgeDay1, or AgeFound."
        choices = [name for _, offered in offers for name in offered]
        raise FormulaError(
            f"'{spelled}' is not a variable of {parameter.name}. {hint} {suggest(spelled, choices)}".replace("  ", " ")
        )

    def _at_first_capture(self, spelled: str) -> Source:
        offered = self._of_animals()
        for name in (spelled, spelled.replace(".", "_"), spelled.replace("_", ".")):
            if name in offered:
                return Source(f"first({name})", Level.ANIMAL, built_in=False)
        raise FormulaError(
            f"first() takes a covariate of the animals, and '{spelled}' is none. {suggest(spelled, offered)}"
        )

    def _of_animals(self) -> dict[str, Callable[[], Source]]:
        levels: dict[str, Level] = dict.fromkeys(self.study.covariates, Level.ANIMAL) | dict.fromkeys(
            self.study.varying, Level.VARYING
        )
        return {name: partial(Source, name, level, built_in=False) for name, level in levels.items()}

    def _of_occasions(self, parameter: Parameter) -> dict[str, Callable[[], Source]]:
        def source(name: str) -> Source:
            variable = encode(self.study.occasions[name][None, :], self.study.levels.get(name))
            if parameter.between_periods:
                self._require_steady(name, variable.values, parameter)
            return Source(name, Level.OCCASION, variable, built_in=False)

        offered = {name: partial(source, name) for name in self.study.occasions}
        offered |= {name: partial(self._keyed, name, parameter) for name in self.study.keyed}
        return dict(offered) if parameter.timing else {}

    def _keyed(self, name: str, parameter: Parameter) -> Source:
        keyed, built_in = self.study.keyed[name], self.built_in(parameter)
        values = encode(keyed.values, self.study.levels.get(name)).values
        if parameter.between_periods:
            self._require_steady(name, values, parameter)
        if keyed.by_state and "state" not in built_in:
            raise FormulaError(f"'{name}' differs between states, and {parameter.name} does not.")
        if absent := [key for key in keyed.by if key not in self.study.covariates]:
            raise DataError(f"'{name}' is keyed by '{absent[0]}', which is not a fixed covariate of these animals.")
        clocks = ["period"] if self.schedule.periods else []
        of_period = values[:, np.arange(self.schedule.n_occasions) - self.schedule.within]
        if not clocks or not (parameter.between_periods or np.array_equal(values, of_period, equal_nan=True)):
            clocks.append("time")
        keys = [built_in[clock]() for clock in clocks] + [Source(key, Level.ANIMAL, built_in=False) for key in keyed.by]
        if keyed.by_state:
            keys.append(built_in["state"]())
        return Source(name, Level.KEYED, built_in=False, keys=tuple(replace(key, key_of=name) for key in keys))

    def _require_steady(self, name: str, values: np.ndarray, parameter: Parameter) -> None:
        first = np.arange(self.schedule.n_occasions) - self.schedule.within
        if ((values != values[:, first]) & ~np.isnan(values)).any():
            raise DataError(
                f"'{name}' changes within a period, but {parameter.name} has one value for each period. "
                "Give it one value per period."
            )

    def _of_transitions(self, parameter: Parameter) -> dict[str, Callable[[], Source]]:
        table = self.options.transitions
        if table is None or "tostate" not in parameter.hidden:
            return {}

        def source(name: str) -> Source:
            pairs = zip(table["state"], table["tostate"], strict=True)
            values = dict(zip(pairs, table[name], strict=True))
            text = any(isinstance(value, str) for value in values.values())
            return Source(
                name, Level.HIDDEN, label=lambda t, h: values.get((self.states[h.state], self.states[h.tostate])),
                field="tostate", is_factor=text, built_in=False,
            )  # fmt: skip

        return {name: partial(source, name) for name in table if name not in ("state", "tostate")}

    def built_in(self, parameter: Parameter) -> dict[str, Callable[[], Source]]:
        """The makers of the built-in variables. A formula uses few of them."""
        offered = self._timed(parameter) if parameter.timing else {}
        for field in parameter.hidden:
            if field != "state" or len(self.states) > 1 or "state" not in self.study.covariates:
                offered |= self._remembered(field)
        if parameter.between_periods and "period" in offered:
            offered |= {"time": offered["period"], "Time": offered["Period"]}
        return offered

    def _timed(self, parameter: Parameter) -> dict[str, Callable[[], Source]]:
        def timed(name: str, values: ArrayLike, levels: tuple[Hashable, ...] | None = None) -> Source:
            variable = Variable(np.array([values], float), levels, True)
            return Source(name, Level.OCCASION, variable, is_factor=levels is not None)

        schedule, within = self.schedule, self.schedule.within
        gaps = self.gaps if parameter.timing == "after" else self._gaps_before
        variables: dict[str, tuple[Any, ...]]
        if not schedule.periods:
            variables = {"time": (self.unit, self.labels), "Time": (self.position,), "interval": (gaps,)}
        else:
            variables = {"period": (self.unit, self.labels), "Period": (self.position,)}
            if not parameter.between_periods:
                variables |= {"time": (within, tuple(range(1, max(schedule.periods) + 1))), "Time": (within,)}
            variables["interval"] = (gaps if parameter.between_periods else [1.0] * len(within),)
        return {name: partial(timed, name, *arguments) for name, arguments in variables.items()}

    def _remembered(self, field: str) -> dict[str, Callable[[], Source]]:
        def hidden(
            name: str,
            label: Callable[[int, Hidden], Any],
            levels: tuple[Hashable, ...] | None = None,
            factor: bool = False,
        ) -> dict[str, Callable[[], Source]]:
            return {name: partial(Source, name, Level.HIDDEN, None, label, field, levels, factor or levels is not None)}

        states, labels, position, unit = self.states, self.labels, self._position, self._unit
        if field in ("state", "tostate", "recorded"):
            return hidden(field, lambda t, h: states[getattr(h, field)], states)
        if field == "mixture":
            return hidden(field, lambda t, h: h.mixture + 1, factor=True) if self.options.has_classes else {}
        if field == "away":
            return hidden(field, lambda t, h: int(h.phase == AWAY))
        if field in ("caught", "previous"):
            return hidden("c" if field == "caught" else field, lambda t, h: getattr(h, field))

        elapsed = partial(self._elapsed, field)
        name = "tenure" if field == "tenure" else "age"
        offered = hidden(name, elapsed, factor=True) | hidden(name.title(), elapsed)
        if self.study.kind is Kind.NESTS:
            offered = {}  # A nest's age is its own, from the data, and not the time since it was found.
        if field == "cohort":
            offered |= hidden("cohort", lambda t, h: labels[unit[h.cohort]], labels)
            offered |= hidden("Cohort", lambda t, h: position[h.cohort])
        if self.age_classes and field != "tenure":
            offered["age_class"] = partial(self._age_class, field, self.age_classes)
        return offered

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

    def values(self, source: Source, cells: Sequence[Cell], animals: Animals) -> Variable:
        """A variable on the grid of profiles x cells. The animals' own value takes precedence."""
        occasions = [cell.occasion for cell in cells]
        if source.name in animals.variables and (source.name in animals.stated or not source.built_in):
            variable = animals.variables[source.name]
            if source.is_factor and source.name in self.study.clocks:
                variable = as_factor(variable, self.study.varying[source.name])
            return variable if variable.values.shape[1] == 1 else variable.in_cells(occasions)
        if source.level is Level.KEYED:
            return looked_up(self.study, source.name, cells, animals, self.states)
        if source.variable is not None:
            return source.variable.in_cells(occasions)
        if source.label is None:
            return Variable(np.full((1, 1), np.nan))
        labels = [source.label(*cell) for cell in cells]
        if source.level is Level.AGED and (classes := self.age_classes):
            elapsed, span, later_class = np.array(labels, float).reshape(-1, 3).T
            ages = self._initial_ages(animals)[:, None] + elapsed
            # An animal that does not reach a later class spends no time there, so its last class can stand in.
            numbers = np.minimum(classes.of(ages) + later_class, classes.last_reached(ages, span))
            return Variable(numbers, source.levels, True)
        if not source.is_factor:
            return Variable(np.array([labels], float), None, source.built_in)
        levels = source.levels or tuple(sorted({label for label in labels if label is not None}))
        place = {level: at for at, level in enumerate(levels)}
        return Variable(np.array([[place.get(label, np.nan) for label in labels]], float), levels, source.built_in)

    def table(self, sources: Mapping[str, Source], cells: Sequence[Cell], animals: Animals, used: np.ndarray) -> Table:
        def describe(profile: int, at: int) -> str:
            occasion, hidden = cells[at]
            levels = {source.level for source in sources.values()}
            pieces = [animals.describe(profile)] if levels & {Level.ANIMAL, Level.VARYING, Level.AGED} else []
            if any(source.field == "tostate" for source in sources.values()):
                pieces.append(f"the move from {self.states[hidden.state]} to {self.states[hidden.tostate]}")
            elif any(source.field == "state" and source.key_of for source in sources.values()):
                pieces.append(f"state {self.states[hidden.state]}")
            if levels - {Level.ANIMAL} or not pieces:
                pieces.append(self.occasion_name(occasion))
            return " at ".join(pieces)

        variables = {spelled: self.values(source, cells, animals) for spelled, source in sources.items()}
        timed = {spelled: source.variable for spelled, source in sources.items() if source.variable is not None}
        explain = partial(explain_change, self.study.varying, self.study.origin)
        return Table(variables, used, animals.weights, describe, timed, explain)

    def occasion_name(self, occasion: int) -> str:
        label = self.schedule.labels[self.unit[occasion]]
        if self.schedule.periods:
            return f"occasion {self.schedule.within[occasion] + 1} of period {label}"
        return f"occasion {label}"

    def occasion_labels(self, occasions: np.ndarray, by_period: bool = False) -> dict[str, np.ndarray]:
        """The columns that name some occasions in a table of results."""
        labels = np.array(self.schedule.labels)[self.unit[occasions]]
        if not self.schedule.periods:
            return {"time": labels}
        return {"period": labels} if by_period else {"period": labels, "time": self.schedule.within[occasions] + 1}

    def span(self, source: Source, cells: Sequence[Cell], animals: Animals) -> str:
        """The values that a variable takes, for a message."""
        variable = self.values(source, cells, animals)
        return listing(decode(variable, np.unique(variable.values[~np.isnan(variable.values)])))
