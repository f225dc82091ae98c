"""Quantities worked out from the parameters, which `predict` treats as parameters too."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from crformula.declaration.hidden import PRESENT, WAITING, Cell, Event, Hidden
from crformula.declaration.life import Life
from crformula.declaration.parameters import Parameter
from crformula.engine.circuit import Node


class Derived(NamedTuple):
    """`report` puts the cells on a declared life's sheet, using the parameters in `needs`."""

    parameter: Parameter
    needs: tuple[str, ...]
    report: Callable[[Life], object]
    # Whether `report` asks the sheet for no cell, so that the fitted chain can serve and none need be declared.
    only_reads_chain: bool = False


def equilibrium(psi: Parameter) -> Derived:
    hidden = tuple(field for field in psi.hidden if field != "tostate")
    parameter = replace(psi, name="equilibrium", meaning="long-run share of each state", hidden=hidden, axis=("state",))
    return Derived(parameter, ("psi",), _report_equilibrium)


def _report_equilibrium(life: Life) -> None:
    matrices: dict[Cell, dict[int, dict[int, Node]]] = {}
    for (occasion, h), visit in life.sheet.visits["psi"].items():
        matrix = matrices.setdefault(Cell(occasion, h.but(state=0, tostate=0)), {})
        matrix.setdefault(h.state, {})[h.tostate] = visit.node
    for (occasion, h), matrix in matrices.items():
        # States cannot all be reached on the first occasions; a later one has the whole matrix.
        if any(move.constant != 0 and to not in matrix for row in matrix.values() for to, move in row.items()):
            continue
        for state, share in _stationary(matrix).items():
            life.sheet.report("equilibrium", Cell(occasion, h.but(state=state)), share)


def _stationary(matrix: dict[int, dict[int, Node]]) -> dict[int, Node]:
    """Grassmann, Taksar and Heyman's elimination. The tiny addition lets a state be absorbing."""
    states = sorted(matrix)
    moves = {(a, b): matrix[a][b] + 1e-14 for a in states for b in states}
    circuit = moves[states[0], states[0]].circuit
    for at in range(len(states) - 1, 0, -1):
        gone, rest = states[at], states[:at]
        leaves = circuit.total(moves[gone, b] for b in rest)
        for a in rest:
            moves[a, gone] = moves[a, gone] / leaves
            for b in rest:
                moves[a, b] = moves[a, b] + moves[a, gone] * moves[gone, b]
    weights = {states[0]: circuit.one}
    for state in states[1:]:
        weights[state] = circuit.total(weight * moves[a, state] for a, weight in weights.items())
    total = circuit.total(weights.values())
    return {state: weight / total for state, weight in weights.items()}


def report_duration(life: Life) -> None:
    """For each season, the expected number of occasions for which an attending animal is present."""
    chain, zero, period = life.chain, life.sheet.circuit.zero, life.family.schedule.period_of
    seasons = life.family.seasons()
    mass, present, arrived = (
        {chain.start: life.sheet.circuit.one},
        [zero] * len(seasons),
        [zero] * len(seasons),
    )
    for layer in chain.layers:
        after: dict[Hidden, Node] = {}
        season = period[layer.occasion]
        for source, target, weight, _ in layer.edges:
            if source not in mass:
                continue
            # Capture does not change who stays, so one of its outcomes stands for them all.
            flow = mass.pop(source) if layer.kind is Event.CAPTURE else mass[source] * weight
            after[target] = after.get(target, zero) + flow
            if layer.kind is Event.CAPTURE and source.phase == PRESENT:
                present[season] += flow
            elif layer.kind is Event.ARRIVE and (source.phase, target.phase) == (WAITING, PRESENT):
                arrived[season] += flow
        mass = after
    for occasions, stay, count in zip(seasons, present, arrived, strict=True):
        life.sheet.report("duration", Cell(occasions[0], Hidden(PRESENT)), stay / count)
