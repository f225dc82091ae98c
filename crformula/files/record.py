"""A study in the types of strict JSON, for saved fits. The layout is fixed: add keys, change none."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from crformula.data import limits
from crformula.data.arguments import UNITS
from crformula.data.assumptions import Assumption, Topic
from crformula.data.codes import UNKNOWN, UNSAMPLED, spell, symbols_for
from crformula.data.columns import Columns
from crformula.data.fates import DEAD, RESIGHTED, Kind
from crformula.data.keyed import Keyed
from crformula.data.origin import Origin
from crformula.data.schedule import End, Schedule, period_sizes
from crformula.data.study import Study
from crformula.errors import DataError
from crformula.files.text.table import objects

_TYPES: dict[str, tuple[Any, set]] = {
    "integer": (np.int64, {int}),
    "number": (np.float64, {int, float, type(None)}),
    "boolean": (np.bool_, {bool}),
    "text": (object, {str, type(None)}),
}
_TYPE_OF_KIND = {"i": "integer", "u": "integer", "f": "number", "b": "boolean"}


@contextmanager
def checked(what: str) -> Iterator[None]:
    """Report anything amiss in stored values as damage."""
    try:
        yield
    except KeyError as error:
        raise DataError(f"{what} are damaged: {error} is absent or unknown.") from error
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        raise DataError(f"{what} are damaged: {str(error).rstrip('.')}.") from error


def _require(condition: Any, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _array_record(array: np.ndarray) -> dict:
    kind = _TYPE_OF_KIND.get(array.dtype.kind, "text")
    values = array.astype(object)
    if kind == "text":
        values = np.frompyfunc(str, 1, 1)(values)
    values[~np.isfinite(array) if kind == "number" else pd.isna(array)] = None
    return {"type": kind, "values": values.tolist()}


def _array_from(record: Mapping, shape: tuple[int, ...], name: str) -> np.ndarray:
    dtype, allowed = _TYPES[record["type"]]
    values = record["values"]
    _require(isinstance(values, list) and len(values) == shape[0], f"{name} should have {shape[0]} values")
    if len(shape) == 2:
        _require(all(type(row) is list and len(row) == shape[1] for row in values), f"{name} is ragged")
        values = [value for row in values for value in row]
    _require(set(map(type, values)) <= allowed, f"{name} should be of type {record['type']}")
    array = objects(values) if dtype is object else np.array(values, dtype=dtype)
    _require(record["type"] != "number" or not np.isinf(array).any(), f"{name} should be finite")
    return array.reshape(shape)


def columns_record(columns: Columns) -> list[dict]:
    """A list, so that the order survives any JSON tool."""
    return [{"name": name} | _array_record(array) for name, array in columns.items()]


def columns_from(records: list, shape: tuple[int, ...]) -> Columns:
    """The inverse of `columns_record`."""
    names = _texts([record["name"] for record in records], "the names of columns")
    return {name: _array_from(record, shape, f"'{name}'") for name, record in zip(names, records, strict=True)}


def keyed_record(covariates: Mapping[str, Keyed]) -> list[dict]:
    """Like `columns_record`, with each covariate's keys."""
    return [
        {"name": name, "by": list(keyed.by), "by_state": keyed.by_state, "keys": [list(key) for key in keyed.keys]}
        | _array_record(keyed.values)
        for name, keyed in covariates.items()
    ]


def keyed_from(records: list, n_occasions: int) -> dict[str, Keyed]:
    """The inverse of `keyed_record`."""
    covariates = {}
    for name, record in zip(_texts([item["name"] for item in records], "the names of columns"), records, strict=True):
        by, by_state = _texts(record["by"], f"the keys of '{name}'"), bool(record["by_state"])
        keys = tuple(tuple(map(str, key)) for key in record["keys"])
        _require(set(map(len, keys)) == {len(by) + by_state}, f"the keys of '{name}' are ragged")
        _require(len(set(keys)) == len(keys), f"the keys of '{name}' should be distinct")
        covariates[name] = Keyed(by, by_state, keys, _array_from(record, (len(keys), n_occasions), f"'{name}'"))
    return covariates


def _texts(values: Any, name: str) -> tuple[str, ...]:
    is_text = isinstance(values, list) and all(isinstance(value, str) for value in values)
    _require(is_text and len(set(values)) == len(values), f"{name} should be distinct texts")
    return tuple(values)


def levels_from(record: Mapping) -> dict[str, tuple]:
    """The order of each categorical column's levels."""
    return {str(name): _texts(order, f"the levels of '{name}'") for name, order in record.items()}


def schedule_record(schedule: Schedule) -> dict:
    """A schedule's defining fields."""
    return {
        "n_occasions": schedule.n_occasions,
        "periods": None if schedule.periods is None else list(schedule.periods),
        "labels": list(schedule.labels),
        "positions": schedule.positions.tolist(),
        "unit": schedule.unit,
    } | ({} if schedule.end is None else {"end": schedule.end._asdict()})


def schedule_from(record: Mapping) -> Schedule:
    """The inverse of `schedule_record`."""
    n_occasions, labels = record["n_occasions"], record["labels"]
    end = End(**record["end"]) if "end" in record else None
    _require(
        type(n_occasions) is int and (1 if end else 2) <= n_occasions <= limits.OCCASIONS, "n_occasions is impossible"
    )
    periods = None if record["periods"] is None else period_sizes(record["periods"], n_occasions)
    steps = len(periods) if periods else n_occasions
    _require(isinstance(labels, list) and len(set(labels)) == len(labels) == steps, "the labels do not fit")
    are_numbers = all(type(label) in (int, float) and math.isfinite(label) for label in labels)
    _require(are_numbers or _texts(labels, "the labels"), "the labels should be numbers or dates")
    positions = _array_from({"type": "number", "values": record["positions"]}, (steps,), "the positions")
    _require(positions[0] == 0 and (np.diff(positions) > 0).all(), "the positions should rise from 0")
    _require(record["unit"] in (None, *UNITS), "the unit of time is unknown")
    if end is not None:
        _require(type(end.label) in (int, float, str) and positions[-1] < end.position < math.inf, "the end is amiss")
    return Schedule(n_occasions, periods, tuple(labels), positions, record["unit"], end)


def _frame_record(frame: pd.DataFrame) -> dict:
    has_index = not frame.index.equals(pd.RangeIndex(len(frame))) or frame.index.name is not None
    flat = frame.reset_index() if has_index else frame
    return {
        "rows": len(frame),
        "index": [None if name is None else str(name) for name in frame.index.names] if has_index else [],
        "columns": columns_record({str(name): _plain(values) for name, values in flat.items()}),
    }


def _plain(values: pd.Series) -> np.ndarray:
    array = np.asarray(values)
    return np.asarray(pd.Series(array).infer_objects()) if array.dtype == object else array


def _frame_from(record: Mapping) -> pd.DataFrame:
    frame = pd.DataFrame(columns_from(record["columns"], (record["rows"],)))
    if names := record["index"]:
        frame = frame.set_index(list(frame.columns[: len(names)])).rename_axis(index=names)
    return frame


def to_record(data: Study) -> dict:
    """Everything, in types that strict JSON has."""
    symbols = symbols_for(data.states, data.unknown)
    origin = data.origin
    unknown = None if data.unknown is None else {"name": data.unknown, "symbol": symbols[data.unknown]}
    return {
        "histories": spell(data.codes, [symbols[state] for state in data.states], symbols.get(data.unknown or "", "?")),
        "states": [{"name": state, "symbol": symbols[state]} for state in data.states],
        "unknown": unknown,
        "freq": data.freq.tolist(),
        "lost": data.lost.tolist(),
        "schedule": schedule_record(data.schedule),
        "covariates": columns_record(data.covariates),
        "varying": columns_record(data.varying),
        "occasions": columns_record(data.occasions),
        **({"keyed": keyed_record(data.keyed)} if data.keyed else {}),
        "levels": {name: list(order) for name, order in data.levels.items()},
        "origin": {"noun": origin.noun, "file": origin.file} | _array_record(origin.keys),
        "truth": None if data.truth is None else _frame_record(data.truth),
        "assumptions": [{"topic": topic.value, "text": text} for topic, text in data.assumptions],
    } | ({} if data.fates is None else {"kind": data.kind.value, "fates": spell(data.fates, "12")})


def from_record(record: Mapping) -> Study:
    """The checked study that a record describes."""
    with checked("The saved data"):
        schedule = schedule_from(record["schedule"])
        codes = _codes_from(record, schedule.n_occasions)
        rows = (len(codes),)
        freq = _array_from({"type": "number", "values": record["freq"]}, rows, "freq")
        _require((freq > 0).all(), "freq should be above zero")
        origin, unknown = record["origin"], record["unknown"]
        _texts([origin["noun"]], "the origin")
        kind = Kind(record.get("kind", Kind.LIVE))
        _require((kind is Kind.LIVE) == (schedule.end is None), "the schedule does not suit the kind of data")
        return Study(
            kind=kind,
            codes=codes,
            fates=None if kind is Kind.LIVE else _fates_from(record["fates"], codes.shape),
            freq=freq,
            lost=_array_from({"type": "boolean", "values": record["lost"]}, rows, "lost"),
            states=_texts([state["name"] for state in record["states"]], "the states"),
            unknown=None if unknown is None else _texts([unknown["name"]], "the unknown code")[0],
            schedule=schedule,
            covariates=columns_from(record["covariates"], rows),
            varying=columns_from(record["varying"], codes.shape),
            occasions=columns_from(record["occasions"], (schedule.n_occasions,)),
            keyed=keyed_from(record.get("keyed", []), schedule.n_occasions),
            levels=levels_from(record["levels"]),
            origin=Origin(
                origin["noun"],
                _array_from(origin, rows, "the origin"),
                origin["file"] and str(origin["file"]),
            ),
            truth=None if record["truth"] is None else _frame_from(record["truth"]),
            assumptions=_assumptions_from(record.get("assumptions", [])),
        )


def _assumptions_from(records: list) -> tuple[Assumption, ...]:
    _require(isinstance(records, list), "the assumptions should be a list")
    return tuple(Assumption(Topic(entry["topic"]), _texts([entry["text"]], "assumptions")[0]) for entry in records)


def _fates_from(texts: list[str], shape: tuple[int, ...]) -> np.ndarray:
    _require(len(texts) == shape[0] and set(map(len, texts)) <= {shape[1]}, "the fates are ragged")
    code_of = {"0": 0, "1": DEAD, "2": RESIGHTED, ".": UNSAMPLED}
    return np.array([code_of[symbol] for symbol in "".join(texts)], dtype=np.int8).reshape(shape)


def _codes_from(record: Mapping, n_occasions: int) -> np.ndarray:
    histories, states = record["histories"], record["states"]
    _require(isinstance(histories, list) and set(map(len, histories)) <= {n_occasions}, "the histories are ragged")
    _require(0 < len(states) <= limits.STATES, "the number of states is impossible")
    code_of = {"0": 0, ".": UNSAMPLED} | {state["symbol"]: code for code, state in enumerate(states, 1)}
    if record["unknown"] is not None:
        code_of[record["unknown"]["symbol"]] = UNKNOWN
    _require(len(code_of) == 2 + len(states) + (record["unknown"] is not None), "states share a symbol")
    joined = "".join(histories)
    _require(set(joined) <= code_of.keys(), "a history holds a symbol that is not a state")
    as_bytes = joined.translate({ord(symbol): code % 256 for symbol, code in code_of.items()}).encode("latin-1")
    return np.frombuffer(as_bytes, dtype=np.int8).reshape(len(histories), n_occasions)
