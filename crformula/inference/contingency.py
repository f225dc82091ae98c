"""Contingency-table tests of the time-dependent Cormack-Jolly-Seber model, with states or without."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from crformula.data.study import Study
from crformula.errors import DataError, DataWarning, EstimationWarning, listing, suggest, warn
from crformula.inference.jolly_seber import Sightings
from crformula.inference.state_tests import STATE_TESTS, Component, StateSightings, state_components, state_sightings
from crformula.inference.two_way import TableTest, added, independence, pooled_from_ends

_TESTS = ("3.SR", "3.SM", "2.CT", "2.CL")
# A test says little once more than this share of its df comes from sparse tables.
_MOST_SPARSE = 2 / 3
_LEVEL = 0.05
# A fractional covariate with more values than this is a measurement, not a grouping.
_MOST_LEVELS = 12


def contingency_tests(
    study: Study, by: str | Sequence[str] | None, *, by_state: bool, components: bool, adjusted: bool
) -> pd.DataFrame:
    """The table of `crf.gof_tests` (Burnham et al. 1987; Pradel, Wintrebert and Gimenez 2003)."""
    sightings = state_sightings(study) if by_state else Sightings.of(study)
    sightings.require_occasions(3, "The goodness-of-fit tests need")
    if (study.freq % 1).any():
        warn(
            "Some frequencies are not whole numbers. The p-values take them for counts of animals, "
            "and a sparse table that holds one gets Pearson's test in place of Fisher's.",
            DataWarning,
        )
    groups = {"": np.arange(len(study.freq))} if by is None else _groups(study, by)
    tests = STATE_TESTS if by_state else _TESTS
    kept = {name: _comparable(sightings.take(rows), name) for name, rows in groups.items()}
    found = {name: _components(part) for name, part in kept.items()}
    everything = [component for part in found.values() for component in part]
    _warn_if_sparse(_sums(everything, tests), adjusted)
    if components:
        tables = {name: _component_table(found[name], kept[name]) for name in groups}
    else:
        if by is not None:
            found["(total)" if "total" in found else "total"] = everything
        tables = {name: _sum_table(_sums(part, tests), adjusted) for name, part in found.items()}
    table = tables[""] if by is None else pd.concat(tables, names=[by if isinstance(by, str) else ":".join(by)])
    return _in_own_order(table) if components and by_state else table


def _groups(study: Study, by: str | Sequence[str]) -> dict[Any, np.ndarray]:
    """The rows of each group, in the order of the covariates' levels."""
    names = list(by) if isinstance(by, list | tuple) else [by]
    if not names:
        raise DataError("by= names no covariate. Leave it out to test all the animals together.")
    columns = {}
    for name in names:
        if not isinstance(name, str) or name not in study.covariates:
            raise DataError(f"by={name!r} is not a covariate of animals. {suggest(name, study.covariates)}")
        values = study.covariates[name]
        column = pd.Categorical(values, categories=study.levels.get(name))
        if column.isna().any():
            raise DataError(
                f"'{name}' is missing at {study.describe(int(column.isna().argmax()))}, so that animal "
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


def _components(sightings: Sightings) -> list[Component]:
    if isinstance(sightings, StateSightings):
        return state_components(sightings)
    found = []
    for test, occasion, table in _tables(sightings):
        result = independence(pooled_from_ends(table))
        found.append(Component(test, occasion, result if test in ("3.SR", "2.CT") else result.unsigned()))
    return found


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


def _sums(components: list[Component], tests: Sequence[str]) -> dict[str, TableTest]:
    sums = {test: added(item.result for item in components if item.test == test) for test in tests}
    return sums | {"overall": added(sums.values())}


def _warn_if_sparse(sums: dict[str, TableTest], adjusted: bool) -> None:
    """Warn if most of the tables are sparse, or if the sparse ones hide a lack of fit."""
    overall, fair = sums["overall"], sums["overall"].adjusted()
    if not fair.df:
        warn(
            "Too few animals were recaptured to form any test, so these p-values say nothing about fit.",
            EstimationWarning,
        )
        return
    advice = f"With adjusted=True the overall p-value is {fair.pvalue:.2g}, and c-hat {fair.statistic / fair.df:.2f}."
    if overall.sparse_df > _MOST_SPARSE * overall.df:
        sparse = [name for name, test in sums.items() if test.sparse_df > _MOST_SPARSE * test.df]
        warn(
            f"The data are too sparse for these tests: {listing(sparse)}. Of the {overall.df} df, {overall.sparse_df} "
            "come from tables that expect fewer than 2 animals in a cell, so a large p-value is no sign of a good fit."
            + ("" if adjusted else f" {advice}"),
            EstimationWarning,
        )
    elif not adjusted and fair.pvalue < _LEVEL <= overall.pvalue:
        warn(
            f"Sparse tables, which can seldom reject, give {overall.sparse_df} of the {overall.df} df and may hide a "
            f"lack of fit. {advice}",
            EstimationWarning,
        )


def _columns(results: Sequence[TableTest], **kinds: type) -> dict[str, np.ndarray]:
    return {name: np.array([getattr(result, name) for result in results], kind) for name, kind in kinds.items()}


def _sum_table(sums: dict[str, TableTest], adjusted: bool) -> pd.DataFrame:
    results = [test.adjusted() if adjusted else test for test in sums.values()]
    columns = _columns(results, statistic=float, df=float if adjusted else int, pvalue=float)
    return pd.DataFrame(columns, index=pd.Index(list(sums), name="test"))


def _component_table(components: list[Component], sightings: Sightings) -> pd.DataFrame:
    labels = {
        "test": [item.test for item in components],
        sightings.step: sightings.labels[[item.occasion for item in components]],
    }
    if isinstance(sightings, StateSightings):
        labels["state"] = [item.state for item in components]
    results = [item.result for item in components]
    columns = _columns(results, statistic=float, df=int, pvalue=float, signed=float, method=str, null_mean=float)
    return pd.DataFrame(columns, index=pd.MultiIndex.from_arrays(list(labels.values()), names=list(labels)))


def _in_own_order(table: pd.DataFrame) -> pd.DataFrame:
    """Tell pandas that the rows are in order, or it warns at every ``.loc[test]``."""
    names = table.index.names
    factors = [pd.factorize(table.index.get_level_values(at), sort=at == len(names) - 2) for at in range(len(names))]
    codes, levels = zip(*factors, strict=True)
    return table.set_axis(pd.MultiIndex(levels, codes, names=names))
