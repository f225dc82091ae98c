"""The types of the options that the public functions share, and the answer to a misspelt one."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, Literal, ParamSpec, TypeVar

import pandas as pd

from crformula.api.captures import Captures
from crformula.declaration.options import Options
from crformula.errors import FormulaError, suggest

Data = Captures | pd.DataFrame
Names = str | Sequence[str]
Links = Mapping[str, str]
Fixed = Mapping[str, float | str | Mapping[str, float | str]]
States = Sequence[str | int]
Transitions = pd.DataFrame | Mapping[str, Sequence[Any]]
Context = Mapping[str, Any]
Engine = Literal["formulaic", "patsy"]
LikelihoodKind = Literal["full", "conditional"]
Heterogeneity = Literal["logit-normal", "beta", "binomial-beta"]

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def checks_options(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Meet an unknown option with the nearest known one, in place of Python's TypeError."""
    parameters = inspect.signature(function).parameters
    offered = [name for name, parameter in parameters.items() if parameter.kind is parameter.KEYWORD_ONLY]

    @wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        for name in [name for name in kwargs if name not in parameters]:
            # One dict of options may serve several families, with None for what does not apply.
            if kwargs.pop(name) is not None or name not in Options.__dataclass_fields__:
                raise FormulaError(f"{function.__name__}() has no option '{name}'. {suggest(name, offered)}")
        return function(*args, **kwargs)

    return accepts_formula(checked) if "formulas" in parameters else checked


def accepts_formula(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Take `formula=`, which is statsmodels' word, for `formulas=`."""
    place = list(inspect.signature(function).parameters).index("formulas")

    @wraps(function)
    def renamed(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if "formula" in kwargs:
            if "formulas" in kwargs or len(args) > place:
                raise TypeError("formula= takes the place of the first argument. Give the data as data=.")
            kwargs["formulas"] = kwargs.pop("formula")
        return function(*args, **kwargs)

    return renamed


def given(arguments: Mapping[str, Any], *, but: Sequence[str] = ()) -> dict[str, Any]:
    """The arguments of a call that have a value, from its `locals()`."""
    return {name: value for name, value in arguments.items() if value is not None and name not in but}
