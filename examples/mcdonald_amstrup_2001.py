"""McDonald and Amstrup (2001): Horvitz-Thompson abundance from open-population models.

The polar-bear data behind the paper's scenarios B and C are not available, so the values that the
text leaves out are assumed here. docs/studies.md lists them.
"""

from functools import partial
from typing import NamedTuple

import _study as study
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import special

import crformula as crf

YEARS = np.arange(1, 33)
SURVEYS_OF_A_POPULATION = 5
COLLAR_LIFE = 5
RESAMPLES = 199
VARIANCES = ("taylor", "delta", "joint")
# Hours flown: one fixed draw from a gamma distribution, with about the paper's mean of 125 and deviation of 103.
EFFORT = np.random.default_rng(28).gamma((125 / 103) ** 2, 103**2 / 125, len(YEARS)).round()
OCCASIONS = {"year": YEARS, "effort": EFFORT}

TRENDS = ["p ~ year; phi ~ 1", "p ~ 1; phi ~ year", "p ~ year; phi ~ year"]
AGEING = "phi ~ sigmoid(year) + age_group"
MODELS_A = ["p ~ 1; phi ~ 1", *TRENDS]
MODELS_B = [*TRENDS, f"p ~ radio; {AGEING}"]
MODELS_C = [
    *MODELS_A[:3],
    "p ~ radio; phi ~ 1",
    f"p ~ radio; {AGEING}",
    f"p ~ radio + year + effort; {AGEING}",
    f"p ~ radio + year + group_size; {AGEING}",
    f"p ~ radio + effort + group_size; {AGEING}",
    f"p ~ year + effort + group_size; {AGEING}",
    f"p ~ radio + year + effort + group_size; {AGEING}",
]

# Rows are the two age groups: 0.66 and 0.80 at first, 0.94 and 0.97 at last.
RISING = special.expit(
    special.logit(0.66)
    + (special.logit(0.94) - special.logit(0.66)) * special.expit((YEARS - 16.5) / 3.1)
    + np.c_[[0, 0.725]]
)
# Rows are the two group sizes. Year, effort and group size count equally, and together take p from 7.5% to 20%.
SCORE = YEARS / np.ptp(YEARS) + EFFORT / np.ptp(EFFORT) + np.c_[[0, 1]]
VARYING = special.expit(np.interp(SCORE, [SCORE.min(), SCORE.max()], special.logit([0.075, 0.2])))


class Scenario(NamedTuple):
    first_size: int
    growth: float
    phi: float | np.ndarray
    p: float | np.ndarray
    collared: float
    models: list[str]
    table_2: tuple[float, float, float]


SCENARIOS = {
    "A10": Scenario(300, 1.0, 0.93, 0.10, 0, MODELS_A, (0.68, 18.2, -4.0)),
    "A15": Scenario(300, 1.0, 0.93, 0.15, 0, MODELS_A, (0.13, 13.8, -0.2)),
    "B": Scenario(145, 1.013, RISING, 0.10, 1 / 3, MODELS_B, (2.55, 23.3, 0.8)),
    "C": Scenario(210, 1.013, RISING, VARYING, 1 / 3, MODELS_C, (1.67, 18.6, -19.6)),
}


def population(scenario: Scenario, rng: np.random.Generator) -> tuple[np.ndarray, pd.DataFrame]:
    """Who is alive in each year, and their covariates. Recruits are fixed numbers that keep the mean size on course."""
    phi = np.broadcast_to(scenario.phi, (2, len(YEARS)))
    expected, entrants = np.zeros(2), []
    for t in range(len(YEARS)):
        entrants.append(round(scenario.first_size * scenario.growth**t - expected.sum()))
        expected = (expected + entrants[-1] * np.array([2 / 3, 1 / 3])) * phi[:, t]
    entry = np.repeat(YEARS, entrants)[:, None]
    age_group, group_size = rng.binomial(1, [[1 / 3], [0.37]], (2, len(entry)))
    dies = (rng.random((len(entry), len(YEARS))) > phi[age_group]) & (entry <= YEARS)
    alive = (entry <= YEARS) & (dies.cumsum(axis=1) - dies == 0)
    return alive, pd.DataFrame({"age_group": age_group, "group_size": group_size})


def capture(scenario: Scenario, alive: np.ndarray, animals: pd.DataFrame, rng: np.random.Generator) -> crf.Captures:
    """One survey. A collar goes on at first capture, and adds a constant to logit p that takes the mean p to 99%."""
    p, luck = np.broadcast_to(scenario.p, (2, len(YEARS)))[animals["group_size"]], rng.random(alive.shape)
    found = alive & (luck < p)
    since_first = YEARS - np.where(found, YEARS, np.inf).min(axis=1, keepdims=True)
    radio = (rng.random((len(alive), 1)) < scenario.collared) & (since_first > 0) & (since_first <= COLLAR_LIFE)
    caught = alive & (
        luck < special.expit(special.logit(p) + radio * (special.logit(0.99) - special.logit(np.mean(scenario.p))))
    )
    table = animals.join(pd.DataFrame(1 * radio, columns=[f"radio{year}" for year in YEARS]))
    table["ch"] = ["".join(row) for row in np.where(caught, "1", "0")]
    return crf.read(table[caught.any(axis=1)], occasions=OCCASIONS)


def best_fit(scenario: Scenario, data: crf.Captures) -> crf.CaptureResults:
    return min((crf.cjs(model, data).fit() for model in scenario.models), key=lambda fit: fit.aic)


def primary_iteration(scenario: Scenario, rng: np.random.Generator) -> pd.DataFrame:
    alive, animals = population(scenario, rng)
    tables = []
    for _ in range(SURVEYS_OF_A_POPULATION):
        fit = best_fit(scenario, capture(scenario, alive, animals, rng))
        tables += [fit.abundance(variance=variance).assign(interval=variance) for variance in VARIANCES]
    rows = pd.concat(table.assign(year=YEARS[1:], truth=alive.sum(axis=0)[1:]) for table in tables)
    return rows.assign(true_variance=rows.groupby(["interval", "year"])["estimate"].transform("var"))


def bootstrapped(scenario: Scenario, rng: np.random.Generator) -> pd.DataFrame:
    """The first survey of `primary_iteration`, with percentile intervals from the chosen model."""
    alive, animals = population(scenario, rng)
    fit = best_fit(scenario, capture(scenario, alive, animals, rng))
    tables = []
    for kind in ("nonparametric", "population"):
        replicates = fit.bootstrap(RESAMPLES, kind, seed=rng)
        tables.append(replicates.abundance().assign(interval=f"{kind} bootstrap", failed=replicates.failed))
    return pd.concat(table.assign(year=YEARS[1:], truth=alive.sum(axis=0)[1:]) for table in tables)


def bias(rows: pd.DataFrame) -> float:
    return 100 * (rows["estimate"] - rows["truth"]).mean() / rows["truth"].mean()


def cv(rows: pd.DataFrame) -> float:
    means = rows.groupby("year")[["true_variance", "estimate"]].mean()
    return 100 * (np.sqrt(means["true_variance"]) / means["estimate"]).mean()


def variance_bias(rows: pd.DataFrame) -> float:
    return 100 * ((rows["se"] ** 2).mean() / rows["true_variance"].mean() - 1)


def beside_table_2(rows: pd.DataFrame) -> pd.DataFrame:
    taylor, delta, joint = (rows.loc[rows["interval"] == name].select_dtypes("number") for name in VARIANCES)
    ours = {
        "bias of N %": study.with_error(taylor, bias, 2),
        "CV %": study.with_error(taylor, cv),
        "bias of Taylor variance %": study.with_error(taylor, variance_bias),
        "bias of delta variance %": study.with_error(delta, variance_bias),
        "bias of joint variance %": study.with_error(joint, variance_bias),
    }
    return pd.DataFrame({"ours": ours, "paper": dict(zip(ours, [*SCENARIOS[rows.name].table_2, "", ""], strict=True))})


def coverage(rows: pd.DataFrame) -> pd.Series:
    covered, early = study.covers(rows), rows["year"] <= 6
    return pd.Series(
        {
            "surveys": len(rows) // len(YEARS[1:]),
            "all years %": study.mean_percent(rows, covered),
            "years 2-6 %": study.mean_percent(rows[early], covered[early]),
            "no interval": int(rows["upper"].isna().sum()),
        }
    )


def plot(rows: pd.DataFrame) -> Figure:
    """The paper's Figures 1 and 2, with the delta and joint variances added."""
    scenarios = rows.assign(variance=rows["se"] ** 2).groupby("scenario", sort=False)
    figure = Figure(figsize=(1 + 3.2 * len(scenarios), 6), layout="constrained")
    axes = figure.subplots(2, len(scenarios), sharex=True, squeeze=False)
    for (name, part), size, error in zip(scenarios, *axes, strict=True):
        means = part.groupby(["interval", "year"])[["truth", "estimate", "variance", "true_variance"]].mean()
        size.plot(means.loc["taylor", "truth"], color="black", label="true")
        size.plot(means.loc["taylor", "estimate"], "o", markersize=3, color=study.COLOURS[2], label="estimated")
        error.plot(np.sqrt(means.loc["taylor", "true_variance"]), color="black", label="true")
        for variance, colour, style in zip(VARIANCES, study.COLOURS, ("--", ":", "-."), strict=False):
            error.plot(np.sqrt(means.loc[variance, "variance"]), style, color=colour, label=variance)
        size.set_ylim(0, 1.2 * means["estimate"].max())
        error.set_ylim(bottom=0)
        size.set_title(f"Scenario {name} (simulated)")
        error.set_xlabel("Year")
    for ax, label in zip(axes[:, 0], ("Mean population size", "Standard error of the estimate"), strict=True):
        ax.set_ylabel(label)
    for ax in axes[:, -1]:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def main() -> None:
    args = study.arguments(
        __doc__, list(SCENARIOS), paper=250, quick=2, quick_parts=["A15", "B"], bootstrap="also bootstrap N surveys"
    )
    tables = []
    for name in args.only:
        tables.append(study.repeat(partial(primary_iteration, SCENARIOS[name]), name, args).assign(scenario=name))
        if args.bootstrap:
            task = partial(bootstrapped, SCENARIOS[name])
            tables.append(study.repeat(task, name, args, args.bootstrap).assign(scenario=name))
    rows = pd.concat(tables, ignore_index=True)
    table = rows.groupby("scenario", sort=False).apply(beside_table_2, include_groups=False)
    study.show(
        f"The model of least AIC; a replicate is one population, surveyed {SURVEYS_OF_A_POPULATION} times", table
    )
    table = rows.groupby(["scenario", "interval"], sort=False).apply(coverage, include_groups=False)
    study.show("Coverage of 95% intervals (--bootstrap N adds the bootstrap's)", table)
    if args.bootstrap:
        print(f"\nBootstrap resamples that could not be fitted: {rows.loc[rows['year'] == 2, 'failed'].sum():.0f}")
    study.show_notes(rows, ["scenario", "interval"])
    study.save(plot(rows), args, "mcdonald_amstrup_2001")


if __name__ == "__main__":
    main()
