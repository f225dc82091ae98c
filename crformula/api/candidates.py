"""The models that a search chooses among."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from crformula.api.captures import Captures
from crformula.api.model import CaptureModel
from crformula.api.model_set import Outcome
from crformula.api.options import Data
from crformula.api.reading import read
from crformula.api.results import CaptureResults
from crformula.errors import DataError, FormulaError

Options = Mapping[str, Any]
# A right-hand side; None for no formula; or a dict of "formula" and the options that go with it.
Candidate = str | Options | None
# Options that are keyed by parameter or by name, so that several candidates can each add to them.
_KEYED = ("fixed", "links", "context")


def fit_or_reason(model: CaptureModel | Callable[[], CaptureModel]) -> CaptureResults | str:
    """The model may be a function that makes it."""
    try:
        return (model() if callable(model) else model).fit()
    except (DataError, FormulaError, np.linalg.LinAlgError) as error:
        return str(error)


class _Piece(NamedTuple):
    """What one choice adds to a model."""

    formula: str | None
    options: Options


def _shown(name: str, value: object) -> str:
    """Tables and functions go by their names alone."""
    text = f"{name}={value!r}"
    return name if "\n" in text or " at 0x" in text else text


def _described(pieces: Iterable[_Piece]) -> list[str]:
    return list(dict.fromkeys(_shown(name, value) for piece in pieces for name, value in piece.options.items()))


def _piece(name: str, candidate: object) -> _Piece:
    options = dict(candidate) if isinstance(candidate, Mapping) else {"formula": candidate}
    side = options.pop("formula", None)
    if not isinstance(side, str | None):
        raise FormulaError(
            f"{name}= must list right-hand sides, as in {name}=['1', 'time']. The models' options go in "
            f"options={{...}}, or with one formula as in {name}=['1', {{'formula': 'age_class', 'age_bins': [0, 1]}}]."
        )
    if side is None:
        return _Piece(None, options)
    return _Piece(f"{name.removesuffix('_')} ~ {side.strip().removeprefix('~').strip()}", options)


def _pieces(name: str, listed: object) -> list[_Piece]:
    is_list = isinstance(listed, Iterable) and not isinstance(listed, str | Mapping)
    candidates = list(listed) if isinstance(listed, Iterable) and is_list else [listed]
    if listed is None or not candidates:
        raise FormulaError(f"{name}= must list right-hand sides, as in {name}=['1', 'time'].")
    distinct: list[_Piece] = []
    for piece in (_piece(name, candidate) for candidate in candidates):
        if not any(piece.formula == other.formula and _same(piece.options, other.options) for other in distinct):
            distinct.append(piece)
    return distinct


def _same(first: object, second: object) -> bool:
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(_same(first[key], second[key]) for key in first)
    return first is second or np.array_equal(np.asarray(first, object), np.asarray(second, object))


def _entries(options: Options) -> dict[tuple[str, ...], Any]:
    """Each option, or each key of a keyed one."""
    entries: dict[tuple[str, ...], Any] = {}
    for name, value in options.items():
        if name in _KEYED and isinstance(value, Mapping):
            entries |= {(name, key): item for key, item in value.items()}
        elif value is not None or name not in _KEYED:
            entries[name,] = value
    return entries


def _merged(shared: Options, pieces: Iterable[_Piece]) -> dict[str, Any]:
    """A candidate's own options take the place of the shared ones. Two candidates must not disagree."""
    own: dict[tuple[str, ...], Any] = {}
    for piece in pieces:
        for key, value in _entries(piece.options).items():
            if not _same(own.setdefault(key, value), value):
                raise FormulaError(f"Its candidates give different values of {' for '.join(key)}, and a model has one.")
    options: dict[str, Any] = {}
    for (name, *inner), value in (_entries(shared) | own).items():
        options[name] = {**options.get(name, {}), inner[0]: value} if inner else value
    return options


@dataclass
class Candidates:
    """A list for each parameter, and one for the options if they vary. A choice is one position in each list."""

    family: Callable[..., CaptureModel]
    data: Captures
    shared: Options
    lists: list[list[_Piece]]

    @classmethod
    def read(
        cls,
        family: Callable[..., CaptureModel],
        data: Data,
        options: Options | Sequence[Options] | None,
        given: Mapping[str, object],
    ) -> Self:
        lists = [_pieces(name, listed) for name, listed in given.items()]
        shared = options if isinstance(options, Mapping) else {}
        if options and not isinstance(options, Mapping):
            if not all(isinstance(each, Mapping) for each in options):
                raise FormulaError("options= takes a dict for every model, or a list of dicts to try in turn.")
            lists.append([_Piece(None, each) for each in options])
        if not lists:
            raise FormulaError("Name at least one parameter and its candidates, as in phi=['1', 'time'].")
        return cls(family, read(data), shared, lists)

    def __call__(self, choice: Sequence[int]) -> Outcome:
        pieces = [listed[at] for listed, at in zip(self.lists, choice, strict=True)]
        formulas = [piece.formula for piece in pieces if piece.formula is not None]
        name = "; ".join([*formulas, *_described(pieces)]) or "defaults"
        return name, fit_or_reason(lambda: self.family("; ".join(formulas), self.data, **_merged(self.shared, pieces)))
