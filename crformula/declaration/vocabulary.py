"""What each name in a formula stands for, and its values in some cells."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from crformula.data.columns import explain_change
from crformula.data.fates import NEST_AGE, Kind
from crformula.declaration.animals import Animals, as_factor, decode, encode
from crformula.declaration.built_ins import BuiltIns
from crformula.declaration.first_capture import covariate_inside
from crformula.declaration.hidden import Cell
from crformula.declaration.lookup import looked_up
from crformula.declaration.parameters import Parameter
from crformula.declaration.variables import SYNONYMS, Level, Source
from crformula.errors import DataError, FormulaError, listing, suggest
from crformula.formula.functions import CONSTANTS
from crformula.formula.table import Table, Variable

_WHERE_OFFERED = {
    "mixture": "It needs the option mixtures=.",
    "age_class": "It needs the option age_bins=, in a family that has it, or a column of that name.",
    "period": "It needs data read with periods=.",
    "tostate": "It belongs in the formula for psi.",
    "recorded": "It belongs in the formula for error.",
    "away": "It belongs in the formula for emigration.",
    "tenure": "It belongs to stopover models with periods.",
}


class Vocabulary(BuiltIns):
    """All the variables of one data set under one set of options."""

    def resolve(self, parameter: Parameter, spelled: str) -> Source | None:
        """The source of a name, or None for a constant."""
        if (inside := covariate_inside(self.study, spelled)) is not None:
            return self._at_first_capture(inside)
        study, fields = self.study, self._fields_by_name(parameter)
        offers: list[tuple[str, Collection[str]]] = [
            ("a built-in variable", fields),
            ("a covariate of the animals", study.covariates | study.varying),
            ("a covariate of the occasions", study.occasions | study.keyed if parameter.timing else ()),
            ("a covariate of the transitions", self._of_transitions(parameter)),
        ]
        for name in (spelled, SYNONYMS.get(spelled, spelled), spelled.replace(".", "_"), spelled.replace("_", ".")):
            kinds = [kind for kind, offered in offers if name in offered]
            if len(kinds) > 1:
                raise FormulaError(
                    f"'{name}' is both {kinds[0]} and {kinds[1]}. Rename the column, so that it is "
                    "clear which is meant."
                )
            if name in fields:
                return self._built_in(parameter, name, fields[name])
            if kinds:
                return self._covariate(parameter, name)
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
        offered = self.study.covariates | self.study.varying
        for name in (spelled, spelled.replace(".", "_"), spelled.replace("_", ".")):
            if name in offered:
                return Source(f"first({name})", Level.ANIMAL, built_in=False)
        raise FormulaError(
            f"first() takes a covariate of the animals, and '{spelled}' is none. {suggest(spelled, offered)}"
        )

    def _covariate(self, parameter: Parameter, name: str) -> Source:
        study = self.study
        if name in self._of_transitions(parameter):
            return self._of_transition(name)
        if name in study.varying:
            if parameter.between_periods:
                self._require_steady(name, encode(study.varying[name]).values, parameter)
            return Source(name, Level.VARYING, built_in=False)
        if name in study.covariates:
            return Source(name, Level.ANIMAL, built_in=False)
        if name in study.keyed:
            return self._keyed(name, parameter)
        variable = encode(study.occasions[name][None, :], study.levels.get(name))
        if parameter.between_periods:
            self._require_steady(name, variable.values, parameter)
        return Source(name, Level.OCCASION, variable, built_in=False)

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

    def _of_transitions(self, parameter: Parameter) -> list[str]:
        table = self.options.transitions
        if table is None or "tostate" not in parameter.hidden:
            return []
        return [name for name in table if name not in ("state", "tostate")]

    def _of_transition(self, name: str) -> Source:
        table = self.options.transitions
        assert table is not None
        values = dict(zip(zip(table["state"], table["tostate"], strict=True), table[name], strict=True))
        text = any(isinstance(value, str) for value in values.values())
        return Source(
            name, Level.HIDDEN, label=lambda t, h: values.get((self.states[h.state], self.states[h.tostate])),
            field="tostate", is_factor=text, built_in=False,
        )  # fmt: skip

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
