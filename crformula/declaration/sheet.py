"""Real parameters as nodes of a circuit, made as a declaration asks for them."""

from collections.abc import Hashable, Mapping, Sequence
from functools import reduce
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from crformula.declaration.animals import Animals
from crformula.declaration.curves import Curves
from crformula.declaration.fixing import FREE, Fixing, Hold
from crformula.declaration.hidden import PRESENT, Cell, Hidden
from crformula.declaration.parts import Part
from crformula.declaration.spreads import Spread, effects_of, quadrature_for
from crformula.declaration.variables import Source, Vocabulary
from crformula.engine.circuit import POWER, Circuit, Node
from crformula.engine.links import LINKS, cumulative_weights
from crformula.engine.sweep import Predictors
from crformula.errors import FormulaError
from crformula.formula.matrix import OFFSET, Matrix
from crformula.formula.table import Table

_WHOLE = np.ones(1)
_NO_ENTRIES = (*[np.zeros(0, np.intp)] * 3, np.zeros(0))
_PROFILES_AT_ONCE = 1024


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


class Leaves:
    """A parameter's distinct linear predictors."""

    def __init__(self) -> None:
        self.place: dict[Any, int] = {}
        self.cells: list[Cell] = []
        self.nodes: list[Node] = []
        self.free: list[Any] = []


class Sheet:
    """Predictors are of four kinds: a parameter's eta, a shared random effect, a bare coefficient, and a given number.

    `effects` has the leaves of each shared random term.
    """

    def __init__(self, parts: Mapping[str, Part], vocabulary: Vocabulary, animals: Animals) -> None:
        self.parts, self.vocabulary, self.animals = parts, vocabulary, animals
        self.circuit = Circuit()
        self.leaves = {name: Leaves() for name in parts}
        self.spreads = {name: part for name, part in parts.items() if isinstance(part, Spread)}
        self.quadrature = quadrature_for(self.spreads, vocabulary)
        self.effects = {name: Leaves() for name, spread in self.spreads.items() if not spread.is_individual}
        self.visits: dict[str, dict[Cell, Visit]] = {name: {} for name in parts}
        self.fixings = {name: Fixing(part, vocabulary, animals) for name, part in parts.items()}
        self.constraints: dict[tuple[int, int], Constraint] = {}
        self.given: dict[Node, np.ndarray] = {}
        self._extras: dict[int, Node] = {}
        self._made: dict[Any, Any] = {}
        self._n_predictors = 0
        self.curves = Curves(parts, vocabulary.options.context)

    def new_predictor(self) -> Node:
        self._n_predictors += 1
        return self.circuit.predictor(self._n_predictors - 1)

    def extra(self, number: int) -> Node:
        """The log of a number never caught or, after those, a bare coefficient that follows the model's own."""
        if number not in self._extras:
            self._extras[number] = self.new_predictor()
        return self._extras[number]

    def placeholder(self) -> Node:
        """A number for each profile, to be put in `given`."""
        node = self.new_predictor()
        self.given[node] = np.zeros(len(self.animals))
        return node

    def number(self, values: np.ndarray) -> Node:
        """A known number: one for all the animals, or one for each profile."""
        if len(values) == 1 or (values == values[0]).all():
            return self.circuit.node(float(values[0]))
        key = values.tobytes()
        if key not in self._made:
            self._made[key] = self.placeholder()
            self.given[self._made[key]] = values.astype(float)
        return self._made[key]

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

    def _leaf(self, leaves: Leaves, key: Hashable, cell: Cell, hold: Hold) -> Node:
        at = leaves.place.setdefault(key, len(leaves.nodes))
        if at == len(leaves.nodes):
            leaves.cells.append(cell)
            leaves.nodes.append(self.new_predictor())
            leaves.free.append(False)
        leaves.free[at] = True if hold is FREE else leaves.free[at] | ~hold.held
        return leaves.nodes[at]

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

    def table(self, name: str, used: np.ndarray | None = None) -> Table:
        """What a parameter's formula sees; `used` defaults to every profile and cell."""
        return self._table(self.leaves[name], self.parts[name].sources, used)

    def effect_table(self, name: str, used: np.ndarray | None = None) -> Table:
        """The same for a shared random term."""
        return self._table(self.effects[name], self.spreads[name].effect_sources, used)

    def _table(self, leaves: Leaves, sources: Mapping[str, Source], used: np.ndarray | None) -> Table:
        used = np.ones((len(self.animals), len(leaves.cells)), bool) if used is None else used
        for at, free in enumerate(leaves.free):
            if free is not True:
                used[:, at] &= free
        return self.vocabulary.table(sources, leaves.cells, self.animals, used)

    def predictors(
        self,
        matrices: Mapping[str, tuple[Matrix, int]],
        n_formula: int,
        n_extra: int,
        unseen: np.ndarray | None = None,
    ) -> Predictors:
        """Every predictor, from each parameter's matrix and the place of its first coefficient.

        The first extras are the rows of `unseen`, a design whose last column is the offset.
        """
        n_unseen, width = (0, 0) if unseen is None else (len(unseen), unseen.shape[1] - 1)
        size, operations = n_formula + n_extra, self.circuit.operations
        entries: list[tuple[Any, ...]] = [_NO_ENTRIES]
        features: list[np.ndarray] = []
        n_features = 1
        every_leaves = self.leaves | {effects_of(name): leaves for name, leaves in self.effects.items()}
        for name, (matrix, first) in matrices.items():
            nodes = self.curves.nodes.get(name) or every_leaves[name].nodes
            leaf = np.array([operations[node.index][1] for node in nodes], np.intp)
            column, feature = matrix.column + first, matrix.feature
            column[matrix.column == OFFSET] = size
            if matrix.features.shape[1] > 1:
                feature = np.where(feature == 0, 0, feature + n_features - 1)
                features.append(matrix.features[:, 1:])
                n_features += matrix.features.shape[1] - 1
            entries.append((leaf[matrix.cell], column, feature, matrix.coefficient))
        for number, node in self._extras.items():
            if unseen is not None and number < n_unseen:
                filled = unseen[number].nonzero()[0]
                column, weights = np.where(filled == width, size, n_formula + filled), unseen[number, filled]
            else:
                column, weights = np.array([n_formula + width + number - n_unseen]), np.ones(1)
            entries.append((np.full(len(column), operations[node.index][1]), column, column * 0, weights))
        for node, values in self.given.items():
            if values.any():
                entries.append(([operations[node.index][1]], [size], [n_features], [1.0]))
                features.append(values[:, None])
                n_features += 1
        leaf, column, feature, coefficient = map(np.concatenate, zip(*entries, strict=True))
        order = leaf.argsort(kind="stable")
        first_entry = leaf[order].searchsorted(np.arange(self._n_predictors + 1))
        indices = [index.astype(np.uint32) for index in (first_entry, column[order], feature[order])]
        return Predictors(*indices, coefficient[order], _by_profile(features, len(self.animals), n_features))  # type: ignore[call-arg]


def _by_profile(features: Sequence[np.ndarray], n_profiles: int, n_features: int) -> np.ndarray:
    """A row for each profile, led by a 1. A few are written at a time, since each feature comes in one piece."""
    rows = np.empty((n_profiles, n_features))
    rows[:, 0] = 1.0
    for at in range(0, n_profiles if features else 0, _PROFILES_AT_ONCE):
        some = slice(at, at + _PROFILES_AT_ONCE)
        np.concatenate([part[some] for part in features], axis=1, out=rows[some, 1:])
    return rows
