"""Worthington, McCrea, King and Griffiths (2018): closed populations whose capture depends on a changing state.

This is the paper's simulation study. The newt data of its application are not available.
"""

from functools import partial

import _study as study
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import crformula as crf

N = 100
TWO = {"alpha": [0.4, 0.6], "p": {"state == 'A'": 0.15, "state == 'B'": 0.4}}
THREE = {"alpha": [0.33, 0.4, 0.27], "p": {"state == 'A'": 0.15, "state == 'B'": 0.25, "state == 'C'": 0.4}}
SCENARIOS = {
    "2-low": TWO | {"psi": [[0.7, 0.3], [0.2, 0.8]]},
    "2-high": TWO | {"psi": [[0.1, 0.9], [0.6, 0.4]]},
    "3-low": THREE | {"psi": [[0.76, 0.12, 0.12], [0.1, 0.8, 0.1], [0.15, 0.15, 0.7]]},
    "3-high": THREE | {"psi": [[0.28, 0.36, 0.36], [0.3, 0.4, 0.3], [0.45, 0.45, 0.1]]},
}
# The paper gives box plots and no table, so these are its findings in words: at low mobility, and at high.
HOMOGENEOUS, MIXED, UNBIASED = ("too low", ""), ("good, some huge", "too high"), ("unbiased", "unbiased")
MODELS = {
    "M0": ("p ~ 1", {}, HOMOGENEOUS),
    "Mt": ("p ~ time", {}, HOMOGENEOUS),
    "Mb": ("p ~ c", {}, HOMOGENEOUS),
    "Mh(2)": ("p ~ mixture", {"mixtures": 2}, MIXED),
    "Mh(3)": ("p ~ mixture", {"mixtures": 3}, MIXED),
    "Mh(be)": ("p ~ 1", {"heterogeneity": "beta"}, MIXED),
    "Mh(b-be)": ("p ~ 1", {"heterogeneity": "binomial-beta"}, MIXED),
    "MhR": ("p ~ state", {}, UNBIASED),
    "MhR(c)": ("p ~ state", {"likelihood": "conditional"}, UNBIASED),
}


def survey(scenario: str, rng: np.random.Generator) -> pd.DataFrame:
    data = crf.simulate(crf.closed, SCENARIOS[scenario], N, n_occasions=6, seed=rng)
    histories = data.to_frame()
    stateless = crf.read(histories.assign(ch=histories["ch"].str.replace("[^0]", "1", regex=True)))
    tables = [
        crf.closed(formula, data if "state" in formula else stateless, **options).fit().population_size()
        for formula, options, _ in MODELS.values()
    ]
    return pd.concat(tables).assign(scenario=scenario, model=list(MODELS), truth=N)


def summary(rows: pd.DataFrame) -> pd.Series:
    scenario, model = rows.name
    return pd.Series(study.sizes(rows) | {"paper": MODELS[model][2][scenario.endswith("high")]})


def plot(rows: pd.DataFrame) -> Figure:
    """The paper's Figures 2 and 4."""
    scenarios = rows.groupby("scenario", sort=False)
    figure = Figure(figsize=(2 + 2.8 * len(scenarios), 4.5), layout="constrained")
    axes = figure.subplots(1, len(scenarios), sharey=True, squeeze=False)[0]
    for (name, part), ax in zip(scenarios, axes, strict=True):
        study.boxes(ax, part, "model", [study.COLOURS["R" in model] for model in MODELS], top=2.5 * N)
        ax.axhline(N, color="grey", linestyle="--")
        ax.set(title="{} states, {} mobility".format(*name.split("-")), xlabel="Model")
        ax.tick_params(axis="x", rotation=90)
    axes[0].set_ylabel(f"Estimate of N (simulated; true value {N})")
    figure.suptitle("Numbers at the top count estimates that are off the scale or withheld", fontsize="medium")
    return figure


def main() -> None:
    args = study.arguments(__doc__, list(SCENARIOS), paper=1000, quick=3, quick_parts=["2-low", "2-high"])
    rows = pd.concat([study.repeat(partial(survey, name), name, args) for name in args.only], ignore_index=True)
    table = rows.groupby(["scenario", "model"], sort=False).apply(summary, include_groups=False)
    study.show(f"Estimates of N = {N}, by number of states and mobility; an unbounded one ranks highest", table)
    study.show_notes(rows, ["scenario", "model"])
    study.save(plot(rows), args, "worthington_2018")


if __name__ == "__main__":
    main()
