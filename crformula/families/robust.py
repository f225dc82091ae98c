"""Pollock's robust design: closed periods, with survival and temporary emigration between them."""

import numpy as np

from crformula.data import UNKNOWN
from crformula.declaration.family import Family
from crformula.declaration.hidden import AWAY, OUTSIDE, PRESENT, Hidden
from crformula.declaration.life import Life
from crformula.declaration.parameters import Parameter, class_shares, emigration, movement, recording
from crformula.declaration.sheet import Sheet
from crformula.errors import DataError, FormulaError


class RobustFamily(Family):
    """Closed periods joined by survival (Pollock 1982; Kendall, Nichols and Hines 1997).

    Within a period that it attends, an animal's record has the closed model's probability, and p* is the chance
    of any capture. Between periods it survives with phi, and is away with the chance `emigration`. ::

        conditional  product of P(history, given presence in the first period) / p* of that period
        full         the same, times for each period  N! / (N - n)!  p*^n (1 - p*)^(N - n)
    """

    name = "robust"
    title = "Robust design"
    extra_options = ("likelihood", "age_bins", "initial_age")
    spellings = {"S": "phi"}
    periods = True
    methods = ("N", "ht")
    starts_at_marking = True

    def parameters(self) -> list[Parameter]:
        known, capture = ("cohort", "mixture"), ("state", "mixture", "previous")
        parameters = [
            Parameter("phi", "survival", 0.7, (*known, "state"), between_periods=True, per_unit_time=True),
            Parameter("p", "capture", 0.35, (*capture, "caught"), "before"),
            Parameter("c", "recapture", 0.35, capture, "before", optional=True),
            emigration((*known, "state")),
        ]
        if self.multistate:
            parameters.append(movement(known, between_periods=True))
        if self.options.has_classes:
            parameters.append(class_shares("before", between_periods=True))
        # These are read only so that `prepare` can say why they do not apply.
        return parameters + recording(("state",), len(self.states))

    def prepare(self) -> None:
        if self.recording.is_modelled:
            raise FormulaError(
                "robust() has no delta or error: its likelihood counts each period's animals by state, and so needs "
                "the state of every animal caught. stopover() fits periods with uncertain states."
            )
        for season in self.seasons() if self.multistate else ():
            codes, seen = (values[:, season[0] : season[-1] + 1] for values in (self.sample.codes, self.sample.seen))
            state = codes.max(axis=1, keepdims=True)
            faulty = (((codes > 0) & (codes != state)) | (seen & (state <= 0))).any(axis=1)
            if faulty.any():
                row = faulty.argmax()
                raise DataError(
                    f"The robust design needs one recorded state for each period in which an animal is caught, but "
                    f"{self.study.describe(int(row))} has several or none in period "
                    f"{self.schedule.labels[self.schedule.period_of[season[0]]]}. stopover() lets animals "
                    "move within a period."
                )
            np.copyto(codes, state, where=codes == UNKNOWN)

    def declare(self, sheet: Sheet) -> Life:
        life = Life(self, sheet, OUTSIDE)
        # As in MARK, classes that only affect capture are drawn afresh in each period.
        lasting = any(
            "mixture" in part.all_sources for part in self.parts.values() if part.name not in ("p", "c", "pi")
        )

        def afresh(h: Hidden) -> Hidden:
            return h.but(phase=PRESENT, caught=0, previous=0, mixture=h.mixture if lasting else 0)

        before = None
        for season in self.seasons():
            if before is not None:
                life.survive("phi", before, (PRESENT, AWAY))
                life.attend(before, (PRESENT,), afresh)
                life.move(before, (PRESENT, AWAY))
                if self.options.has_classes and not lasting:
                    life.sort(season[0], (PRESENT,))
            life.release(season[0], PRESENT)
            for t in season:
                life.capture(t)
            before = season[0]
        return life

    def windows(self) -> list[range]:
        return self.seasons()

    def unseen_need(self) -> list[str]:
        return [name for name in ("p", "pi") if name in self.parts]
