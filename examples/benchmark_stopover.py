"""The peer for the newts in benchmark.py: the multi-period stopover likelihood in plain NumPy.

It follows section 2.2 of Worthington et al. (2019), vectorised over animals. The model has no effect of
age or tenure, so those hidden states are merged, which is in this peer's favour.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, gammaln, softmax
from statsmodels.tools.numdiff import approx_hess2


def hazards(shares: np.ndarray) -> np.ndarray:
    """The chance of entering at each step, for an animal that has not yet."""
    return shares / np.maximum(shares[::-1].cumsum()[::-1], 1e-300)


def within_season(
    seen: np.ndarray, arrival: np.ndarray, phi: np.ndarray, p: np.ndarray, alpha: np.ndarray, psi: np.ndarray
) -> np.ndarray:
    """The probability of each row of `seen` for an animal that attends. States: to come, A, B, gone."""
    emission = np.array([[1, 1 - p[0], 1 - p[1], 1], [0, p[0], 0, 0], [0, 0, p[1], 0]])
    arrives = hazards(arrival)
    gamma = np.zeros((len(arrival), 4, 4))
    gamma[:, 0, 0], gamma[:, 0, 1:3] = 1 - arrives, np.outer(arrives, alpha)
    gamma[1:, 1:3, 1:3], gamma[1:, 1:3, 3] = phi[:, None, None] * psi, 1 - phi[:, None]
    gamma[:, 3, 3] = 1
    forward = np.array([1.0, 0, 0, 0])
    for k in range(len(arrival)):
        forward = forward @ gamma[k] * emission[seen[:, k]]
    return forward.sum(axis=1)


def loglike(par: dict[str, np.ndarray], seasons: list[np.ndarray], two_ponds: Sequence[bool]) -> float:
    """The full likelihood. The last row of each season is an animal that was never caught."""
    recruits, s = hazards(softmax(np.append(0, par["recruitment"]))), expit(par["s"][0])
    extra = iter(expit(par["ponds"]).reshape(-1, 4))
    forward = np.array([1.0, 0, 0])
    for t, seen in enumerate(seasons):
        progress = np.arange(seen.shape[1]) / seen.shape[1]
        # The slope is kept positive, or the shares would be negative.
        arrived = expit(par["arrival"][0] + np.exp(par["arrival"][1 + t]) * progress)
        phi = expit(par["phi"][0] + par["phi"][1 + t] * progress[:-1])
        p_b, alpha_b, a_to_b, b_to_a = next(extra) if two_ponds[t] else np.zeros(4)
        attending = within_season(
            seen,
            np.diff(arrived, prepend=0) / arrived[-1],
            phi,
            np.array([expit(par["p"][t]), p_b]),
            np.array([1 - alpha_b, alpha_b]),
            np.array([[1 - a_to_b, a_to_b], [b_to_a, 1 - b_to_a]]),
        )
        absent = ~seen.any(axis=1)
        gamma = np.array([[1 - recruits[t], recruits[t], 0], [0, s, 1 - s], [0, 0, 1]])
        forward = forward @ gamma * np.column_stack([absent, attending, absent])
    logs = np.log(forward.sum(axis=1))
    n, unseen = len(logs) - 1, np.exp(par["unseen"][0])
    return gammaln(n + unseen + 1) - gammaln(unseen + 1) + unseen * logs[-1] + logs[:-1].sum()


def fit(table: pd.DataFrame, periods: Sequence[int]) -> tuple[float, np.ndarray]:
    """The maximum log-likelihood and the covariance, by BFGS and finite differences."""
    histories = table["ch"].repeat(table.get("freq", 1))
    seen = np.array([["0AB".index(symbol) for symbol in row] for row in [*histories, "0" * sum(periods)]])
    seasons = np.split(seen, np.cumsum(periods)[:-1], axis=1)
    two_ponds, count = [bool((season == 2).any()) for season in seasons], len(seasons)
    start: dict[str, Any] = {
        "recruitment": np.zeros(count - 1),
        "s": [1.0],
        "arrival": [-2.0] + [2.0] * count,
        "phi": [2.0] + [0.0] * count,
        "p": np.zeros(count),
        "ponds": np.zeros(4 * sum(two_ponds)),
        "unseen": [1.0],
    }
    cuts = np.cumsum([np.size(part) for part in start.values()])[:-1]

    def loss(x: np.ndarray) -> float:
        value = loglike(dict(zip(start, np.split(x, cuts), strict=True)), seasons, two_ponds)
        return -value if np.isfinite(value) else 1e10

    with np.errstate(all="ignore"):
        best = minimize(loss, np.hstack(list(start.values())), method="BFGS", options={"gtol": 1e-3})
        return -best.fun, np.linalg.pinv(approx_hess2(best.x, loss))
