"""The workloads of benchmark.py: simulated studies, and the model fitted to each."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

MOVES = np.array([[0.7, 0.2, 0.1], [0.15, 0.75, 0.1], [0.25, 0.15, 0.6]])
# Workloads whose data may come from a file instead.
FILES = {"dipper": "dipper.csv", "geese": "geese.csv", "newts": "sim_newts.csv"}

# A probability for every animal, given the occasion and each animal's state.
Rate = Callable[[int, np.ndarray], Any]


@dataclass(frozen=True)
class Workload:
    table: pd.DataFrame
    family: str
    formulas: str
    options: dict[str, Any] = field(default_factory=dict)
    read: dict[str, Any] = field(default_factory=dict)

    @property
    def animals(self) -> int:
        return int(self.table["freq"].abs().sum()) if "freq" in self.table else len(self.table)


def follow(
    rng: np.random.Generator,
    occasions: int,
    entry: np.ndarray,
    survival: Rate,
    capture: Rate,
    *,
    marked_on_entry: bool = False,
    shares: Any = (1.0,),
    moves: Any = ((1.0,),),
) -> np.ndarray:
    """What is seen of animals that enter on the occasions `entry`: 0 if missed, or else 1 + the state."""
    n, thresholds = len(entry), np.cumsum(moves, axis=1)[:, :-1]
    state = rng.choice(len(shares), n, p=shares)
    seen, alive = np.zeros((n, occasions), int), np.zeros(n, bool)
    for t in range(occasions):
        alive |= entry == t
        caught = alive & (rng.random(n) < capture(t, state)) | (marked_on_entry & (entry == t))
        seen[:, t] = caught * (state + 1)
        alive &= rng.random(n) < survival(t, state)
        state = np.where(alive, (rng.random((n, 1)) > thresholds[state]).sum(axis=1), state)
    return seen


def frame(seen: np.ndarray, symbols: str = "01", **covariates: np.ndarray) -> pd.DataFrame:
    """A table of the animals that were caught."""
    histories = np.array(list(symbols))[seen].view(f"U{seen.shape[1]}").ravel()
    return pd.DataFrame({"ch": histories, **covariates})[seen.any(axis=1)].reset_index(drop=True)


def dipper(rng: np.random.Generator, scale: float) -> Workload:
    """As small as the dipper study at every scale."""
    phi = np.array([0.7, 0.45, 0.5, 0.6, 0.6, 0.55, 0])
    entry = np.repeat(np.arange(7), [24, 45, 45, 45, 45, 45, 45])
    seen = follow(rng, 7, entry, lambda t, _: phi[t], lambda t, _: 0.8, marked_on_entry=True)
    return Workload(frame(seen), "cjs", "phi ~ time; p ~ time")


def geese(rng: np.random.Generator, scale: float) -> Workload:
    phi, p = np.array([0.65, 0.68, 0.67]), np.array([0.47, 0.41, 0.34])
    entry = rng.integers(0, 6, round(21_435 * scale))
    movement: dict[str, Any] = {"shares": [0.25, 0.5, 0.25], "moves": MOVES}
    seen = follow(rng, 6, entry, lambda _, s: phi[s], lambda _, s: p[s], marked_on_entry=True, **movement)
    table = frame(seen, "0123").groupby("ch").size().reset_index(name="freq")
    return Workload(table, "cjs", "phi ~ state; p ~ state")


def cjs(rng: np.random.Generator, scale: float) -> Workload:
    n, k = round(20_000 * scale), 15
    mass, male = rng.normal(size=n).round(3), rng.random(n) < 0.5
    phi, p = rng.normal(0.9, 0.3, k), rng.normal(0, 0.4, k)
    seen = follow(
        rng,
        k,
        rng.integers(0, k - 1, n),
        lambda t, _: expit(phi[t] + 0.4 * mass - 0.3 * male),
        lambda t, _: expit(p[t] - 0.3 * mass),
        marked_on_entry=True,
    )
    table = frame(seen, sex=np.where(male, "M", "F"), mass=mass)
    return Workload(table, "cjs", "phi ~ time + sex + mass; p ~ time + mass")


def huggins(rng: np.random.Generator, scale: float) -> Workload:
    n, k = round(10_000 * scale), 8
    mass, seen = rng.normal(size=n).round(3), np.zeros((n, k), int)
    for t, level in enumerate(rng.normal(-1.2, 0.3, k)):
        seen[:, t] = rng.random(n) < expit(level + 0.5 * mass + 0.4 * seen.any(axis=1))
    return Workload(frame(seen, mass=mass), "closed", "p ~ time + mass + c", {"likelihood": "conditional"})


def popan(rng: np.random.Generator, scale: float) -> Workload:
    k = 20
    shares, phi = rng.dirichlet([60] + [12] * (k - 1)), expit(rng.normal(1.2, 0.3, k))
    seen = follow(rng, k, rng.choice(k, round(10_000 * scale), p=shares), lambda t, _: phi[t], lambda t, _: 0.4)
    return Workload(frame(seen), "popan", "phi ~ time; entry ~ time")


def multistate(rng: np.random.Generator, scale: float) -> Workload:
    n, k = round(3_000 * scale), 10
    mass, phi, p = rng.normal(size=n).round(3), np.array([1.2, 0.8, 0.5]), expit(np.array([0.4, -0.2, 0]))
    seen = follow(
        rng,
        k,
        rng.integers(0, k - 1, n),
        lambda _, state: expit(phi[state] + 0.4 * mass),
        lambda _, state: p[state],
        marked_on_entry=True,
        shares=np.full(3, 1 / 3),
        moves=MOVES,
    )
    return Workload(frame(seen, "0ABC", mass=mass), "cjs", "phi ~ state + mass; p ~ state")


def newts(rng: np.random.Generator, scale: float) -> Workload:
    """Breeding seasons up to 2013, with a second kind of pond from 2010; a smaller scale has fewer."""
    periods = [20] * 11 + [21] if scale >= 1 else [10] * 5
    years, n = list(range(2014 - len(periods), 2014)), 107
    recruited = rng.choice(years, n, p=rng.dirichlet([40] + [15] * (len(years) - 1)))
    last = recruited + rng.geometric(1 - 0.82, n) - 1
    seasons = [
        season(rng, k, (recruited <= year) & (year <= last), year >= 2010)
        for year, k in zip(years, periods, strict=True)
    ]
    formulas = (
        "recruitment ~ period; arrival ~ Time:period; phi ~ Time:period; "
        "p ~ period:state; psi ~ period:state:tostate; alpha ~ period"
    )
    fixed = {
        "alpha": {"period < 2010 and state == 'B'": 0},
        "psi": {"period < 2010 and state == 'A' and tostate == 'B'": 0},
    }
    options = {"links": {"arrival": "cumulative"}, "fixed": fixed}
    return Workload(
        frame(np.hstack(seasons), "0AB"), "stopover", formulas, options, {"periods": periods, "times": years}
    )


def season(rng: np.random.Generator, k: int, attending: np.ndarray, two_ponds: bool) -> np.ndarray:
    progress = np.arange(k) / k
    arrived, stays = expit(-3 + rng.uniform(10, 16) * progress), expit(5 - rng.uniform(5, 8) * progress)
    arrival = rng.choice(k, len(attending), p=np.diff(arrived, prepend=0) / arrived[-1])
    p = rng.uniform(0.3, 0.6, 2)
    movement: dict[str, Any] = {"shares": [0.5, 0.5], "moves": [[0.83, 0.17], [0.11, 0.89]]} if two_ponds else {}
    return follow(rng, k, np.where(attending, arrival, k), lambda t, _: stays[t], lambda _, s: p[s], **movement)


def small_closed(seed: int = 5) -> Workload:
    """About 44 animals caught in two states on six occasions, the size of Worthington et al. (2018)."""
    rng, p = np.random.default_rng(seed), np.array([0.45, 0.25])
    movement: dict[str, Any] = {"shares": [0.5, 0.5], "moves": [[0.8, 0.2], [0.3, 0.7]]}
    seen = follow(rng, 6, np.zeros(48, int), lambda t, _: 1, lambda _, state: p[state], **movement)
    return Workload(frame(seen, "0AB"), "closed", "p ~ state")


MAKERS = {make.__name__: make for make in (dipper, geese, cjs, huggins, popan, multistate, newts)}


def workload(name: str, scale: float = 1, folder: Path | None = None, seed: int = 1) -> Workload:
    """A workload with `scale` times its usual number of animals, or with its file from `folder`."""
    rng = np.random.default_rng([seed, list(MAKERS).index(name)])
    if folder is None or name not in FILES:
        return MAKERS[name](rng, scale)
    model = MAKERS[name](rng, 1)
    table = pd.read_csv(folder / FILES[name], dtype={"ch": str})
    return Workload(table, model.family, model.formulas, model.options, model.read)
