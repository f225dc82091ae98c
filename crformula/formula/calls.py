"""Finding a function by name, and matching its arguments as R does."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any

import numpy as np

from crformula.errors import FormulaError, listing, suggest
from crformula.formula import version_1
from crformula.formula.factors import AT_A_SITE, OF_FACTORS
from crformula.formula.functions import ELEMENTWISE, Unusable, combine, sequence
from crformula.formula.recoding import RECODINGS, RECODINGS_AT_A_SITE
from crformula.formula.transforms import LEARNERS

_INSTEAD = {
    **dict.fromkeys(("ordered", "as.ordered"), "factor() fits the same model, and poly() gives a trend."),
    "s": "A smooth is a term of a sum, as in sex + s(mass). For a curve in each group write s(mass, by=sex).",
    "is.na": "Fill in missing values in the data, and add a column that marks them.",
}
_TAKES_ONE = {"min": "pmin", "max": "pmax"}


class Kind(Enum):
    PLAIN = auto()
    ELEMENTWISE = auto()
    AT_A_SITE = auto()
    LEARNER = auto()


@dataclass(frozen=True)
class Function:
    name: str
    kind: Kind
    run: Callable[..., Any]

    @cached_property
    def _parameters(self) -> list[inspect.Parameter]:
        parameters = list(inspect.signature(self.run).parameters.values())
        return parameters[1:] if self.kind is Kind.AT_A_SITE else parameters

    @property
    def usage(self) -> str:
        names = ("..." if item.kind is item.VAR_POSITIONAL else _as_written(item.name) for item in self._parameters)
        return f"{self.name}({', '.join(names)})"

    def match(self, args: Sequence[Any], options: Iterable[tuple[str, Any]]) -> dict[str | int, Any]:
        """Named arguments first, where a name may be cut short; the others fill the places left, in order.

        The keys are the parameters' names, and numbers for any further arguments.
        """
        matched: dict[str | int, Any] = {}
        for written, value in options:
            if (name := self._parameter_named(written)) in matched:
                raise Unusable(f"{self.name}() is given {written}= twice")
            matched[name] = value
        places = [p.name for p in self._parameters if p.kind is p.POSITIONAL_OR_KEYWORD and p.name not in matched]
        if len(args) > len(places) and not any(p.kind is p.VAR_POSITIONAL for p in self._parameters):
            advice = f". To compare values one by one, use {_TAKES_ONE[self.name]}()" if self.name in _TAKES_ONE else ""
            raise Unusable(f"{self.name}() is given too many arguments. It is written {self.usage}{advice}")
        matched |= dict(zip(places, args, strict=False)) | dict(enumerate(args[len(places) :]))
        needed = [p.name for p in self._parameters if p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD]
        if missing := [name for name in needed if name not in matched]:
            raise Unusable(f"{self.name}() needs {listing(map(_as_written, missing))}. It is written {self.usage}")
        return matched

    def _parameter_named(self, written: str) -> str:
        names = [item.name for item in self._parameters if item.kind is not item.VAR_POSITIONAL]
        wanted = written.replace(".", "_")
        found = [wanted] if wanted in names else [name for name in names if name.startswith(wanted)]
        if len(found) != 1:
            raise Unusable(f"{self.name}() has no argument '{written}'. It is written {self.usage}")
        return found[0]

    def parameter_at(self, place: int) -> str:
        return self._parameters[place].name

    def call(self, matched: Mapping[str | int, Any], *before: Any) -> Any:
        named = {key: value for key, value in matched.items() if isinstance(key, str)}
        further = [value for key, value in matched.items() if isinstance(key, int)]
        leading = [named.pop(p.name) for p in self._parameters if further and p.kind is p.POSITIONAL_OR_KEYWORD]
        return self.run(*before, *leading, *further, **named)


def _as_written(parameter: str) -> str:
    is_patsy = parameter in ("include_intercept", "lower_bound", "upper_bound")
    return parameter if is_patsy else parameter.rstrip("_").replace("_", ".")


def _catalogue(kind: Kind, functions: Mapping[str, Callable[..., Any]]) -> dict[str, Function]:
    return {name: Function(name, kind, run) for name, run in functions.items()}


_FUNCTIONS = (
    _catalogue(Kind.LEARNER, LEARNERS)
    | _catalogue(Kind.AT_A_SITE, AT_A_SITE | RECODINGS_AT_A_SITE)
    | _catalogue(Kind.PLAIN, {"I": lambda x: x, "c": combine, "seq": sequence} | OF_FACTORS | RECODINGS)
    | _catalogue(Kind.ELEMENTWISE, ELEMENTWISE)
)
_VERSION_1_FUNCTIONS = (
    _FUNCTIONS | _catalogue(Kind.PLAIN, version_1.FUNCTIONS) | _catalogue(Kind.LEARNER, version_1.LEARNERS)
)


def find_function(written: str, version_1_rules: bool, own_names: Iterable[str]) -> Function:
    functions = _VERSION_1_FUNCTIONS if version_1_rules else _FUNCTIONS
    name = written.removeprefix("np.").removeprefix("numpy.")
    if name != written and f"np.{name}" in functions:
        return functions[f"np.{name}"]
    if name in functions:
        return functions[name]
    advice = _INSTEAD.get(name) or (
        f"Pass your own in context={{'{name}': ...}}. {suggest(name, [*functions, 'first', *own_names])}"
    )
    raise FormulaError(f"There is no function '{name}'. {advice}")


def call_own(name: str, function: Callable[..., Any], args: list[Any], options: dict[str, Any]) -> Any:
    """Call a user's function, and refuse one whose answer for a value depends on the other values.

    It sees distinct values, not animals, and new ones in predictions, so a mean inside it would be wrong.
    """

    def on(rows: slice) -> np.ndarray:
        def cut(value: Any) -> Any:
            return value[rows].copy() if isinstance(value, np.ndarray) and value.shape == (size,) else value

        try:
            return np.asarray(function(*map(cut, args), **{key: cut(value) for key, value in options.items()}))
        except Exception as error:  # The user's own functions may raise anything.
            raise FormulaError(
                f"Your function {name}() failed on its arguments, which arrive as NumPy arrays. Its own error is "
                "in the traceback."
            ) from error

    size = max(
        (len(arg) for arg in (*args, *options.values()) if isinstance(arg, np.ndarray) and arg.ndim == 1), default=0
    )
    whole = on(slice(None))
    if size < 2 or whole.shape[:1] != (size,):
        return whole
    for rows in (slice(size // 2), slice(size // 2, None)):
        part = on(rows)
        same = part.shape == whole[rows].shape and (
            np.allclose(part, whole[rows], equal_nan=True) if whole.dtype.kind == "f" else (part == whole[rows]).all()
        )
        if not same:
            raise FormulaError(
                f"{name}() must treat each value on its own, but its answer depends on the others. Use scale(), "
                "center(), mean() or sd() in the formula, or put the constants into the function."
            )
    return whole
