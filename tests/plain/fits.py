"""Fits to well-behaved simulated surveys, each beside its plain model at the nudged estimates."""

from functools import cache

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import crformula as crf
from plain.cases import CONDITIONAL, UNRECORDED, Case, nudged, slope
from plain.chain import captures

FOUR = {"times": [1, 2, 4, 5]}
FIVE = {"times": [1, 2, 4, 5, 5.5]}
PERIODS = {"periods": [2, 2, 2], "times": [1, 3, 4]}
ANIMALS = pd.DataFrame({"sex": list("FMM"), "mass": [-1, 0, 1.5]})
MOVES = {"psi": [[0.7, 0.3], [0.2, 0.8]], "alpha": [0.4, 0.6]}
OPEN = {"phi": 0.8, "p": 0.5, "f": 0.3}
BY_MASS = {"p": "expit(0.4 * mass)"}
CLASSES = {"p": {"mixture == 1": 0.2, "mixture == 2": 0.75}, "pi": [0.6, 0.4]}
STAYS = {"phi": "expit(1.5 - 0.5 * Age)", "p": 0.6}
ONE_SEASON = STAYS | {"arrival": [0.3, 0.3, 0.2, 0.1, 0.1]}
SEASONS = {"phi": 0.7, "p": 0.6, "s": 0.8, "arrival": [0.6, 0.4], "recruitment": [0.5, 0.3, 0.2]}

SURVEYS = {
    "cjs": (Case("cjs", "p ~ time + mass", FIVE, losses=True, dots="some"), {"phi": 0.8} | BY_MASS),
    "cjs-previous": (Case("cjs", "p ~ previous + sex", FIVE), {"phi": 0.8, "p": "0.4 + 0.2 * previous"}),
    "cjs-states": (Case("cjs", "p ~ state", FOUR | UNRECORDED), {"phi": 0.8, "p": 0.5, "psi": MOVES["psi"]}),
    "cjs-mixtures": (Case("cjs", "p ~ mixture", {"times": range(7)}, mixtures=2), {"phi": 0.9} | CLASSES),
    "closed": (Case("closed", "p ~ sex + c", FOUR, losses=True, groups="sex"), {"p": 0.4}),
    "huggins": (Case("closed", "p ~ mass + time", FOUR, dots="some", **CONDITIONAL), BY_MASS),
    "closed-states": (Case("closed", "p ~ state", FOUR | UNRECORDED), {"p": 0.4} | MOVES),
    "huggins-states": (Case("closed", "p ~ state + sex", FOUR, **CONDITIONAL), {"p": 0.4} | MOVES),
    "huggins-mixtures": (Case("closed", "p ~ mixture", {"times": range(6)}, mixtures=2, **CONDITIONAL), CLASSES),
    "popan": (Case("popan", "entry ~ time; phi ~ sex", FIVE, losses=True, groups="sex"), OPEN),
    "popan-states": (Case("popan", "f ~ 1; phi ~ state; p ~ state", FOUR, losses=True), OPEN | MOVES),
    "pradel": (Case("pradel", "lambda ~ 1; p ~ mass; phi ~ Time", FIVE, losses=True), OPEN | BY_MASS),
    "robust": (Case("robust", "p ~ sex + period", PERIODS, losses=True, groups="sex"), {"phi": 0.8, "p": 0.5}),
    "robust-huggins": (
        Case("robust", "p ~ mass; emigration ~ 1", PERIODS, **CONDITIONAL),
        {"phi": 0.8, "emigration": 0.2} | BY_MASS,
    ),
    "robust-states": (Case("robust", "p ~ state", PERIODS), {"phi": 0.8, "p": 0.5, "psi": MOVES["psi"]}),
    "stopover": (Case("stopover", "phi ~ Age; arrival ~ Time", losses=True, max_age=3), ONE_SEASON),
    "stopover-states": (
        Case("stopover", "phi ~ state + Age", FOUR, **CONDITIONAL),
        STAYS | MOVES | {"arrival": [0.4, 0.2, 0.2, 0.2]},
    ),
    "seasons": (
        Case("stopover", "emigration ~ 1; phi ~ Tenure; s ~ 1", PERIODS, losses=True, fixed={"p": 0.6}),
        SEASONS | {"emigration": 0.3},
    ),
    "seasons-states": (
        Case("stopover", "p ~ state", {"periods": [3, 3]}),
        SEASONS | MOVES | {"recruitment": [0.6, 0.4], "arrival": [0.5, 0.3, 0.2]},
    ),
}


def blemished(ch, case, rng):
    """A history with some occasions unsampled, some states unrecorded, and perhaps a loss on capture."""
    codes, freq = list(ch), 1
    if case.dots and rng.random() < 0.1:
        codes[2] = "."
    for t in captures("".join(codes)):
        if "unknown" in case.design and rng.random() < 0.1:
            codes[t] = "U"
        if case.losses and rng.random() < 0.04:
            codes[t + 1 :], freq = "0" * (len(ch) - t - 1), -1
            break
    return "".join(codes), freq


@cache
def fitted(name):
    """The fit, and the plain model at the `nudged` estimates."""
    (case, truth), rng = SURVEYS[name], np.random.default_rng(1)
    design = {key: value for key, value in case.design.items() if key != "unknown"} or {"n_occasions": 5}
    n = [900, 300, 300] if case.family == "robust" else 1500
    options = {key: case.options[key] for key in ("mixtures", "max_age") if key in case.options}
    animals = {"animals": ANIMALS} if "sex" in case.formulas or "mass" in case.formulas else {}
    frame = crf.simulate(getattr(crf, case.family), truth, n, seed=1, **animals, **design, **options).to_frame()
    frame = frame.loc[frame.index.repeat(frame.freq)]
    frame["ch"], frame["freq"] = zip(*(blemished(ch, case, rng) for ch in frame.ch), strict=True)
    frame = frame[[bool(captures(ch)) for ch in frame.ch]].value_counts().reset_index()
    frame["freq"] *= frame.pop("count")
    fit = case.model(frame).fit()
    return fit, case.plain(frame, fit.model.exog_names, nudged(fit.params))


def assert_estimates(table, fit, values, variance=0):
    """`values` are rows x nudged points. The error is the delta method's, with `variance` added."""
    values = np.array(np.broadcast_arrays(*values, nudged(fit.params)[0])[:-1])
    gradient = slope(values)
    delta = np.einsum("ij,jk,ik->i", gradient, fit.cov_params(), gradient)
    assert_allclose(table.estimate, values[:, 0], rtol=1e-7)
    assert_allclose(table.se, np.sqrt(delta + variance), rtol=1e-5, atol=1e-6)


def at_estimate(values):
    return np.array([np.ravel(value)[0] for value in values])
