"""A study out again, as a DataFrame or a MARK file."""

import os
import re
import shutil
import uuid
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from crformula.data.codes import UNKNOWN, natural_key, spell, symbols_for
from crformula.data.columns import Columns, families
from crformula.data.fates import DEAD, NEST_AGE, Kind, with_fates
from crformula.data.study import Study
from crformula.errors import DataError, DataWarning, listing, warn
from crformula.files.layouts.notes import as_comment, notes_of
from crformula.files.text.table import ID_NAMES, fold

_MOST_GROUPS = 100
_LONGEST_LINE = 230


def _histories(data: Study) -> list[str]:
    symbols = symbols_for(data.states, data.unknown)
    live = spell(data.codes, [symbols[state] for state in data.states], symbols.get(data.unknown or "", "?"))
    return with_fates(live, data.fates)


def nest_days(codes: np.ndarray, fates: np.ndarray) -> Columns:
    """The histories of nests as MARK's columns."""
    found, failed = codes.argmax(axis=1) + 1, (fates == DEAD).any(axis=1)
    checked = found + codes.sum(axis=1, dtype=np.int64)
    present = checked - (fates != 0).sum(axis=1)
    return {"FirstFound": found, "LastPresent": present, "LastChecked": checked, "Fate": failed.astype(np.int64)}


def _records(data: Study) -> dict[str, np.ndarray | list[str]]:
    """The columns that come before the covariates."""
    if data.kind is Kind.NESTS and data.fates is not None:
        return {**nest_days(data.codes, data.fates), "Freq": _signed_freq(data)}
    return {"ch": _histories(data), "freq": _signed_freq(data)}


def _signed_freq(data: Study) -> np.ndarray:
    signed = np.where(data.lost, -data.freq, data.freq)
    return signed.astype(np.int64) if (signed == np.trunc(signed)).all() else signed


def _columns(data: Study) -> tuple[Columns, dict[str, tuple]]:
    """Every covariate of animals as columns, a time-varying one as a column per occasion; and levels."""
    columns, levels, present = dict(data.covariates), dict(data.levels), families(data.covariates)
    suffixes = range(1, data.n_occasions + 1) if data.periods or data.schedule.is_named else data.times
    for stem, matrix in data.varying.items():
        if stem not in present and not (data.kind is Kind.NESTS and stem == NEST_AGE):
            names = [f"{stem}_{suffix}" for suffix in suffixes]
            columns |= dict(zip(names, matrix.T, strict=True))
            levels |= dict.fromkeys(names, levels[stem]) if stem in levels else {}
    for name in [name for name in columns if fold(name) in ("ch", "freq")]:
        warn(f"The covariate '{name}' is written as '{name}_covariate', since that name is taken.", DataWarning)
        columns[f"{name}_covariate"] = columns.pop(name)
    return columns, levels


def to_frame(data: Study) -> pd.DataFrame:
    """See `Captures.to_frame`."""
    columns, levels = _columns(data)
    covariates = {
        name: pd.Categorical(values, levels[name]) if name in levels else values for name, values in columns.items()
    }
    frame = pd.DataFrame(_records(data) | covariates, copy=True)
    if notes := notes_of(data):
        frame.attrs["crformula"] = notes
    return frame


def to_inp(data: Study, path: str | os.PathLike | IO[str], missing: float | None) -> None:
    """See `Captures.to_inp`."""
    if missing is not None and not (isinstance(missing, int | float | np.number) and np.isfinite(missing)):
        raise DataError(f"missing={missing!r} should be the number to write for missing covariates, such as 0.")
    columns, levels = _columns(data)
    numeric = {name: values for name, values in columns.items() if values.dtype != object}
    words = {name: values for name, values in columns.items() if values.dtype == object}
    tagged = next((name for name in words if fold(name) in ID_NAMES or _is_id(data, words[name])), None)
    tags = words.pop(tagged) if tagged is not None else None
    groups, group = _groups(words, levels, len(data.freq))
    notes = ({"groups": groups} if groups else {}) | ({"covariates": list(numeric)} if numeric else {})
    notes |= notes_of(data)
    numbers = range(group.max(initial=0) + 1)
    if data.kind is Kind.NESTS:
        fields = [_texts(np.asarray(values), None) for values in _records(data).values()]
    else:
        counts = _texts(_signed_freq(data), None)
        fields = [_histories(data), *(np.where(group == number, counts, "0").tolist() for number in numbers)]
    fields += [_texts(values, missing) for values in numeric.values()]
    if tags is not None:
        fields.insert(0, [f"/* {re.sub(r'[^A-Za-z0-9_.:+#-]', '_', tag or '')[:60]} */" for tag in tags])
    _warn_of_what_mark_lacks(data, numeric, missing)
    records = [_wrapped(record) for record in zip(*fields, strict=True)]
    if data.kind is Kind.NESTS:
        blocks = [[records[row] for row in np.flatnonzero(group == number)] for number in numbers]
        records = [line for at, block in enumerate(blocks, 1) for line in (f"Nest survival group={at};", *block)]
    text = "\n".join([*([as_comment(notes)] if notes else []), *records]) + "\n"
    if not isinstance(path, str | os.PathLike):
        path.write(text)
        return
    _write_whole(Path(os.path.expanduser(path)), text)


def _write_whole(target: Path, text: str) -> None:
    """Write beside the target and then rename, so that a failure leaves any older file whole."""
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {target}: the folder {target.parent} does not exist.")
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        # Renaming would replace a pipe, or get round a file's protection.
        target.write_text(text, encoding="utf-8")
        return
    target = target.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _is_id(data: Study, values: np.ndarray) -> bool:
    return data.origin.noun == "animal" and np.array_equal(values, data.origin.keys)


def _groups(words: Columns, levels: dict, n_rows: int) -> tuple[dict[str, list], np.ndarray]:
    """The combinations of categories that occur, and each row's."""
    group, kept = np.zeros(n_rows, dtype=np.int64), []
    for name, values in words.items():
        order = levels.get(name) or sorted(set(values.tolist()) - {None}, key=natural_key)
        ranks = pd.Index(order, dtype=object).get_indexer(values) % (len(order) + 1)
        combinations, finer = np.unique(group * (len(order) + 1) + ranks, return_inverse=True)
        if len(combinations) <= _MOST_GROUPS:
            group = finer
            kept.append(name)
    if left_out := [name for name in words if name not in kept]:
        warn(
            f"Left out of the MARK file, as they would make over {_MOST_GROUPS} groups: {listing(left_out)}. "
            "Code them as numbers to keep them.",
            DataWarning,
        )
    firsts = np.unique(group, return_index=True)[1]
    return {name: words[name][firsts].tolist() for name in kept}, group


def _texts(values: np.ndarray, missing: float | None) -> list[str]:
    if values.dtype.kind != "f":
        return list(map(str, values.astype(np.int64).tolist()))
    gap = "." if missing is None else repr(float(missing)).removesuffix(".0")
    return [gap if value != value else repr(value).removesuffix(".0") for value in values.tolist()]


def _wrapped(fields: tuple[str, ...]) -> str:
    """A record in lines that MARK can read."""
    record = " ".join(fields)
    if len(record) <= _LONGEST_LINE:
        return record + ";"
    lines = [fields[0]]
    for field in fields[1:]:
        if len(lines[-1]) + len(field) >= _LONGEST_LINE:
            lines.append(" ")
        lines[-1] += f" {field}"
    return "\n".join(lines) + ";"


def _warn_of_what_mark_lacks(data: Study, numeric: Columns, missing: float | None) -> None:
    if missing is None and (gaps := [name for name, values in numeric.items() if pd.isna(values).any()]):
        warn(
            f"Missing values of {listing(gaps, 5)} are written as '.', which MARK does not accept. "
            "If the model does not use them, pass missing=0 for MARK.",
            DataWarning,
        )
    if (data.codes == UNKNOWN).any():
        warn(
            "Captures of unknown state are written with a character of their own, which MARK's ordinary "
            "multi-state model would take for a state. The file's first comment says which.",
            DataWarning,
        )
