"""One small simulated survey, and a model of it, for each family."""

from functools import cache
from typing import NamedTuple

import pandas as pd

import crformula as crf

SEXES = pd.DataFrame({"sex": ["F", "M"]})
MOVES = {"psi": [[0.7, 0.3], [0.2, 0.8]], "alpha": [0.4, 0.6]}
CUMULATIVE = {"links": {"arrival": "cumulative"}}


class Case(NamedTuple):
    family: object
    truth: dict
    n: object
    design: dict
    formulas: str
    options: dict = {}


CASES = {
    "cjs": Case(crf.cjs, {"phi": 0.75, "p": 0.5}, 400, {"n_occasions": 6}, "phi ~ sex"),
    "cjs-states": Case(crf.cjs, {"phi": 0.8, "p": 0.6, "psi": MOVES["psi"]}, 400, {"n_occasions": 5}, "phi ~ state"),
    "closed": Case(crf.closed, {"p": 0.25}, 200, {"n_occasions": 6}, "", {"groups": "sex"}),
    "huggins": Case(crf.closed, {"p": 0.25}, 200, {"n_occasions": 6}, "", {"likelihood": "conditional"}),
    "closed-states": Case(crf.closed, {"p": 0.35, **MOVES}, 250, {"n_occasions": 5}, ""),
    "popan": Case(crf.popan, {"phi": 0.8, "p": 0.5, "lambda": 1.05}, 500, {"times": [1, 2, 4, 5, 6]}, "entry ~ time"),
    "popan-lambda": Case(crf.popan, {"phi": 0.8, "p": 0.5, "lambda": 1.05}, 500, {"n_occasions": 6}, "lambda ~ 1"),
    "pradel": Case(crf.pradel, {"phi": 0.8, "p": 0.5, "f": 0.25}, 500, {"n_occasions": 6}, "f ~ 1"),
    "robust": Case(
        crf.robust, {"phi": 0.8, "p": 0.4, "emigration": 0.2}, [200, 40, 40, 40], {"periods": [3, 4, 3, 3]},
        "emigration ~ 1",
    ),
    "stopover": Case(
        crf.stopover, {"phi": "expit(2 - 0.5 * Age)", "p": 0.5, "arrival": [0.2, 0.3, 0.25, 0.15, 0.07, 0.03]}, 600,
        {"n_occasions": 6}, "phi ~ Age; arrival ~ Time", CUMULATIVE,
    ),
    "seasons": Case(
        crf.stopover,
        {"phi": 0.7, "p": 0.6, "s": 0.7, "recruitment": [0.4, 0.2, 0.4], "arrival": [0.4, 0.3, 0.2, 0.1], **MOVES},
        300, {"periods": [4, 4, 4]}, "recruitment ~ period; arrival ~ Time", CUMULATIVE,
    ),
}  # fmt: skip


@cache
def survey(name, seed=1):
    case = CASES[name]
    return crf.simulate(case.family, case.truth, case.n, seed=seed, animals=SEXES, **case.design)


@cache
def fitted(name):
    case = CASES[name]
    return case.family(case.formulas, survey(name), **case.options).fit()
