"""POPAN: entry to an open population, stated directly or through its growth."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from crformula.declaration.derived import Derived
from crformula.declaration.family import Family
from crformula.declaration.hidden import PRESENT, WAITING, Cell, Hidden
from crformula.declaration.life import Life, Move
from crformula.declaration.losses import Losses
from crformula.declaration.parameters import Parameter, recording
from crformula.declaration.recording import OF_RECORDS
from crformula.declaration.sheet import Sheet
from crformula.engine.chain import advance
from crformula.engine.circuit import Node

NO_NEGATIVE_BIRTHS = "growth (lambda) cannot fall below survival (phi), which would mean negative births"
_ENTRY = {
    "entry": Parameter("entry", "share entering", 0.4, timing="before", axis=("time",)),
    "lambda": Parameter("lambda", "population growth", 1.05, rate=True, per_unit_time=True, is_growth=True),
    "f": Parameter("f", "recruits per animal", 0.3, rate=True, per_unit_time=True),
    "seniority": Parameter("seniority", "share that were there before", 0.7, per_unit_time=True),
}
_ANYONE = Hidden(WAITING)
# The expected number of animals in each hidden state.
Population = dict[Hidden, Node]


class POPANFamily(Family):
    """A superpopulation of N animals, who enter by shares (Schwarz and Arnason 1996).

    ::

        P(history) = sum over t of entry_t P(history, given presence from occasion t)

    After entry an animal survives and is caught as in CJS. The full and conditional likelihoods are built on
    this as the closed model's are. Where growth is modelled, entry_(t+1) is proportional to the recruits
    N_t (lambda_t - phi_t), with N_(t+1) = lambda_t N_t and each rate raised to the length of the interval.
    """

    name = "popan"
    title = "POPAN"
    spellings = {"pent": "entry", "beta": "entry", "β": "entry"}
    alternatives: tuple[str, ...] = ("entry", "lambda", "f")
    methods = ("expected", "decoded", "ht")

    def parameters(self) -> list[Parameter]:
        return [
            Parameter("phi", "apparent survival", 0.7, ("state", "mixture"), per_unit_time=True),
            Parameter("p", "capture", 0.4, ("state", "mixture", "caught", "previous"), "before"),
            *(_ENTRY[name] for name in self.alternatives),
            *self.shared_parameters(("mixture",), "before"),
            *recording(("state", "mixture", "caught", "previous"), len(self.states)),
        ]

    def declare(self, sheet: Sheet) -> Life:
        life, occasions = Life(self, sheet, WAITING), range(self.study.n_occasions)
        life.sort(0, (WAITING,))
        chances = life.schedule("entry", occasions)(_ANYONE) if "entry" in self.parts else self.project(life)
        life.season(occasions, lambda h: chances, last=True)
        return life

    def project(self, life: Life) -> dict[int, Node]:
        """Follow the expected population, which ties together entry, growth, recruitment and seniority.

        Of the N[t] animals alive, R[t] are left once the losses on capture are out. Over a gap d,
        N[t + 1] = R[t] lambda^d, of which R[t] phi^d are survivors and the others are new (Pradel 1996).
        """
        sheet, circuit, n_occasions = life.sheet, life.sheet.circuit, self.study.n_occasions
        entry = life.schedule("entry", range(n_occasions))(_ANYONE) if "entry" in self.parts else {}
        births = [entry.get(0, circuit.one)]
        mass: Population = {}
        take_out_losses = self._removal(life)
        for t in range(n_occasions - 1):
            sorted_ = advance({Hidden(PRESENT): births[t]}, lambda h: life.classes(0, h))
            for h, amount in advance(sorted_, partial(life.first_states, t)).items():
                mass[h] = mass.get(h, circuit.zero) + amount
            mass = take_out_losses(t, mass)
            total, gap = circuit.total(mass.values()), self.gap("phi", t)
            rates = {sheet.real("phi", t, h) for h in mass} or {sheet.real("phi", t, Hidden(PRESENT))}
            mass = {h: amount * life.survival("phi", t, h) for h, amount in mass.items()}
            mass = advance(mass, partial(life.destinations, t))
            survivors = circuit.total(mass.values())
            phi = rates.pop() if len(rates) == 1 else (survivors / total) ** (1 / gap)
            growth = ((survivors + entry[t + 1]) / total) ** (1 / gap) if entry else self._growth(sheet, t, phi)
            births.append(entry[t + 1] if entry else total * (growth**gap - phi**gap))
            for name, value in (("lambda", growth), ("f", growth - phi), ("seniority", phi / growth)):
                if name not in self.parts:
                    sheet.report(name, Cell(t, _ANYONE), value)
        everyone = circuit.total(births)
        chances = {t: born / everyone for t, born in enumerate(births)}
        for t, chance in chances.items() if not entry else ():
            sheet.report("entry", Cell(t, _ANYONE), chance)
        return chances

    @cached_property
    def _losses(self) -> Losses | None:
        """Those that bear on later occasions."""
        sample = self.sample
        if self.options.version_1_rules or not (sample.lost & (sample.end < self.study.n_occasions - 1)).any():
            return None
        by_record = replace(sample, codes=self.recording.symbols(sample.codes))
        return Losses(by_record, self.recording.n_records, self.animals, self.profile)

    def unseen_need(self) -> list[str]:
        if self._losses is None or "entry" in self.parts:
            return super().unseen_need()
        return list(self.parts)  # Entry follows the losses, whose shares are known by record.

    def _removal(self, life: Life) -> Callable[[int, Population], Population]:
        """What an occasion leaves of a population: it takes p times the share of its catch that was lost."""
        if self._losses is None:
            return lambda occasion, mass: mass
        sheet = life.sheet
        lost, sampled = self._losses.shares(sheet.animals)
        remembers_captures = bool(self.tracked & {"caught", "previous"})

        def outcomes(occasion: int, h: Hidden) -> list[Move]:
            records = self.recording.outcomes(sheet, occasion, h)
            shares_lost = [lost[:, occasion, symbol - 1] for _, symbol in records]
            if not sampled[:, occasion].any() or not (np.any(shares_lost) or remembers_captures):
                return [(life.after_sampling(h, 0), 1.0)]
            caught = self.capture_probability(sheet, occasion, h) * sheet.number(sampled[:, occasion])
            released = caught * sheet.circuit.total(
                chance * sheet.number(1 - share) for (chance, _), share in zip(records, shares_lost, strict=True)
            )
            return [(life.after_sampling(h, 0), 1 - caught), (life.after_sampling(h, 1), released)]

        return lambda occasion, mass: advance(mass, partial(outcomes, occasion))

    def _growth(self, sheet: Sheet, occasion: int, phi: Node) -> Node:
        if "f" in self.parts:
            return phi + sheet.real("f", occasion, _ANYONE)
        if "seniority" in self.parts:
            return phi / sheet.real("seniority", occasion, _ANYONE)
        growth = sheet.real("lambda", occasion, _ANYONE)
        mean_gap = float(self.schedule.positions[-1]) / (self.study.n_occasions - 1)
        sheet.require(sheet.circuit.one, 1 - (phi / growth) ** mean_gap, NO_NEGATIVE_BIRTHS)
        return growth

    def derived(self) -> dict[str, Derived]:
        # The mix of states and classes drifts, so rates that average over them change with time.
        by_time = "entry" in self.parts or any(source.field for source in self.parts["phi"].all_sources.values())
        by_time = by_time or "phi.id" in self.spreads
        derived = super().derived()
        for name, parameter in _ENTRY.items():
            if name not in self.parts:
                # Capture matters only through the losses, and only to what depends on the numbers alive.
                feels_losses = self._losses is not None and (by_time or name == "entry")
                needs = tuple(part for part in self.parts if part not in ("p", *OF_RECORDS) or feels_losses)
                timed = replace(parameter, axis=("time",)) if by_time else parameter
                derived[name] = Derived(timed, needs, self.project)
        return derived

    @property
    def n_starts(self) -> int:
        if "entry" in self.parts:
            return super().n_starts
        return max(super().n_starts, 2)  # Growth may be put down to survival or to recruitment.
