"""Which cells `fixed=` holds, and at what values."""

from collections.abc import Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crformula.declaration.animals import Animals
from crformula.declaration.hidden import Cell
from crformula.declaration.parts import Part, Rule, blame
from crformula.declaration.variables import Level
from crformula.declaration.vocabulary import Vocabulary
from crformula.errors import FormulaError
from crformula.formula.expression import Expression, Memory
from crformula.formula.functions import Factor
from crformula.formula.table import Table


class Hold(NamedTuple):
    """One entry for all animals, or one per profile. `unsure` marks missing covariates."""

    held: np.ndarray
    value: np.ndarray
    unsure: np.ndarray


FREE = Hold(np.zeros(1, bool), np.zeros(1), np.zeros(1, bool))


class Fixing:
    def __init__(self, part: Part, vocabulary: Vocabulary, animals: Animals) -> None:
        self.part, self.vocabulary, self.animals = part, vocabulary, animals
        self._holds: dict[Hashable, Hold] = {}
        self._cells: list[Cell] = []
        self._matched: set[int] = set()
        self._are_free: dict[Hashable, bool] = {}
        for rule in part.rules:
            if rule.condition is not None:
                with blame(f"fixed= for {part.name}"):
                    rule.condition.require_variable([*part.rule_sources, *vocabulary.options.context])

    def at(self, cell: Cell) -> Hold:
        if not self.part.rules:
            return FREE
        key = self.part.rule_key(*cell)
        if key not in self._holds:
            self._cells.append(cell)
            with blame(f"fixed= for {self.part.name}"):
                self._holds[key] = FREE if self._is_plainly_free(cell) else self._apply(cell)
        hold = self._holds[key]
        return self._without_later_entry(hold) if hold is not FREE and self._takes_everyone(cell) else hold

    def _is_plainly_free(self, cell: Cell) -> bool:
        """Whether no condition holds, found for all occasions at once where the conditions allow it."""
        if not self._can_look_ahead:
            return False
        key = self.part.rule_key
        if key(*cell) not in self._are_free:
            of_key = {key(t, cell.hidden): t for t in range(self.vocabulary.study.n_occasions)}
            cells, is_free = [Cell(t, cell.hidden) for t in of_key.values()], np.ones((1, len(of_key)), bool)
            table = self.vocabulary.table(self.part.rule_sources, cells, self.animals, is_free.copy())
            for rule in self.part.rules:
                assert rule.condition is not None
                result = table.evaluate(rule.condition, Memory({}))
                is_free &= result.is_logical and result.defined & (np.asarray(result.values)[:, :, 0] == 0)
            self._are_free.update(zip(of_key, is_free[0].tolist(), strict=True))
        return self._are_free[key(*cell)]

    @cached_property
    def _can_look_ahead(self) -> bool:
        """The conditions must be plain comparisons, of variables that have a value on every occasion for all alike."""
        sources, conditions = self.part.rule_sources, [rule.condition for rule in self.part.rules]
        levels = {source.level for source in sources.values()}
        return (
            Level.OCCASION in levels
            and levels <= {Level.OCCASION, Level.HIDDEN}
            and all(
                source.field != "cohort" and source.name not in self.animals.variables for source in sources.values()
            )
            and all(
                condition is not None and condition.has_operators_only and set(condition.variables) <= sources.keys()
                for condition in conditions
            )
        )

    def _takes_everyone(self, cell: Cell) -> bool:
        """Whether this is the first cell of a schedule of entry, and the rules do not tell it from the later ones."""
        axis, schedule = self.part.parameter.axis, self.vocabulary.schedule
        if axis not in (("time",), ("period",)):
            return False
        is_within_period = axis == ("time",) and bool(schedule.periods)
        clocks = {source.name for source in self.part.rule_sources.values() if source.level is Level.OCCASION}
        if is_within_period:
            return schedule.within[cell.occasion] == 0 and clocks <= {"period", "Period"}
        return cell.occasion == 0 and not clocks

    @staticmethod
    def _without_later_entry(hold: Hold) -> Hold:
        """As in RMark, a schedule held at zero means that all are there from the start."""
        return hold._replace(value=np.where(hold.held & (hold.value == 0), 1.0, hold.value))

    def _evaluate(self, item: Expression | float, table: Table) -> tuple[np.ndarray, np.ndarray]:
        if not isinstance(item, Expression):
            return np.array([item], float), np.ones(1, bool)
        result = table.evaluate(item, Memory(self.vocabulary.options.context))
        if isinstance(result.values, Factor):
            raise FormulaError(f"'{item.text}' gives labels. Write a condition, as in \"time == 3\".")
        if result.values.shape[2] != 1:
            raise FormulaError(f"'{item.text}' gives several columns, where one value is needed.")
        return result.values[:, 0, 0], result.defined[:, 0]

    def _apply(self, cell: Cell) -> Hold:
        everyone = np.ones((len(self.animals), 1), bool)
        table = self.vocabulary.table(self.part.rule_sources, [cell], self.animals, everyone)
        held, value, unsure = FREE
        for number, rule in enumerate(self.part.rules):
            meets, known = self._evaluate(1.0 if rule.condition is None else rule.condition, table)
            if ((meets != 0) & (meets != 1)).any():
                raise FormulaError(f'{_name(rule)} is not true or false. Write a comparison, as in "time == 3".')
            meets, unsure = meets == 1, unsure | ~known
            if not meets.any():
                continue
            self._matched.add(number)
            amount, known = self._evaluate(rule.value, table)
            ceiling = np.finfo(float).max if self.part.parameter.rate else 1
            if (meets & ~((amount >= 0) & (amount <= ceiling))).any():
                span = "zero or more" if self.part.parameter.rate else "from 0 to 1"
                raise FormulaError(f"The value for {_name(rule)} must be {span}: it is on the real scale.")
            if (held & meets & (value != amount)).any():
                raise FormulaError(
                    f"{_name(rule)} overlaps an earlier condition with another value, at "
                    f"{table.describe(0, 0)}. Make the conditions exclusive."
                )
            held, value, unsure = held | meets, np.where(meets, amount, value), unsure | (meets & ~known)
        return Hold(held, value, unsure) if held.any() or unsure.any() else FREE

    def require_matches(self, stated_in: str = "fixed=") -> None:
        """A condition that no cell meets is almost surely a slip."""
        states = range(len(self.vocabulary.states))
        for occasion, hidden in list(self._cells):
            if len(self._matched) == len(self.part.rules):
                return
            # Other fixed values may have put a state out of reach; a rule about it is still sound.
            for state in states:
                self.at(Cell(occasion, hidden.but(state=state)))
        for number, rule in enumerate(self.part.rules):
            if number not in self._matched and rule.condition is not None:
                cells, found = self._cells, []
                for name, source in self.part.rule_sources.items():
                    found.append(f"{name} takes {self.vocabulary.span(source, cells, self.animals)}")
                raise FormulaError(
                    f"In {stated_in} for {self.part.name}: no cell meets {_name(rule)}. Here {'; '.join(found)}."
                )


def _name(rule: Rule) -> str:
    return "all cells" if rule.condition is None else f'"{rule.condition.text}"'
