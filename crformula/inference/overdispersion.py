"""Five estimates of c-hat, the factor by which counts of histories vary more than a fit allows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from crformula.data.sample import Sample
from crformula.engine.threads import one_blas_thread
from crformula.errors import DataError
from crformula.inference.bootstrap import count_failures
from crformula.inference.findings import require_bounded_size
from crformula.inference.fit import Fit
from crformula.inference.history_cells import HistoryCells, cohorts, groups_of_rows
from crformula.inference.parallel import require_count, root_seed, run_all, stream
from crformula.inference.refit import refit, warm_start
from crformula.inference.risk_cells import RiskCells
from crformula.inference.two_way import LEAST_EXPECTED
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.objective import Likelihood
from crformula.likelihood.simulation import Seed, draw
from crformula.quantities.quantity import By

# Cochran's rule: chi-squared holds if this share of the cells are well filled.
LEAST_FILLED = 0.8
# Fletcher's divisor is near 1 unless rare histories are in excess, or are all that there is.
MOST_CORRECTION = 1.5
# The median c-hat is sought up to each of these in turn, times the bootstrap's.
SEARCH_LIMITS = (2, 6)
LEAST_SIMULATIONS = 20
NO_DF = "no estimate: the model leaves no degrees of freedom"


class Row(NamedTuple):
    statistic: float
    df: float
    c_hat: float
    note: str = ""


def overdispersion(fit: Fit, by: By, n: int, seed: Seed, n_jobs: int | None) -> pd.DataFrame:
    """The table of `CaptureResults.overdispersion`."""
    model, solution = fit.model, fit.solution
    if n != 0 and require_count(n, "n") < LEAST_SIMULATIONS:
        raise ValueError(f"n is {n}, but c-hat needs {LEAST_SIMULATIONS} simulations at least; 200 is usual.")
    group_of_row = groups_of_rows(model, [by] if isinstance(by, str) else list(by or ()))
    # Histories are taken given the number caught, which is all that the population sizes explain.
    npar = solution.identification.rank - (len(solution.theta) - model.designs.n_formula)
    npar += round(sum(fit.random_terms.spent.values()))
    with one_blas_thread():
        cells = _cells(model, model.sample, group_of_row)
        rows = _from_counts(cells, solution.theta, npar)
    if n:
        require_bounded_size(fit)
        start = warm_start(fit.likelihood, solution)
        simulation = _Simulation(fit.likelihood, solution.theta, start, group_of_row, npar, root_seed(seed))
        rows |= _from_simulations(simulation, rows["deviance"], n, n_jobs)
    table = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="method"), columns=Row._fields)
    if not solution.converged:
        table["note"] = "the fit did not converge"
    return table if table["note"].any() else table.drop(columns="note")


def _cells(model: HistoryModel, sample: Sample, group_of_row: np.ndarray) -> HistoryCells | RiskCells:
    return (RiskCells if model.family.is_watched else HistoryCells)(model, sample, group_of_row)


def _deviance(cells: HistoryCells | RiskCells, log_expected: np.ndarray, npar: int) -> Row:
    """2 sum O log(O / E). As in MARK, only the histories that were observed count towards its df."""
    statistic = max(2 * float(cells.observed @ (np.log(cells.observed) - log_expected)), 0.0)
    df = len(cells.observed) - cells.n_given - npar
    return Row(statistic, df, statistic / df) if df > 0 else Row(statistic, 0, np.nan, NO_DF)


def _from_counts(cells: HistoryCells | RiskCells, theta: np.ndarray, npar: int) -> dict[str, Row]:
    """The deviance, and Pearson's and Fletcher's statistics over all N possible cells.

    With G counts given, Fletcher's (2012) estimate in its multinomial form (Afroz, Parry and Fletcher 2020) is::

        X2 / (N - G - npar) / (1 + s),      s = sum((O - E) / E) / (N - G)

    An empty cell adds E to X2 and -1 to the sum, so neither needs them listed.
    """
    observed, log_expected, n_cells = cells.observed, cells.log_expected(theta), cells.n_possible(theta)
    deviance = _deviance(cells, log_expected, npar)
    with np.errstate(over="ignore"):
        ratios = observed * np.exp(-log_expected)
        pearson = max(float(observed @ ratios - observed.sum()), 0.0)
    n_free = n_cells - cells.n_given
    df = n_free - npar
    if np.mean(log_expected >= np.log(LEAST_EXPECTED)) * len(observed) < LEAST_FILLED * n_cells:
        sparse_note = "unreliable: too many histories are rare"
        deviance = deviance._replace(note=deviance.note or sparse_note)
    else:
        sparse_note = ""
    if not np.isfinite(pearson + df):
        missing = Row(np.nan, np.nan, np.nan, "no estimate: the histories are too long")
    elif df <= 0 or ratios.sum() <= cells.n_given:
        missing = Row(pearson, 0, np.nan, NO_DF)
    else:
        correction = (ratios.sum() - cells.n_given) / n_free
        doubt = _doubt_about_fletcher(observed, ratios, correction)
        fletcher = Row(pearson / correction, df, pearson / correction / df, doubt)
        return {"deviance": deviance, "pearson": Row(pearson, df, pearson / df, sparse_note), "fletcher": fletcher}
    return {"deviance": deviance, "pearson": missing, "fletcher": missing}


def _doubt_about_fletcher(observed: np.ndarray, ratios: np.ndarray, correction: float) -> str:
    """It is close to the mean of O weighted by O / E, so very unlikely histories, each seen once, pull it to 1."""
    if ratios.max() > ratios.sum() / 2 and observed[ratios.argmax()] / ratios.max() < LEAST_EXPECTED:
        return "unreliable: one rare history decides it"
    if not 1 / MOST_CORRECTION < correction < MOST_CORRECTION:
        return "unreliable: rare histories pull it towards 1"
    return ""


@dataclass
class _Simulation:
    """The deviance of data simulated with a given c, and refitted. Each replicate has its own random stream."""

    likelihood: Likelihood
    theta: np.ndarray
    start: np.ndarray
    group_of_row: np.ndarray
    npar: int
    root: int

    def __call__(self, task: tuple[int, float]) -> Row | str:
        replicate, c = task
        model, rng = self.likelihood.model, stream(self.root, replicate)
        try:
            sample = draw(model, self.theta, rng)[0]
            if c > 1:
                sample = in_clusters(sample, cohorts(model, sample, self.group_of_row), c, rng)
            theta = refit(self.likelihood, sample, self.start).theta
            cells = _cells(model, sample, self.group_of_row)
            return _deviance(cells, cells.log_expected(theta), self.npar)
        except DataError as error:
            return str(error)


def in_clusters(sample: Sample, cohort: np.ndarray, c: float, rng: np.random.Generator) -> Sample:
    """Cohorts of the same sizes, in which animals share their histories, so that counts vary c times as much.

    Clusters hold k or k + 1 animals, in such shares that an animal's own cluster holds c on average.
    """
    k = int(c)
    # Of clusters; the larger ones hold c - k of the animals.
    share_larger = (c - k) / (k + 1) / ((c - k) / (k + 1) + (1 - c + k) / k)
    freq = np.zeros(len(sample.freq))
    for at in range(cohort.max() + 1):
        rows = np.flatnonzero(cohort == at)
        animals = rng.permutation(np.repeat(rows, sample.freq[rows].astype(int)))
        ends = np.minimum(np.cumsum(k + (rng.random(len(animals)) < share_larger)), len(animals))
        np.add.at(freq, animals, np.diff(ends, prepend=0))
    return sample.reweighted(freq).take(np.flatnonzero(freq))


def _from_simulations(simulation: _Simulation, deviance: Row, n: int, n_jobs: int | None) -> dict[str, Row]:
    """The deviance over its mean in simulations; and the c at which half of them have a larger deviance / df."""
    levels: list[float] = []
    outcomes: list[Row | str] = []

    def simulate(more: np.ndarray, title: str) -> None:
        outcomes.extend(run_all(simulation, list(enumerate(more.tolist(), len(levels))), n_jobs, title))
        levels.extend(more)

    simulate(np.ones(n), "bootstrap c-hat")
    count_failures(outcomes, "simulations")
    mean = float(np.mean([row.statistic for row in outcomes if isinstance(row, Row)]))
    # A saturated model fits every sample exactly, and the ratio would be noise.
    if mean < 1e-4:
        return dict.fromkeys(("bootstrap", "median"), Row(deviance.statistic, 0, np.nan, NO_DF))
    bootstrap = Row(deviance.statistic, mean, deviance.statistic / mean)
    if not deviance.df:
        return {"bootstrap": bootstrap, "median": deviance}
    for times in SEARCH_LIMITS:
        limit = times * max(bootstrap.c_hat, 1)
        simulate(np.geomspace(1, limit, n), "median c-hat")
        fitted = [(c, row) for c, row in zip(levels, outcomes, strict=True) if isinstance(row, Row)]
        # A sample with no df left is more clumped than any that has some.
        exceeds = np.array([not row.df or row.c_hat > deviance.c_hat for _, row in fitted])
        if (median := _even_chance(np.array([c for c, _ in fitted]), exceeds)) < limit:
            break
    count_failures(outcomes[n:], "overdispersed simulations")
    if median >= limit:
        found = Row(np.nan, np.nan, np.nan, f"no estimate: c up to {limit:.3g} does not explain the deviance")
    else:
        found = Row(np.nan, np.nan, median, "" if median > 1 else "at or below 1")
    return {"bootstrap": bootstrap, "median": found}


def _even_chance(c: np.ndarray, exceeds: np.ndarray) -> float:
    """Where a logistic curve in log c crosses a half, from 1 up. A slight ridge keeps it finite at a clean split."""
    design, sign = np.column_stack([np.ones(len(c)), np.log(c)]), np.where(exceeds, 1, -1)

    def loss(coefficients: np.ndarray) -> float:
        return np.logaddexp(0, -sign * (design @ coefficients)).sum() + 1e-4 * coefficients @ coefficients

    intercept, slope = optimize.minimize(loss, np.zeros(2)).x
    if intercept >= 0:
        return 1.0
    return float(np.exp(min(-intercept / slope, 50))) if slope > 0 else np.inf
