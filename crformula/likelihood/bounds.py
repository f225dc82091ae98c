"""The constraints that apply to the cells in use, and their barrier."""

import numpy as np

from crformula.engine.optimize import ON_EDGE
from crformula.engine.sweep import Predictors
from crformula.engine.tape import Requests, Tape
from crformula.likelihood.terms import Terms


class Bounds:
    """`tape` gives each constraint's barrier, and `meanings` says in words what it guards."""

    def __init__(self, terms: Terms, predictors: Predictors) -> None:
        sheet = terms.life.sheet
        constraints = list(sheet.constraints.values())
        profile, which = np.nonzero(terms.uses([item.witness for item in constraints]))
        # The barrier is bounded above, so that it never pushes an estimate outwards.
        slacks = [item.slack + 1e-12 for item in constraints]
        logs = np.array([(slack.log() - (slack + 1).log()).index for slack in slacks], np.int64)
        self.predictors, self.tape = predictors, Tape(sheet.circuit, [Requests(profile, logs[which])])
        self.meanings = np.empty(self.tape.n_distinct, object)
        self.meanings[self.tape.place] = np.array([item.meaning for item in constraints], object)[which]
        self.weights = np.ones(self.tape.n_distinct)

    def barriers(self, theta: np.ndarray) -> np.ndarray:
        return self.tape.values(self.predictors, theta)

    def slack(self, theta: np.ndarray) -> np.ndarray:
        return np.exp(self.barriers(theta))

    def binding(self, theta: np.ndarray) -> np.ndarray:
        return self.slack(theta) < ON_EDGE / 10


def bounds_in_use(terms: Terms, predictors: Predictors) -> Bounds | None:
    if not terms.life.sheet.constraints:
        return None
    bounds = Bounds(terms, predictors)
    return bounds if bounds.tape.n_distinct else None
