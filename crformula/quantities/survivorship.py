"""The chance of lasting from one occasion to each later one."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from crformula.data.sample import Sample
from crformula.declaration.animals import Animals, covariate, decode
from crformula.declaration.family import Family
from crformula.declaration.hidden import PRESENT, Cell, Hidden
from crformula.declaration.life import Life, Move
from crformula.declaration.variables import Level, Source
from crformula.engine.chain import advance
from crformula.engine.circuit import Node
from crformula.engine.identify import Linearised
from crformula.engine.tape import Requests, Tape
from crformula.engine.tilting import answers
from crformula.errors import DataError, FormulaError
from crformula.formula.table import Variable
from crformula.likelihood.model import HistoryModel
from crformula.quantities.labelling import Labelling
from crformula.quantities.newdata import as_values, read_newdata
from crformula.quantities.paths import Paths, split_paths, with_clocks
from crformula.quantities.predicted_animals import profiles_for
from crformula.quantities.quantity import Compound
from crformula.quantities.subject import OF_ANIMALS, Subject

NOT_IN_THE_FIT = "no estimate: the fit says nothing of an interval on the way"
# Up to this many initial ages each get their own rows. More stand at their mean.
MOST_INITIAL_AGES = 12
# The built-in variables whose values at the start `newdata` can give.
_STARTING = ("state", "mixture", "cohort", "Cohort", "age", "Age", "tenure", "Tenure")


def survival_parameter(family: Family) -> str:
    """The parameter by which animals last from one occasion, or one period, to the next."""
    for name in ("s", "S", "phi"):
        if name in family.parts:
            return name
    raise FormulaError(f"A {family.name} model has no survival, so it has no survivorship.")


class _Subject(Subject):
    """Survival, with the movement and the classes that it depends on."""

    def __init__(self, family: Family) -> None:
        super().__init__(family, survival_parameter(family))
        for field, need in (("state", "psi"), ("mixture", "pi")):
            if self.reads(field) and need in family.parts:
                self.needs.append(need)
                self.sources = family.parts[need].all_sources | self.sources
        self.has_initial_age = any(source.level is Level.AGED for source in self.sources.values())
        if self.has_initial_age:
            # The class changes on the way, so it is the age that describes an animal.
            name = family.options.initial_age or ""
            self.sources["age_class"] = replace(self.sources["age_class"], level=Level.HIDDEN)
            self.sources[name] = Source(name, Level.ANIMAL, built_in=False)

    def reads(self, field: str) -> bool:
        return any(source.field == field for source in self.sources.values())

    def discrete(self, model: HistoryModel) -> frozenset[str]:
        discrete, name = self.discrete_covariates(model.designs.of), self.family.options.initial_age or ""
        if self.has_initial_age and len(np.unique(covariate(self.family.study, name).values)) <= MOST_INITIAL_AGES:
            return discrete | {name}
        return discrete


def labelling_of_survivorship(model: HistoryModel) -> Labelling:
    """Classes of age and of animals label no rows here, so models need only agree on the covariates."""
    return Labelling(discrete=_Subject(model.family).discrete(model))


class _Walk:
    """Follows animals from a start, on a sheet of their own."""

    def __init__(self, subject: _Subject, animals: Animals, occasions: list[int]) -> None:
        family = self.family = subject.family
        self.subject, self.occasions = subject, occasions
        self.life = Life(family, family.sheet(animals), PRESENT)
        self.clock = next((field for field in ("age", "tenure") if field in subject.parameter.hidden), None)
        self.oldest = {"age": family.options.max_age, "tenure": family.options.max_tenure}.get(self.clock or "")

    def chances(self, first: Hidden, is_sorted: bool) -> list[Node]:
        """The chance of being alive at the end of each interval."""
        circuit = self.life.sheet.circuit
        mass, chances = {first: circuit.one}, []
        quadrature = self.life.sheet.quadrature
        if quadrature is not None and any(f"{need}.id" in quadrature.terms for need in self.subject.needs):
            mass = advance(mass, lambda h: [(h._replace(point=at), share) for at, share in quadrature.weights.items()])
        if not is_sorted and "pi" in self.subject.needs:
            mass = advance(mass, partial(self.life.classes, first.cohort or self.occasions[0]))
        for occasion in self.occasions:
            mass = advance(mass, partial(self._survive, occasion))
            chances.append(circuit.total(mass.values()))
            if "psi" in self.subject.needs and occasion != self.occasions[-1]:
                mass = advance(mass, partial(self.life.destinations, occasion))
            mass = advance(mass, self._grow_older)
        return chances

    def _survive(self, occasion: int, h: Hidden) -> list[Move]:
        if self.clock and self.oldest is not None and getattr(h, self.clock) >= self.oldest:
            return []
        return [(h, self.life.survival(self.subject.name, occasion, h))]

    def _grow_older(self, h: Hidden) -> list[Move]:
        return [(h._replace(**{self.clock: getattr(h, self.clock) + 1}) if self.clock else h, 1.0)]


class _Start(NamedTuple):
    """A profile, and the hidden state in which it sets out."""

    profile: int
    hidden: Hidden


def survivorship(
    model: HistoryModel,
    newdata: object = None,
    start: object = None,
    common: Labelling | None = None,
    n_intervals: int | None = None,
) -> Compound:
    """The product of the intervals' survival, for an animal that is newly marked or newly arrived at `start`.

    It runs for `n_intervals`, or else to the end of the study or of the ages that the data reach.

    Notes
    -----
    With a the row of chances of each class and state at the start, Phi_t the diagonal matrix of survival over the
    whole of interval t, and Psi_t that of movement, the chance of being alive on occasion j is::

        a Phi_start Psi_start ... Phi_(j-1) 1
    """
    family, subject = model.family, _Subject(model.family)
    occasions = intervals_from(model, start)[:n_intervals]
    paths = with_clocks(subject, split_paths(subject, read_newdata(subject, newdata).frame, occasions), occasions[0])
    stated = _stated(subject, paths.given)
    discrete = subject.discrete(model) | (common.discrete if common else frozenset())
    profiles = profiles_for(model, subject, paths.given, stated, discrete)
    walk = _Walk(subject, paths.followed_by(profiles.animals, profiles.row), occasions)
    starts = _starts(walk, paths.given, profiles.row)
    chances = {h: walk.chances(h, "mixture" in paths.given) for h in dict.fromkeys(each.hidden for each in starts)}
    nodes = np.array([[node.index for node in chances[each.hidden]] for each in starts])
    profile = np.repeat([each.profile for each in starts], len(occasions))
    tape = Tape(walk.life.sheet.circuit, [Requests(profile, nodes.ravel())])
    predictors = model.designs.replay(walk.life.sheet, only=subject.needs, undefined_as_nan=True)

    defined = ~np.isnan(tape.values(predictors, model.start)[tape.place])
    # A state or group that cannot be there at the start has no rows.
    kept = np.repeat(defined[:: len(occasions)], len(occasions))
    if unanswered := set(profiles.row) - set(profiles.row[profile[kept]]):
        where = f" for row {min(unanswered)} of newdata" if newdata is not None else ""
        raise DataError(
            f"The fit says nothing about {subject.name} after {family.vocabulary.occasion_name(occasions[0])}{where}. "
            "Choose a start= at which such animals had been released."
        )
    if n_intervals is None:
        kept &= paths.within_life(family.study, occasions)[profiles.row[profile[:: len(occasions)]]].ravel()
    place, eye = tape.place[kept], np.eye(len(model.designs.names))

    def evaluate(sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
        values, slopes = tape.jacobian(predictors, theta, eye if root is not None else eye[:, :0])
        return Linearised(np.minimum(values[place], 1), slopes[place])

    return Compound(
        _labels(walk, paths, profiles.animals, profiles.row, starts)[kept].reset_index(drop=True),
        evaluate,
        "logit",
        is_probability=True,
        notes=dict.fromkeys(np.flatnonzero(~defined[kept]).tolist(), NOT_IN_THE_FIT),
        keys=pd.DataFrame({"_given": profiles.row[profile[kept]]}),
        falling=np.repeat(np.arange(len(starts)), len(occasions))[kept],
        cell=answers(tape, predictors, place),
    )


def intervals_from(model: HistoryModel, start: object) -> list[int]:
    """The occasions on which an interval begins, from the start on."""
    family = model.family
    occasions = sorted({cell.occasion for cell in model.life.sheet.visits[survival_parameter(family)]})
    if start is None:
        return occasions
    labels = tuple(family.schedule.labels[family.vocabulary.unit[occasion]] for occasion in occasions)
    try:
        return occasions[int(as_values("start", pd.Series([start]), labels)[0]) :]
    except DataError as error:
        raise DataError(f"start={start!r} begins no interval. They begin at {labels[0]} to {labels[-1]}.") from error


def _stated(subject: Subject, given: pd.DataFrame) -> list[str]:
    """The covariates that `newdata` holds at one value throughout."""
    stated = []
    for name, source in subject.sources.items():
        if name not in given or (source.built_in and name in _STARTING):
            continue
        if source.level not in OF_ANIMALS and (source.built_in or source.level not in (Level.OCCASION, Level.KEYED)):
            raise FormulaError(
                f"'{name}' changes as an animal lives on, so survivorship() cannot hold it at one value. Give "
                "start=, or the animal's age or state at the start."
            )
        stated.append(name)
    return stated


def _starts(walk: _Walk, given: pd.DataFrame, row_of_profile: np.ndarray) -> list[_Start]:
    """For each profile, the hidden states that agree with its row of `newdata`."""
    family, subject, first = walk.family, walk.subject, walk.occasions[0]
    offered = family.vocabulary.built_in(subject.parameter)
    sources = {name: offered[name]() for name in given if name in _STARTING and name in offered}
    named = {source.field for source in sources.values()}
    earlier = [t for t in range(first + 1) if not family.schedule.periods or family.schedule.within[t] == 0]
    choices = {
        "state": range(len(family.states)) if subject.reads("state") or "state" in named else [0],
        "mixture": range(family.n_classes) if "mixture" in named else [0],
        "cohort": earlier if "cohort" in named else [first],
        "age": range(len(earlier)) if "age" in named else [0],
        "tenure": range(len(earlier)) if "tenure" in named else [0],
    }
    hidden = [Hidden(PRESENT, **dict(zip(choices, values, strict=True))) for values in product(*choices.values())]
    agrees = np.ones((len(given), len(hidden)), bool)
    for name, source in sources.items():
        variable = family.vocabulary.values(source, [Cell(first, h) for h in hidden], family.animals)
        agrees &= np.isclose(as_values(name, given[name], variable.levels)[:, None], variable.values, atol=1e-9)
        if not agrees.any(axis=1).all():
            raise DataError(
                f"No animal can have {name} = {given[name][agrees.any(axis=1).argmin()]} at "
                f"{family.vocabulary.occasion_name(first)}. Choose a later start=."
            )
    return [_Start(at, hidden[k]) for at, row in enumerate(row_of_profile) for k in np.flatnonzero(agrees[row])]


def _labels(
    walk: _Walk, paths: Paths, animals: Animals, row_of_profile: np.ndarray, starts: list[_Start]
) -> pd.DataFrame:
    family, profile = walk.family, np.array([each.profile for each in starts])
    columns = {name: paths.given[name].to_numpy()[row_of_profile[profile]] for name in paths.given}
    columns |= {name: decode(variable, variable.values[profile, 0]) for name, variable in animals.variables.items()}
    if walk.subject.reads("state"):
        states = np.array([each.hidden.state for each in starts], float)
        columns["state"] = decode(Variable(states, family.states), states)
    shown = {name: values for name, values in columns.items() if name not in paths.unlabelled}
    labels = [family.schedule.edge_labels[unit + 1] for unit in family.vocabulary.unit[walk.occasions]]
    ends = pd.DataFrame({"period" if family.schedule.periods else "time": labels})
    return pd.DataFrame(shown, index=range(len(starts))).merge(ends, how="cross")
