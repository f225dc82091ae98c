"""Contingency-table tests of the time-dependent Cormack-Jolly-Seber model."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, logsumexp, ndtri_exp

from crformula.api.captures import Captures
from crformula.api.reading import read
from crformula.errors import DataError, DataWarning, EstimationWarning, listing, suggest, warn
from crformula.inference.jolly_seber import Sightings

_TESTS = ("3.SR", "3.SM", "2.CT", "2.CL")
# An expected count below this makes a table sparse.
_SPARSE = 2
# A fractional covariate with more values than this is a measurement, not a grouping.
_MOST_LEVELS = 12


class _Result(NamedTuple):
    statistic: float
    df: int
    pvalue: float
    signed: float
    method: str


def gof_tests(data: Any, by: str | Sequence[str] | None = None, *, components: bool = False) -> pd.DataFrame:
    """Test whether all marked animals share each occasion's survival and capture probability.

    Parameters
    ----------
    data
        `Captures`, or a DataFrame that `read` accepts.
    by
        A covariate, or several, whose groups are tested apart.
    components
        Give the result of each occasion's table in place of their sums.

    Returns
    -------
    DataFrame
        Rows ``3.SR``, ``3.SM``, ``2.CT``, ``2.CL`` and ``overall``; columns ``statistic``, ``df`` and
        ``pvalue``, which is 1 where there was nothing to test. `by` adds an outer level to the index,
        with a block for each group and their ``total``. The overall statistic over its df estimates c-hat.

        With `components`, a row for each test and occasion, and two more columns. ``method`` is
        ``chi-squared``, ``Fisher`` or ``none``. ``signed`` is a normal deviate, which is positive for
        transience in 3.SR and for trap shyness in 2.CT.

    Notes
    -----
    Each occasion gives up to four tables of two rows.

    - 3.SR: of the animals released, the old against the newly marked, by whether caught again.
    - 3.SM: of those caught again, the old against the newly marked, by when.
    - 2.CT: of the animals caught both earlier and later, those missed now against those caught now
      (new animals too), by whether they were caught on the very next occasion.
    - 2.CL: the same two rows, less those caught on the very next occasion, by when.

    As in R2ucare, columns are merged from the ends inwards until every expected count is 2 or more.
    A table that is still sparse at two columns gets Fisher's exact test, and its statistic is the
    chi-squared value with that p-value.

    States are pooled, and each primary period counts as one occasion. An occasion on which no animal
    was sampled is skipped. A marked animal that was not sampled when others were is left out.
    """
    data = read(data)
    sightings = Sightings.of(data)
    sightings.require_occasions(3, "The goodness-of-fit tests need")
    if (data._freq % 1).any():
        warn(
            "Some frequencies are not whole numbers. The p-values take them for counts of animals, "
            "and a sparse table that holds one gets Pearson's test in place of Fisher's.",
            DataWarning,
        )
    groups = {"": np.arange(len(data._freq))} if by is None else _groups(data, by)
    tables = {name: _components(_comparable(sightings.take(rows), name)) for name, rows in groups.items()}
    everything = pd.concat(tables.values())
    if not everything["df"].any():
        warn(
            "Too few animals were recaptured to form any test, so these p-values say nothing about fit.",
            EstimationWarning,
        )
    if not components:
        tables = {name: _sums(table) for name, table in tables.items()}
    if by is None:
        return tables[""]
    if not components:
        tables["(total)" if "total" in tables else "total"] = _sums(everything)
    return pd.concat(tables, names=[by if isinstance(by, str) else ":".join(by)])


def _groups(data: Captures, by: str | Sequence[str]) -> dict[Any, np.ndarray]:
    """The rows of each group, in the order of the covariates' levels."""
    names = list(by) if isinstance(by, list | tuple) else [by]
    if not names:
        raise DataError("by= names no covariate. Leave it out to test all the animals together.")
    columns = {}
    for name in names:
        if not isinstance(name, str) or name not in data._covariates:
            raise DataError(f"by={name!r} is not a covariate of animals. {suggest(name, data._covariates)}")
        values = data._covariates[name]
        column = pd.Categorical(values, categories=data._levels.get(name))
        if column.isna().any():
            raise DataError(
                f"'{name}' is missing at {data._describe(int(column.isna().argmax()))}, so that animal "
                "has no group. Give such animals a label of their own, or drop them."
            )
        if values.dtype.kind == "f" and (values % 1).any() and len(column.categories) > _MOST_LEVELS:
            raise DataError(
                f"'{name}' is a measurement with {len(column.categories)} values. "
                "Cut it into a few classes, for example with pandas.qcut, and pass those as by=."
            )
        columns[name] = column
    return {
        key[0] if len(key) == 1 else ":".join(map(str, key)): rows.index.to_numpy()
        for key, rows in pd.DataFrame(columns).groupby(list(columns), observed=True)
    }


def _comparable(sightings: Sightings, group: object) -> Sightings:
    """The animals and occasions on which every marked animal had the same chance of capture."""
    sampled = sightings.caught.any(axis=0) | ~sightings.unsampled.any(axis=0)
    sightings = sightings.take(occasions=sampled)
    caught = sightings.caught
    at_large = (caught.cumsum(axis=1) > caught) & ~sightings.removed
    excused = at_large & sightings.unsampled
    unequal = excused & (at_large & ~excused).any(axis=0)
    if not unequal.any():
        return sightings
    left_out = unequal.any(axis=1)
    warn(
        f"The tests leave out {sightings.freq[left_out].sum():g} of {sightings.freq.sum():g} animals"
        f"{'' if group == '' else f' in group {group}'}, which were not sampled ('.') at {sightings.step} "
        f"{listing(sightings.labels[unequal.any(axis=0)])} when other marked animals were. "
        "If they are a group with its own schedule, pass by= to test it apart.",
        DataWarning,
    )
    return sightings.take(~left_out)


def _components(sightings: Sightings) -> pd.DataFrame:
    tests, occasions, results = [], [], []
    for test, occasion, table in _tables(sightings):
        result = _independence(_pooled(table))
        tests.append(test)
        occasions.append(occasion)
        results.append(result if test in ("3.SR", "2.CT") else result._replace(signed=np.nan))
    index = pd.MultiIndex.from_arrays([tests, sightings.labels[occasions]], names=["test", sightings.step])
    frame = pd.DataFrame(results, index=index, columns=_Result._fields)
    return frame.astype({"statistic": float, "df": int, "pvalue": float, "signed": float})


def _tables(sightings: Sightings) -> Iterator[tuple[str, int, np.ndarray]]:
    """Each test's table on each occasion that has one."""
    k = len(sightings.labels)
    old, new = sightings.releases()
    by_marking = np.stack([old, new], axis=1)
    for t in range(1, k - 1):
        yield "3.SR", t, np.column_stack([by_marking[t, :, :k].sum(axis=1), by_marking[t, :, k]])
    for t in range(1, k - 1):
        yield "3.SM", t, by_marking[t, :, t + 1 : k]
    released = (old + new)[:, :k]
    by_capture = np.stack([released.cumsum(axis=0)[:-1], released[1:]], axis=1)
    for t in range(1, k - 2):
        later = by_capture[t - 1, :, t + 1 :]
        yield "2.CT", t, np.column_stack([later[:, 0], later[:, 1:].sum(axis=1)])
    for t in range(1, k - 3):
        yield "2.CL", t, by_capture[t - 1, :, t + 2 :]


def _is_sparse(table: np.ndarray) -> bool:
    # Without a division, so that an expected count of exactly 2 cannot round down.
    return bool(table.sum(axis=1).min() * table.sum(axis=0).min() < _SPARSE * table.sum())


def _pooled(table: np.ndarray) -> np.ndarray:
    """Merge the last column into its neighbour, then whichever end is thinner, while the table is sparse."""
    table = table.copy()
    while table.shape[1] > 2 and _is_sparse(table):
        table[:, -2] += table[:, -1]
        table = table[:, :-1]
        if table[:, 0].sum() < table[:, -1].sum():
            # The order of the columns makes no difference to the statistic.
            table = table[:, ::-1]
    return table


def _independence(table: np.ndarray) -> _Result:
    rows, columns = table.sum(axis=1), table.sum(axis=0)
    if len(columns) < 2 or not (rows.all() and columns.all()):
        return _Result(0.0, 0, 1.0, np.nan, "none")
    expected = np.outer(rows, columns) / rows.sum()
    if _is_sparse(table) and not (table % 1).any():
        # From the log, which stays finite where the p-value underflows.
        statistic, method = ndtri_exp(_fisher_log_pvalue(table) - np.log(2)) ** 2, "Fisher"
    else:
        statistic, method = ((table - expected) ** 2 / expected).sum(), "chi-squared"
    df = len(columns) - 1
    signed = np.sign(table[0, 0] - expected[0, 0]) * np.sqrt(statistic) if statistic else 0.0
    return _Result(statistic, df, chdtrc(df, statistic), signed, method)


def _fisher_log_pvalue(table: np.ndarray) -> float:
    """The log of the total probability of the 2 x 2 tables with these margins that are no more likely."""
    (a, b), (c, d) = table
    shift = np.arange(-min(a, d), min(b, c))
    ratios = (b - shift) * (c - shift) / ((a + shift + 1) * (d + shift + 1))
    weights = np.concatenate([[0.0], np.log(ratios).cumsum()])
    # The margin keeps tables that tie with the observed one but for rounding.
    extreme = weights <= weights[int(min(a, d))] + 1e-7
    return float(logsumexp(weights[extreme]) - logsumexp(weights))


def _sums(components: pd.DataFrame) -> pd.DataFrame:
    sums = components[["statistic", "df"]].groupby(level="test").sum().reindex(_TESTS, fill_value=0)
    sums = pd.concat([sums, sums.sum().to_frame("overall").T]).astype({"df": int}).rename_axis("test")
    return sums.assign(pvalue=np.where(sums["df"] > 0, chdtrc(sums["df"].clip(lower=1), sums["statistic"]), 1))
