"""How the state of a captured animal is written down: surely, or at times not at all, or wrongly."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from crformula.data.codes import UNKNOWN, is_caught
from crformula.declaration.hidden import Cell, Hidden
from crformula.declaration.sheet import Sheet
from crformula.engine.circuit import Node

# The parameters that describe the record of a capture, and so say nothing of animals that were missed.
OF_RECORDS = ("delta", "error")


@dataclass(frozen=True)
class Recording:
    """The events of a multi-event model (Pradel 2005). An animal caught in state s is recorded::

        as unknown  with  1 - delta(s)
        as r        with  delta(s) error(s, r)

    Without `delta` an unknown state is missing at random, and its code accepts every record. With it,
    "unknown" is a record like the others, and the chain emits it as the symbol after the last state's.
    """

    n_states: int
    has_delta: bool
    has_error: bool

    @classmethod
    def of(cls, parameters: Collection[str], n_states: int) -> "Recording":
        return cls(n_states, has_delta="delta" in parameters, has_error="error" in parameters)

    @property
    def is_modelled(self) -> bool:
        return self.has_delta or self.has_error

    @property
    def n_records(self) -> int:
        return self.n_states + 1 if self.has_delta else self.n_states

    def outcomes(self, sheet: Sheet, occasion: int, h: Hidden) -> list[tuple[Node, int]]:
        """The chance of each record of a capture, with its symbol."""
        readings = [(sheet.circuit.one, h.state + 1)]
        if self.has_error:
            cells = [Cell(occasion, h.but(recorded=state)) for state in range(self.n_states)]
            readings = [(share, at + 1) for at, share in enumerate(sheet.shares("error", cells, h.state))]
        if not self.has_delta:
            return readings
        delta = sheet.real("delta", occasion, h)
        return [*((delta * share, symbol) for share, symbol in readings), (1 - delta, self.n_records)]

    def symbols(self, codes: np.ndarray) -> np.ndarray:
        """Histories as the chain spells them."""
        return np.where(codes == UNKNOWN, np.int8(self.n_records), codes) if self.has_delta else codes

    def codes(self, symbols: np.ndarray) -> np.ndarray:
        """What the chain spelled, as histories."""
        return np.where(symbols == self.n_records, np.int8(UNKNOWN), symbols) if self.has_delta else symbols

    def surely_in(self, state: int, codes: np.ndarray) -> np.ndarray:
        """The captures that are known to have been in a state. Where states are misread, none is."""
        return np.zeros(codes.shape, bool) if self.has_error else codes == state + 1

    def possibly_in(self, state: int, codes: np.ndarray) -> np.ndarray:
        return is_caught(codes) if self.has_error else (codes == state + 1) | (codes == UNKNOWN)
