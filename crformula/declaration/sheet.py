"""Real parameters as nodes of a circuit, made as a declaration asks for them."""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from crformula.declaration.animals import Animals
from crformula.declaration.fixing import FREE, Fixing, Hold
from crformula.declaration.hidden import PRESENT, Cell, Hidden
from crformula.declaration.leaves import PredictorSheet
from crformula.declaration.parts import Part
from crformula.declaration.spreads import quadrature_for
from crformula.declaration.vocabulary import Vocabulary
from crformula.engine.circuit import POWER, Node
from crformula.engine.links import LINKS, cumulative_weights
from crformula.errors import FormulaError

_WHOLE = np.ones(1)


class Visit(NamedTuple):
    """A cell's value, and a node that is in the likelihood whenever the cell matters."""

    node: Node
    witness: Node
    hold: Hold = FREE


class Constraint(NamedTuple):
    """`slack` must not be negative wherever `witness` is in the likelihood."""

    witness: Node
    slack: Node
    meaning: str


class Sheet(PredictorSheet):
    """Cells that no formula or fixed value tells apart share a node. `visits` has every cell that was asked for."""

    def __init__(self, parts: Mapping[str, Part], vocabulary: Vocabulary, animals: Animals) -> None:
        super().__init__(parts, vocabulary, animals)
        self.quadrature = quadrature_for(self.spreads, vocabulary)
        self.visits: dict[str, dict[Cell, Visit]] = {name: {} for name in parts}
        self.fixings = {name: Fixing(part, vocabulary, animals) for name, part in parts.items()}
        self.constraints: dict[tuple[int, int], Constraint] = {}
        self._made: dict[Any, Any] = {}

    def power(self, base: Node, exponent: Node) -> Node:
        if exponent.constant is not None:
            return base**exponent.constant
        return self.circuit.apply(POWER, base.index, exponent.index)

    def _eta(self, part: Part, cell: Cell, hold: Hold) -> Node:
        name = part.name
        eta = self.curves.added_to(self._leaf(self.leaves[name], part.key(*cell), cell, hold), name, self)
        return eta + self._shared_effects(part, cell, hold) if part.right.random else eta

    def _shared_effects(self, part: Part, cell: Cell, hold: Hold) -> Node:
        """The sum of each shared term's standard deviation times its standard normal effect."""
        total = self.circuit.zero
        for name, leaves in self.effects.items():
            if (spread := self.spreads[name]).host == part.name:
                total += self.sigma(name) * self._leaf(leaves, spread.effect_key(*cell), cell, hold)
        return total

    def _own_effect(self, name: str, point: int) -> Node | None:
        """What (1|id) adds to a parameter's predictors at a point of the quadrature."""
        if self.quadrature is None or (term := f"{name}.id") not in self.spreads:
            return None
        return self.sigma(term) * self.quadrature.effect(term, point)

    def sigma(self, term: str) -> Node:
        return self.real(term, 0, Hidden(PRESENT))

    def require(self, witness: Node, slack: Node, meaning: str) -> None:
        if slack.constant is None:
            self.constraints[witness.index, slack.index] = Constraint(witness, slack, meaning)
        elif slack.constant < -1e-12:
            raise FormulaError(f"The fixed values break a rule of the model: {meaning}.")

    def report(self, name: str, cell: Cell, node: Node) -> None:
        """Offer a derived parameter to `predict`."""
        self.visits.setdefault(name, {})[cell] = Visit(node, self.circuit.one)

    def real(self, name: str, occasion: int, hidden: Hidden, shift: Node | None = None) -> Node:
        """A probability or rate. `shift` is added on the link scale, and left out of predictions, as (1|id) is."""
        if hidden.point:
            shift, hidden = self._own_effect(name, hidden.point) or shift, hidden.but(point=0)
        part, cell = self.parts[name], Cell(occasion, hidden)
        key = name, part.key(occasion, hidden), part.rule_key(occasion, hidden) if part.rules else None, shift
        if (visit := self._made.get(key)) is None:
            visit = self._made[key] = self._visit(part, cell, shift)
        self.visits[name][cell] = visit
        return visit.witness

    def _visit(self, part: Part, cell: Cell, shift: Node | None) -> Visit:
        hold, link = self.fixings[part.name].at(cell), LINKS[part.link]
        if hold is FREE:
            free, eta = self.circuit.one, self._eta(part, cell, hold)
            value = link.real(eta)
            shifted = value if shift is None else link.real(eta + shift)
        else:
            fixed = self.number(hold.value)
            if hold.held.all():
                return Visit(fixed, fixed, hold)
            eta, free = self._eta(part, cell, hold), self.number(~hold.held)
            value = free * link.real(eta) + fixed
            shifted = value if shift is None else free * link.real(eta + shift) + fixed
        if link.exceeds_one and not part.parameter.rate:
            self.require(shifted, 1 - free * link.real(eta), f"{part.name} cannot exceed 1")
        if link.goes_negative:
            self.require(shifted, free * (eta - 1) + 1, f"{part.name} cannot be negative")
        return Visit(value, shifted, hold)

    def shares(self, name: str, cells: Sequence[Cell], reference: int = 0) -> list[Node]:
        """Probabilities that sum to one. The free cells divide whatever the fixed ones leave."""
        part, shift = self.parts[name], None
        if point := cells[0].hidden.point:
            shift, cells = self._own_effect(name, point), [Cell(t, h.but(point=0)) for t, h in cells]
        key = name, reference, *starmap(part.key, cells), *starmap(part.rule_key, cells if part.rules else ())
        if (visits := self._made.get(key)) is None:
            visits = self._made[key] = self._divide(part, cells, reference, self.circuit.zero)
        shifted = visits
        if shift is not None:
            if (key, shift) not in self._made:
                self._made[key, shift] = self._divide(part, cells, reference, shift)
            shifted = self._made[key, shift]
            visits = [visit._replace(witness=own.witness) for visit, own in zip(visits, shifted, strict=True)]
        self.visits[name].update(zip(cells, visits, strict=True))
        return [visit.node for visit in shifted]

    def _divide(self, part: Part, cells: Sequence[Cell], reference: int, shift: Node) -> list[Visit]:
        holds = list(map(self.fixings[part.name].at, cells))
        open_cells = [at for at, hold in enumerate(holds) if hold is FREE or not hold.held.all()]
        left, is_shut = self._left_over(part, cells[0], holds)
        # Between two cells that share everything, a plain logit is the multinomial one.
        if part.link == "logit" and (len(open_cells) > 2 or any(hold.value.any() for hold in holds)):
            return self._own_logits(part, cells, holds, reference)
        weights = [self.circuit.one] * len(cells)
        rises: list[Node] = []
        if part.link == "cumulative" and len(open_cells) > 1:
            etas = [self._eta(part, cell, FREE) for cell in cells]
            weights = cumulative_weights([eta + shift for eta in etas])
            rises = [now - before for before, now in zip(etas, etas[1:], strict=False) if now is not before]
        else:
            reference = reference if reference in open_cells else next(iter(open_cells), 0)
            for at in open_cells:
                if at != reference:
                    weights[at] = (self._eta(part, cells[at], holds[at]) + shift).exp()
        for at, hold in enumerate(holds):
            if hold is not FREE:
                weights[at] *= self.number(~hold.held)
        scale = self.number(left) / (self.circuit.total(weights) + self.number(is_shut))
        for rise in rises:
            self.require(scale, rise, f"the running total of {part.name} cannot fall")
        return [
            Visit(weight * scale if hold is FREE else weight * scale + self.number(hold.value), scale, hold)
            for weight, hold in zip(weights, holds, strict=True)
        ]

    def _left_over(self, part: Part, cell: Cell, holds: Sequence[Hold]) -> tuple[np.ndarray, np.ndarray]:
        """What the fixed cells leave for the free ones, and where there is no free one."""
        ruled = [hold for hold in holds if hold is not FREE]
        if not ruled:
            return _WHOLE, FREE.held
        taken: Any = sum(hold.value for hold in ruled)
        is_shut = reduce(np.logical_and, (hold.held for hold in holds))
        faulty = (taken > 1 + 1e-6) | (is_shut & (taken < 1 - 1e-6))
        if faulty.any():
            raise FormulaError(
                f"The fixed values of {part.name} sum to {np.broadcast_to(taken, faulty.shape)[faulty][0]:g} at "
                f"{self.vocabulary.occasion_name(cell.occasion)}, but its cells must sum to 1."
            )
        return np.maximum(1 - taken, 0), is_shut

    def _own_logits(self, part: Part, cells: Sequence[Cell], holds: Sequence[Hold], reference: int) -> list[Visit]:
        """Each free cell has its own logit, but for the reference (or else the first), which takes the rest."""
        shares, takes_rest = [self.number(hold.value) for hold in holds], {}
        rest_is_taken = np.zeros(1, bool)
        for at in dict.fromkeys([reference, *range(len(cells))]):
            takes_rest[at] = ~holds[at].held & ~rest_is_taken
            rest_is_taken = rest_is_taken | takes_rest[at]
            has_logit = ~holds[at].held & ~takes_rest[at]
            if has_logit.any():
                eta = self._eta(part, cells[at], holds[at]._replace(held=~has_logit))
                shares[at] += self.number(has_logit) * eta.expit()
        others = self.circuit.total(shares)
        rest = (1 - others) * self.number(rest_is_taken)
        # This is one. As a factor of every cell, it tells where the rule applies.
        whole = others + rest
        if others.constant is None:
            slack = rest + self.number(~rest_is_taken)
            self.require(whole, slack, f"the cells of {part.name} that have their own logit cannot sum to more than 1")
        return [
            Visit((share + rest * self.number(takes_rest[at])) * whole, whole, hold)
            for at, (share, hold) in enumerate(zip(shares, holds, strict=True))
        ]
