"""Stopover: arrival and departure within a season, and recruitment and survival across seasons."""

from crformula.declaration.derived import Derived, report_duration
from crformula.declaration.family import Family
from crformula.declaration.hidden import AWAY, LEFT, OUTSIDE, PRESENT, WAITING, Event, Hidden
from crformula.declaration.life import Life
from crformula.declaration.parameters import Parameter, emigration, recording
from crformula.declaration.recording import OF_RECORDS
from crformula.declaration.sheet import Sheet
from crformula.errors import FormulaError


class StopoverFamily(Family):
    """Animals that arrive and leave unseen (Pledger et al. 2009; over seasons, Worthington et al. 2019).

    Within a season, with a the arrival, d the departure and age = t - a::

        P(record) = sum over a <= d of  arrival_a  [product of phi(t, age) for a <= t < d]  (1 - phi(d, age))
                    [product of p or 1 - p for a <= t <= d]

    Nobody stays past the last occasion. Over seasons, `recruitment` and `s` take the places of `arrival` and
    `phi`, and P(record) that of p. The full and conditional likelihoods are built as the closed model's are.
    """

    name = "stopover"
    title = "Stopover"
    extra_options = ("likelihood", "age_bins", "max_age", "max_tenure")
    spellings = {"beta": "arrival", "β": "arrival", "pent": "arrival"}
    periods = None
    summarized = ("duration",)
    methods = ("decoded", "expected", "ht")

    def parameters(self) -> list[Parameter]:
        nested = len(self.seasons()) > 1
        lasting = ("mixture", "tenure") if nested else ("mixture",)
        across = [
            Parameter("recruitment", "share recruited", 0.5, ("mixture",), "before", True, ("period",)),
            Parameter("s", "survival", 0.7, lasting, between_periods=True, per_unit_time=True),
            emigration(lasting),
        ]
        return [
            *(across if nested else ()),
            Parameter("arrival", "share arriving", 0.6, lasting, "before", axis=("time",)),
            Parameter("phi", "retention", 0.75, (*lasting, "state", "age"), per_unit_time=True),
            Parameter("p", "capture", 0.4, (*lasting, "state", "age", "caught", "previous"), "before"),
            *self.shared_parameters((*lasting, "age"), "before"),
            *recording((*lasting, "state", "age", "caught", "previous"), len(self.states)),
        ]

    def prepare(self) -> None:
        if self.options.max_tenure is not None and len(self.seasons()) == 1:
            raise FormulaError("max_tenure= counts periods, and these data have none. max_age= limits a stay.")

    def declare(self, sheet: Sheet) -> Life:
        seasons = self.seasons()
        nested = len(seasons) > 1
        life = Life(self, sheet, OUTSIDE if nested else WAITING)
        life.sort(0, (OUTSIDE, WAITING))
        recruitment = life.schedule("recruitment", [season[0] for season in seasons])
        tenure = "tenure", self.options.max_tenure

        def between_seasons(h: Hidden) -> Hidden:
            return h.but(phase=LEFT, state=0, age=0, previous=0)

        for before, season in zip([None, *seasons], seasons, strict=False):
            if before is not None:
                life.event(Event.LEAVE, before[0], (PRESENT,), lambda h: [(between_seasons(h), 1.0)])
                life.survive("s", before[0], (LEFT, AWAY), clock=tenure)
                life.attend(before[0], (LEFT,), lambda h: h.but(phase=WAITING))
                life.tick(before[0], (WAITING, AWAY), tenure)
            if nested:
                life.enter(season[0], recruitment, OUTSIDE)
            life.season(season, life.schedule("arrival", season), last=season is seasons[-1])
        return life

    def derived(self) -> dict[str, Derived]:
        axis = ("period",) if self.schedule.periods else ()
        duration = Parameter("duration", "mean stay, in occasions", 1, timing=None, axis=axis, rate=True)
        needs = tuple(name for name in self.parts if name not in ("p", *OF_RECORDS))
        return super().derived() | {"duration": Derived(duration, needs, report_duration, only_reads_chain=True)}

    @property
    def n_starts(self) -> int:
        return max(super().n_starts, 2)  # Animals may arrive early and stay long, or late and briefly.
