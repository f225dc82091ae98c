"""Choosing among models: comparing fits, and searching over formulas."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from crformula.api.captures import Captures
from crformula.api.model_set import ModelSet
from crformula.api.reading import read
from crformula.errors import DataError, FormulaError
from crformula.inference.criteria import check_c_hat, check_criterion, information, require_comparable
from crformula.inference.parallel import run_all

MOST_MODELS = 10_000


def _fit(model: Any) -> Any:
    """A fit, or the reason why there is none. The model may be a function that makes it."""
    try:
        return (model() if callable(model) else model).fit()
    except (DataError, FormulaError, np.linalg.LinAlgError) as error:
        return str(error)


def compare(fits: Iterable[Any] | Mapping[str, Any], criterion: str = "aicc", c_hat: float = 1) -> ModelSet:
    """Rank fits of the same data.

    Parameters
    ----------
    fits : list or dict
        Fits, or models still to be fitted. A dict's keys name the rows; otherwise the formulas do.
    criterion : {"aicc", "aic", "bic", "qaicc"}
    c_hat : float
        Overdispersion. It divides the deviance, and multiplies the variances of averaged estimates.
    """
    pairs = list(fits.items()) if isinstance(fits, Mapping) else [(None, fit) for fit in fits]
    if not pairs:
        raise DataError("There are no fits to compare.")
    outcomes = []
    for name, item in pairs:
        model = getattr(item, "model", item)
        if not hasattr(model, "_label"):
            raise TypeError(f"compare() takes fits, such as crf.cjs(...).fit(), but got a {type(item).__name__}.")
        outcomes.append(
            (
                model._label() if name is None else str(name),
                _fit(model) if item is model else item,
            )
        )
    return ModelSet(outcomes, criterion, c_hat)


@dataclass
class _Candidates:
    """Right-hand sides for each parameter. A choice is one position in each list."""

    family: Callable[..., Any]
    data: Captures
    options: Mapping[str, Any]
    sides: dict[str, list[str | None]]

    @classmethod
    def read(cls, family: Any, data: Any, options: Mapping[str, Any] | None, given: Mapping[str, Any]) -> "_Candidates":
        sides = {}
        for name, listed in given.items():
            texts = list(listed) if isinstance(listed, Iterable) and not isinstance(listed, str) else [listed]
            if listed is None or not texts or not all(isinstance(text, str | None) for text in texts):
                raise FormulaError(
                    f"{name}= must list right-hand sides, as in {name}=['1', 'time']. The model's own options "
                    "go in options={...}."
                )
            sides[name.removesuffix("_")] = list(
                dict.fromkeys(text and text.strip().removeprefix("~").strip() for text in texts)
            )
        if not sides:
            raise FormulaError("Name at least one parameter and its candidates, as in phi=['1', 'time'].")
        return cls(family, read(data), options or {}, sides)

    def formulas(self, choice: Sequence[int]) -> str:
        pairs = ((name, sides[at]) for (name, sides), at in zip(self.sides.items(), choice, strict=True))
        return "; ".join(f"{name} ~ {side}" for name, side in pairs if side is not None)

    def __call__(self, choice: Sequence[int]) -> tuple[str, Any]:
        formulas = self.formulas(choice)
        return formulas or "defaults", _fit(lambda: self.family(formulas, self.data, **self.options))


def select(
    family: Callable[..., Any],
    data: Any,
    *,
    options: Mapping[str, Any] | None = None,
    criterion: str = "aicc",
    c_hat: float = 1,
    n_jobs: int | None = None,
    **candidates: Sequence[str | None],
) -> ModelSet:
    """Fit and rank every combination of right-hand sides.

    Parameters
    ----------
    family : callable
        `crf.cjs`, `crf.closed` and so on.
    data : Captures or DataFrame
    options : dict
        Options for every model.
    criterion, c_hat
        As for `compare`.
    n_jobs : int
        Workers, as in joblib.
    **candidates
        For each parameter a list such as ``phi=["1", "time"]``. `None` stands for no formula,
        and ``lambda_`` for ``lambda``.
    """
    check_criterion(criterion), check_c_hat(c_hat)
    space = _Candidates.read(family, data, options, candidates)
    sizes = [len(sides) for sides in space.sides.values()]
    if prod(sizes) > MOST_MODELS:
        raise FormulaError(f"That is {prod(sizes):,} models, and the limit is {MOST_MODELS:,}. Use step().")
    return ModelSet(run_all(space, list(product(*map(range, sizes))), n_jobs, "models"), criterion, c_hat)


def step(
    family: Callable[..., Any],
    data: Any,
    *,
    options: Mapping[str, Any] | None = None,
    criterion: str = "aicc",
    c_hat: float = 1,
    n_jobs: int | None = None,
    **candidates: Sequence[str | None],
) -> ModelSet:
    """A step-up search, with the arguments of `select`. List each parameter's simplest formula first.

    It starts from the first formula of every parameter. Each round tries every change of one
    parameter to a later formula, and takes the best, until none improves the criterion. The set
    holds all the models tried, and `path` those taken.
    """
    criterion, c_hat = check_criterion(criterion), check_c_hat(c_hat)
    space = _Candidates.read(family, data, options, candidates)
    tried: dict[tuple[int, ...], tuple[str, Any]] = {}

    def score(choice: tuple[int, ...]) -> float:
        fit = tried[choice][1]
        return np.inf if isinstance(fit, str) else information(criterion, fit.llf, fit.npar, fit.nobs, c_hat)

    path = [(0,) * len(space.sides)]
    while True:
        here = path[-1]
        nearby = [here] + [
            (*here[:at], later, *here[at + 1 :])
            for at, sides in enumerate(space.sides.values())
            for later in range(here[at] + 1, len(sides))
        ]
        new = [choice for choice in nearby if choice not in tried]
        tried.update(zip(new, run_all(space, new, n_jobs, f"step {len(path)}"), strict=True))
        best = min(nearby, key=score)
        if best == here:
            return ModelSet(list(tried.values()), criterion, c_hat, [tried[choice][0] for choice in path])
        path.append(best)


class LRTest(NamedTuple):
    statistic: float
    df: int
    pvalue: float


def lr_test(small: Any, large: Any, c_hat: float = 1) -> LRTest:
    """The likelihood-ratio test of a fit against a larger one that contains it.

    That the models are nested is the caller's claim. The chi-squared reference is conservative
    when the small model lies on a boundary of the large one, and wrong for a number of classes.
    """
    require_comparable([(fit.model._label(), fit._model) for fit in (small, large)])
    df, statistic = large.npar - small.npar, 2 * (large.llf - small.llf) / check_c_hat(c_hat)
    if df <= 0:
        raise DataError(
            f"The second fit must have more parameters than the first, but has {large.npar} against {small.npar}. "
            "Give the smaller model first; use compare() for models that are not nested."
        )
    if statistic < -1e-4:
        raise DataError(
            "The larger model fits worse, so either it does not contain the smaller or it stopped at a "
            "local optimum. Use compare(), or refit it with starts=20."
        )
    return LRTest(max(statistic, 0.0), df, float(special.chdtrc(df, max(statistic, 0.0))))
