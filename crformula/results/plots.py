"""Which table `fit.plot` draws, and along which variable."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crformula import plotting
from crformula.errors import FormulaError, listing, suggest
from crformula.inference.goodness import pooled
from crformula.inference.profile import allowed_drop
from crformula.inference.protocol import By

if TYPE_CHECKING:
    from crformula.results.results import CaptureResults

_ALONG = ("time", "Time", "period", "Period", "Age", "age", "Tenure", "tenure")
# Past this many lines, variables are held at their first value, and the title says which.
MOST_LINES = 8
_RESULTS = ("estimate", "se", "lower", "upper", "note")
_OTHER_NAMES = {"retention": "phi"}


def plot(fit: CaptureResults, what: str, x: str | None, by: By, newdata: Any, alpha: float, ax: Any) -> Any:
    layout = fit._layout
    if what == "gof":
        return plotting.observed_against_expected(
            pooled(layout.summaries(fit._solution.theta, layout.sample), 0)[0], ax
        )
    if what == "profile":
        return _profile(fit, x or ("N" if layout.sizes else layout.names[0]), alpha, ax)
    if what == "abundance":
        table, label, smooth = fit.abundance(by, alpha=alpha), "abundance (animals)", False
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
    fit: CaptureResults, name: str, x: str | None, newdata: Any, alpha: float
) -> tuple[pd.DataFrame, str, str | None, bool]:
    """A parameter's table; over the whole range of a continuous covariate, if that is to be the axis."""
    family = fit._layout.family
    table = fit.predict(name, newdata, alpha=alpha)
    spans = {
        column: np.unique(variable.values[~np.isnan(variable.values)])
        for column, variable in family.animals.variables.items()
        if column in table and variable.levels is None and table[column].nunique() == 1
    }
    if x is None and not any(column in table and table[column].nunique() > 1 for column in _ALONG):
        x = next(iter(spans), None)
    smooth = newdata is None and x in spans
    if smooth and x is not None:
        table = fit.predict(name, {x: np.linspace(spans[x][0], spans[x][-1], 100)}, alpha=alpha)
    elif x in ("time", "period") and x not in table and newdata is None:
        times = fit._estimates("predict", parameter=name, keyed=True).quantity.keys["_occasion"].to_numpy()  # type: ignore[index]
        table = fit.predict(
            name, {x: list(dict.fromkeys(family.vocabulary.occasion_labels(times).get(x, ())))}, alpha=alpha
        )
    meanings = {key: item.parameter.meaning for key, item in (family.derived() | family.parts).items()}
    return table, f"{name} ({meanings[name]})" if name in meanings else name, x, smooth


def _profile(fit: CaptureResults, name: str, alpha: float, ax: Any) -> Any:
    drop = allowed_drop(alpha)
    if name == "N":
        fit._size_profiles.require_sizes()
        if len(fit._layout.sizes) > 1:
            sizes = fit._layout.names[fit._layout.n_formula :]
            raise FormulaError(f"This model has several sizes. Name one in x=: {listing(sizes)}.")
    at = fit._layout.n_formula if name == "N" else fit._coefficient(name)
    size = at - fit._layout.n_formula
    profile = fit._size_profiles.of(size) if size >= 0 else fit._profile_of(at)
    if size < 0:
        ends = [profile.estimate + side * 6 * profile.unit for side in (-1, 1)]
        low, high = (
            limit if np.isfinite(limit := profile.limit(side, 2 * drop)) else end
            for side, end in zip((-1, 1), ends, strict=True)
        )
        grid, values = profile.curve(low, high)
    else:
        caught, (least, _) = fit._size_profiles.caught[size], fit._size_profiles.ends(size)
        most = np.log(30 * caught)
        low, high = (
            max(profile.limit(-1, 2 * drop, least), least),
            min(profile.limit(1, 2 * drop, most), most),
        )
        grid, values = profile.curve(min(low, high - 1), high, 60)
        grid, name = caught + np.exp(grid), name.replace(".log_unseen", "")
    return plotting.profile(grid, fit.llf - values, drop, name, f"{1 - alpha:.0%}", ax)
