"""Cormack-Jolly-Seber, and Arnason-Schwarz when there are states."""

import numpy as np

from crformula.data import UNKNOWN
from crformula.data.sample import Sample
from crformula.declaration.family import Family
from crformula.declaration.hidden import OUTSIDE, RELEASED
from crformula.declaration.life import Life
from crformula.declaration.parameters import Parameter, class_shares, first_state, movement, recording
from crformula.declaration.sheet import Sheet


class CJSFamily(Family):
    """Survival of marked animals (Cormack 1964; Jolly 1965; Seber 1965), in states after Arnason (1973).

    An animal first caught on occasion f and last on l, with y_t = 1 for a capture, contributes::

        product over f < t <= l of  phi_(t-1) p_t^y_t (1 - p_t)^(1 - y_t),  times  chi_l
        chi_t = 1 - phi_t + phi_t (1 - p_(t+1)) chi_(t+1),  chi_T = 1

    phi is raised to the length of its interval. With states, survivors move by psi before capture, and the
    product is summed over the states that were not seen (Brownie et al. 1993).

    With `delta` or `error` each capture also has the chance of its record (see `Recording`). Where the first state
    is in doubt, a history starts from the sum over s of alpha(s) P(record | s), as in Pradel (2005).
    """

    name = "cjs"
    title = "Cormack-Jolly-Seber"
    extra_options = ("age_bins", "initial_age")
    spellings = {"S": "phi"}
    methods = ("ht",)
    starts_at_marking = True
    likelihood = "given first capture"

    def parameters(self) -> list[Parameter]:
        known = ("cohort", "mixture")
        parameters = [
            Parameter("phi", "apparent survival", 0.7, (*known, "state"), per_unit_time=True),
            Parameter("p", "recapture", 0.45, (*known, "state", "previous"), "before"),
        ]
        if self.multistate:
            # An animal marked in an unrecorded state needs a distribution to start from.
            first_codes = self.sample.codes[np.arange(len(self.sample.freq)), self.sample.first]
            parameters += [movement(known), first_state(("mixture",), "before", UNKNOWN not in first_codes)]
        parameters += recording((*known, "state"), len(self.states))
        if self.options.has_classes:
            parameters.append(class_shares("before"))
        return parameters

    def declare(self, sheet: Sheet) -> Life:
        life = Life(self, sheet, OUTSIDE)
        for t in range(self.study.n_occasions):
            if t:
                life.survive("phi", t - 1)
                life.move(t - 1)
            life.release(t, RELEASED)
            life.capture(t)
        return life

    def windows(self) -> list[range]:
        return []

    def sample_size(self, sample: Sample) -> float:
        lost_early = sample.lost & (sample.end < self.study.n_occasions - 1)
        releases = np.einsum("ij->i", sample.seen[:, :-1].view(np.int8), dtype=np.int16)  # Faster than sum().
        return float(sample.freq @ (releases - lost_early))
