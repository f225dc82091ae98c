"""The saved form of a fit, or of a set of models: one JSON document, described in docs/saving.md."""

import hashlib
import json
import math
import os
import uuid
from collections import Counter
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from crformula._version import __version__
from crformula.errors import DataError
from crformula.files.record import to_record
from crformula.inference.fit import Fit

FORMAT, VERSION = "crformula-fit", 2
SET_FORMAT = "crformula-set"
# The key under which each format holds its content.
_CONTENT = {FORMAT: "fit", SET_FORMAT: "set"}
# JSON has no infinity, so one is written as {"$number": "inf"}.
_NOT_FINITE = "$number"


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def coefficient_keys(names: Iterable[str]) -> list[str]:
    """The names, numbered where they repeat, as when a covariate is called Intercept."""
    seen: Counter[str] = Counter()
    keys = []
    for name in names:
        seen[name] += 1
        keys.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return keys


def _encoded(value: Any) -> Any:
    """In types that strict JSON has. What is no number, such as a date in `transitions`, becomes text."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, Mapping):
        return {str(key): _encoded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encoded(item) for item in value]
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real | Decimal):
        return float(value) if math.isfinite(value) else {_NOT_FINITE: str(float(value))}
    return str(value)


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return [_decoded(item) for item in value]
    if not isinstance(value, dict):
        return value
    if value.get(_NOT_FINITE) in ("inf", "-inf", "nan"):
        return float(value[_NOT_FINITE])
    return {key: _decoded(item) for key, item in value.items()}


def write(path: str | os.PathLike[str], fit: Fit) -> None:
    _write_document(path, FORMAT, _without_data(fit) | {"data": to_record(fit.model.family.study)})


def write_set(
    path: str | os.PathLike[str], outcomes: Iterable[tuple[str, Fit | str]], ranking: Mapping[str, object]
) -> None:
    """Each model's fit, or the reason why it has none. Models of one table share one copy of it."""
    models: list[dict[str, Any]] = []
    records: list[dict[str, Any]] = []
    place_of_study: dict[int, int] = {}
    for name, fit in outcomes:
        if isinstance(fit, str):
            models.append({"name": name, "failed": fit})
            continue
        study = fit.model.family.study
        if id(study) not in place_of_study:
            if (record := to_record(study)) not in records:
                records.append(record)
            place_of_study[id(study)] = records.index(record)
        models.append({"name": name, "fit": _without_data(fit) | {"data": place_of_study[id(study)]}})
    _write_document(path, SET_FORMAT, _encoded(ranking) | {"models": models, "data": records})


def _without_data(fit: Fit) -> dict[str, Any]:
    family, solution = fit.model.family, fit.solution
    options = family.options.changed()
    model = {
        "family": family.name,
        "formulas": family.stated_formulas,
        "context": sorted(map(str, options.pop("context", {}))),
        "options": options,
        "coefficients": dict(zip(coefficient_keys(fit.model.designs.names), solution.theta.tolist(), strict=True)),
        "llf": solution.llf,
        "converged": bool(solution.converged),
        "iterations": solution.iterations,
        "reached": [llf for llf in solution.reached if abs(llf) < float("inf")],
    }
    return _encoded(model)


def _write_document(path: str | os.PathLike[str], kind: str, content: dict[str, Any]) -> None:
    document = {
        "format": kind,
        "version": VERSION,
        "written_by": __version__,
        "sha256": _checksum(content),
        _CONTENT[kind]: content,
    }
    text, target = json.dumps(document, allow_nan=False), Path(os.path.realpath(os.path.expanduser(path)))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: the folder {target.parent} does not exist.")
    if target.is_dir():
        raise IsADirectoryError(f"Cannot save to {path}: it is a folder. Add the name of a file.")
    # Written beside the target and then renamed, so that a failure leaves any older file whole.
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="ascii") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def holds_a_set(path: str | os.PathLike[str]) -> bool:
    return _document(path)["format"] == SET_FORMAT


def _document(path: str | os.PathLike[str]) -> dict[str, Any]:
    raw = Path(os.path.expanduser(path)).read_bytes()
    try:
        document = json.loads(raw)
    except (ValueError, RecursionError) as error:
        if any(kind.encode() in raw[:100] for kind in _CONTENT):
            raise DataError(
                f"{path} is damaged or cut short. Restore it from a copy, or fit the model again."
            ) from error
        document = None
    if not isinstance(document, dict) or document.get("format") not in (FORMAT, SET_FORMAT):
        raise DataError(f"{path} is not a saved crformula fit, or is damaged. load() opens only what save() wrote.")
    return document


def read(path: str | os.PathLike[str], kind: str = FORMAT) -> dict[str, Any]:
    """The checked content of a saved fit, or set."""
    document = _document(path)
    if document["format"] != kind:
        raise DataError(f"{path} holds a {_CONTENT[document['format']]}, not a {_CONTENT[kind]}. Use crf.load().")
    saved = document.get(_CONTENT[kind])
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise DataError(
            f"{path} has format version {version}, from a newer crformula; this one ({__version__}) reads up to "
            f"version {VERSION}. Upgrade the package."
        )
    if version not in (1, VERSION) or not isinstance(saved, dict) or document.get("sha256") != _checksum(saved):
        raise DataError(f"{path} is damaged or was edited: its checksum or version is wrong. Restore it from a copy.")
    content = {key: value if key == "data" else _decoded(value) for key, value in saved.items()}
    return _from_version_1(content) if version == 1 else content


def _from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    """The same content in version 2, which says outright that its formulas and options have their older meanings."""
    if not isinstance(content.get("options"), dict):
        return content
    return content | {"options": content["options"] | {"version_1_rules": True}}
