"""Fewster, A Brief Survey of Capture-Recapture: full against conditional M_tb, and the power to detect growth.

The notes make their points in words and give no designs, so the designs are this example's own.
"""

import argparse
from functools import partial

import _study as study
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import crformula as crf

SIZES = (100, 400, 4000)
FIRST_CAPTURE, RESPONSE = (0.2, 0.3, 0.25, 0.2, 0.3), 1.5
BEHAVIOUR = {"p": {f"time == {t}": f"{p} * {RESPONSE} ** c" for t, p in enumerate(FIRST_CAPTURE, 1)}}
# The log link makes recapture a constant multiple of first capture: c_t = k p_t.
M_TB = partial(crf.closed, "p ~ time + c", links={"p": "log"})
NOTES = {"full": "very variable unless large", "conditional": "worse than full"}

SURVEY_YEARS = [1, 2, 3, 6, 7, 10]
GROWTH, CAPTURE = (1.0, 1.03, 1.06), (0.1, 0.2)


def survey(size: int, rng: np.random.Generator) -> pd.DataFrame:
    data = crf.simulate(crf.closed, BEHAVIOUR, size, n_occasions=len(FIRST_CAPTURE), seed=rng)
    tables = [M_TB(data, likelihood=likelihood).fit().population_size() for likelihood in NOTES]
    return pd.concat(tables).assign(N=size, likelihood=list(NOTES), truth=size)


def behaviour(args: argparse.Namespace, ax: Axes) -> None:
    rows = pd.concat([study.repeat(partial(survey, size), str(size), args) for size in SIZES], ignore_index=True)
    table = rows.groupby(["N", "likelihood"], sort=False).apply(
        lambda part: pd.Series(study.sizes(part) | {"the notes": NOTES[part.name[1]]}), include_groups=False
    )
    study.show("M_tb: estimates of N in % of the truth; an unbounded one ranks highest", table)
    study.show_notes(rows, ["N", "likelihood"])
    rows = rows.assign(estimate=100 * rows["estimate"] / rows["N"], box=rows["likelihood"] + "\n" + rows["N"].map(str))
    study.boxes(ax, rows, "box", study.COLOURS[:2] * len(SIZES), top=400)
    ax.axhline(100, color="grey", linestyle="--")
    ax.set(xlabel="Likelihood and true N", ylabel="Estimate of N (% of the truth)")
    ax.set_title("M_tb, simulated (top: number off the scale or withheld)")


def plan(p: float, growth: float, args: argparse.Namespace) -> dict[str, object]:
    outcome = crf.power(
        crf.popan,
        "phi ~ 1; p ~ 1; lambda ~ 1",
        {"phi": 0.9, "p": p, "lambda": growth},
        1000,
        times=SURVEY_YEARS,
        replicates=args.replicates,
        seed=np.random.default_rng([args.seed, round(100 * p), round(100 * growth)]),
        n_jobs=args.jobs,
    )
    power, rate, size = outcome.power["lambda = 1"], outcome.table.loc["lambda"], outcome.table.loc["N"]
    return {
        "p": p,
        "lambda": growth,
        "power %": 100 * power,
        "+-": 100 * np.sqrt(power * (1 - power) / args.replicates),
        "CV of lambda %": 100 * rate["cv"],
        "lambda covered %": 100 * rate["coverage"],
        "CV of N %": 100 * size["cv"],
        "N covered %": 100 * size["coverage"],
        "no interval": int(rate["without_interval"] + size["without_interval"]),
        "failed": outcome.failed,
    }


def growth_power(args: argparse.Namespace, ax: Axes) -> None:
    table = pd.DataFrame([plan(p, growth, args) for p in CAPTURE for growth in GROWTH])
    study.show("POPAN-lambda: power of the 5% test of lambda = 1", table.set_index(["p", "lambda"]).round(1))
    for (p, part), colour, style in zip(table.groupby("p"), study.COLOURS, ("o-", "s--"), strict=False):
        ax.errorbar(part["lambda"], part["power %"], 2 * part["+-"], fmt=style, color=colour, label=f"p = {p}")
    ax.axhline(5, color="grey", linestyle=":")
    ax.set(xlabel="True annual growth, lambda", ylabel="Power (%), with two Monte Carlo errors")
    ax.set_title("POPAN-lambda, simulated")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def main() -> None:
    parts = {"behaviour": behaviour, "power": growth_power}
    args = study.arguments(__doc__, list(parts), paper=1000, quick=6)
    figure = Figure(figsize=(6.5 * len(args.only), 4.5), layout="constrained")
    for name, ax in zip(args.only, figure.subplots(1, len(args.only), squeeze=False)[0], strict=True):
        parts[name](args, ax)
    study.save(figure, args, "fewster")


if __name__ == "__main__":
    main()
