"""E-SURGE's headed format, whose first line says what each column is."""

import re
from dataclasses import replace

import numpy as np

from crformula.data.assumptions import Topic
from crformula.errors import DataError
from crformula.files.layouts.inp import group_table
from crformula.files.ledger import assume, doubt
from crformula.files.options import Options
from crformula.files.text.cells import numbers_of
from crformula.files.text.delimited import first_lines, to_grid
from crformula.files.text.table import Table, objects

_HEADER = re.compile(r"(H|S|RC|\$?COV):(.*)", re.IGNORECASE)


def is_headed(text: str) -> bool:
    """Whether text without comments starts with such a header."""
    words = re.split(r"[\s,;]+", "".join(first_lines(text, 1)).strip().upper().replace('"', ""))
    return any(word.startswith("H:") for word in words) and bool(_HEADER.match(words[0]))


def read_headed(text: str, name: str, options: Options) -> tuple[Table, Options]:
    """An ordinary table, and the options that say which of its columns are which."""
    options.refuse(["history", "freq", "covariates", "occasion", "state"], f"the header of {name} says that")
    assume(Topic.LAYOUT, "The file is in E-SURGE's headed format.")
    header = first_lines(text, 1)[0]
    delimiter = options.delimiter or next((mark for mark in ";," if mark in header.rstrip("; ")), " ")
    if delimiter == " ":
        text = text.replace(";", " ")
    grid = to_grid(text, name, replace(options, delimiter=delimiter))
    grid = grid.take(np.flatnonzero((grid.cells != "").any(axis=1)))
    names = [cell.strip() for cell in grid.cells[0] if cell.strip()]
    wrong = np.flatnonzero((grid.cells != "").sum(axis=1) != len(names))
    if wrong.size:
        raise DataError(
            f"The header has {len(names)} fields, but {grid.origin.describe_all(wrong)} has another "
            "number. Give every row one value for each."
        )
    body = grid.take(np.arange(1, len(grid.cells)))
    table = Table(names, list(body.cells.T[: len(names)]), body.origin, True, decimal=options.decimal)
    kinds: dict[str, list[int]] = {"H": [], "S": [], "RC": [], "COV": [], "$COV": []}
    for column, word in enumerate(names):
        if not (match := _HEADER.fullmatch(word)):
            raise DataError(f"'{word}' in the header of {name} should start with H:, S:, RC:, COV: or $COV:.")
        kinds[match[1].upper()].append(column)
    return _regrouped(table, kinds, options)


def _regrouped(table: Table, kinds: dict[str, list[int]], options: Options) -> tuple[Table, Options]:
    labels = [name.partition(":")[2] for name in table.names]
    # A negative count, or a negative RC (right censoring), marks animals removed at their last capture.
    counts = np.column_stack([numbers_of(table, column) for column in kinds["S"]] or [np.ones(len(table))])
    for column in kinds["RC"]:
        censored = np.nan_to_num(numbers_of(table, column))
        if odd := np.flatnonzero(~np.isin(censored, (0, -1, 1))).tolist():
            raise DataError(f"RC: should be 0, or -1 for animals removed, at {table.origin.describe_all(odd)}.")
        counts = np.where(censored[:, None] != 0, -np.abs(counts), counts)
    rows, group = np.nonzero(counts) if counts.shape[1] > 1 else (np.arange(len(table)), np.zeros(len(table), int))
    table = table.take(rows)
    occasions = [labels[column] for column in kinds["H"]]
    if len(set(occasions)) < len(occasions) or "" in occasions:
        occasions = [f"H:{place}" for place in range(1, len(occasions) + 1)]
    names = [*occasions, "freq"]
    columns = [*(table.columns[column] for column in kinds["H"]), counts[rows, group]]
    levels: dict[int, list] = {}
    for column in sorted(kinds["COV"] + kinds["$COV"]):
        if column in kinds["$COV"]:
            levels[len(names)] = sorted(set(table.columns[column]) - {"NA"})
            table.columns[column][table.columns[column] == "NA"] = ""
        names.append(labels[column] or f"covariate{column}")
        columns.append(table.columns[column])
    if counts.shape[1] > 1:
        for variable, values in _groups([labels[column] for column in kinds["S"]], options).items():
            levels[len(names)] = list(dict.fromkeys(values))
            names.append(variable)
            columns.append(objects(values)[group])
    else:
        options.refuse(["groups"], "the file has one S: column")
    table = replace(table, names=names, columns=columns, levels=levels)
    return table, replace(options, history=occasions, freq="freq", groups=None)


def _groups(labels: list[str], options: Options) -> dict[str, list]:
    if options.groups is not None:
        groups = group_table(options.groups, len(labels))
        if len(next(iter(groups.values()))) != len(labels):
            raise DataError(f"groups= should give one label for each of the {len(labels)} S: columns.")
        return groups
    if len(set(labels) - {""}) < len(labels):
        labels = [str(place) for place in range(1, len(labels) + 1)]
        doubt(Topic.COLUMNS, "The S: columns are read as groups 1, 2, ... of 'group'. Name them with groups=.")
    return {"group": labels}
