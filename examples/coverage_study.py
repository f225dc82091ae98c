"""How often the default 95% intervals hold the truth, in each family, on well-informed and on sparse studies.

The model fitted is the true one, or holds it. An absent interval counts as a miss.
"""

from collections.abc import Callable, Iterator
from functools import partial

import _study as study
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import crformula as crf

# A name, a table of estimates, and the true values that go with its rows.
Checks = Iterator[tuple[str, pd.DataFrame, object]]
Design = Callable[[np.random.Generator], Checks]
LIKELIHOODS = ("full", "conditional")
GROWTH = {"phi": 0.8, "p": 0.4, "lambda": 1.05}
MOVES = [[0.7, 0.3], [0.2, 0.8]]
CUMULATIVE = {"arrival": "cumulative"}


def reals(fit: crf.CaptureResults, truth: dict[str, object], model: str = "") -> Checks:
    for name, value in truth.items():
        yield f"{model}{name}", fit.predict(name), np.ravel(value) if np.ndim(value) else value


def expected_alive(size: int) -> np.ndarray:
    """The mean number alive under `GROWTH`: the first occasion's animals and all recruits add up to `size`."""
    relative = GROWTH["lambda"] ** np.arange(7)
    return size * relative / (1 + (GROWTH["lambda"] - GROWTH["phi"]) * relative[:-1].sum())


def by_period(data: crf.Captures) -> pd.Series:
    return data.truth.groupby("period")["in_period"].first()


def cjs(size: int, phi: float, p: float, models: list[str], rng: np.random.Generator) -> Checks:
    data = crf.simulate(crf.popan, {"phi": phi, "p": p, "f": 0.25}, size, n_occasions=6, seed=rng)
    for formula in models:
        fit = crf.cjs(formula, data).fit()
        yield from reals(fit, {"phi": phi, "p": p}, f"{formula}: ")
        yield f"{formula}: abundance", fit.abundance(), data.truth["alive"][1:]


def cjs_states(size: int, rng: np.random.Generator) -> Checks:
    truth = {"phi": 0.85, "p": 0.45, "psi": [[0.9, 0.1], [0.2, 0.8]]}
    data = crf.simulate(crf.popan, truth | {"f": 0.2, "alpha": [0.6, 0.4]}, size, n_occasions=6, seed=rng)
    fit = crf.cjs("phi ~ state", data).fit()
    yield from reals(fit, truth)
    yield "abundance by state", fit.abundance(by="state"), np.ravel(data.truth[["alive_A", "alive_B"]][1:])


def closed(size: int, p: list[float], rng: np.random.Generator) -> Checks:
    data = crf.simulate(crf.closed, {"p": p}, size, n_occasions=6, seed=rng)
    for likelihood in LIKELIHOODS:
        fit = crf.closed("p ~ time", data, likelihood=likelihood).fit()
        yield f"N, {likelihood}", fit.population_size(), size
    yield from reals(fit, {"p": p})


def closed_states(size: int, rng: np.random.Generator) -> Checks:
    truth = {"p": {"state == 'A'": 0.2, "state == 'B'": 0.4}, "psi": MOVES, "alpha": [0.4, 0.6]}
    data = crf.simulate(crf.closed, truth, size, n_occasions=6, seed=rng)
    fit = crf.closed("p ~ state", data).fit()
    yield from reals(fit, truth | {"p": [0.2, 0.4]})
    yield "N", fit.population_size(), size
    yield "decoded, by state", fit.abundance(by="state"), np.ravel(data.truth[["alive_A", "alive_B"]])


def averaged(size: int, recapture: float, rng: np.random.Generator) -> Checks:
    data = crf.simulate(crf.closed, {"p": 0.25, "c": recapture}, size, n_occasions=5, seed=rng)
    yield "N", crf.select(crf.closed, data, p=["1", "time", "c"]).population_size(), size


def popan(size: int, formulas: str, rng: np.random.Generator) -> Checks:
    data = crf.simulate(crf.popan, GROWTH, size, n_occasions=7, seed=rng)
    fit, alive = crf.popan(formulas, data).fit(), expected_alive(size)
    entry = np.append(alive[0], (GROWTH["lambda"] - GROWTH["phi"]) * alive[:-1]) / size
    yield from reals(fit, {"phi": GROWTH["phi"], "p": GROWTH["p"], "entry": entry})
    yield "superpopulation", fit.population_size(), size
    yield "expected, against the mean", fit.abundance(), alive
    yield "decoded", fit.abundance(method="decoded"), data.truth["alive"]


def pradel(size: int, formulas: str, rng: np.random.Generator) -> Checks:
    data = crf.simulate(crf.popan, GROWTH, size, n_occasions=7, seed=rng)
    fit = crf.pradel(formulas, data).fit()
    yield from reals(fit, GROWTH | {"f": GROWTH["lambda"] - GROWTH["phi"]})
    yield "superpopulation", fit.population_size(), size
    yield "expected, against the number alive", fit.abundance(), data.truth["alive"]


def robust(size: int, rng: np.random.Generator) -> Checks:
    truth = {"phi": 0.8, "p": 0.3, "emigration": 0.2}
    data = crf.simulate(crf.robust, truth, [size, *[size // 5] * 3], periods=[4] * 4, seed=rng)
    for likelihood in LIKELIHOODS:
        fit = crf.robust("emigration ~ 1", data, likelihood=likelihood).fit()
        yield f"N by period, {likelihood}", fit.abundance(), by_period(data)
    yield from reals(fit, truth)


def stopover(size: int, rng: np.random.Generator) -> Checks:
    truth = {"phi": "expit(2 - 0.5 * Age)", "p": 0.5, "arrival": study.logistic_shares(np.arange(7) - 2)}
    data = crf.simulate(crf.stopover, truth, size, n_occasions=7, seed=rng)
    fit = crf.stopover("phi ~ Age; arrival ~ Time", data, links=CUMULATIVE).fit()
    yield from reals(fit, truth | {"phi": 1 / (1 + np.exp(0.5 * np.arange(6) - 2))})
    yield "total", fit.population_size(), size
    yield "decoded, by occasion", fit.abundance(), data.truth["alive"]


def stopover_seasons(size: int, rng: np.random.Generator) -> Checks:
    truth = {"phi": 0.7, "p": 0.4, "s": 0.7, "recruitment": [0.4, 0.2, 0.4]}
    arrival = study.logistic_shares(np.arange(5) - 1)
    data = crf.simulate(crf.stopover, truth | {"arrival": arrival}, size, periods=[5] * 3, seed=rng)
    fit = crf.stopover("recruitment ~ period; arrival ~ Time", data, links=CUMULATIVE).fit()
    yield from reals(fit, truth)
    yield "total", fit.population_size(), size
    yield "decoded, by period", fit.abundance(), by_period(data)


DESIGNS: dict[str, Design] = {
    "cjs": partial(cjs, 1000, 0.8, 0.4, ["p ~ 1", "p ~ time"]),
    "cjs_states": partial(cjs_states, 1000),
    "closed": partial(closed, 400, [0.2, 0.3, 0.25, 0.35, 0.2, 0.3]),
    "closed_states": partial(closed_states, 400),
    "averaged": partial(averaged, 200, 0.35),
    "popan": partial(popan, 1000, "entry ~ time"),
    "pradel": partial(pradel, 1000, "lambda ~ 1"),
    "robust": partial(robust, 300),
    "stopover": partial(stopover, 600),
    "stopover_seasons": partial(stopover_seasons, 600),
    "sparse_cjs": partial(cjs, 120, 0.8, 0.3, ["phi ~ time"]),
    "sparse_cjs_long_lived": partial(cjs, 80, 0.93, 0.3, ["phi ~ 1"]),
    "sparse_cjs_states": partial(cjs_states, 80),
    "sparse_closed": partial(closed, 35, [0.3, 0.5, 0.4, 0.45, 0.3, 0.5]),
    "sparse_closed_states": partial(closed_states, 60),
    "sparse_averaged": partial(averaged, 80, 0.4),
    "sparse_popan": partial(popan, 100, "entry ~ time"),
    "sparse_pradel": partial(pradel, 100, "f ~ time"),
    "sparse_robust": partial(robust, 40),
    "sparse_stopover": partial(stopover, 80),
    "sparse_stopover_seasons": partial(stopover_seasons, 100),
}


def survey(design: str, rng: np.random.Generator) -> pd.DataFrame:
    tables = []
    for name, table, truth in DESIGNS[design](rng):
        # A cell that no animal reached, such as the oldest age, has no row, and so no interval.
        rows = table.reindex(range(len(truth))) if np.ndim(truth) else table
        tables.append(rows.assign(design=design, interval=name, truth=np.asarray(truth)))
    return pd.concat(tables)


def summary(rows: pd.DataFrame) -> pd.Series:
    covered = study.covers(rows)
    return pd.Series(
        {
            "coverage %": study.mean_percent(rows, covered),
            "lowest row %": round(100 * covered.groupby(rows.groupby("replicate").cumcount()).mean().min(), 1),
            "on a boundary %": round(100 * rows["note"].eq("boundary").mean(), 1),
            "no interval %": round(100 * rows["upper"].isna().mean(), 1),
        }
    )


def plot(rows: pd.DataFrame) -> Figure:
    names = rows["design"] + ": " + rows["interval"]
    shares = 100 * study.covers(rows).groupby([rows["replicate"], names], sort=False).mean().unstack()[names.unique()]
    figure = Figure(figsize=(8, 1.5 + 0.18 * shares.shape[1]), layout="constrained")
    ax = figure.subplots()
    ax.errorbar(shares.mean(), shares.columns, xerr=2 * shares.sem(), fmt="o", color=study.COLOURS[0])
    ax.axvspan(92, 98, color="0.92", zorder=0)
    ax.axvline(95, color="grey", linestyle="--")
    ax.set(xlabel="Coverage of the 95% interval (%), with two Monte Carlo errors", ylabel="Design and interval")
    ax.set(title="Simulated surveys", ylim=(shares.shape[1], -1))
    return figure


def main() -> None:
    args = study.arguments(__doc__, list(DESIGNS), paper=300, quick=3, quick_parts=["closed", "sparse_cjs", "robust"])
    rows = pd.concat([study.repeat(partial(survey, name), name, args) for name in args.only], ignore_index=True)
    table = rows.groupby(["design", "interval"], sort=False).apply(summary, include_groups=False)
    study.show("Coverage, averaged over occasions, periods or states (the rows of each table)", table)
    study.show_notes(rows, ["design", "interval"])
    study.save(plot(rows), args, "coverage_study")


if __name__ == "__main__":
    main()
