"""What a family declares, and what all families do with their data before any formula is built."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from crformula.api.captures import Captures
from crformula.data import MISSED, UNKNOWN, UNSAMPLED
from crformula.engine.circuit import Node
from crformula.errors import DataError, FormulaError, listing
from crformula.formula.syntax import Formulas
from crformula.inference.protocol import Sample
from crformula.models.declaration.animals import Animals, grouping, profiles
from crformula.models.declaration.derived import Derived, equilibrium
from crformula.models.declaration.hidden import Hidden
from crformula.models.declaration.life import Life
from crformula.models.declaration.options import COMMON, check_options
from crformula.models.declaration.parameters import Parameter, class_shares, first_state, movement
from crformula.models.declaration.parts import bind
from crformula.models.declaration.sheet import Sheet
from crformula.models.declaration.variables import Vocabulary


class Family(ABC):
    """One family's declaration, bound to formulas, data and options."""

    name: ClassVar[str]
    title: ClassVar[str]
    extra_options: ClassVar[tuple[str, ...]] = ("likelihood",)
    spellings: ClassVar[dict[str, str]] = {}
    alternatives: tuple[str, ...] = ()
    # Whether the data must (True), may (None) or must not (False) have primary periods.
    periods: ClassVar[bool | None] = False
    # The abundance methods on offer, the default first.
    methods: ClassVar[tuple[str, ...]]
    # The derived parameters that the summary shows.
    summarized: ClassVar[tuple[str, ...]] = ()
    # Whether the likelihood starts where an animal is first caught, and not at the first occasion.
    starts_at_marking: ClassVar[bool] = False
    # Whether every animal is there throughout.
    is_closed: ClassVar[bool] = False

    def __init__(self, formulas: Formulas, data: Captures, options: Mapping[str, Any]) -> None:
        self.data, self.schedule = data, data._schedule
        self.options = check_options(options, (*COMMON, *self.extra_options), self.name)
        self._check_periods()
        self.states = self._all_states()
        self.multistate = len(self.states) > 1
        self.groups = grouping(data, self.options.groups, "groups=")
        self.sample = self._sample()
        self.unsampled = (self.sample.codes == UNSAMPLED).any(axis=0)
        self.vocabulary = Vocabulary(data, self.states, self.options)
        self.parts = bind(self.parameters(), formulas, self.vocabulary, self.spellings, self.alternatives)
        sources = [source for part in self.parts.values() for source in part.all_sources.values()]
        self.tracked = {source.field for source in sources if source.field}
        if "c" in self.parts:
            if "c" in self.parts["p"].all_sources:
                raise FormulaError("c has a formula of its own and is a term of p too. Keep one of them.")
            self.tracked.add("caught")
        names = {source.name for source in sources if source.level in ("animal", "varying")}
        if any(source.level == "aged" for source in sources):
            names.add(self._initial_age())
        self.animals, self.profile = profiles(data, names)
        self.prepare()

    @abstractmethod
    def parameters(self) -> list[Parameter]:
        """The parameters on offer for these data and options."""

    @abstractmethod
    def declare(self, sheet: Sheet) -> Life:
        """The chain of events."""

    def prepare(self) -> None:  # noqa: B027
        """Check what only this family forbids."""

    def derived(self) -> dict[str, Derived]:
        """What `predict` offers besides the parameters."""
        return {"equilibrium": equilibrium(self.parts["psi"].parameter)} if "psi" in self.parts else {}

    def doubts(self, predict: Callable[[str], pd.DataFrame]) -> list[str]:
        """Reasons, peculiar to the family, to doubt a fit whose real parameters `predict` gives."""
        return []

    def class_weights(self) -> list[float]:
        """The shares of the classes, where they are known and not estimated."""
        return [1.0]

    def capture_probability(self, sheet: Sheet, occasion: int, h: Hidden) -> Node:
        return sheet.real("c" if h.caught and "c" in self.parts else "p", occasion, h)

    def counts_captures(self, h: Hidden) -> bool:
        return False

    def unseen_need(self) -> list[str]:
        """The parameters that enter the chance of never being caught."""
        return [name for name in self.parts if name != "c"]

    def sample_size(self, sample: Sample) -> float:
        """MARK's effective sample size."""
        return float(sample.freq @ sample.seen.sum(axis=1))

    def windows(self) -> list[range]:
        """The runs of occasions that each have a population size, or a chance of being caught at all."""
        return [range(self.data.n_occasions)]

    @property
    def has_size(self) -> bool:
        """Whether the likelihood says anything of animals that were never caught."""
        return bool(self.windows())

    @property
    def sizes_by_period(self) -> bool:
        return len(self.windows()) > 1

    @property
    def moves_within_periods(self) -> bool:
        return bool(self.schedule.periods) and not self.sizes_by_period

    @property
    def likelihood(self) -> str:
        return self.options.likelihood

    @property
    def n_classes(self) -> int:
        return self.options.mixtures

    @property
    def n_starts(self) -> int:
        """How many starts always follow the default one. They come in opposite pairs; 0 if local optima are rare."""
        if self.options.mixtures == 2:
            return 6  # Classes may differ in several parameters, in the same direction or in opposite ones.
        if self.options.has_classes:
            return 16  # More classes, or classes of different kinds, can share out the animals in more ways.
        if self.multistate:
            return 2  # Animals may stay and be missed, or move and be seen.
        if any(part.link == "sin" for part in self.parts.values()):
            return 2  # The link is periodic.
        return 0

    def shared_parameters(self, hidden: tuple[str, ...], timing: Literal["before"] | None) -> list[Parameter]:
        """The parameters that states and mixtures add, for animals that enter at some `timing`."""
        on_entry = tuple(field for field in hidden if field != "age")
        states = [movement(hidden), first_state(on_entry, timing)] if self.multistate else []
        return [*states, class_shares(None)] if self.options.has_classes else states

    def seasons(self) -> list[range]:
        ends = np.cumsum(self.schedule.periods or [self.data.n_occasions]).tolist()
        return [range(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    def gap(self, name: str, occasion: int) -> float:
        """The length of the interval that starts at an occasion, as a parameter sees it."""
        if self.schedule.periods and not self.parts[name].parameter.between_periods:
            return 1.0
        unit = self.vocabulary.unit[occasion]
        return float(self.schedule.positions[unit + 1] - self.schedule.positions[unit])

    def sheet(self, animals: Animals | None = None) -> Sheet:
        return Sheet(self.parts, self.vocabulary, self.animals if animals is None else animals)

    def _check_periods(self) -> None:
        periods = self.schedule.periods
        if periods and self.periods is False:
            raise DataError(
                f"The data have primary periods, which {self.name}() does not use. Fit robust() or "
                "stopover(), or read the data without periods= and without zero intervals."
            )
        if self.periods and len(periods or ()) < 2:
            raise DataError(
                f"{self.name}() needs two or more primary periods. Read the data with periods=[5, 5, 4], "
                "or with zeros in intervals=."
            )

    def _all_states(self) -> tuple[str, ...]:
        states = self.options.states or self.data.states or ("1",)
        if missing := [state for state in self.data.states if state not in states]:
            raise FormulaError(f"states= leaves out {listing(missing)}, which the histories use. List every state.")
        table = self.options.transitions
        if table is not None and len(states) == 1:
            raise FormulaError("transitions= describes moves between states, but the histories have only one.")
        if table is not None and (strays := {*table["state"], *table["tostate"]} - set(states)):
            raise FormulaError(f"transitions= names {listing(sorted(strays))}, but the states are {listing(states)}.")
        return tuple(states)

    def _initial_age(self) -> str:
        name = self.options.initial_age or ""
        grouping(self.data, [name], "initial_age=")
        if self.data._covariates[name].dtype.kind not in "iuf":
            raise DataError(f"initial_age= needs numbers, but '{name}' holds labels. Give each animal's age.")
        return name

    def _sample(self) -> Sample:
        """The histories, with states numbered as in `states` and unsampled occasions made plain."""
        data = self.data
        recode = [MISSED, *(self.states.index(state) + 1 for state in data.states), UNKNOWN, UNSAMPLED]
        if not self.multistate:
            recode[-2] = 1
        sample = Sample(np.arange(len(data._freq)), np.array(recode, np.int8)[data._codes], data._freq, data._lost)
        codes = sample.codes
        if (codes == UNSAMPLED).any():
            # Before marking and after a loss, a 0 or a dot says nothing new about the survey.
            occasions = np.arange(data.n_occasions)
            before, after = occasions < sample.first[:, None], occasions > sample.end[:, None]
            for group in range(self.groups.size):
                rows = (self.groups.of_row == group)[:, None]
                dots = (rows & (codes == UNSAMPLED) & ~after).any(axis=0)
                skipped = dots & ~(rows & (codes != UNSAMPLED) & ~before & ~after).any(axis=0)
                codes[rows & after] = MISSED
                codes[rows & skipped] = UNSAMPLED
        return sample
