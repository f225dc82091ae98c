"""Closed populations: M0 to Mtbh, with or without states."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from crformula.data.sample import Sample
from crformula.declaration.family import Family
from crformula.declaration.hidden import PRESENT, WAITING, Event, Hidden
from crformula.declaration.life import Life
from crformula.declaration.parameters import Parameter, recording
from crformula.declaration.sheet import Sheet
from crformula.declaration.variables import Level
from crformula.engine.circuit import Node
from crformula.errors import FormulaError

BINOMIAL_CLASS = 0
NORMAL_REACH = 7.0
_ANYONE = Hidden(PRESENT)
_EXTRA = {
    "logit-normal": [Parameter("sigma", "spread of p between animals", 0.7, timing=None, rate=True)],
    "beta": [Parameter("dispersion", "1 / (a + b) of the beta", 0.2, timing=None, rate=True)],
}
_EXTRA["binomial-beta"] = [*_EXTRA["beta"], Parameter("p_binomial", "capture in class 1", 0.5, timing=None)]


class ClosedFamily(Family):
    """No births or deaths (Otis et al. 1978; with states, Worthington et al. 2018).

    P(history) is the product of p or 1 - p up to the first capture, and of c or 1 - c after it, summed over
    hidden states and classes. With n animals caught, and P0 the chance of never being caught::

        full         N! / (N - n)!  P0^(N - n)  product of P(history)
        conditional  product of P(history) / (1 - P0)                     (Huggins 1989)
    """

    name = "closed"
    title = "Closed population"
    extra_options = ("likelihood", "heterogeneity")
    methods = ("decoded", "expected", "ht")
    is_closed = True

    def parameters(self) -> list[Parameter]:
        kind = self.options.heterogeneity
        if kind and self.options.mixtures > 1:
            raise FormulaError("mixtures= and heterogeneity= describe the same thing. Keep one of them.")
        of_class = ("mixture",) if kind is None else ()
        hidden = ("state", "previous", *of_class)
        return [
            Parameter("p", "capture", 0.3, (*hidden, "caught"), "before"),
            Parameter("c", "recapture", 0.3, hidden, "before", optional=True),
            *_EXTRA.get(kind or "", ()),
            *self.shared_parameters(of_class, None),
            *recording((*hidden, "caught"), len(self.states)),
        ]

    def prepare(self) -> None:
        kind = self.options.heterogeneity
        if kind == "logit-normal" and any(
            self.parts[n].link in ("log", "identity") for n in ("p", "c") if n in self.parts
        ):
            raise FormulaError("heterogeneity='logit-normal' needs a link that keeps p below 1, such as logit.")
        if kind in ("beta", "binomial-beta"):
            changing = [
                name for name, source in self.parts["p"].all_sources.items() if source.level is not Level.ANIMAL
            ]
            if changing or "c" in self.parts:
                raise FormulaError(
                    f"heterogeneity='{kind}' gives each animal one p for the whole study, so it cannot use "
                    f"'{(changing or ['c'])[0]}'. Use heterogeneity='logit-normal' or mixtures= instead."
                )
            self.tracked.add("hits")

    def declare(self, sheet: Sheet) -> Life:
        life = Life(self, sheet, WAITING)
        life.sort(0, (WAITING,))
        life.event(Event.START, 0, (WAITING,), lambda h: life.first_states(0, h.but(phase=PRESENT)))
        for t in range(self.study.n_occasions):
            if t:
                life.move(t - 1)
            life.capture(t)
        return life

    def capture_probability(self, sheet: Sheet, occasion: int, h: Hidden) -> Node:
        kind = self.options.heterogeneity
        if kind is None:
            return super().capture_probability(sheet, occasion, h)
        if kind == "logit-normal":
            shift = sheet.real("sigma", 0, _ANYONE) * self.normal_nodes.item(h.mixture)
            return sheet.real("c" if h.caught and "c" in self.parts else "p", occasion, h.but(mixture=0), shift)
        if not self.counts_captures(h):
            return sheet.real("p_binomial", 0, _ANYONE)
        # Polya's urn: the mean of an animal's beta-distributed p, given its record so far.
        mean, dispersion = (sheet.real(name, 0, _ANYONE) for name in ("p", "dispersion"))
        return (mean + dispersion * h.hits) / (dispersion * h.tries + 1)

    def counts_captures(self, h: Hidden) -> bool:
        return self.options.heterogeneity == "beta" or h.mixture != BINOMIAL_CLASS

    @cached_property
    def normal_nodes(self) -> np.ndarray:
        """Evenly spaced, since Gauss-Hermite's nodes are too far apart where a long history is peaked."""
        return np.linspace(-NORMAL_REACH, NORMAL_REACH, self.options.nodes)

    def doubts(self, predict: Callable[[str], pd.DataFrame]) -> list[str]:
        if self.options.heterogeneity != "logit-normal":
            return []
        # The nodes must be closer than the narrowest peak that a history can have.
        narrowest = 1 / np.hypot(1, predict("sigma")["estimate"].max() * np.sqrt(self.study.n_occasions) / 2)
        needed = 1 + 2 * NORMAL_REACH / (1.3 * narrowest)
        advice = f"sigma is too large for the quadrature. Refit with nodes={min(1.3 * needed, 1001):.0f}."
        return [advice] if needed > self.options.nodes else []

    def class_weights(self) -> list[float]:
        density = np.exp(-(self.normal_nodes**2) / 2) if self.n_classes > 1 else np.ones(1)
        return (density / density.sum()).tolist()

    @property
    def n_classes(self) -> int:
        counts = {"logit-normal": self.options.nodes, "binomial-beta": 2}
        return counts.get(self.options.heterogeneity or "", self.options.mixtures)

    def sample_size(self, sample: Sample) -> float:
        return float(sample.freq.sum() * self.study.n_occasions)
