"""How often the default fit ends on a poorer optimum than a search from 40 more starts finds.

The designs are those that are prone to local optima: states, mixtures, stopovers and trends, each with plenty of
animals and with few. The true values are drawn afresh for every survey.
"""

from functools import partial

import _study as study
import numpy as np
import pandas as pd

import crformula as crf

STARTS = 40
# A log-likelihood lower by more than this is a miss.
MISS = 0.02
SIZES = {"sparse": 60, "ample": 400}
Model = crf.CJS | crf.Closed | crf.Stopover | crf.POPAN | crf.Recovery


def by(variable: str, levels: object, values: np.ndarray) -> dict[str, float]:
    return {f"{variable} == {level!r}": value for level, value in zip(levels, values, strict=True)}


def states(rng: np.random.Generator, names: str) -> dict[str, object]:
    """Capture that differs by state, and any pattern of movement, from staying to alternating."""
    count = len(names)
    return {"p": by("state", names, rng.uniform(0.2, 0.8, count)), "psi": rng.dirichlet([1.5] * count, count).tolist()}


def classes(rng: np.random.Generator) -> dict[str, object]:
    share = rng.uniform(0.25, 0.75)
    return {"p": by("mixture", (1, 2), rng.uniform([0.1, 0.4], [0.35, 0.8])), "pi": [share, 1 - share]}


def stay(rng: np.random.Generator, n_occasions: int) -> dict[str, object]:
    """Retention that falls with the time since arrival, and capture that may rise or fall with it."""
    midpoint, pace = rng.uniform(0.2, 0.5) * n_occasions, rng.uniform(0.6, 1.2)
    return {
        "phi": f"expit({rng.uniform(1, 2.5):.2f} - {rng.uniform(0, 0.6):.2f} * Age)",
        "p": f"expit({rng.uniform(-1, 0.5):.2f} + {rng.uniform(-0.3, 0.3):.2f} * Age)",
        "arrival": study.logistic_shares(pace * (np.arange(n_occasions) - midpoint)),
    }


def two_states(rng: np.random.Generator, n: int) -> Model:
    truth = states(rng, "AB") | {"phi": by("state", "AB", rng.uniform(0.6, 0.95, 2))}
    return crf.cjs("phi ~ state; p ~ state", crf.simulate(crf.cjs, truth, n, n_occasions=6, seed=rng))


def two_states_time(rng: np.random.Generator, n: int) -> Model:
    truth = states(rng, "AB") | {"phi": rng.uniform(0.6, 0.9, 5).tolist()}
    return crf.cjs("phi ~ time; p ~ state + time", crf.simulate(crf.cjs, truth, n, n_occasions=6, seed=rng))


def three_states(rng: np.random.Generator, n: int) -> Model:
    truth = states(rng, "ABC") | {"phi": by("state", "ABC", rng.uniform(0.6, 0.95, 3))}
    return crf.cjs("phi ~ state; p ~ state", crf.simulate(crf.cjs, truth, n, n_occasions=6, seed=rng))


def closed_states(rng: np.random.Generator, n: int) -> Model:
    truth = states(rng, "AB") | {"alpha": rng.dirichlet([3, 3]).tolist()}
    return crf.closed("p ~ state", crf.simulate(crf.closed, truth, n, n_occasions=6, seed=rng))


def closed_mixture(rng: np.random.Generator, n: int) -> Model:
    data = crf.simulate(crf.closed, classes(rng), n, n_occasions=7, mixtures=2, seed=rng)
    return crf.closed(rng.choice(["p ~ mixture", "p ~ mixture + time", "p ~ mixture + c"]).item(), data, mixtures=2)


def cjs_mixture(rng: np.random.Generator, n: int) -> Model:
    truth = classes(rng) | {"phi": by("mixture", (1, 2), rng.uniform(0.55, 0.95, 2))}
    data = crf.simulate(crf.cjs, truth, n, n_occasions=8, mixtures=2, seed=rng)
    return crf.cjs("phi ~ mixture; p ~ mixture", data, mixtures=2)


def stopover_trends(rng: np.random.Generator, n: int) -> Model:
    data = crf.simulate(crf.stopover, stay(rng, 8), n, n_occasions=8, seed=rng)
    return crf.stopover("phi ~ Age; p ~ Age; arrival ~ Time", data, links={"arrival": "cumulative"})


def stopover_free_arrival(rng: np.random.Generator, n: int) -> Model:
    data = crf.simulate(crf.stopover, stay(rng, 7), n, n_occasions=7, seed=rng)
    return crf.stopover("phi ~ Age; p ~ Age; arrival ~ time", data)


def stopover_age_classes(rng: np.random.Generator, n: int) -> Model:
    data = crf.simulate(crf.stopover, stay(rng, 7), n, n_occasions=7, seed=rng)
    return crf.stopover("phi ~ age_class; p ~ age_class; arrival ~ Time", data, age_bins=[0, 1, 3])


def cjs_trends(rng: np.random.Generator, n: int) -> Model:
    data = crf.simulate(crf.cjs, {"phi": rng.uniform(0.6, 0.9), "p": rng.uniform(0.2, 0.6)}, n, n_occasions=7, seed=rng)
    return crf.cjs(rng.choice(["phi ~ Age; p ~ Age", "phi ~ Time; p ~ Age", "phi ~ Time; p ~ Time"]).item(), data)


def popan_trends(rng: np.random.Generator, n: int) -> Model:
    truth = {"phi": rng.uniform(0.6, 0.9), "p": rng.uniform(0.3, 0.6), "f": rng.uniform(0.1, 0.4)}
    return crf.popan("phi ~ Time; p ~ Time", crf.simulate(crf.popan, truth, n, n_occasions=7, seed=rng))


def recovery_trends(rng: np.random.Generator, n: int) -> Model:
    truth = {"S": rng.uniform(0.4, 0.8), "r": rng.uniform(0.1, 0.3)}
    return crf.recovery("S ~ Age; r ~ Time", crf.simulate(crf.recovery, truth, 3 * n, n_occasions=6, seed=rng))


DESIGNS = {
    design.__name__: design
    for design in (
        two_states, two_states_time, three_states, closed_states, closed_mixture, cjs_mixture,
        stopover_trends, stopover_free_arrival, stopover_age_classes, cjs_trends, popan_trends, recovery_trends,
    )
}  # fmt: skip


def survey(design: str, size: str, rng: np.random.Generator) -> pd.DataFrame:
    model = DESIGNS[design](rng, SIZES[size])
    default, single = model.fit(), model.fit(starts=0)
    best = max(default.llf, model.fit(starts=STARTS, seed=rng).llf)
    row = {
        "design": design,
        "size": size,
        "gap": best - default.llf,
        "one start misses": best - single.llf > MISS,
        "default misses": best - default.llf > MISS,
        "warns": "local optima" in set(default.diagnostics()["issue"]),
    }
    return pd.DataFrame([row])


def main() -> None:
    args = study.arguments(__doc__, list(DESIGNS), paper=25, quick=2, quick_parts=["two_states", "stopover_trends"])
    parts = [(design, size) for design in args.only for size in SIZES]
    rows = pd.concat([study.repeat(partial(survey, *part), " ".join(part), args) for part in parts], ignore_index=True)
    counts = ["one start misses", "default misses", "warns"]
    study.show("Numbers of surveys", rows.groupby(["design", "size"], sort=False)[counts].sum())
    print(f"\nOf {len(rows)} surveys:")
    for name in counts:
        print(f"  {name}: {rows[name].sum()} ({100 * rows[name].mean():.1f}%)")
    print(f"The default fit's largest shortfall in log-likelihood is {rows['gap'].max():.2f}.")


if __name__ == "__main__":
    main()
