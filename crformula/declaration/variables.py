"""The variables of formulas: what their values depend on, and where those come from."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from crformula.declaration.hidden import Hidden
from crformula.formula.table import Variable

SYNONYMS = {"stratum": "state", "tostratum": "tostate", "session": "period", "Session": "Period", "NestAge": "Age"}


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
