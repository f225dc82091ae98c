"""The probabilities of all possible histories add up to one."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from plain.cases import CONDITIONAL, CUMULATIVE, HIDDEN_STATE, Case
from plain.chain import captures
from scipy.special import gammaln

FOUR = {"times": [1, 2, 4, 5]}
SEASONS = {"periods": [2, 1, 2], "times": [1, 2, 4]}
CASES = {
    "cjs": Case("cjs", "phi ~ age + Time; p ~ previous + cohort", FOUR),
    "cjs-states": Case("cjs", "phi ~ state + mixture; p ~ state + time", FOUR, "AB", mixtures=2),
    "cjs-hidden-state": Case("cjs", "phi ~ state", FOUR, "AB", **HIDDEN_STATE),
    "closed": Case("closed", "p ~ time + state + mixture; c ~ previous", FOUR, "AB", mixtures=2),
    "closed-beta": Case("closed", "", heterogeneity="beta"),
    "closed-binomial-beta": Case("closed", "", heterogeneity="binomial-beta"),
    "closed-logit-normal": Case("closed", "p ~ time + c", heterogeneity="logit-normal"),
    "closed-missed-day": Case("closed", "p ~ previous", dots=2),
    "popan": Case("popan", "entry ~ time; phi ~ state; p ~ c + time", FOUR, "AB"),
    "popan-lambda": Case("popan", "lambda ~ time; phi ~ mixture", FOUR, mixtures=2),
    "pradel": Case("pradel", "seniority ~ Time; phi ~ state; p ~ time", FOUR, "AB"),
    "robust": Case("robust", "emigration ~ away; p ~ c + mixture", SEASONS, mixtures=2, **CONDITIONAL),
    "robust-states": Case(
        "robust", "emigration ~ 1; p ~ state; phi ~ mixture", SEASONS, "AB", mixtures=2, **CONDITIONAL
    ),
    "stopover": Case("stopover", "arrival ~ Time; phi ~ Age; p ~ state + age", FOUR, "AB", max_age=2, **CUMULATIVE),
    "seasons": Case("stopover", "s ~ tenure; emigration ~ away; p ~ c + Age; recruitment ~ period", SEASONS, "AB"),
    "seasons-limits": Case("stopover", "phi ~ mixture", SEASONS, max_tenure=1, mixtures=2),
}
WITH_N = [name for name, case in CASES.items() if case.family in ("closed", "popan", "stopover")]


def every_history(case):
    codes = ["." if t == case.dots else "0" + case.codes for t in range(case.T)]
    return case.possible(pd.DataFrame({"ch": [ch for ch in map("".join, product(*codes)) if captures(ch)]}))


@pytest.mark.parametrize("name", CASES)
def test_histories_of_animals_caught(name):
    case = CASES[name]
    frame = every_history(case)
    model = case.model(frame, **CONDITIONAL if name in WITH_N else {})
    chances = np.exp(model.loglikeobs(case.coefficients(model.exog_names, np.random.default_rng(1))))
    plain, given = case.plain(frame), [0] * len(frame)
    if case.family in ("cjs", "robust"):
        given = [f"{plain.first(a)} {a['ch'][captures(a['ch'])[0]]}" for a in plain.animals]
    assert pd.Series(chances).groupby(np.array(given)).sum().to_numpy() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("name", WITH_N)
def test_histories_with_the_never_caught(name):
    """The full likelihood's slope in N gives P(never caught), and the histories must share the rest."""
    case = CASES[name]
    frame = every_history(case)
    full, conditional, n = case.model(frame), case.model(frame, **CONDITIONAL), len(frame)
    theta = case.coefficients(conditional.exog_names, np.random.default_rng(2))
    one, two = (full.loglike([*theta, np.log(k)]) - gammaln(n + k + 1) + gammaln(k + 1) for k in (1, 2))
    never = np.exp(two - one)
    assert one - np.log(never) == pytest.approx(conditional.loglike(theta) + n * np.log1p(-never), abs=1e-8)
