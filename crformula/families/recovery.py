"""Dead recoveries of animals that are marked once, in Seber's form or Brownie's."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from crformula.data import MISSED
from crformula.data.codes import is_caught
from crformula.data.fates import DEAD
from crformula.declaration.deaths import KNOWN, MortalFamily, MortalLife, Outcome, reporting, survival
from crformula.declaration.derived import Derived
from crformula.declaration.hidden import GONE, OUTSIDE, RELEASED, Hidden
from crformula.declaration.life import Life
from crformula.declaration.parameters import Parameter
from crformula.declaration.recovery_rates import doubts_about_recoveries, recovery_rate, reporting_rate
from crformula.declaration.sheet import Sheet
from crformula.declaration.suitability import refuse_histories
from crformula.engine.circuit import Node


class RecoveryFamily(MortalFamily):
    """An animal marked on occasion i is recovered in interval j with::

        S_i ... S_(j-1) f_j            (Brownie et al. 1985)
        f_j = (1 - S_j) r_j            (Seber 1970)

    and is never recovered with 1 less the sum of those. S is raised to the length of its interval. Brownie's
    form has no S in the last interval, and as in MARK does not hold S + f below 1.
    """

    name = "recovery"
    title = "Dead-recovery"
    alternatives = ("r", "f")
    summarized = ("f",)
    needs_recaptures = False

    def parameters(self) -> list[Parameter]:
        return self.with_classes([survival(start=0.6), reporting(), Parameter("f", "recovery", 0.05, KNOWN)])

    def check_data(self) -> None:
        super().check_data()
        recaptures = np.cumsum(is_caught(self.study.codes), axis=1) > 1
        refuse_histories(self.study, recaptures, "has a live recapture, which recovery() cannot use")

    def capture_probability(self, sheet: Sheet, occasion: int, h: Hidden) -> Node:
        return sheet.circuit.zero

    def declare(self, sheet: Sheet) -> Life:
        life = MortalLife(self, sheet, OUTSIDE)
        for t in range(self.study.n_occasions):
            life.release(t, RELEASED)
            life.capture(t)
            if "r" in self.parts:
                life.survive_or_be_reported(t)
            else:
                life.fate(t, partial(self._brownie, life, t))
        return life

    def _brownie(self, life: Life, occasion: int, h: Hidden) -> list[Outcome]:
        f, is_last = life.sheet.real("f", occasion, h), occasion == self.study.n_occasions - 1
        lasts = life.sheet.circuit.zero if is_last else life.survival("S", occasion, h)
        return [(h, lasts, MISSED), (Hidden(GONE), f, DEAD), (Hidden(GONE), 1 - lasts - f, MISSED)]

    def derived(self) -> dict[str, Derived]:
        return {"f": recovery_rate(self)} if "r" in self.parts else {"r": reporting_rate(self)}

    def doubts(self, predict: Callable[[str], pd.DataFrame]) -> list[str]:
        return doubts_about_recoveries(self, predict)
