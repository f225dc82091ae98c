"""What a family declares."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import pandas as pd

from crformula.declaration.binding import Binding
from crformula.declaration.derived import Derived, equilibrium
from crformula.declaration.life import Life
from crformula.declaration.sheet import Sheet


class Family(Binding):
    """One family of models: its `parameters`, the chain that it `declare`s, and what can be asked of a fit."""

    title: ClassVar[str]
    # The abundance methods on offer, the default first; none if the family says nothing of numbers.
    methods: ClassVar[tuple[str, ...]]
    # The derived parameters that the summary shows.
    summarized: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def declare(self, sheet: Sheet) -> Life:
        """The chain of events."""

    def derived(self) -> dict[str, Derived]:
        """What `predict` offers besides the parameters."""
        return {"equilibrium": equilibrium(self.parts["psi"].parameter)} if "psi" in self.parts else {}

    def doubts(self, predict: Callable[[str], pd.DataFrame]) -> list[str]:
        """Reasons, peculiar to the family, to doubt a fit whose real parameters `predict` gives."""
        return []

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
