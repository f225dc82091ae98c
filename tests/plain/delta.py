"""The delta method by finite differences, and a bootstrap to set beside it."""

from functools import cache

import numpy as np
import pandas as pd
from surveys import fitted


def plain_delta(fit, function):
    """The values and covariance of a function of the coefficients."""
    theta, steps = fit.params.to_numpy(), 1e-5 * np.eye(len(fit.params))

    def at(values):
        return np.atleast_1d(function(pd.Series(values, fit.params.index)))

    slopes = np.array([(at(theta + step) - at(theta - step)) / 2e-5 for step in steps]).T
    return at(theta), slopes @ fit.cov_params().to_numpy() @ slopes.T


@cache
def replicates(name):
    return fitted(name).bootstrap(300, seed=1)
