"""The table of `occasions=`, whose rows are found by their keys if it has any, and else by position."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from crformula.data.assumptions import Topic
from crformula.data.keyed import Key, Keyed, key_text
from crformula.data.schedule import Schedule
from crformula.data.study import Study
from crformula.errors import DataError, listing
from crformula.files.layouts.covariates import animal_covariates, occasion_covariates, occasion_table, require_distinct
from crformula.files.ledger import assume, doubt
from crformula.files.text.cells import typed
from crformula.files.text.table import Table, cell_text, clean


def with_occasions(data: Study, occasions: Any) -> Study:
    """The study with the covariates of `occasions=`, which replace any of the same names."""
    if occasions is not None:
        table = occasion_table(occasions, in_index=["time", "period", "state", *data.covariates])
        if _is_keyed(table, data):
            data = _with_keyed(data, table)
        else:
            of_occasions, levels = occasion_covariates(occasions, data.schedule)
            data = _without(data, of_occasions)
            data = replace(data, occasions=data.occasions | of_occasions, levels=data.levels | levels)
    require_distinct([*data.covariates, *data.varying], [*data.occasions, *data.keyed])
    return data


def occasions_listed(occasions: Any, columns: Collection[str]) -> int | None:
    """How many occasions the table implies, if it says. `columns` are those of the data that could be its keys."""
    table = occasion_table(occasions, in_index=["time", "period", "state", *columns])
    clocks: list[str] = [name for name in ("period", "time") if name in table.names]
    times = set(_time_keys(table, clocks))
    if not clocks or not {"state", *columns} & (set(table.names) - set(clocks)) or len(times) == len(table):
        return len(table)
    return len(times) if "time" in clocks else None


def _without(data: Study, names: Collection[str]) -> Study:
    return replace(
        data,
        occasions={name: values for name, values in data.occasions.items() if name not in names},
        keyed={name: keyed for name, keyed in data.keyed.items() if name not in names},
        levels={name: order for name, order in data.levels.items() if name not in names},
    )


def _clocks(table: Table, schedule: Schedule) -> list[str]:
    """The columns that can say which occasion a row is about."""
    return [name for name in (("period", "time") if schedule.periods else ("time",)) if name in table.names]


def _texts(table: Table, name: str) -> list[str]:
    return [clean(cell_text(cell)) for cell in table.columns[table.locate(name, "occasions")].tolist()]


def _time_keys(table: Table, clocks: list[str]) -> list[Key]:
    return list(zip(*(_texts(table, name) for name in clocks), strict=True))


def _keys_of_occasions(schedule: Schedule, clocks: list[str]) -> list[Key]:
    """Each occasion's key. Within periods, `time` counts from 1, as it does in formulas."""
    labels = [cell_text(label) for label in schedule.labels]
    if not schedule.periods:
        return [(label,) for label in labels]
    columns = {"period": [labels[at] for at in schedule.period_of], "time": [str(at + 1) for at in schedule.within]}
    return list(zip(*(columns[name] for name in clocks), strict=True))


def _of_animals(table: Table, data: Study) -> list[str]:
    clocks = _clocks(table, data.schedule)
    return [name for name in table.names if name in data.covariates and name not in (*clocks, *data.varying)]


def _is_keyed(table: Table, data: Study) -> bool:
    """A table that could be read by position is, unless it has keys of animals or names each occasion once."""
    schedule = data.schedule
    clocks, of_animals = _clocks(table, schedule), _of_animals(table, data)
    fits_by_position = len(table) in (schedule.n_occasions, len(schedule.periods or ()))
    if clocks and (changing := [name for name in table.names if name in data.varying and name not in clocks]):
        raise DataError(
            f"'{changing[0]}' is both a column of occasions= and a covariate of the animals that changes with time, "
            "so it cannot be a key. Rename one, or read the animals' moves as states and name the key 'state'."
        )
    if not clocks:
        if (of_animals or "state" in table.names) and not fits_by_position:
            raise DataError(
                f"occasions= has the column '{(of_animals or ['state'])[0]}', but none that says which occasion each "
                f"row is about. Name that one {'period' if schedule.periods else 'time'}."
            )
        return False
    if of_animals or not fits_by_position:
        return True
    given, wanted = _time_keys(table, clocks), set(_keys_of_occasions(schedule, clocks))
    if len(given) == len(wanted) and set(given) == wanted:
        return True
    if len(given) == len(wanted) and set(given) < wanted:
        doubt(
            Topic.COVARIATES,
            f"The rows of occasions= are taken by position, since none has {_named(clocks, min(wanted - set(given)))}"
            f" and several have {_named(clocks, Counter(given).most_common(1)[0][0])}. Mend those keys, or rename "
            "the column if it is no key.",
        )
    return False


def _named(names: list[str], key: Key) -> str:
    return " and ".join(f"{name} = {text}" for name, text in zip(names, key, strict=True))


def _with_keyed(data: Study, table: Table) -> Study:
    clocks, by = _clocks(table, data.schedule), _of_animals(table, data)
    by_state = "state" in table.names and ("state" not in by or len(data.states) > 1)
    if by_state:
        by = [name for name in by if name != "state"]
    if data.periods and clocks == ["time"]:
        raise DataError(
            "These data have periods, so a keyed occasions= needs the column 'period'. Beside it, 'time' counts the "
            "occasions of each period from 1."
        )
    names = [*by, "state"] if by_state else by
    columns = [list(map(key_text, typed(table, table.locate(name, "occasions")).tolist())) for name in by]
    columns += [_texts(table, name) for name in [*names[len(by) :], *clocks]]
    row_of = _rows_by_key(table, [*names, *clocks], list(zip(*columns, strict=True)))
    times, needed = _keys_of_occasions(data.schedule, clocks), _groups_in(data, by, by_state)
    _require_every_key([*names, *clocks], row_of, [(*group, *time) for group, time in product(needed, times)])
    groups = tuple(dict.fromkeys([*needed, *(key[: len(names)] for key in row_of)]))
    rows = np.array([[row_of.get((*group, *time), -1) for time in times] for group in groups])
    covariates, levels = animal_covariates(table, [table.locate(name, "occasions") for name in (*names, *clocks)])
    if not covariates and names:
        raise DataError(f"occasions= has only keys: {listing(table.names)}. Rename the column that is a covariate.")
    assume(Topic.COVARIATES, f"The rows of occasions= are matched by {listing([*clocks, *names])}.")
    if (spare := np.setdiff1d(np.arange(len(table)), rows)).size:
        assume(Topic.COVARIATES, f"Of occasions=, {table.origin.describe_all(spare)}: at no occasion, so set aside.")
    data = _without(data, covariates)
    if not names:
        of_occasions = {name: values[rows[0]] for name, values in covariates.items()}
        return replace(data, occasions=data.occasions | of_occasions, levels=data.levels | levels)
    keyed = {name: Keyed(tuple(by), by_state, groups, _spread(values, rows)) for name, values in covariates.items()}
    return replace(data, keyed=data.keyed | keyed, levels=data.levels | levels)


def _spread(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The values in some rows, and missing ones for row -1."""
    if (rows >= 0).all():
        return values[rows]
    return np.append(values, [None] if values.dtype == object else [np.nan])[rows]


def _rows_by_key(table: Table, names: list[str], keys: list[Key]) -> dict[Key, int]:
    row_of: dict[Key, int] = {}
    for row, key in enumerate(keys):
        if "" in key:
            where = table.origin.describe(row)
            raise DataError(f"The key '{names[key.index('')]}' is missing at {where} of occasions=. Fill it in.")
        if row_of.setdefault(key, row) != row:
            where = table.origin.describe_all(np.array([row_of[key], row]))
            raise DataError(
                f"occasions= has more than one row for {_named(names, key)}: {where}. Keep one. Its keys are time or "
                "period, state, and the columns that have the name of a covariate of the animals."
            )
    return row_of


def _groups_in(data: Study, by: list[str], by_state: bool) -> list[Key]:
    """The keys that the animals have, in each state if that is a key too."""
    columns = [list(map(key_text, data.covariates[name].tolist())) for name in by]
    for name, texts in zip(by, columns, strict=True):
        if "" in texts:
            raise DataError(
                f"'{name}' is missing for {data.describe(texts.index(''))}, and occasions= is keyed by it. Fill it in."
            )
    groups = list(dict.fromkeys(zip(*columns, strict=True))) or [()]
    return [(*group, state) for group in groups for state in data.states] if by_state else groups


def _require_every_key(names: list[str], row_of: dict[Key, int], wanted: list[Key]) -> None:
    absent = [key for key in dict.fromkeys(wanted) if key not in row_of]
    if not absent:
        return
    more = f" (nor for {len(absent) - 1} more keys)" if len(absent) > 1 else ""
    hint = ""
    for at, name in enumerate(names):
        given = dict.fromkeys(key[at] for key in row_of)
        if absent[0][at] not in given:
            hint = f" Its column '{name}' has {listing(given, 6)}."
    raise DataError(
        f"occasions= has no row for {_named(names, absent[0])}{more}.{hint} It needs one for each combination of "
        f"{listing(names)}; a value that no model uses may be left empty."
    )
