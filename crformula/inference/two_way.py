"""Tests of independence in one two-way table, and the pooling that a sparse table needs first."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, logsumexp, ndtri_exp

# An expected count below this makes a table sparse.
LEAST_EXPECTED = 2


class TableTest(NamedTuple):
    """A test of one table, or the sum of several.

    `null_mean` and `null_variance` are the statistic's if the model holds: df and 2 df, unless the test was
    Fisher's. `sparse_df` counts the degrees of freedom of tables that pooling left sparse.
    """

    statistic: float
    df: float
    signed: float
    method: str
    null_mean: float
    null_variance: float
    sparse_df: float = 0

    @classmethod
    def chi_squared(cls, statistic: float, df: int, sparse: bool) -> "TableTest":
        return cls(statistic, df, np.nan, "chi-squared", df, 2 * df, sparse_df=df if sparse else 0)

    @property
    def pvalue(self) -> float:
        return float(chdtrc(self.df, self.statistic)) if self.df else 1.0

    def unsigned(self) -> "TableTest":
        return self._replace(signed=np.nan)

    def adjusted(self) -> "TableTest":
        """Rescaled to have the mean and variance of a chi-squared, on fractional df (Satterthwaite 1946)."""
        if self.null_variance < 1e-9:
            return NO_TEST
        scale = self.null_variance / (2 * self.null_mean)
        df = self.null_mean / scale
        return self._replace(statistic=self.statistic / scale, df=df, null_mean=df, null_variance=2 * df)


NO_TEST = TableTest(0.0, 0, np.nan, "none", 0.0, 0.0)


def added(tests: Iterable[TableTest]) -> TableTest:
    """The sum of independent tests."""
    made = [test for test in tests if test.df]
    if not made:
        return NO_TEST
    methods = {test.method for test in made}
    return TableTest(
        statistic=sum(test.statistic for test in made),
        df=sum(test.df for test in made),
        signed=np.nan,
        method=methods.pop() if len(methods) == 1 else "both",
        null_mean=sum(test.null_mean for test in made),
        null_variance=sum(test.null_variance for test in made),
        sparse_df=sum(test.sparse_df for test in made),
    )


def is_sparse(table: np.ndarray) -> bool:
    # Without a division, so that an expected count of exactly 2 cannot round down.
    return bool(table.sum(axis=1).min() * table.sum(axis=0).min() < LEAST_EXPECTED * table.sum())


def pooled_from_ends(table: np.ndarray) -> np.ndarray:
    """Merge the last column into its neighbour, then whichever end is thinner, while the table is sparse."""
    table = table.copy()
    while table.shape[1] > 2 and is_sparse(table):
        table[:, -2] += table[:, -1]
        table = table[:, :-1]
        if table[:, 0].sum() < table[:, -1].sum():
            # The order of the columns makes no difference to the statistic.
            table = table[:, ::-1]
    return table


def pooled_by_weakest_cell(table: np.ndarray) -> np.ndarray:
    """While the table is sparse and larger than 2 x 2, merge the row or column of its weakest cell with another."""
    while min(table.shape) >= 2 and max(table.shape) > 2 and is_sparse(table):
        row, column = weakest_cell(table)
        n_rows, n_columns = table.shape
        if n_rows == 2 or (n_columns > 2 and table[row].mean() > table[:, column].mean()):
            table = absorb_thinnest(table.T, column).T
        else:
            table = absorb_thinnest(table, row)
    return table


def weakest_cell(table: np.ndarray, n_rows: int | None = None) -> tuple[int, int]:
    """The cell of the first `n_rows` that expects least under independence; of equals, the first by column."""
    expected = np.outer(table.sum(axis=0), table[:n_rows].sum(axis=1))
    column, row = np.unravel_index(expected.argmin(), expected.shape)
    return int(row), int(column)


def absorb_thinnest(table: np.ndarray, row: int, n_rows: int | None = None) -> np.ndarray:
    """The table after `row` has taken in the thinnest other of the first `n_rows`."""
    totals = table[:n_rows].sum(axis=1)
    totals[row] = np.inf
    other, table = int(totals.argmin()), table.copy()
    table[row] += table[other]
    return np.delete(table, other, axis=0)


def independence(table: np.ndarray) -> TableTest:
    """Pearson's test of a pooled table, or Fisher's if it is 2 x 2 and still sparse."""
    rows, columns = table.sum(axis=1), table.sum(axis=0)
    if min(table.shape) < 2 or not (rows.all() and columns.all()):
        return NO_TEST
    expected = np.outer(rows, columns) / rows.sum()
    if is_sparse(table) and not (table % 1).any():
        test = _fisher(table)
    else:
        df = (len(rows) - 1) * (len(columns) - 1)
        test = TableTest.chi_squared(((table - expected) ** 2 / expected).sum(), df, is_sparse(table))
    signed = np.sign(table[0, 0] - expected[0, 0]) * np.sqrt(test.statistic) if test.statistic else 0.0
    return test._replace(signed=signed)


def _fisher(table: np.ndarray) -> TableTest:
    """The chi-squared value with the p-value of Fisher's test, and its moments over all tables with these margins."""
    (a, b), (c, d) = table
    shift = np.arange(-min(a, d), min(b, c))
    ratios = (b - shift) * (c - shift) / ((a + shift + 1) * (d + shift + 1))
    log_chances = np.concatenate([[0.0], np.log(ratios).cumsum()])
    log_chances -= logsumexp(log_chances)
    # A p-value is the total chance of the tables that are no more likely. The margin keeps ties, despite rounding.
    ascending = np.sort(log_chances)
    totals = np.logaddexp.accumulate(ascending)
    log_pvalues = totals[np.searchsorted(ascending, log_chances + 1e-7) - 1] - totals[-1]
    # From the log, which stays finite where the p-value underflows.
    statistics = ndtri_exp(log_pvalues - np.log(2)) ** 2
    chances = np.exp(log_chances)
    mean = chances @ statistics
    variance = chances @ (statistics - mean) ** 2
    return TableTest(statistics[int(min(a, d))], 1, np.nan, "Fisher", mean, variance, sparse_df=1)
