"""A user's function of some tables of estimates, as one more quantity."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from crformula.data.sample import Sample
from crformula.engine.identify import Linearised
from crformula.errors import suggest
from crformula.quantities.quantity import Compound, Quantity

SCALES = ("identity", "log", "logit", "probit", "cloglog")
# A central difference over this share of an estimate's room is right to about eight digits.
STEP = 1e-4
# Two unremarkable values. A result that differs between them uses the estimate that they stand in for.
STAND_INS = (0.37, 0.61)


class Argument(NamedTuple):
    """A table, and the `rows` of it that the function gets, under an `index`."""

    name: str
    quantity: Quantity
    rows: np.ndarray
    labels: pd.Index


def index_of(labels: pd.DataFrame) -> pd.Index:
    """A table's labels as an index, with one level for each."""
    if not labels.shape[1]:
        return pd.RangeIndex(len(labels))
    return pd.Index(labels.iloc[:, 0]) if labels.shape[1] == 1 else pd.MultiIndex.from_frame(labels)


class Caller:
    """Calls the function on plain arrays, one for each argument. The `estimates` settle the rows of its result."""

    def __init__(
        self, function: Callable[..., object], arguments: Sequence[Argument], estimates: Sequence[np.ndarray]
    ) -> None:
        self._function, self.arguments = function, arguments
        self.index = self._call(_filled(estimates, STAND_INS[0])).index

    def values(self, inputs: Sequence[np.ndarray]) -> np.ndarray:
        """Missing wherever a missing input is used. pandas would pass over it in a sum or a product."""
        missing = [np.isnan(values) for values in inputs]
        if not any(mask.any() for mask in missing):
            return self._numbers(inputs)
        return np.where(self.uses(inputs, missing), np.nan, self._numbers(_filled(inputs, STAND_INS[0])))

    def uses(self, inputs: Sequence[np.ndarray], chosen: Sequence[np.ndarray]) -> np.ndarray:
        """Which results change with the chosen inputs."""
        known = _filled(inputs, STAND_INS[0])

        def with_stand_ins(stand_in: float) -> np.ndarray:
            # They differ from row to row, and not in proportion, so that no difference or ratio hides them.
            pairs = enumerate(zip(known, chosen, strict=True))
            return self._numbers([np.where(mask, stand_in ** _powers(len(x), at), x) for at, (x, mask) in pairs])

        first, second = map(with_stand_ins, STAND_INS)
        return ~np.isclose(first, second, rtol=1e-13, atol=0, equal_nan=True)

    def slopes(self, inputs: Sequence[np.ndarray], at: int, wanted: np.ndarray) -> np.ndarray:
        """Each result's derivative in the wanted rows of one argument (results x rows)."""
        moved = [values.copy() for values in _filled(inputs, STAND_INS[0])]
        centre, slopes = moved[at].copy(), np.zeros((len(self.index), len(moved[at])))
        room = np.minimum(centre, 1 - centre) if self.arguments[at].quantity.is_probability else centre
        for row in np.flatnonzero(wanted):
            # A step this small stays clear of 0 and 1, where the function may have no value.
            step = STEP * abs(room[row]) if abs(room[row]) > 1e-12 else 1e-8
            low = centre[row] - step if abs(centre[row]) > step else centre[row]
            high = centre[row] + step if not 1 - step <= centre[row] <= 1 else centre[row]
            moved[at][row] = high
            above = self._numbers(moved)
            moved[at][row] = low
            slopes[:, row] = (above - self._numbers(moved)) / (high - low)
            moved[at][row] = centre[row]
        return np.nan_to_num(slopes, posinf=0, neginf=0)

    def _numbers(self, inputs: Sequence[np.ndarray]) -> np.ndarray:
        result = self._call(inputs)
        if not result.index.equals(self.index):
            if not (self.index.is_unique and result.index.is_unique and set(result.index) == set(self.index)):
                raise ValueError(
                    "The function returns other rows when the estimates move, so they have no errors. Choose rows "
                    "by their labels, and not by their values."
                )
            result = result.reindex(self.index)
        return result.to_numpy(float)

    @np.errstate(all="ignore")
    def _call(self, inputs: Sequence[np.ndarray]) -> pd.Series:
        tables = {
            argument.name: pd.Series(values[argument.rows], argument.labels, name=argument.name)
            for argument, values in zip(self.arguments, inputs, strict=True)
        }
        return _as_series(self._function(**tables))


def _powers(size: int, argument: int) -> np.ndarray:
    return 1 + (np.arange(size) + 1 / (argument + 2)) / size


def _filled(inputs: Sequence[np.ndarray], stand_in: float) -> list[np.ndarray]:
    return [np.where(np.isnan(values), stand_in, values) for values in inputs]


def _as_series(result: Any) -> pd.Series:
    if isinstance(result, pd.DataFrame):
        result = result.stack(list(range(result.columns.nlevels)), future_stack=True)
    if isinstance(result, Mapping):
        # A table with one row, such as a constant phi, may stand for its number.
        result = {name: np.squeeze(np.asarray(value))[()] for name, value in result.items()}
    series = pd.Series(result if np.ndim(result) or isinstance(result, Mapping) else [np.asarray(result)[()]])
    if series.empty or series.dtype.kind not in "iuf":
        got = "no rows" if series.empty else f"values of type {type(series.iloc[0]).__name__}"
        raise TypeError(f"The function must return a number, or a Series or dict of numbers, but it returned {got}.")
    return series


@dataclass(frozen=True, kw_only=True)
class Function(Compound):
    """A quantity that a `caller` works out from other quantities."""

    caller: Caller

    @property
    def inputs(self) -> list[Quantity]:
        return [argument.quantity for argument in self.caller.arguments]

    @property
    def counts_animals(self) -> bool:
        return any(quantity.counts_animals for quantity in self.inputs)


def function_of(
    function: Callable[..., object], arguments: Sequence[Argument], estimates: Sequence[np.ndarray], scale: str
) -> Function:
    """The delta method (Seber 1982, section 1.3).

    Notes
    -----
    With D_a the function's derivatives in argument a, J_a that argument's gradients in the coefficients, V their
    covariance, and C_a the covariance that a count has beyond theirs::

        G = sum of D_a J_a,    variance = G V G'  +  sum of D_a C_a D_a'

    J is exact, and D is found by central differences. Where two arguments each have such a C, their correlation
    is not known, and is taken to be the worst.
    """
    if scale not in SCALES:
        raise ValueError(f"There is no scale '{scale}'. {suggest(scale, SCALES)}")
    caller = Caller(function, arguments, estimates)

    def evaluate(sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
        tables = [argument.quantity.evaluate(sample, theta, root) for argument in arguments]
        inputs = [table.value for table in tables]
        value = caller.values(inputs)
        if root is None:
            return Linearised(value, np.zeros((len(value), 0)))
        jacobian, beyond = np.zeros((len(value), len(theta))), []
        for at, table in enumerate(tables):
            gradients = np.nan_to_num(table.jacobian, posinf=0, neginf=0)
            slopes = caller.slopes(inputs, at, gradients.any(axis=1) | (table.variance != 0))
            jacobian += slopes @ gradients
            if np.any(table.variance):
                beyond.append(((slopes @ own_covariance(table, root)) * slopes).sum(axis=1))
        return Linearised(value, jacobian, sum(beyond) + sum(_worst_covariances(beyond)))

    labels = _labels(caller.index)
    return Function(
        labels,
        evaluate,
        scale,
        is_probability=scale not in ("identity", "log"),
        keys=pd.DataFrame({"_repeat": _repeats(labels)}),
        caller=caller,
    )


def own_covariance(table: Linearised, root: np.ndarray) -> np.ndarray:
    """What a table's rows vary by, beyond the coefficients' error."""
    variance = np.nan_to_num(np.broadcast_to(table.variance, table.value.shape), posinf=0)
    if table.covariance is None:
        return np.diag(variance)
    own, reach = np.nan_to_num(table.covariance(), posinf=0, neginf=0), np.nan_to_num(table.jacobian @ root, posinf=0)
    np.fill_diagonal(own, variance)
    # In a small sample the estimated covariances can be larger than the variances allow.
    whole = own + reach @ reach.T
    sd = np.sqrt(np.maximum(np.diag(whole), 1e-300))
    sizes, axes = np.linalg.eigh(whole / np.outer(sd, sd))
    if sizes.min() > -1e-9:
        return own
    mended = (axes * np.abs(sizes)) @ axes.T
    sd = sd / np.sqrt(np.maximum(np.diag(mended), 1e-300))
    return mended * np.outer(sd, sd) - reach @ reach.T


def _worst_covariances(variances: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    for at, first in enumerate(variances):
        for second in variances[:at]:
            yield 2 * np.sqrt(np.abs(first * second))


def _labels(index: pd.Index) -> pd.DataFrame:
    if index.names == [None] and index.equals(pd.RangeIndex(len(index))):
        return pd.DataFrame(index=range(len(index)))
    unnamed = iter(["name", *(f"name_{at}" for at in range(2, index.nlevels + 1))])
    return index.to_frame(index=False, name=_level_names(index, unnamed))


def _level_names(index: pd.Index, unnamed: Iterator[str]) -> list[str] | str:
    names = [next(unnamed) if name is None else str(name) for name in index.names]
    return names if isinstance(index, pd.MultiIndex) else names[0]


def _repeats(labels: pd.DataFrame) -> np.ndarray:
    """For each row, how many before it have the same labels."""
    if not labels.shape[1]:
        return np.arange(len(labels))
    return labels.groupby(list(labels), dropna=False, observed=True).cumcount().to_numpy()
