"""The sheet of a simulation, in which random effects move the stated true values."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crformula.declaration.fixing import FREE
from crformula.declaration.hidden import Cell, Hidden
from crformula.declaration.parameters import SPELLINGS
from crformula.declaration.parts import Part
from crformula.declaration.sheet import Sheet
from crformula.engine.circuit import Node
from crformula.engine.links import LINKS
from crformula.errors import FormulaError


def split_truth(truth: Any, spellings: Mapping[str, str]) -> tuple[Any, dict[str, Any], list[str]]:
    """True values of parameters; those of standard deviations, such as "phi.time"; and formulas with their terms."""
    if not isinstance(truth, Mapping):
        return truth, {}, []
    sigmas: dict[str, Any] = {}
    terms: dict[str, list[str]] = {}
    for name in [name for name in truth if "." in str(name)]:
        spelled, _, label = name.partition(".")
        if label.startswith("s("):
            raise FormulaError(f"truth cannot state '{name}'. Give the true curve as an expression for {spelled}.")
        host = {**SPELLINGS, **spellings}.get(spelled, spelled)
        sigmas[f"{host}.{label}"] = truth[name]
        terms.setdefault(host, []).append(f"(1|{label})")
    reals = {name: value for name, value in truth.items() if "." not in str(name)}
    return reals, sigmas, [f"{host} ~ {' + '.join(texts)}" for host, texts in terms.items()]


class TrueSheet(Sheet):
    """A stated value is that of the typical animal, year or site: the one whose effects are zero."""

    def real(self, name: str, occasion: int, hidden: Hidden, shift: Node | None = None) -> Node:
        part, cell = self.parts[name], Cell(occasion, hidden.but(point=0))
        typical = super().real(name, *cell)
        if shift is None and not part.right.random:
            return typical
        link = LINKS[part.link]
        value = np.clip(self.fixings[name].at(cell).value, 1e-300, np.inf if part.parameter.rate else 1 - 1e-16)
        return link.real(self.number(link.linear(value)) + self._effects(part, cell, hidden.point) + (shift or 0.0))

    def shares(self, name: str, cells: Sequence[Cell], reference: int = 0) -> list[Node]:
        part, point = self.parts[name], cells[0].hidden.point
        cells = [Cell(t, h.but(point=0)) for t, h in cells]
        shares = super().shares(name, cells, reference)
        if not part.right.random:
            return shares
        if part.link != "mlogit":
            raise FormulaError(f"Random effects on {name} can be simulated only under its default link.")
        weights = [
            share if at == reference else share * self._effects(part, cells[at], point).exp()
            for at, share in enumerate(shares)
        ]
        return [weight / self.circuit.total(weights) for weight in weights]

    def _effects(self, part: Part, cell: Cell, point: int) -> Node:
        own = self._own_effect(part.name, point) if point else None
        return self._shared_effects(part, cell, FREE) + (own or 0.0)
