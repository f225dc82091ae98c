"""The choice of variance for a Horvitz-Thompson count, and the formula of the joint one."""

from enum import Enum

import numpy as np

from crformula.engine.identify import Linearised


class Variance(Enum):
    JOINT = "joint"
    TAYLOR = "taylor"
    DELTA = "delta"


def joint_variance(count: Linearised, with_score: np.ndarray, root: np.ndarray, hidden: np.ndarray) -> Linearised:
    """The count, with the variance to add to g'Vg: its own, and twice its covariance with the coefficients' error.

    Over the animals whose capture the likelihood models, E[sum of I/p - sum of P(present | history)] is
    zero at every value of the coefficients. Differentiating that shows the count's covariance with the
    score to be h - g_m, the gradient of the second sum less that of the first. That is `with_score`.

    A small sample can push the total to zero. It is held to at least half of `hidden`, the variance
    of the true number given the histories, which no estimator can beat on average. And where no unmarked animal
    was caught, the formula takes it as certain that there are none. So it is also held to what half a catch of one
    would add, (1 - p)/p^2 / 2, as Jeffreys' prior for a count has it. Here (1 - p)/p is its mean over the population.
    """
    reach = count.jacobian @ root
    covariance = (reach * (with_score @ root)).sum(axis=1)
    odds = np.divide(count.variance, count.value, out=np.zeros(len(hidden)), where=count.value > 0)
    least = np.maximum(hidden, odds * (1 + odds)) / 2
    variance = np.maximum(count.variance + 2 * covariance, least - np.square(reach).sum(axis=1) * (1 - 1e-9))

    def among_rows() -> np.ndarray:
        crossed = reach @ (with_score @ root).T
        return crossed + crossed.T + np.diag(variance - 2 * covariance)

    return count._replace(variance=variance, covariance=among_rows)
