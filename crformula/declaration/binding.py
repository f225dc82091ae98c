"""What every family does with its formulas, options and study, before any chain is declared."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, ClassVar, Literal

import numpy as np

from crformula.data import MISSED, UNKNOWN, UNSAMPLED
from crformula.data.fates import Kind
from crformula.data.sample import Sample
from crformula.data.study import Study
from crformula.declaration.animals import Animals, grouping, profiles
from crformula.declaration.hidden import Hidden
from crformula.declaration.options import COMMON, check_options
from crformula.declaration.parameters import Parameter, class_shares, first_state, movement, number_never_caught
from crformula.declaration.parts import Part, bind
from crformula.declaration.recording import OF_RECORDS, Recording
from crformula.declaration.sheet import Sheet
from crformula.declaration.spreads import bind_spreads
from crformula.declaration.suitability import advice
from crformula.declaration.variables import Level
from crformula.declaration.vocabulary import Vocabulary
from crformula.engine.circuit import Node
from crformula.errors import DataError, FormulaError, listing
from crformula.formula.syntax import Formulas


class Binding(ABC):
    """Formulas, options and a study, bound to a family's parameters. `Life` builds a chain's events from this.

    The class attributes and the small methods are the conventions of a family, which it may override.
    """

    name: ClassVar[str]
    extra_options: ClassVar[tuple[str, ...]] = ("likelihood",)
    spellings: ClassVar[dict[str, str]] = {}
    alternatives: tuple[str, ...] = ()
    # Whether the data must (True), may (None) or must not (False) have primary periods.
    periods: ClassVar[bool | None] = False
    # Whether the likelihood starts where an animal is first caught, and not at the first occasion.
    starts_at_marking: ClassVar[bool] = False
    # Whether every animal is there throughout.
    is_closed: ClassVar[bool] = False
    # The kinds of data that it takes; the first is the kind that it simulates.
    kinds: ClassVar[tuple[Kind, ...]] = (Kind.LIVE,)
    has_states: ClassVar[bool] = True
    needs_recaptures: ClassVar[bool] = True
    # Whether a 1 says that an animal is under watch, which is given, and not that it was caught, which is a chance.
    is_watched: ClassVar[bool] = False

    def __init__(self, formulas: Formulas, study: Study, options: Mapping[str, Any]) -> None:
        self.study, self.schedule = study, study.schedule
        self.options = check_options(options, self.offered_options(), self.name)
        self._check_kind()
        self.check_data()
        self._check_periods()
        self.states = self._all_states()
        self.multistate = len(self.states) > 1
        self.groups = grouping(study, self.options.groups, "groups=")
        self.sample = self.plain_sample(self._sample())
        dots = self.sample.codes == UNSAMPLED
        self.unsampled = dots.any(axis=0) if dots.any() else np.zeros(study.n_occasions, bool)
        self.vocabulary = Vocabulary(study, self.states, self.options)
        offered = [*self.parameters(), *self._size_parameters()]
        self.parts = bind(offered, formulas, self.vocabulary, self.spellings, self.alternatives)
        self.f0 = self._set_f0_apart()
        self.spreads = bind_spreads(self.parts, self.vocabulary)
        self.parts |= self.spreads
        if options.get("nodes") and not (self.has_individual_effects or self.options.heterogeneity == "logit-normal"):
            raise FormulaError("nodes= sets the quadrature of (1|id) or heterogeneity='logit-normal'. Neither is used.")
        self.recording = Recording.of(self.parts, len(self.states))
        sources = [source for part in self.parts.values() for source in part.all_sources.values()]
        self.tracked = {source.field for source in sources if source.field}
        if "c" in self.parts:
            if "c" in self.parts["p"].all_sources:
                raise FormulaError("c has a formula of its own and is a term of p too. Keep one of them.")
            self.tracked.add("caught")
        names = {source.name for source in sources if source.level in (Level.ANIMAL, Level.VARYING)}
        if any(source.level is Level.AGED for source in sources):
            names.add(self._initial_age())
        self.animals, self.profile = profiles(study, names)
        self.prepare()

    @abstractmethod
    def parameters(self) -> list[Parameter]:
        """The parameters on offer for these data and options."""

    @classmethod
    def offered_options(cls) -> tuple[str, ...]:
        idle = () if cls.has_states else ("states", "transitions")
        return tuple(name for name in (*COMMON, *cls.extra_options) if name not in idle)

    def check_data(self) -> None:  # noqa: B027
        """Refuse histories that only other families can explain."""

    def plain_sample(self, sample: Sample) -> Sample:
        """The histories, without any differences that mean nothing to this family."""
        return sample

    def prepare(self) -> None:  # noqa: B027
        """Check what only this family forbids."""

    def class_weights(self) -> list[float]:
        """The shares of the classes, where they are known and not estimated."""
        return [1.0]

    def capture_probability(self, sheet: Sheet, occasion: int, h: Hidden) -> Node:
        return sheet.real("c" if h.caught and "c" in self.parts else "p", occasion, h)

    def counts_captures(self, h: Hidden) -> bool:
        return False

    def unseen_need(self) -> list[str]:
        """The parameters that enter the chance of never being caught."""
        return [name for name in self.parts if name not in ("c", *OF_RECORDS)]

    def sample_size(self, sample: Sample) -> float:
        """MARK's effective sample size."""
        return float(sample.freq @ sample.seen.sum(axis=1))

    def windows(self) -> list[range]:
        """The runs of occasions that each have a population size, or a chance of being caught at all."""
        return [range(self.study.n_occasions)]

    @property
    def has_size(self) -> bool:
        """Whether the likelihood says anything of animals that were never caught."""
        return bool(self.windows())

    def may_skip(self, occasion: int) -> bool:
        """Whether a history may have a dot here. That of a simulated animal has one where its covariates run out."""
        return bool(self.unsampled[occasion]) or occasion >= self._first_gap

    @cached_property
    def _first_gap(self) -> int:
        """The first occasion on which the covariates of an animal whose history can end early may have run out."""
        first = self.study.n_occasions
        courses = [variable.values for variable in self.animals.variables.values() if variable.values.shape[1] > 1]
        if courses and self.starts_at_marking and (self.sample.fates is not None or self.sample.lost.any()):
            return min(int(np.flatnonzero(np.isnan(course).any(axis=0)).min(initial=first)) for course in courses)
        return first

    @property
    def offers_recapture(self) -> bool:
        """Whether capture may depend on having been caught before, so that `c` has a meaning."""
        return "p" in self.parts and "caught" in self.parts["p"].parameter.hidden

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

    def shared_parameters(self, hidden: tuple[str, ...], timing: Literal["before"] | None) -> list[Parameter]:
        """The parameters that states and mixtures add, for animals that enter at some `timing`."""
        on_entry = tuple(field for field in hidden if field != "age")
        states = [movement(hidden), first_state(on_entry, timing)] if self.multistate else []
        return [*states, class_shares(None)] if self.options.has_classes else states

    def seasons(self) -> list[range]:
        sizes = self.schedule.periods or [self.study.n_occasions]
        return [range(start, end) for start, end in pairwise(accumulate(sizes, initial=0))]

    def gap(self, name: str, occasion: int) -> float:
        """The length of the interval that starts at an occasion, as a parameter sees it."""
        if self.schedule.periods and not self.parts[name].parameter.between_periods:
            return 1.0
        return self.vocabulary.gaps[occasion]

    def typical_gap(self, name: str) -> float:
        """The mean length of an interval, as a parameter sees it."""
        parameter, schedule = self.parts[name].parameter, self.schedule
        if not parameter.per_unit_time or (schedule.periods and not parameter.between_periods):
            return 1.0
        return float(schedule.edges[-1] / max(len(schedule.edges) - 1, 1)) or 1.0

    @property
    def stated_formulas(self) -> list[str]:
        """The formulas that were given, which with the options make the model again."""
        return [part.text for part in self.all_parts.values() if part.stated]

    @property
    def all_parts(self) -> dict[str, Part]:
        """Those that have a formula: the chain's, without the standard deviations of random terms; and f0."""
        parts = {name: part for name, part in self.parts.items() if name not in self.spreads}
        return parts if self.f0 is None else parts | {"f0": self.f0}

    @property
    def has_individual_effects(self) -> bool:
        return any(spread.is_individual for spread in self.spreads.values())

    def sheet(self, animals: Animals | None = None) -> Sheet:
        return Sheet(self.parts, self.vocabulary, self.animals if animals is None else animals)

    def _size_parameters(self) -> list[Parameter]:
        if not self.has_size or self.likelihood != "full":
            return []
        return [number_never_caught(self.sizes_by_period, by_state=self.sizes_by_period and self.multistate)]

    def _set_f0_apart(self) -> Part | None:
        """f0 belongs to populations, and not to the chain that an animal follows."""
        part = self.parts.pop("f0", None)
        if part is not None and (part.rules or part.link != "log"):
            raise FormulaError(
                "f0 has the log link, and takes no fixed values. Give it a formula alone, such as 'f0 ~ 1'."
            )
        return part if part is not None and part.stated else None

    def _check_kind(self) -> None:
        study = self.study
        if study.kind not in self.kinds:
            raise DataError(f"{self.name}() takes {self.kinds[0]}, and these data are {study.kind}. {advice(study)}")
        if len(study.states) > 1 and not self.has_states:
            raise DataError(
                f"{self.name}() has no states, and the histories have {listing(study.states)}. Fit live_dead(), or "
                "write 1 for each and keep the state at marking as a covariate."
            )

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
        states = self.options.states or self.study.states or ("1",)
        if missing := [state for state in self.study.states if state not in states]:
            raise FormulaError(f"states= leaves out {listing(missing)}, which the histories use. List every state.")
        table = self.options.transitions
        if table is not None and len(states) == 1:
            raise FormulaError("transitions= describes moves between states, but the histories have only one.")
        if table is not None and (strays := {*table["state"], *table["tostate"]} - set(states)):
            raise FormulaError(f"transitions= names {listing(sorted(strays))}, but the states are {listing(states)}.")
        return tuple(states)

    def _initial_age(self) -> str:
        name = self.options.initial_age or ""
        grouping(self.study, [name], "initial_age=")
        if name in self.study.covariates and self.study.covariates[name].dtype.kind not in "iuf":
            raise DataError(f"initial_age= needs numbers, but '{name}' holds labels. Give each animal's age.")
        return name

    def _sample(self) -> Sample:
        """The histories, with states numbered as in `states` and unsampled occasions made plain."""
        study = self.study
        recode = [MISSED, *(self.states.index(state) + 1 for state in study.states), UNKNOWN, UNSAMPLED]
        if not self.multistate:
            recode[-2] = 1
        has_own_numbers = self.states == study.states and (self.multistate or not (study.codes == UNKNOWN).any())
        codes = study.codes.astype(np.int8) if has_own_numbers else np.array(recode, np.int8)[study.codes]
        sample = Sample(np.arange(len(study.freq)), codes, study.freq, study.lost, study.fates)
        if (codes == UNSAMPLED).any():
            # Before marking and after a loss, a 0 or a dot says nothing new about the survey.
            occasions = np.arange(study.n_occasions)
            before, after = occasions < sample.first[:, None], occasions > sample.end[:, None]
            for group in range(self.groups.size):
                rows = (self.groups.of_row == group)[:, None]
                dots = (rows & (codes == UNSAMPLED) & ~after).any(axis=0)
                skipped = dots & ~(rows & (codes != UNSAMPLED) & ~before & ~after).any(axis=0)
                codes[rows & after] = MISSED
                codes[rows & skipped] = UNSAMPLED
        return sample
