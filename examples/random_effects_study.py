"""Coverage of the default 95% intervals of models with random effects and smooths.

Each part simulates surveys with known standard deviations, years or curves, and fits the true model. A year's truth
is the survival that it really had, and not the mean. docs/random-effects.md and docs/smooths.md give the results.
"""

from functools import partial

import numpy as np
import pandas as pd
from _study import COLOURS, arguments, covers, mean_percent, repeat, save, show
from matplotlib.figure import Figure
from scipy import special

import crformula as crf

MASSES = pd.DataFrame({"mass": np.linspace(-2, 2, 21).round(1)})


def sigma_row(fit: crf.CaptureResults, sigma: float) -> pd.DataFrame:
    return fit.random_sd().assign(quantity="sigma", truth=sigma)


def years(sigma: float, n_occasions: int, n: int, rng: np.random.Generator) -> pd.DataFrame:
    data = crf.simulate(crf.cjs, {"phi": 0.7, "p": 0.6, "phi.time": sigma}, n, n_occasions=n_occasions, seed=rng)
    fit, true_phi = crf.cjs("phi ~ (1|time)", data).fit(), special.expit(special.logit(0.7) + data.truth["phi.time"])
    lower, upper = fit.conf_int().loc["phi.Intercept"]
    mean = {"estimate": fit.params["phi.Intercept"], "lower": lower, "upper": upper, "truth": special.logit(0.7)}
    yearly = fit.predict("phi").assign(quantity="yearly survival", truth=true_phi[:-1])
    return pd.concat([sigma_row(fit, sigma), yearly, pd.DataFrame([mean]).assign(quantity="intercept")])


def animals(rng: np.random.Generator) -> pd.DataFrame:
    data = crf.simulate(crf.cjs, {"phi": 0.8, "p": 0.5, "p.id": 1.0}, 400, n_occasions=8, seed=rng)
    fit = crf.cjs("p ~ (1|id)", data).fit()
    return pd.concat([sigma_row(fit, 1.0), fit.predict("phi").assign(quantity="survival", truth=0.8)])


def abundance(rng: np.random.Generator) -> pd.DataFrame:
    data = crf.simulate(crf.popan, {"phi": 0.8, "p": 0.4, "p.time": 0.5, "f": 0.2}, 600, n_occasions=10, seed=rng)
    fit = crf.popan("p ~ (1|time); f ~ 1", data).fit(starts=0)
    size = fit.population_size().assign(quantity="N", truth=600)
    alive = fit.abundance(method="decoded").assign(quantity="abundance", truth=data.truth["alive"])
    return pd.concat([sigma_row(fit, 0.5), size, alive])


def curve(height: float, rng: np.random.Generator) -> pd.DataFrame:
    truth = {"phi": f"expit(0.8 + 0.3 * mass + {height} * sin(2 * mass))", "p": 0.6}
    fit = crf.cjs("phi ~ s(mass)", crf.simulate(crf.cjs, truth, 800, n_occasions=7, animals=MASSES, seed=rng)).fit()
    true_phi = special.expit(0.8 + 0.3 * MASSES["mass"] + height * np.sin(2 * MASSES["mass"]))
    return fit.predict("phi", MASSES).assign(quantity="curve", truth=true_phi, edf=fit.random_sd()["edf"].item())


PARTS = {
    "many-years": partial(years, 0.6, 16, 1000),
    "few-years": partial(years, 0.6, 7, 400),
    "faint-years": partial(years, 0.2, 10, 500),
    "animals": animals,
    "abundance": abundance,
    "curved": partial(curve, 0.8),
    "slightly-curved": partial(curve, 0.25),
    "straight": partial(curve, 0.0),
}


def main() -> None:
    args = arguments(__doc__, list(PARTS), paper=250, quick=3, quick_parts=["few-years", "curved"])
    rows = pd.concat([repeat(PARTS[part], part, args).assign(part=part) for part in args.only], ignore_index=True)
    groups = rows.groupby(["part", "quantity"], sort=False)
    table = {
        key: {
            "truth": round(part["truth"].mean(), 3),
            "mean": round(part["estimate"].mean(), 3),
            "coverage %": mean_percent(part, covers(part)),
            "on a boundary %": round(100 * (part["note"] == "boundary").mean()),
        }
        for key, part in groups
    }
    show("Coverage", pd.DataFrame(table).T)
    if len(curves := rows.query("quantity == 'curve'")):
        edf = curves.groupby("part", sort=False)["edf"]
        show("Smooths", edf.agg(median_edf="median", straight=lambda values: (values < 1.01).mean()).round(2))
    figure = Figure(figsize=(7, 0.3 * len(table) + 1.2), layout="constrained")
    ax = figure.subplots()
    ax.axvspan(92, 98, color="0.9")
    ax.plot([100 * covers(part).mean() for _, part in groups], list(map(": ".join, table)), "o", color=COLOURS[0])
    ax.set_xlabel("coverage of 95% intervals, in percent")
    ax.invert_yaxis()
    save(figure, args, "random_effects_study")


if __name__ == "__main__":
    main()
