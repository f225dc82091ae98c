"""Which table `plot` draws, and along which variable."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from crformula import plotting
from crformula.api import matrix_plots
from crformula.errors import FormulaError, listing, suggest
from crformula.inference.criteria import check_c_hat
from crformula.inference.fit import Fit
from crformula.inference.goodness import pooled
from crformula.inference.profile import allowed_drop
from crformula.inference.questions import Questions
from crformula.inference.whole_study import curves_beside
from crformula.quantities.prediction import predict
from crformula.quantities.quantity import By
from crformula.quantities.spans import Span
from crformula.quantities.summaries import observed_and_expected

_ALONG = ("time", "Time", "period", "Period", "Age", "age", "Tenure", "tenure")
# Past this many lines, variables are held at their first value, and the title says which.
MOST_LINES = 8
MOST_BARS = 30
MOST_PANEL_ROWS = 6
LONGEST_LABEL = 36
# Beside `state`, either of these makes a table a matrix.
_MATRIX_COLUMNS = ("tostate", "recorded")
_RESULTS = ("estimate", "se", "lower", "upper", "note")
_OTHER_NAMES = {"retention": "phi"}
OF_ONE_FIT = ("gof", "profile")


@dataclass(frozen=True)
class Request:
    """The arguments of `plot`."""

    what: str
    _: KW_ONLY
    x: str | None
    by: By
    newdata: Any
    start: object
    per: Span | None
    alpha: float
    c_hat: float | None

    def __post_init__(self) -> None:
        if self.start is not None and self.what != "survivorship":
            raise FormulaError(f"start= belongs with 'survivorship', and not with '{self.what}'.")
        if self.per is not None and self.what in ("survivorship", "abundance", "births", *OF_ONE_FIT):
            raise FormulaError(f"per= belongs with a rate such as 'phi', and not with '{self.what}'.")


class _Drawing(NamedTuple):
    """A table, what its estimates are, the variable along the axis if that is settled, and whether it is a grid."""

    table: pd.DataFrame
    label: str
    x: str | None
    smooth: bool = False


class _Arrangement(NamedTuple):
    """The rows to draw, the variable along the axis, those of the lines, the values held, and whether to join."""

    table: pd.DataFrame
    x: str | None
    series: list[str]
    held: list[str]
    is_curve: bool


def of_one_fit(fit: Fit, request: Request, ax: Any) -> Any:
    model = fit.model
    if request.what == "gof":
        counts = observed_and_expected(model, fit.solution.theta, model.sample)
        return plotting.observed_against_expected(pooled(counts, 0)[0], ax)
    name = request.x or ("N" if model.sizes else model.designs.names[0])
    return _profile(fit, name, request.alpha, check_c_hat(1 if request.c_hat is None else request.c_hat), ax)


def estimates(answers: Questions, request: Request, ax: Any) -> Any:
    """One of the tables of a fit, or of a set of models."""
    what = request.what
    draw = {"abundance": _count, "births": _count, "survivorship": _survivorship}.get(what, _parameter)
    drawing = draw(answers, request)
    label = f"{drawing.label}, with {1 - request.alpha:.0%} limits"
    across = next((name for name in _MATRIX_COLUMNS if name in drawing.table), None)
    if across is not None and "state" in drawing.table and request.x not in ("state", across):
        return _matrix(drawing, what, across, label, ax)
    if len(label) > LONGEST_LABEL:
        label = label.replace(", with ", ",\nwith ")
    table, x, series, held, is_curve = _arrange(drawing, what)
    ax = plotting.estimates(table, x, series, label, is_curve, ", ".join(held), ax, joined=what == "survivorship")
    if what == "survivorship" and x == "time":
        curves = curves_beside(answers._asked[0].model.family, table, table["time"].iloc[0])
        if curves is not None:
            plotting.steps(ax, curves, table, series, "Kaplan-Meier")
    return ax


def _arrange(drawing: _Drawing, what: str, panels: Sequence[str] = ()) -> _Arrangement:
    """Choose the variable along the axis, and those that tell lines apart. `panels` are neither."""
    table, x = drawing.table, drawing.x
    variables = [name for name in table if name not in (*_RESULTS, *panels)]
    if x is not None and x not in variables:
        raise FormulaError(f"{what} does not vary with '{x}'. {suggest(x, variables)}")
    varying = [name for name in variables if table[name].nunique() > 1]
    if panels:  # A covariate of moves, such as distance, has one value in each panel.
        varying = [name for name in varying if table.groupby(list(panels))[name].nunique().max() > 1]
    x = x or _axis_among(table[varying])
    series: list[str] = []
    for name in varying:
        if name != x and table.groupby([*panels, x, *series])[name].nunique().max() > 1:
            series.append(name)
    # Each night's rain lies in just one period, but a line along it must not zigzag between periods.
    clock = next((name for name in _ALONG if name in varying), None)
    if clock and not {x, *series} & set(_ALONG) and table.groupby(clock)[x].nunique().max() > 1:
        series.append(clock)
    numbers = table[variables].select_dtypes("number")
    held = [f"{name} = {table[name].iloc[0]:.4g}" for name in numbers if name != x and table[name].nunique() <= 1]
    while len(series) > 1 and table.groupby(series).ngroups > MOST_LINES:
        name = max(series, key=lambda column: table[column].nunique())
        series.remove(name)
        held.append(f"{name} = {table[name].iloc[0]}")
        table = table[table[name] == table[name].iloc[0]]
    is_curve = drawing.smooth or (x in numbers and table[x].nunique() > 2)
    # Dates are labels, but bars for hundreds of days would run together.
    is_curve = is_curve or (x == "time" and table[x].nunique() > MOST_BARS)
    return _Arrangement(table, x, series, held, is_curve)


def _axis_among(variables: pd.DataFrame) -> str | None:
    """Time, or else the first. A number that would need a line for each of its many values takes that place."""
    x = next((name for name in (*_ALONG, *variables) if name in variables), None)
    for name in variables.select_dtypes("number"):
        if variables[name].nunique() > max(MOST_LINES, variables[x].nunique()):
            others = [other for other in variables if other != name]
            if variables.groupby(others)[name].nunique().max() > 1:
                return name
    return x


def _matrix(drawing: _Drawing, what: str, across: str, label: str, ax: Any) -> Any:
    """Shaded cells if each has one value, and otherwise a small plot in each."""
    cell = ["state", across]
    table, x, series, held, is_curve = _arrange(drawing, what, cell)
    if x is not None and table["state"].nunique() > MOST_PANEL_ROWS:
        # Too many for panels: each variable stands at its first value, or a grid at its middle.
        for name in (x, *series):
            value = table[name].iloc[0]
            if name == x and drawing.smooth:
                value = table[name].quantile(0.5, interpolation="nearest")
            held.append(f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {value}")
            table = table[table[name] == value]
        x = None
    if x is None and table["state"].nunique() > matrix_plots.MOST_WITH_LIMITS:
        label = drawing.label
    title = f"{label}\nat {', '.join(held)}" if held else label
    if x is None:
        return matrix_plots.shaded(table, across, title, ax)
    draw = partial(plotting.estimates, x=x, series=series, label="", band=is_curve, held="")
    return matrix_plots.panels(table, across, title, draw, ax)


def _count(answers: Questions, request: Request) -> _Drawing:
    table = getattr(answers, request.what)(request.by, alpha=request.alpha, c_hat=request.c_hat)
    return _Drawing(table, f"{request.what} (animals)", request.x)


def _survivorship(answers: Questions, request: Request) -> _Drawing:
    """Every line sets out from 1."""
    table = answers.survivorship(request.newdata, request.start, alpha=request.alpha, c_hat=request.c_hat)
    schedule = answers._asked[0].model.family.schedule
    clock, labels = "period" if schedule.periods else "time", list(schedule.edge_labels)
    first_end = table[clock].iloc[0]
    start = labels[labels.index(first_end) - 1]
    outset = table[table[clock] == first_end].assign(estimate=1.0, se=0.0, lower=1.0, upper=1.0, **{clock: start})
    return _Drawing(pd.concat([outset, table], ignore_index=True), f"survival from {start}", request.x or clock)


def _parameter(answers: Questions, request: Request) -> _Drawing:
    """A parameter's table; over the whole range of a continuous covariate, if that is to be the axis."""
    name, x, newdata = _OTHER_NAMES.get(request.what, request.what), request.x, request.newdata
    table_at = partial(answers.predict, name, per=request.per, alpha=request.alpha, c_hat=request.c_hat)
    table, models = table_at(newdata), [fit.model for fit in answers._asked]
    family = models[0].family
    spans = {
        column: np.unique(variable.values[~np.isnan(variable.values)])
        for model in models
        for column, variable in model.family.animals.variables.items()
        if column in table and variable.levels is None and table[column].nunique() == 1
    }
    if x is not None and x in family.study.keyed and x in table and pd.api.types.is_numeric_dtype(table[x]):
        spans[x] = np.unique(table[x])
    if x is None and not any(column in table and table[column].nunique() > 1 for column in _ALONG):
        x = next(iter(spans), None)
    smooth = newdata is None and x in spans
    if smooth and x is not None:
        table = table_at({x: np.linspace(spans[x][0], spans[x][-1], 100)})
    elif x in ("time", "period") and x not in table and newdata is None:
        times = predict(models[0], name, keyed=True).keys["_occasion"].to_numpy()  # type: ignore[index]
        labels = family.vocabulary.occasion_labels(times).get(x, ())
        table = table_at({x: list(dict.fromkeys(labels))})
    meanings = {key: item.parameter.meaning for key, item in (family.derived() | family.all_parts).items()}
    label = f"{name} ({meanings[name]})" if name in meanings else name
    if request.per is not None:
        label += f" per {request.per}" if isinstance(request.per, str) else f" over {request.per:g} units"
    return _Drawing(table, label, x, smooth)


def _profile(fit: Fit, name: str, alpha: float, c_hat: float, ax: Any) -> Any:
    drop = allowed_drop(alpha, c_hat)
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
