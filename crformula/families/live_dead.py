"""Live recaptures and dead recoveries together, in one state or several."""

import numpy as np

from crformula.data import UNKNOWN
from crformula.declaration.deaths import ALIVE, KNOWN, MortalFamily, MortalLife, reporting, survival
from crformula.declaration.derived import Derived
from crformula.declaration.hidden import OUTSIDE, RELEASED
from crformula.declaration.life import Life
from crformula.declaration.parameters import Parameter, first_state, movement, recording
from crformula.declaration.recovery_rates import recovery_rate
from crformula.declaration.sheet import Sheet


class LiveDeadFamily(MortalFamily):
    """Burnham's (1993) joint model. In the interval after each occasion an animal, wherever it is::

        dies and is reported   (1 - S) r
        dies unreported        (1 - S) (1 - r)
        survives               S,  and then stays with F, or leaves for good

    Only those that stay can be caught, with p. S is raised to the length of its interval. With states, S, r and F
    are those of the state at the interval's start, and survivors then move by psi.
    """

    name = "live_dead"
    title = "Burnham live-dead"
    has_states = True

    def parameters(self) -> list[Parameter]:
        known = (*KNOWN, "state")
        parameters = [
            survival(known),
            Parameter("p", "recapture", 0.45, (*known, "previous"), "before"),
            reporting(known),
            Parameter("F", "fidelity over an interval", 0.85, known),
        ]
        if self.multistate:
            # An animal marked in an unrecorded state needs a distribution to start from.
            first_codes = self.sample.codes[np.arange(len(self.sample.freq)), self.sample.first]
            parameters += [movement(KNOWN), first_state(("mixture",), "before", UNKNOWN not in first_codes)]
        return self.with_classes(parameters + recording(known, len(self.states)))

    def declare(self, sheet: Sheet) -> Life:
        life = MortalLife(self, sheet, OUTSIDE)
        for t in range(self.study.n_occasions):
            if t:
                life.stay(t - 1)
                life.move(t - 1, ALIVE)
            life.release(t, RELEASED)
            life.capture(t)
            life.survive_or_be_reported(t)
        return life

    def derived(self) -> dict[str, Derived]:
        return super().derived() | {"f": recovery_rate(self)}
