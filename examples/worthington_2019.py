"""Worthington, McCrea, King and Griffiths (2019): one multi-period stopover model against a model for each period.

This is the paper's simulation study. The newt data of its application are not available.
"""

from functools import partial

import _study as study
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import special

import crformula as crf

OCCASIONS, PERIODS = 5, (1, 2, 3)
ARRIVAL = np.array([study.logistic_shares(np.arange(1, OCCASIONS + 1) + delta) for delta in (-1, 0, -2)])
TAU, GAMMA = np.array([2.5, 1.8, 2.1, 1.4]), -1
P, PSI, ALPHA = np.array([0.6, 0.8]), np.array([[0.4, 0.6], [0.3, 0.7]]), np.array([0.35, 0.65])
TRUTH = {
    "recruitment": [0.4, 0.2, 0.4],
    "s": 0.7,
    "arrival": ARRIVAL,
    "phi": {f"time == {k}": f"expit({tau} + {GAMMA} * Age)" for k, tau in enumerate(TAU, 1)},
    "p": {"state == 'A'": P[0], "state == 'B'": P[1]},
    "psi": PSI,
    "alpha": ALPHA,
}
SINGLE = "arrival ~ Time; phi ~ time + Age; p ~ state"
MULTI = "arrival ~ Time + period; phi ~ time + Age; p ~ state; recruitment ~ period; s ~ 1"
LINKS = {"arrival": "cumulative"}
# Every occasion and age at which an animal can leave.
STAYS = pd.DataFrame([(k, age) for k in range(1, OCCASIONS) for age in range(k)], columns=["time", "Age"])
# The paper gives box plots and no table, so these are its findings on the multi-period model, in words.
PAPER = {"N(t)": "less bias", "arrival": "less spread", "phi": "much better"}
PAPER |= dict.fromkeys(["p", "psi", "alpha"], "less spread")


def estimates(fit: crf.CaptureResults, size: pd.DataFrame, alive: object, arrival: np.ndarray) -> pd.DataFrame:
    tables = {
        "N(t)": size.assign(truth=alive),
        "arrival": fit.predict("arrival").pipe(lambda t: t.sort_values([c for c in ("period", "Time") if c in t])),
        "phi": fit.predict("phi", STAYS).assign(truth=special.expit(TAU[STAYS["time"] - 1] + GAMMA * STAYS["Age"])),
        "p": fit.predict("p").assign(truth=P),
        "psi": fit.predict("psi").assign(truth=PSI.ravel()).query("state != tostate"),
        "alpha": fit.predict("alpha").assign(truth=ALPHA).head(1),
    }
    tables["arrival"]["truth"] = arrival.ravel()
    return pd.concat(table.assign(quantity=name) for name, table in tables.items())


def survey(size: int, rng: np.random.Generator) -> pd.DataFrame:
    data = crf.simulate(crf.stopover, TRUTH, size, periods=[OCCASIONS] * len(PERIODS), seed=rng)
    alive, histories = data.truth.groupby("period")["in_period"].first().to_numpy(), data.to_frame()
    fit = crf.stopover(MULTI, data, links=LINKS).fit()
    tables = [estimates(fit, fit.abundance(), alive, ARRIVAL).assign(model="multi-period")]
    for at, period in enumerate(PERIODS):
        season = histories.assign(ch=histories["ch"].str[at * OCCASIONS : (at + 1) * OCCASIONS])
        fit = crf.stopover(SINGLE, season[season["ch"] != "0" * OCCASIONS], links=LINKS).fit()
        table = estimates(fit, fit.population_size(), alive[at], ARRIVAL[at])
        tables.append(table.assign(model="single-period", period=period))
    return pd.concat(tables).assign(N=size)


def rmse(rows: pd.DataFrame) -> float:
    return np.sqrt((rows["error"] ** 2).mean())


def summary(rows: pd.DataFrame) -> pd.Series:
    """Errors are in percent of the truth for N(t), and in percentage points for probabilities."""
    cells = {}
    for model in ("single", "multi"):
        own = rows.loc[rows["model"] == f"{model}-period", ["replicate", "error"]]
        is_size = rows.name[1] == "N(t)"
        cells[f"{model}: bias"] = study.with_error(own, lambda part: part["error"].mean(), 2) if is_size else ""
        cells[f"{model}: RMSE"] = study.with_error(own, rmse, 2)
    return pd.Series(cells | {"withheld": int(rows["estimate"].isna().sum()), "paper": PAPER[rows.name[1]]})


def plot(rows: pd.DataFrame) -> Figure:
    """The paper's Figures 1 and 2, with the cells of each parameter pooled."""
    sizes = rows.assign(estimate=rows["error"], model=rows["model"].str.removesuffix("-period")).groupby("N")
    figure = Figure(figsize=(12, 0.5 + 3 * len(sizes)), layout="constrained")
    for (size, part), axes in zip(sizes, figure.subplots(len(sizes), len(PAPER), squeeze=False), strict=True):
        for quantity, ax in zip(PAPER, axes, strict=True):
            study.boxes(ax, part[part["quantity"] == quantity], "model", study.COLOURS)
            ax.axhline(0, color="grey", linestyle="--")
            unit = "%" if quantity == "N(t)" else "percentage points"
            ax.set(title=f"{quantity}, N = {size}", xlabel="Periods in the model", ylabel=f"Error ({unit})")
    figure.suptitle("Simulated surveys")
    return figure


def main() -> None:
    args = study.arguments(__doc__, ["100", "1000"], paper=1000, quick=3, quick_parts=["100"])
    rows = pd.concat([study.repeat(partial(survey, int(size)), size, args) for size in args.only], ignore_index=True)
    rows["error"] = 100 * (rows["estimate"] - rows["truth"]) / rows["truth"].where(rows["quantity"] == "N(t)", 1)
    table = rows.groupby(["N", "quantity"], sort=False).apply(summary, include_groups=False)
    study.show("Errors over all periods and cells: in % for N(t), and percentage points for the rest", table)
    study.show_notes(rows, ["N", "model", "quantity"])
    study.save(plot(rows), args, "worthington_2019")


if __name__ == "__main__":
    main()
