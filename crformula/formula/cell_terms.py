"""The commonest designs, such as ``time``, ``state * Time`` or ``1``: bare variables that are the same for all animals.

These have one entry for each cell and block, and few cells, so lists are several times quicker than arrays.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from crformula.formula.columns import Coding, Columns, factor_coding
from crformula.formula.expression import Expression
from crformula.formula.functions import Contrast
from crformula.formula.grammar import Name
from crformula.formula.matrix import Matrix
from crformula.formula.table import LARGEST, Table

_NUMBER, _FIRST_AS_REFERENCE = Coding(("",)), Contrast()


def coded_by_cell(atoms: Sequence[Expression], table: Table) -> tuple[list[Coding], list[list[float]]] | None:
    """Each atom's coding, and in each cell its number or its place among the fitted levels (or -1).

    None for any other design, and where a value is missing.
    """
    codings: list[Coding] = []
    values: list[list[float]] = []
    used = table.used
    is_used: list[bool] = np.asarray(used[0] if len(used) == 1 else used.any(axis=0)).tolist() if atoms else []
    for atom in atoms:
        variable = table.variables.get(atom.tree.name) if isinstance(atom.tree, Name) else None
        if variable is None or variable.values.shape != (1, len(is_used)) or not any(is_used):
            return None
        own = [value if flag else 0.0 for value, flag in zip(variable.values[0].tolist(), is_used, strict=True)]
        if not all(abs(value) < LARGEST for value in own):
            return None
        if variable.levels is None:
            codings.append(_NUMBER)
            values.append(own)
        else:
            met = sorted(map(int, set(compress(own, is_used))))
            codings.append(factor_coding(atom, variable.levels, met, _FIRST_AS_REFERENCE, variable.built_in))
            place: dict[float, float] = {code: at for at, code in enumerate(met)}
            values.append([place.get(code, -1) for code in own])
    return codings, values


def matrix_by_cell(columns: Columns, values: Sequence[Sequence[float]], n_profiles: int, n_cells: int) -> Matrix:
    """What `Columns.matrix` would give."""
    entries, first = [], 0
    for block in columns.blocks:
        of_block, stride = [(cell, first, 1.0) for cell in range(n_cells)], 1
        for atom, reduced in block:
            own = values[atom]
            if columns.codings[atom].levels is None:
                of_block = [(cell, at, number * own[cell]) for cell, at, number in of_block if number * own[cell]]
            else:  # A reduced factor has no column for its first level.
                of_block = [
                    (cell, at + stride * int(own[cell] - reduced), number)
                    for cell, at, number in of_block
                    if own[cell] >= reduced
                ]
            stride *= len(columns.suffixes(atom, reduced))
        entries += of_block
        first += stride
    cells, places, numbers = zip(*sorted(entries), strict=True) if entries else ((), (), ())
    cell, column, feature = np.array([cells, places, [0] * len(cells)], np.intp)
    return Matrix(cell, column, feature, np.array(numbers, float), np.ones((n_profiles, 1)), n_cells, first)
