"""How often the default 95% interval for population size holds the truth, in each family.

Every design is well informed, and the model fitted is the true one.
"""

from collections.abc import Iterator
from functools import partial

import _study as study
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import crformula as crf

# A name, a table of estimates, and the true values that go with its rows.
Checks = Iterator[tuple[str, pd.DataFrame, object]]
LIKELIHOODS = ("full", "conditional")
GROWTH = {"phi": 0.8, "p": 0.4, "lambda": 1.05}
CUMULATIVE = {"arrival": "cumulative"}


def open_survey(rng: np.random.Generator) -> crf.Captures:
    return crf.simulate(crf.popan, GROWTH, 1000, n_occasions=7, seed=rng)


def expected_alive() -> np.ndarray:
    """The mean number alive in `open_survey`: the first occasion's animals and all recruits add up to 1,000."""
    relative = GROWTH["lambda"] ** np.arange(7)
    return 1000 * relative / (1 + (GROWTH["lambda"] - GROWTH["phi"]) * relative[:-1].sum())


def by_period(data: crf.Captures) -> pd.Series:
    return data.truth.groupby("period")["in_period"].first()


def cjs(rng: np.random.Generator) -> Checks:
    data = open_survey(rng)
    for p in ("1", "time"):
        fit = crf.cjs(f"phi ~ 1; p ~ {p}", data).fit()
        for variance in ("taylor", "delta"):
            yield f"p ~ {p}, {variance} variance", fit.abundance(variance=variance), data.truth["alive"][1:]


def closed(rng: np.random.Generator) -> Checks:
    data = crf.simulate(crf.closed, {"p": [0.2, 0.3, 0.25, 0.35, 0.2, 0.3]}, 400, n_occasions=6, seed=rng)
    for likelihood in LIKELIHOODS:
        yield f"N, {likelihood}", crf.closed("p ~ time", data, likelihood=likelihood).fit().population_size(), 400


def closed_states(rng: np.random.Generator) -> Checks:
    truth = {"p": {"state == 'A'": 0.2, "state == 'B'": 0.4}, "psi": [[0.7, 0.3], [0.2, 0.8]], "alpha": [0.4, 0.6]}
    data = crf.simulate(crf.closed, truth, 400, n_occasions=6, seed=rng)
    fit = crf.closed("p ~ state", data).fit()
    yield "N", fit.population_size(), 400
    yield "decoded, by state", fit.abundance(by="state"), np.ravel(data.truth[["alive_A", "alive_B"]])


def popan(rng: np.random.Generator) -> Checks:
    data = open_survey(rng)
    fit = crf.popan("entry ~ time", data).fit()
    yield "superpopulation", fit.population_size(), 1000
    yield "expected, against the mean", fit.abundance(), expected_alive()
    yield "expected, against the number alive", fit.abundance(), data.truth["alive"]
    yield "decoded", fit.abundance(method="decoded"), data.truth["alive"]


def pradel(rng: np.random.Generator) -> Checks:
    data = open_survey(rng)
    fit = crf.pradel("lambda ~ 1", data).fit()
    yield "superpopulation", fit.population_size(), 1000
    yield "expected, against the mean", fit.abundance(), expected_alive()
    yield "expected, against the number alive", fit.abundance(), data.truth["alive"]


def robust(rng: np.random.Generator) -> Checks:
    truth = {"phi": 0.8, "p": 0.3, "emigration": 0.2}
    data = crf.simulate(crf.robust, truth, [300, 60, 60, 60], periods=[4] * 4, seed=rng)
    for likelihood in LIKELIHOODS:
        fit = crf.robust("emigration ~ 1", data, likelihood=likelihood).fit()
        yield f"N by period, {likelihood}", fit.abundance(), by_period(data)


def stopover(rng: np.random.Generator) -> Checks:
    truth = {"phi": "expit(2 - 0.5 * Age)", "p": 0.5, "arrival": study.logistic_shares(np.arange(7) - 2)}
    data = crf.simulate(crf.stopover, truth, 600, n_occasions=7, seed=rng)
    fit = crf.stopover("phi ~ Age; arrival ~ Time", data, links=CUMULATIVE).fit()
    yield "total", fit.population_size(), 600
    yield "decoded, by occasion", fit.abundance(), data.truth["alive"]


def stopover_seasons(rng: np.random.Generator) -> Checks:
    arrival = study.logistic_shares(np.arange(5) - 1)
    truth = {"phi": 0.7, "p": 0.4, "s": 0.7, "recruitment": [0.4, 0.2, 0.4], "arrival": arrival}
    data = crf.simulate(crf.stopover, truth, 600, periods=[5] * 3, seed=rng)
    fit = crf.stopover("recruitment ~ period; arrival ~ Time", data, links=CUMULATIVE).fit()
    yield "total", fit.population_size(), 600
    yield "decoded, by period", fit.abundance(), by_period(data)
    yield "decoded, by occasion", fit.abundance(by="time"), data.truth["alive"]


DESIGNS = {f.__name__: f for f in (cjs, closed, closed_states, popan, pradel, robust, stopover, stopover_seasons)}


def survey(design: str, rng: np.random.Generator) -> pd.DataFrame:
    return pd.concat(
        table.assign(design=design, interval=name, truth=np.asarray(truth))
        for name, table, truth in DESIGNS[design](rng)
    )


def summary(rows: pd.DataFrame) -> pd.Series:
    covered = study.covers(rows)
    return pd.Series(
        {
            "bias %": study.mean_percent(rows, rows["estimate"] / rows["truth"] - 1),
            "coverage %": study.mean_percent(rows, covered),
            "lowest row %": round(100 * covered.groupby(rows.groupby("replicate").cumcount()).mean().min(), 1),
            "no interval": int(rows["upper"].isna().sum()),
        }
    )


def plot(rows: pd.DataFrame) -> Figure:
    names = rows["design"] + ": " + rows["interval"]
    shares = 100 * study.covers(rows).groupby([rows["replicate"], names], sort=False).mean().unstack()[names.unique()]
    figure = Figure(figsize=(8, 7), layout="constrained")
    ax = figure.subplots()
    ax.errorbar(shares.mean(), shares.columns, xerr=2 * shares.sem(), fmt="o", color=study.COLOURS[0])
    ax.axvline(95, color="grey", linestyle="--")
    ax.set(xlabel="Coverage of the 95% interval (%), with two Monte Carlo errors", ylabel="Design and interval")
    ax.set_title("Simulated surveys")
    ax.invert_yaxis()
    return figure


def main() -> None:
    args = study.arguments(__doc__, list(DESIGNS), paper=1000, quick=5)
    rows = pd.concat([study.repeat(partial(survey, name), name, args) for name in args.only], ignore_index=True)
    table = rows.groupby(["design", "interval"], sort=False).apply(summary, include_groups=False)
    study.show("Coverage, averaged over occasions, periods or states (the rows of each table)", table)
    study.show_notes(rows, ["design", "interval"])
    study.save(plot(rows), args, "coverage_study")


if __name__ == "__main__":
    main()
