"""The stable labels of states that can be misread.

If any state may be recorded as any other, the likelihood is the same whichever of them is called A. The labels
that are kept are those under which records are right most often.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from crformula.declaration.hidden import Hidden
from crformula.engine.optimize import feasible_between, maximize
from crformula.engine.surface import Peak
from crformula.engine.tape import Requests, Tape
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.objective import Likelihood
from crformula.likelihood.starts import DesignRows, nearest_coefficients, some_rows

# Two climbs of one optimum end this close together.
SAME_HEIGHT = 1e-4


def mean_readings(model: HistoryModel, theta: np.ndarray) -> np.ndarray:
    """`error` as true states x recorded states, averaged over its cells and the kinds of animal that they serve."""
    visits, size = model.life.sheet.visits["error"], len(model.family.states)
    distinct = list({(h.state, h.recorded, visit.node): visit for (_, h), visit in visits.items()}.items())
    profile, which = np.nonzero(model.terms.uses([visit.witness for _, visit in distinct]))
    nodes = np.array([visit.node.index for _, visit in distinct])
    tape = Tape(model.life.sheet.circuit, [Requests(profile, nodes[which])])
    place = np.array([state * size + recorded for (state, recorded, _), _ in distinct])[which]
    totals = np.bincount(place, tape.values(model.predictors, theta)[tape.place], size * size)
    return (totals / np.maximum(np.bincount(place, minlength=size * size), 1)).reshape(size, size)


def best_labels(model: HistoryModel, theta: np.ndarray) -> np.ndarray:
    """For each label, the state that should bear it. A tie leaves the labels alone."""
    readings = mean_readings(model, theta) + 1e-6 * np.eye(len(model.family.states))
    return linear_sum_assignment(readings.T, maximize=True)[1]


def states_in_order(likelihood: Likelihood, peak: Peak) -> Peak:
    """The same optimum under the best labels.

    Where fixed values or formulas treat the states differently, their labels mean something and stay.
    """
    model = likelihood.model
    if "error" not in model.designs.of:
        return peak
    order = best_labels(model, peak.theta)
    if (order == np.arange(len(order))).all():
        return peak
    theta = peak.theta.copy()
    for name, design in model.designs.of.items():
        fields = {source.field for source in model.family.parts[name].sources.values()}
        if design.names and (name in ("alpha", "error") or fields & {"state", "tostate"}):
            example = some_rows(model.designs, name)
            eta = _relabelled_eta(model, name, example, peak.theta, order)
            theta[model.designs.blocks[name]] = nearest_coefficients(design, example.rows, eta)
    # Links other than the multinomial one are only brought close, so the climb finishes the work.
    again = maximize(likelihood, feasible_between(likelihood, model.start, theta), likelihood.basis)
    if again.llf > peak.llf - SAME_HEIGHT and (again.converged or not peak.converged):
        return replace(again, iterations=peak.iterations + again.iterations)
    return peak


def _relabelled_eta(
    model: HistoryModel, name: str, example: DesignRows, theta: np.ndarray, order: np.ndarray
) -> np.ndarray:
    """For rows of state k, the predictor of the like row of state `order[k]`, against the new reference cell."""
    leaves, part = model.life.sheet.leaves[name], model.family.parts[name]
    coefficients, old = np.append(theta[model.designs.blocks[name]], 1), order.tolist()

    def is_reference(h: Hidden) -> bool:
        references = {"alpha": h.state == 0, "psi": h.tostate == h.state, "error": h.recorded == h.state}
        return references.get(name, False)

    def eta_of(twin: Callable[[Hidden], Hidden]) -> np.ndarray:
        cells = [(t, twin(h)) for t, h in leaves.cells]
        places = np.array([-1 if is_reference(h) else leaves.place.get(part.key(t, h), -1) for t, h in cells])
        rows = model.designs.of[name].matrix.rows(example.profiles, np.maximum(places[example.cells], 0))
        return np.where(places[example.cells] >= 0, rows @ coefficients, 0.0)

    eta = eta_of(lambda h: h._replace(state=old[h.state], tostate=old[h.tostate]))
    if name == "alpha":
        return eta - eta_of(lambda h: h._replace(state=old[0]))
    if name == "error":
        return eta - eta_of(lambda h: h._replace(state=old[h.state], recorded=h.state))
    return eta


def doubts_of_labels(model: HistoryModel, theta: np.ndarray) -> list[str]:
    """Whether some state is recorded under another's name more often than under its own."""
    if "error" not in model.designs.of:
        return []
    family, readings = model.family, mean_readings(model, theta)
    named = [at for at, state in enumerate(family.states) if state in family.study.states]
    astray = [at for at in named if readings[at].max() > readings[at, at] + 1e-6]
    if not astray:
        return []
    state, other = family.states[astray[0]], family.states[int(readings[astray[0]].argmax())]
    return [
        f"Animals in state {state} are recorded as {other} more often than as {state}, so the fitted states may not "
        "be the ones that their labels name. Simplify the formula for error, or fix the errors that cannot happen."
    ]
