"""Live recaptures, dead recoveries, and live resightings between occasions."""

from functools import partial

from crformula.data import MISSED
from crformula.data.fates import DEAD, RESIGHTED
from crformula.declaration.deaths import KNOWN, MortalFamily, MortalLife, Outcome, reporting, survival
from crformula.declaration.derived import Derived
from crformula.declaration.hidden import GONE, OUTSIDE, RELEASED, Hidden
from crformula.declaration.life import Life
from crformula.declaration.parameters import Parameter
from crformula.declaration.recovery_rates import recovery_rate
from crformula.declaration.sheet import Sheet


class BarkerFamily(MortalFamily):
    """Barker's (1997, 1999) model. In the interval after each occasion an animal, wherever it is, has::

        D = 0   S (1 - R)  if it survives,  (1 - S) (1 - r) (1 - R_dead)  if it dies
        D = 2   S R                         (1 - S) (1 - r) R_dead
        D = 1                               (1 - S) r

    A survivor that was at risk of capture is so next time with F, and one that was not with F_return. Those at
    risk are caught with p. S is raised to the length of its interval.
    """

    name = "barker"
    title = "Barker"
    spellings = MortalFamily.spellings | {"Rprime": "R_dead", "Fprime": "F_return"}
    has_resightings = True

    def parameters(self) -> list[Parameter]:
        return self.with_classes(
            [
                survival(),
                Parameter("p", "recapture", 0.45, (*KNOWN, "previous"), "before"),
                reporting(),
                Parameter("R", "resighting of a survivor", 0.2, KNOWN),
                Parameter("R_dead", "resighting before an unreported death", 0.1, KNOWN),
                Parameter("F", "staying at risk of capture", 0.8, KNOWN),
                Parameter("F_return", "returning to risk of capture", 0.2, KNOWN),
            ]
        )

    def declare(self, sheet: Sheet) -> Life:
        life = MortalLife(self, sheet, OUTSIDE)
        for t in range(self.study.n_occasions):
            if t:
                life.stay(t - 1, comes_back="F_return")
            life.release(t, RELEASED)
            life.capture(t)
            life.fate(t, partial(_outcomes, life, t))
        return life

    def derived(self) -> dict[str, Derived]:
        return {"f": recovery_rate(self)}

    @property
    def n_starts(self) -> int:
        # Animals may stay and be missed, or leave and come back.
        is_free = not all(self.parts[name].rules for name in ("F", "F_return"))
        return max(super().n_starts, 4 if is_free else 0)


def _outcomes(life: Life, occasion: int, h: Hidden) -> list[Outcome]:
    lasts, gone = life.survival("S", occasion, h), Hidden(GONE)
    r, seen, seen_before_death = (life.sheet.real(name, occasion, h) for name in ("r", "R", "R_dead"))
    unreported = (1 - lasts) * (1 - r)
    return [
        (h, lasts * (1 - seen), MISSED),
        (h, lasts * seen, RESIGHTED),
        (gone, (1 - lasts) * r, DEAD),
        (gone, unreported * (1 - seen_before_death), MISSED),
        (gone, unreported * seen_before_death, RESIGHTED),
    ]
