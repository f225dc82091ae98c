"""Link functions: from linear predictors to real parameters, and back for intervals and starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from crformula.engine.circuit import SINE, Node

Curve = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Link:
    real: Callable[[Node], Node]
    linear: Curve
    exceeds_one: bool = False
    goes_negative: bool = False


LINKS = {
    "logit": Link(Node.expit, special.logit),
    "probit": Link(Node.normal_cdf, special.ndtri),
    "cloglog": Link(lambda eta: (-eta.exp()).one_minus_exp(), lambda p: np.log(-np.log1p(-p))),
    "sin": Link(lambda eta: eta.apply(SINE) * 0.5 + 0.5, lambda p: np.arcsin(2 * p - 1)),
    "log": Link(Node.exp, np.log, exceeds_one=True),
    "identity": Link(lambda eta: eta, lambda x: x, exceeds_one=True, goes_negative=True),
}


def cumulative_weights(predictors: Sequence[Node]) -> list[Node]:
    """The rises of a logistic running total, without subtracting one number near 1 from another."""
    weights = [predictors[0].expit()]
    for before, now in zip(predictors, predictors[1:], strict=False):
        weights.append(now.expit() * (-before).expit() * (before - now).one_minus_exp())
    return weights
