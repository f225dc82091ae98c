"""Pearson's chi-squared, judged against data simulated from the fit."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from crformula import plotting
from crformula.errors import DataError
from crformula.inference.bootstrap import count_failures
from crformula.inference.parallel import require_count, root_seed, run_all
from crformula.inference.refit import refit, warm_start
from crformula.inference.resampling import Kind, Replicator
from crformula.likelihood.fitting import Solution
from crformula.likelihood.objective import Likelihood
from crformula.likelihood.simulation import Seed
from crformula.quantities.summaries import observed_and_expected

IMPOSSIBLE = 1e-9


@dataclass(frozen=True, repr=False)
class GoodnessOfFit:
    """`c_hat` is the statistic over its mean in the `simulated` data; `histories` has each history's fit."""

    statistic: float
    pvalue: float
    c_hat: float
    table: pd.DataFrame
    histories: pd.DataFrame
    simulated: np.ndarray = field(compare=False)
    failed: int = 0

    def plot(self, ax: Any = None) -> Any:
        """Observed against expected counts, on a matplotlib `Axes`."""
        return plotting.observed_against_expected(self.table, ax)

    def __repr__(self) -> str:
        return (
            f"<Pearson chi-squared {self.statistic:.2f} on {len(self.table)} cells: p = {self.pvalue:.3f}, "
            f"c-hat = {self.c_hat:.2f}, from {len(self.simulated)} simulations ({self.failed} failed)>"
        )


def _statistic(counts: pd.DataFrame, cell: np.ndarray) -> float:
    observed, expected = (np.bincount(cell, counts[name].to_numpy()) for name in ("observed", "expected"))
    return float(((observed - expected) ** 2 / np.maximum(expected, IMPOSSIBLE)).sum())


def pooled(counts: pd.DataFrame, least: float) -> tuple[pd.DataFrame, np.ndarray]:
    """The table with each release's small cells joined, and the cell that each count went to."""
    small = counts["expected"] < least
    if (counts["count"] == "died").any():
        return _summed(counts, _runs_of_intervals(counts, least))
    labels = counts[["count", "release", "next"]].copy()
    labels.loc[small, "next"] = "pooled"
    labels.loc[small & (labels["count"] == "never again"), "count"] = "next caught"
    if (counts["count"] == "found dead").any():
        labels.loc[small, "count"] = "rare encounters"
    return _summed(counts, labels)


def _runs_of_intervals(counts: pd.DataFrame, least: float) -> pd.DataFrame:
    """Labels that join the intervals of known fates, one after another, until enough deaths are expected in them."""
    deaths, firsts, total = counts[counts["count"] == "died"], [0], 0.0
    for at, expected in enumerate(deaths["expected"]):
        if total >= least and at:
            firsts.append(at)
            total = 0.0
        total += expected
    if total < least and len(firsts) > 1:
        firsts.pop()
    lengths, names = np.diff([*firsts, len(deaths)]), deaths["release"].to_numpy()
    ends = {"release": names[firsts], "next": names[np.cumsum(lengths) - 1]}
    return counts[["count"]].assign(**{name: np.tile(np.repeat(end, lengths), 2) for name, end in ends.items()})


def _summed(counts: pd.DataFrame, labels: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    groups = counts[["observed", "expected"]].groupby([labels[name] for name in labels], sort=False)
    table = groups.sum().reset_index()
    table = table[(table["expected"] > IMPOSSIBLE) | (table["observed"] > IMPOSSIBLE)].reset_index(drop=True)
    table["residual"] = (table["observed"] - table["expected"]) / np.sqrt(table["expected"].clip(lower=IMPOSSIBLE))
    return table, groups.ngroup().to_numpy()


@dataclass
class _Simulation:
    replicator: Replicator
    cell: np.ndarray

    def __call__(self, replicate: int) -> float | str:
        likelihood = self.replicator.likelihood
        try:
            sample = self.replicator.sample(replicate)
            return _statistic(
                observed_and_expected(likelihood.model, refit(likelihood, sample, self.replicator.start).theta, sample),
                self.cell,
            )
        except DataError as error:
            return str(error)


def goodness_of_fit(
    likelihood: Likelihood,
    solution: Solution,
    histories: pd.DataFrame,
    n: int,
    least: float,
    seed: Seed,
    n_jobs: int | None,
) -> GoodnessOfFit:
    counts = observed_and_expected(likelihood.model, solution.theta, likelihood.sample)
    table, cell = pooled(counts, least)
    replicator = Replicator(
        likelihood, solution.theta, warm_start(likelihood, solution), Kind.PARAMETRIC, root_seed(seed)
    )
    outcomes = run_all(_Simulation(replicator, cell), range(require_count(n, "n")), n_jobs, "goodness of fit")
    failed = sum(count_failures(outcomes, "simulations").values())
    simulated, statistic = (
        np.array([value for value in outcomes if not isinstance(value, str)]),
        _statistic(counts, cell),
    )
    pvalue = (1 + int((simulated >= statistic - 1e-6).sum())) / (1 + len(simulated))
    # A saturated model fits every sample exactly, and the ratio would be noise.
    c_hat = float(statistic / simulated.mean()) if simulated.mean() > 1e-6 else np.nan
    return GoodnessOfFit(statistic, pvalue, c_hat, table, histories, simulated, failed)
