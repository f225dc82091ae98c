"""One function of the estimates, asked alike of one model or of several."""

import inspect
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from crformula.errors import DataError, FormulaError, listing
from crformula.inference.fit import Fit
from crformula.inference.matching import matched_rows
from crformula.likelihood.model import HistoryModel
from crformula.quantities.functions import Argument, Function, function_of, index_of
from crformula.quantities.quantity import By, Quantity, Question

COUNTS = ("N", "abundance", "births")


def argument_names(function: Callable[..., object]) -> list[str]:
    """The arguments that choose estimates. One with a default value keeps it."""
    example = "as in derive(lambda phi: phi.prod())"
    if not callable(function):
        raise TypeError(f"derive() takes a function, {example}, but got a {type(function).__name__}.")
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except ValueError:  # Compiled functions may not say what their arguments are called.
        arguments = []
    named = [each for each in arguments if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    names = [each.name for each in named if each.default is each.empty]
    if not names:
        raise TypeError(f"The function's arguments must name the estimates that it needs, {example}.")
    return names


def require_used(names: Sequence[str], newdata: object, by: By) -> None:
    """Counts are split with `by`, and all else is chosen with `newdata`."""
    if newdata is not None and all(name in COUNTS for name in names):
        raise FormulaError(f"newdata does not apply to {listing(names)}. Split a count with by=.")
    if by is not None and not any(name in COUNTS for name in names):
        raise FormulaError(f"by= splits counts, and does not apply to {listing(names)}. Use newdata.")


class Derivation:
    """A question. Every model's arguments are laid out in the same rows, so that the function means the same in each.

    Otherwise the product of phi over time would have six factors in one model, and one in another.
    """

    def __init__(
        self, fits: Sequence[Fit], function: Callable[..., object], questions: Mapping[str, Question], scale: str
    ) -> None:
        self._function, self._scale = function, scale
        self._optima = {fit.model: fit.solution.theta for fit in fits}
        self._refusals: dict[HistoryModel, DataError | FormulaError] = {}
        tables: dict[HistoryModel, dict[str, Quantity]] = {}
        for model in self._optima:
            try:
                tables[model] = {name: question(model) for name, question in questions.items()}
            except (DataError, FormulaError) as error:
                self._refusals[model] = error
        self._arguments: dict[HistoryModel, list[Argument]] = {model: [] for model in tables}
        for name in questions if tables else ():
            quantities = [of_model[name] for of_model in tables.values()]
            labels, rows = quantities[0].labels, np.arange(len(quantities[0].labels))[None]
            if len(fits) > 1:
                labels, rows = matched_rows(quantities)
            for model, quantity, own_rows in zip(tables, quantities, rows, strict=True):
                self._arguments[model].append(Argument(name, quantity, own_rows, index_of(labels)))

    def __call__(self, model: HistoryModel) -> Function:
        if model in self._refusals:
            raise self._refusals[model]
        arguments = self._arguments[model]
        with np.errstate(all="ignore"):
            estimates = [each.quantity.evaluate(model.sample, self._optima[model], None).value for each in arguments]
        return function_of(self._function, arguments, estimates, self._scale)
