"""The values of a keyed covariate, for profiles of animals in cells."""

from collections.abc import Sequence

import numpy as np

from crformula.data.keyed import key_text
from crformula.data.study import Study
from crformula.declaration.animals import Animals, decode, encode
from crformula.declaration.hidden import Cell
from crformula.engine.grouping import distinct_rows
from crformula.formula.table import Variable


def looked_up(study: Study, name: str, cells: Sequence[Cell], animals: Animals, states: Sequence[str]) -> Variable:
    """Profiles x cells, and missing where the table has no such key. The profiles need only hold the keys."""
    keyed = study.keyed[name]
    table = encode(keyed.values, study.levels.get(name))
    if not set(keyed.by) <= set(animals.variables):
        return Variable(np.full((1, len(cells)), np.nan), table.levels)
    keys = [animals.variables[key] for key in keyed.by]
    example, group = distinct_rows((key.values[:, 0] for key in keys), len(animals) if keys else 1)
    texts = [map(key_text, decode(key, key.values[example, 0]).tolist()) for key in keys]
    groups = list(zip(*texts, strict=True)) or [()]
    if keyed.by_state:
        rows = np.array([keyed.rows_of((*key, state) for state in states) for key in groups])
        rows = rows[:, [cell.hidden.state for cell in cells]]
    else:
        rows = keyed.rows_of(groups)[:, None]
    values = np.where(rows >= 0, table.values[rows, [cell.occasion for cell in cells]], np.nan)
    return Variable(values[group], table.levels)
