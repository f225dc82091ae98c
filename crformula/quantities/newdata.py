"""The table of values at which a user asks for a prediction."""

import difflib
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

from crformula.declaration.variables import SYNONYMS
from crformula.errors import DataError, suggest
from crformula.formula.functions import NamesInOrder, tidy
from crformula.quantities.subject import Subject

_BUILT_IN_NAMES = {
    "time", "Time", "age", "Age", "cohort", "Cohort", "period", "Period", "tenure", "Tenure", "state",
}  # fmt: skip
_EXAMPLE = "such as {'mass': [10, 20]}"


class NewData(NamedTuple):
    """`frame` has its variables under their proper names and its rows numbered. The user's index is kept apart."""

    frame: pd.DataFrame
    own_index: pd.Index | None = None


def read_newdata(subject: Subject, newdata: object) -> NewData:
    """Check the table. Its columns `time`, `period` and `c` join the subject's variables, to choose among cells."""
    if newdata is None:
        return NewData(pd.DataFrame(index=[0]))
    family, study = subject.family, subject.family.study
    spelled = {text: source.name for need in subject.needs for text, source in family.parts[need].sources.items()}
    known = {*study.covariates, *study.varying, *study.occasions, *study.keyed, *_BUILT_IN_NAMES, "ch", "freq"}
    frame, index = as_table(newdata, {*known, *spelled, *SYNONYMS, *subject.sources})
    if frame.empty:
        raise DataError("newdata has no rows or no columns.")
    if not any(isinstance(name, str) for name in frame):
        raise DataError(f"newdata does not name its variables. Give a table with named columns, {_EXAMPLE}.")
    frame = frame.reset_index(drop=True).rename(columns=lambda name: spelled.get(name, SYNONYMS.get(name, str(name))))
    if frame.columns.has_duplicates:
        raise DataError(f"newdata gives '{frame.columns[frame.columns.duplicated()][0]}' twice. Keep one column.")
    subject.add_given_variables_of_time(frame.columns)
    if "c" in frame and "c" not in known:
        subject.include_recaptures()
    _require_sound_columns(subject, frame, known)
    subject.drop_idle_keys(frame.columns)
    return NewData(frame.drop(columns=["estimate", "se", "lower", "upper", "note"], errors="ignore"), index)


def as_table(newdata: Any, variables: Collection[str]) -> NewData:
    if isinstance(newdata, pd.DataFrame):
        return NewData(newdata, newdata.index)
    if isinstance(newdata, pd.Series):
        return _from_series(newdata, variables)
    has_index = False
    if isinstance(newdata, Mapping):
        has_index = any(isinstance(value, pd.Series) for value in newdata.values())
        newdata = dict(newdata) if any(np.ndim(value) for value in newdata.values()) else [dict(newdata)]
    else:
        newdata = _from_other_libraries(newdata)
    try:
        frame = pd.DataFrame(newdata)
    except (TypeError, ValueError) as error:
        raise DataError(f"newdata must be a table, {_EXAMPLE}, whose columns are of one length.") from error
    return NewData(frame, frame.index if has_index else None)


def _from_series(series: pd.Series, variables: Collection[str]) -> NewData:
    """One row, as `table.iloc[0]` is; or, if only its name is a variable's, one column."""
    labels_are_variables = any(label in variables for label in series.index)
    labels_are_text = all(isinstance(label, str) for label in series.index)
    if labels_are_variables or (labels_are_text and series.name not in variables):
        row = pd.DataFrame([series.to_dict()])
        return NewData(row, None if series.name is None else pd.Index([series.name]))
    return NewData(series.to_frame(), series.index)


def _from_other_libraries(newdata: Any) -> Any:
    """The columns of a polars, Arrow or like table. Anything else is returned as it came."""
    table = nw.from_native(newdata, pass_through=True, allow_series=True)
    if isinstance(table, nw.Series):
        return {table.name or 0: table.to_list()}
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    return table.to_dict(as_series=False) if isinstance(table, nw.DataFrame) else newdata


def _require_sound_columns(subject: Subject, frame: pd.DataFrame, known: Collection[str]) -> None:
    absent = [name for name in subject.sources if name not in frame]
    for name in frame:
        if name in subject.sources:
            if frame[name].isna().any():
                raise DataError(f"'{name}' is missing in row {frame[name].isna().argmax()} of newdata. Fill it in.")
        elif name not in known and difflib.get_close_matches(name.lower(), map(str.lower, absent), 1, 0.75):
            raise DataError(
                f"newdata has a column '{name}', which {subject.name} does not use. {suggest(name, absent)}"
            )


def as_values(name: str, column: pd.Series, levels: tuple[Any, ...] | None) -> np.ndarray:
    """A column as numbers, or as the codes of a factor's levels."""
    if levels is None:
        values = pd.to_numeric(column, errors="coerce").to_numpy(float)
        if np.isnan(values).any():
            text = column[np.isnan(values)].iloc[0]
            raise DataError(f"'{name}' is a number in the data, but newdata gives '{text}'.")
        return values
    place = {str(level): at for at, level in enumerate(levels)}
    if isinstance(levels, NamesInOrder):
        place = {str(at + 1): at for at in range(len(levels))} | place
    labels = [str(tidy(value)).removesuffix(" 00:00:00") for value in column]
    for label in labels:
        if label not in place:
            raise DataError(f"newdata gives {name} = '{label}', which the fit has not seen. {suggest(label, levels)}")
    return np.array([place[label] for label in labels], float)
