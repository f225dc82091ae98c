"""Choosing among models: comparing fits, and searching over formulas."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from math import prod
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from crformula.api.candidates import Candidate, Candidates, Options, fit_or_reason
from crformula.api.model_set import ModelSet
from crformula.declaration.parts import blame
from crformula.errors import DataError, FormulaError
from crformula.formula.expression import Dialect
from crformula.formula.submodels import marginal_subsets
from crformula.formula.syntax import RightSide, parse_right_side
from crformula.inference.criteria import check_c_hat, check_criterion, information, require_comparable
from crformula.inference.parallel import run_all

MOST_MODELS = 10_000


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
    pairs: list[tuple[Any, Any]] = list(fits.items()) if isinstance(fits, Mapping) else [(None, fit) for fit in fits]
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
                fit_or_reason(item) if item is model else item,
            )
        )
    return ModelSet(outcomes, criterion, c_hat)


def subsets(terms: str, *, keep: str | None = None, max_terms: int | None = None) -> list[str]:
    """Every subset of a right-hand side's terms, for `select` or `step`: ``phi=subsets("sex * time + mass")``.

    An interaction comes only with its margins. The intercept, or its absence, and offsets are in every subset.
    The limit is 10,000 subsets, which 13 separate terms stay within.

    Parameters
    ----------
    terms
        The fullest model.
    keep
        Terms that every subset has, with their margins.
    max_terms
        The most terms that a subset has, besides those kept.
    """
    if max_terms is not None and not (isinstance(max_terms, Integral) and max_terms >= 0):
        raise ValueError(f"max_terms is {max_terms!r}, but must be a whole number, 0 or more.")
    return marginal_subsets(_right_side(terms), _right_side(keep) if keep else None, max_terms, MOST_MODELS)


def _right_side(text: str) -> RightSide:
    if not isinstance(text, str) or "~" in text.strip().removeprefix("~"):
        raise FormulaError(f"subsets() takes a right-hand side, as in phi=subsets('sex * time'), but got {text!r}.")
    with blame(f"'{text}'"):
        return parse_right_side(text.strip().removeprefix("~"), Dialect.of(False, {}))


def select(
    family: Callable[..., Any],
    data: Any,
    *,
    options: Options | Sequence[Options] | None = None,
    criterion: str = "aicc",
    c_hat: float = 1,
    n_jobs: int | None = None,
    **candidates: Sequence[Candidate],
) -> ModelSet:
    """Fit and rank every combination of right-hand sides.

    Parameters
    ----------
    family : callable
        `crf.cjs`, `crf.closed` and so on.
    data : Captures or DataFrame
    options : dict, or list of dicts
        Options for every model; or several sets of them, each to be tried with every combination.
    criterion, c_hat
        As for `compare`.
    n_jobs : int
        Workers, as in joblib.
    **candidates
        For each parameter a list such as ``phi=["1", "time"]``. `None` stands for no formula,
        and ``lambda_`` for ``lambda``. `subsets` makes such a list. A formula with options of its own is a dict,
        as in ``{"formula": "age_class", "age_bins": [0, 1]}``.
    """
    check_criterion(criterion), check_c_hat(c_hat)
    space = Candidates.read(family, data, options, candidates)
    sizes = [len(sides) for sides in space.lists]
    if prod(sizes) > MOST_MODELS:
        raise FormulaError(f"That is {prod(sizes):,} models, and the limit is {MOST_MODELS:,}. Use step().")
    return ModelSet(run_all(space, list(product(*map(range, sizes))), n_jobs, "models"), criterion, c_hat)


def step(
    family: Callable[..., Any],
    data: Any,
    *,
    options: Options | Sequence[Options] | None = None,
    criterion: str = "aicc",
    c_hat: float = 1,
    n_jobs: int | None = None,
    **candidates: Sequence[Candidate],
) -> ModelSet:
    """A step-up search, with the arguments of `select`. List each parameter's simplest formula first.

    It starts from the first formula of every parameter. Each round tries every change of one
    parameter to a later formula, and takes the best, until none improves the criterion. The set
    holds all the models tried, and `path` those taken.
    """
    criterion, c_hat = check_criterion(criterion), check_c_hat(c_hat)
    space = Candidates.read(family, data, options, candidates)
    tried: dict[tuple[int, ...], tuple[str, Any]] = {}

    def score(choice: tuple[int, ...]) -> float:
        fit = tried[choice][1]
        return np.inf if isinstance(fit, str) else information(criterion, fit.llf, fit.npar, fit.nobs, c_hat)

    path = [(0,) * len(space.lists)]
    while True:
        here = path[-1]
        nearby = [here] + [
            (*here[:at], later, *here[at + 1 :])
            for at, sides in enumerate(space.lists)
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
