"""Sigmoids of unknown centre and scale, as nodes of a sheet's circuit."""

from collections.abc import Mapping
from enum import Enum
from typing import Any, Protocol

from crformula.declaration.parts import Part, blame
from crformula.engine.circuit import Node
from crformula.formula.sigmoids import estimated_sigmoids

# A sigmoid tends to a line as its scale grows, and to an exponential as its centre leaves the data. Its height then
# grows without end, along a valley too curved to climb. So it is stopped where the data see this share of its rise.
LEAST_RISE = 0.05


class Piece(Enum):
    """The kinds of predictor that a sigmoid adds: two for each cell, its scale, and the distances of x's two ends."""

    HEIGHT = "height"
    DISTANCE = "distance"
    LOG_SCALE = "log scale"
    ENDS = "ends"

    def of(self, parameter: str, atom: int) -> str:
        return f"{self.value} of atom {atom} of {parameter}"


class Growing(Protocol):
    """What a sigmoid needs of its sheet."""

    def new_predictor(self) -> Node: ...

    def require(self, witness: Node, slack: Node, meaning: str) -> None: ...


class Curves:
    """eta = its linear part + the sum of height expit((x - center) / scale).

    `nodes` lists the predictors of each piece. The designs give them their values.
    """

    def __init__(self, parts: Mapping[str, Part], context: Mapping[str, Any]) -> None:
        self._labels: dict[str, dict[int, str]] = {}
        for name, part in parts.items():
            if "sigmoid" in part.right.text:
                with blame(f"'{part.text}'"):
                    self._labels[name] = {at: x.label for at, x in estimated_sigmoids(part.right, context).items()}
        self.nodes: dict[str, list[Node]] = {}
        self._etas: dict[Node, Node] = {}

    def added_to(self, linear: Node, parameter: str, sheet: Growing) -> Node:
        """The whole of eta. A parameter's leaves must first come here in their own order."""
        if not self._labels.get(parameter):
            return linear
        if linear not in self._etas:
            eta = linear
            for atom in self._labels[parameter]:
                height, distance = (
                    self._add(piece, parameter, atom, sheet) for piece in (Piece.HEIGHT, Piece.DISTANCE)
                )
                eta += height * (distance * self._steepness(parameter, atom, sheet)).expit()
            self._etas[linear] = eta
        return self._etas[linear]

    def _add(self, piece: Piece, parameter: str, atom: int, sheet: Growing) -> Node:
        node = sheet.new_predictor()
        self.nodes.setdefault(piece.of(parameter, atom), []).append(node)
        return node

    def _steepness(self, parameter: str, atom: int, sheet: Growing) -> Node:
        """1 / scale."""
        if made := self.nodes.get(Piece.LOG_SCALE.of(parameter, atom)):
            return (-made[0]).exp()
        log_scale = self._add(Piece.LOG_SCALE, parameter, atom, sheet)
        steepness = (-log_scale).exp()
        low, high = ((self._add(Piece.ENDS, parameter, atom, sheet) * steepness).expit() for _ in range(2))
        meaning = f"the data must span {LEAST_RISE:.0%} of the rise of {self._labels[parameter][atom]} in {parameter}"
        sheet.require(log_scale, high - low - LEAST_RISE, meaning)
        return steepness
