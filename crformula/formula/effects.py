"""The columns of a random term that many animals share, fitted to the cells in use and replayed on any others."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from crformula.errors import FormulaError
from crformula.formula.columns import Coding, Columns, learn_coding
from crformula.formula.design import require_defined
from crformula.formula.expression import Memory
from crformula.formula.functions import Factor
from crformula.formula.matrix import Matrix
from crformula.formula.random_terms import RandomTerm, Spline
from crformula.formula.splines import MOST_KNOTS, Wiggles
from crformula.formula.table import Evaluated, Table


class EffectDesign:
    """A column for each effect, which `names` labels. None is redundant, since each has its own distribution."""

    def __init__(self, term: RandomTerm, table: Table, context: Mapping[str, Any]) -> None:
        self.term, self._memory = term, Memory(context, table.sample)
        for atom in term.atoms:
            atom.require_variable([*table.variables, *context])
        evaluated = [table.evaluate(atom, self._memory) for atom in term.atoms]
        self._memory.sampler = None
        for atom, item in zip(term.atoms, evaluated, strict=True):
            require_defined(atom, item, table)
        codings = [learn_coding(atom, item, built_in=True) for atom, item in zip(term.atoms, evaluated, strict=True)]
        self._wiggles = self._learn_curves(term, evaluated[0], table) if isinstance(term, Spline) else None
        if self._wiggles is not None:
            codings[0] = Coding(tuple(f"[{at + 1}]" for at in range(self._wiggles(np.zeros(1)).shape[1])))
        elif len(codings[0].suffixes) < 2:
            raise FormulaError(f"{term.text} has only one level in these data, so it has no spread. Take it out.")
        block = tuple((at, False) for at in range(len(codings)))
        self._columns = Columns(codings, [block], ())
        self.names = [
            ":".join(coding.suffixes[at][1:-1] for coding, at in zip(codings, choice, strict=True)).rstrip(":")
            for choice in self._columns.choices(block)
        ]
        # A smooth has a straight line beside these columns, for each level of its `by`.
        self.n_lines = 0 if self._wiggles is None else len(self.names) // len(codings[0].suffixes)
        self.matrix = self._assemble(evaluated, table)[0]

    @property
    def factor_variables(self) -> set[str]:
        """Those that have a meaning only at their fitted values."""
        return {name for atom in self.term.atoms for name in atom.variables_used_as_labels(self._memory.context)}

    def replay(self, table: Table) -> tuple[Matrix, np.ndarray]:
        """The matrix for other cells or animals, and where they have a level that was not fitted."""
        matrix, undefined = self._assemble([table.evaluate(atom, self._memory) for atom in self.term.atoms], table)
        return matrix, np.broadcast_to(undefined, table.used.shape)

    def _assemble(self, evaluated: list[Evaluated], table: Table) -> tuple[Matrix, np.ndarray]:
        if self._wiggles is not None:
            x = evaluated[0]
            curves = self._wiggles(np.asarray(x.values)[:, :, 0]) * x.defined[:, :, None]
            evaluated = [replace(x, values=curves), *evaluated[1:]]
        return self._columns.assemble(evaluated, table)

    def _learn_curves(self, term: Spline, x: Evaluated, table: Table) -> Wiggles:
        if isinstance(x.values, Factor) or x.values.shape[2] != 1:
            raise FormulaError(
                f"{term.text} needs one number, and '{term.atoms[0].text}' is not. For a curve over the occasions "
                "write s(Time); for an effect of each level of a factor, (1|factor)."
            )
        k = None if term.k is None else term.k.evaluate({}, self._memory)
        if k is not None and not (np.ndim(k) == 0 and k in range(3, MOST_KNOTS + 1)):
            raise FormulaError(f"In {term.text}, k must be a whole number from 3 to {MOST_KNOTS}.")
        weights = np.broadcast_to(table.weights[:, None] if len(x.defined) > 1 else 1.0, x.defined.shape)
        return Wiggles(x.values[:, :, 0][x.defined], weights[x.defined], None if k is None else int(k))
