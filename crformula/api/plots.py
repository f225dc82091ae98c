"""Which table `fit.plot` draws, and along which variable."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from crformula import plotting
from crformula.errors import FormulaError, listing, suggest
from crformula.inference.fit import Fit
from crformula.inference.goodness import pooled
from crformula.inference.profile import allowed_drop
from crformula.quantities.abundance import abundance
from crformula.quantities.prediction import predict
from crformula.quantities.quantity import By
from crformula.quantities.summaries import observed_and_expected

_ALONG = ("time", "Time", "period", "Period", "Age", "age", "Tenure", "tenure")
# Past this many lines, variables are held at their first value, and the title says which.
MOST_LINES = 8
_RESULTS = ("estimate", "se", "lower", "upper", "note")
_OTHER_NAMES = {"retention": "phi"}


def plot(fit: Fit, what: str, x: str | None, by: By, newdata: Any, alpha: float, ax: Any) -> Any:
    model = fit.model
    if what == "gof":
        return plotting.observed_against_expected(
            pooled(observed_and_expected(model, fit.solution.theta, model.sample), 0)[0], ax
        )
    if what == "profile":
        return _profile(fit, x or ("N" if model.sizes else model.designs.names[0]), alpha, ax)
    if what == "abundance":
        table, label, smooth = fit.table(abundance(model, by), alpha), "abundance (animals)", False
    else:
        table, label, x, smooth = _parameter(fit, _OTHER_NAMES.get(what, what), x, newdata, alpha)
    variables = [name for name in table if name not in _RESULTS]
    if x is not None and x not in variables:
        raise FormulaError(f"{what} does not vary with '{x}'. {suggest(x, variables)}")
    varying = [name for name in variables if table[name].nunique() > 1]
    x = x or next((name for name in (*_ALONG, *varying) if name in varying), None)
    series: list[str] = []
    for name in varying:
        known = [x, *series]
        if name != x and table.groupby(known)[name].nunique().max() > 1:
            series.append(name)
    steady = table.drop(columns=[*_RESULTS, *varying, x], errors="ignore").select_dtypes("number")
    held = [f"{name} = {steady[name].iloc[0]:.4g}" for name in steady]
    while len(series) > 1 and table.groupby(series).ngroups > MOST_LINES:
        name = max(series, key=lambda column: table[column].nunique())
        series.remove(name)
        held.append(f"{name} = {table[name].iloc[0]}")
        table = table[table[name] == table[name].iloc[0]]
    is_curve = smooth or (x is not None and pd.api.types.is_numeric_dtype(table[x]) and table[x].nunique() > 2)
    return plotting.estimates(table, x, series, f"{label}, with {1 - alpha:.0%} limits", is_curve, ", ".join(held), ax)


def _parameter(
    fit: Fit, name: str, x: str | None, newdata: Any, alpha: float
) -> tuple[pd.DataFrame, str, str | None, bool]:
    """A parameter's table; over the whole range of a continuous covariate, if that is to be the axis."""
    family = fit.model.family
    table = fit.table(predict(fit.model, name, newdata), alpha)
    spans = {
        column: np.unique(variable.values[~np.isnan(variable.values)])
        for column, variable in family.animals.variables.items()
        if column in table and variable.levels is None and table[column].nunique() == 1
    }
    if x in family.study.keyed and x in table and pd.api.types.is_numeric_dtype(table[x]):
        spans[x] = np.unique(table[x])
    if x is None and not any(column in table and table[column].nunique() > 1 for column in _ALONG):
        x = next(iter(spans), None)
    smooth = newdata is None and x in spans
    if smooth and x is not None:
        table = fit.table(predict(fit.model, name, {x: np.linspace(spans[x][0], spans[x][-1], 100)}), alpha)
    elif x in ("time", "period") and x not in table and newdata is None:
        times = predict(fit.model, name, keyed=True).keys["_occasion"].to_numpy()  # type: ignore[index]
        labels = family.vocabulary.occasion_labels(times).get(x, ())
        table = fit.table(predict(fit.model, name, {x: list(dict.fromkeys(labels))}), alpha)
    meanings = {key: item.parameter.meaning for key, item in (family.derived() | family.all_parts).items()}
    return table, f"{name} ({meanings[name]})" if name in meanings else name, x, smooth


def _profile(fit: Fit, name: str, alpha: float, ax: Any) -> Any:
    drop = allowed_drop(alpha)
    # A population goes by the name of its own coefficient, also where a formula for f0 leaves it none.
    sizes = [f"N.{label}" for label in fit.model.sizes.names]
    if name == "N":
        fit.size_profiles.require_sizes()
        if len(sizes) > 1:
            raise FormulaError(f"This model has several sizes. Name one in x=: {listing(sizes)}.")
        sizes = ["N"]
    if name not in sizes:
        profile = fit.profile_of(fit.coefficient(name))
        ends = [profile.estimate + side * 6 * profile.unit for side in (-1, 1)]
        low, high = (
            limit if np.isfinite(limit := profile.limit(side, 2 * drop)) else end
            for side, end in zip((-1, 1), ends, strict=True)
        )
        grid, values = profile.curve(low, high)
    else:
        size = sizes.index(name)
        profile = fit.size_profiles.of(size)
        caught, (least, _) = fit.size_profiles.caught[size], fit.size_profiles.ends(size)
        most = np.log(30 * caught)
        low, high = (
            max(profile.limit(-1, 2 * drop, least), least),
            min(profile.limit(1, 2 * drop, most), most),
        )
        grid, values = profile.curve(min(low, high - 1), high, 60)
        grid, name = caught + np.exp(grid), name.replace(".log_unseen", "")
    return plotting.profile(grid, fit.solution.llf - values, drop, name, f"{1 - alpha:.0%}", ax)
