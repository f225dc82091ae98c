"""How often the 95% intervals of abundance by true state cover the truth, where states are misread.

Run it as ``python examples/misread_study.py [surveys] [animals]``. docs/uncertain-states.md has the results.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import pandas as pd

import crformula as crf

TRUTH = {
    "p": {"state == 'A'": 0.7, "state == 'B'": 0.5},
    "psi": [[0.88, 0.12], [0.15, 0.85]],
    "alpha": [0.6, 0.4],
    "delta": {"state == 'A'": 0.9, "state == 'B'": 0.7},
    "error": [[0.9, 0.1], [0.15, 0.85]],
}
FORMULAS = "p ~ state; delta ~ state; error ~ state:recorded"
N_OCCASIONS, CHECKED = 7, [2, 4, 6]
ENTRY = [0.4, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1]


class Design(NamedTuple):
    family: Callable[..., Any]
    truth: dict[str, Any]
    estimators: list[tuple[str, str]]


COUNTING = [("decoded", "delta"), ("expected", "delta"), ("ht", "joint")]
DESIGNS = {
    "cjs": Design(crf.cjs, {"phi": 0.85}, [("ht", "joint"), ("ht", "delta"), ("ht", "taylor")]),
    "closed": Design(crf.closed, {}, COUNTING),
    "popan": Design(crf.popan, {"phi": 0.85, "entry": ENTRY}, COUNTING),
    "stopover": Design(crf.stopover, {"phi": "expit(2.2 - 0.3 * Age)", "arrival": ENTRY}, COUNTING),
}


def population_for_cjs(n_animals: int, seed: int) -> crf.Captures:
    """A whole population, since a simulated cjs survey holds only the animals that were marked."""
    truth = TRUTH | DESIGNS["popan"].truth
    # At the long-run shares of psi, the states of newly marked animals hardly change with time, as alpha assumes.
    return crf.simulate(crf.popan, truth | {"alpha": [0.56, 0.44]}, n_animals, n_occasions=N_OCCASIONS, seed=seed)


def one_survey(name: str, n_animals: int, seed: int) -> Iterator[tuple[str, str, bool]]:
    """For each estimator and each row checked, whether its interval holds the number really there."""
    design = DESIGNS[name]
    if name == "cjs":
        data = population_for_cjs(n_animals, seed)
    else:
        data = crf.simulate(design.family, TRUTH | design.truth, n_animals, n_occasions=N_OCCASIONS, seed=seed)
    others = {"popan": "; entry ~ 1", "stopover": "; phi ~ Age; arrival ~ 1"}.get(name, "")
    fit, truth = design.family(FORMULAS + others, data).fit(), data.truth.set_index("time")
    for method, variance in design.estimators:
        for row in fit.abundance("state", method, variance).itertuples():
            if row.time in CHECKED:
                yield name, f"{method}, {variance}", row.lower <= truth[f"alive_{row.state}"][row.time] <= row.upper
    if name != "cjs":
        size = fit.population_size().iloc[0]
        yield name, "N", size["lower"] <= n_animals <= size["upper"]


def main(n_surveys: int = 120, n_animals: int = 1000) -> None:
    warnings.simplefilter("ignore", crf.EstimationWarning)
    rows = [row for name in DESIGNS for seed in range(n_surveys) for row in one_survey(name, n_animals, seed)]
    covered = pd.DataFrame(rows, columns=["family", "estimator", "covers"]).groupby(["family", "estimator"])["covers"]
    print((100 * covered.mean()).round(1).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
