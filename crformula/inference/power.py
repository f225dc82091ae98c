"""How well a planned survey would do, by simulating and fitting it many times."""

import html
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from crformula.errors import DataError
from crformula.inference.bootstrap import count_failures
from crformula.inference.parallel import require_count, root_seed, run_all, stream
from crformula.likelihood.simulation import Seed


class Trial(NamedTuple):
    """One survey: rows of quantity, truth, estimate, se, lower and upper; and each test's p-value.

    Rows marked `on_average` estimate an expectation, so their truth is the mean over the surveys.
    """

    estimates: pd.DataFrame
    pvalues: dict[str, float]


@dataclass(frozen=True, repr=False)
class Power:
    """The outcome of `power`.

    Attributes
    ----------
    table : DataFrame
        For each quantity: `truth`, `mean`, `bias`, `relative_bias`, `cv` (the standard deviation of
        the errors over the truth), `coverage` with its Monte Carlo error `coverage_se`, and the number
        of surveys `without_interval`, which count as not covering.
    power : Series
        For each hypothesis, the share of all surveys, failed ones too, that rejected it.
    estimates : DataFrame
        Every survey's estimates.
    """

    table: pd.DataFrame
    power: pd.Series
    estimates: pd.DataFrame
    replicates: int
    failed: int

    def _title(self) -> str:
        return f"{self.replicates} simulated surveys, {self.failed} failed"

    def __repr__(self) -> str:
        tests = f"\n\npower to reject\n{self.power.round(3).to_string()}" if len(self.power) else ""
        return f"{self._title()}\n{self.table.round(3).to_string()}{tests}"

    def _repr_html_(self) -> str:
        tests = self.power.round(3).to_frame().to_html() if len(self.power) else ""
        return f"<p>{html.escape(self._title())}</p>{self.table.round(3).to_html()}{tests}"


@dataclass
class _Surveys:
    trial: Callable[[np.random.Generator], Trial]
    root: int

    def __call__(self, replicate: int) -> Trial | str:
        try:
            return self.trial(stream(self.root, replicate))
        except DataError as error:
            return str(error).split(". ")[0]


def run_trials(
    trial: Callable[[np.random.Generator], Trial],
    replicates: int,
    alpha: float,
    seed: Seed,
    n_jobs: int | None,
) -> Power:
    outcomes = run_all(
        _Surveys(trial, root_seed(seed)), range(require_count(replicates, "replicates")), n_jobs, "surveys"
    )
    failed = sum(count_failures(outcomes, "simulated surveys").values())
    trials = {at: outcome for at, outcome in enumerate(outcomes) if isinstance(outcome, Trial)}
    rows = pd.concat([item.estimates.assign(replicate=at) for at, item in trials.items()], ignore_index=True)
    averaged = rows.groupby("quantity")["truth"].transform("mean")
    rows["truth"] = rows["truth"].mask(rows.pop("on_average"), averaged)
    groups = rows.assign(
        error=rows["estimate"] - rows["truth"],
        covered=(rows["lower"] <= rows["truth"] + 1e-6) & (rows["truth"] - 1e-6 <= rows["upper"]),
        missing=rows["upper"].isna(),
    ).groupby("quantity", sort=False)
    truth, bias, coverage = (groups[name].mean() for name in ("truth", "error", "covered"))
    table = pd.DataFrame(
        {
            "truth": truth,
            "mean": groups["estimate"].mean(),
            "bias": bias,
            "relative_bias": bias / truth,
            "cv": groups["error"].std() / truth,
            "coverage": coverage,
            "coverage_se": np.sqrt(coverage * (1 - coverage) / groups.size()),
            "without_interval": groups["missing"].sum(),
        }
    )
    power = (pd.DataFrame([item.pvalues for item in trials.values()]) < alpha).sum() / replicates
    return Power(table, power.rename("power"), rows, replicates, failed)
