"""Survival of animals whose fates are known, as by radio tags."""

from crformula.declaration.deaths import MortalLife, WatchedFamily, survival
from crformula.declaration.hidden import OUTSIDE, RELEASED
from crformula.declaration.life import Life
from crformula.declaration.parameters import Parameter
from crformula.declaration.sheet import Sheet


class KnownFateFamily(WatchedFamily):
    """Known fates with staggered entry and censoring (Pollock et al. 1989).

    Each interval contributes S_t if the animal was watched and lived (10), 1 - S_t if it died (11), and 1 if it
    was not watched (00). S is raised to the length of its interval.
    """

    name = "known_fate"
    title = "Known-fate"

    def parameters(self) -> list[Parameter]:
        return self.with_classes([survival(start=0.9)])

    def declare(self, sheet: Sheet) -> Life:
        life = MortalLife(self, sheet, OUTSIDE)
        for t in range(self.study.n_occasions):
            life.release(t, RELEASED)
            life.watch(t)
            life.survive_under_watch(t)
        return life
