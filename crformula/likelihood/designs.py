"""The coefficients of a model, and the designs that turn them into linear predictors."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crformula.declaration.binding import Binding
from crformula.declaration.parts import blame
from crformula.declaration.sheet import Sheet
from crformula.declaration.spreads import effects_of
from crformula.engine.sweep import Predictors
from crformula.errors import DataError, FormulaError
from crformula.formula.columns import MOST_COLUMNS
from crformula.formula.design import Design
from crformula.formula.matrix import Matrix
from crformula.formula.sigmoids import SigmoidDesign, estimated_sigmoids
from crformula.likelihood.effects import SharedTerm, fitted_matrices, shared_terms
from crformula.likelihood.shapes import COEFFICIENTS, Shape, shapes_of, split_matrices
from crformula.likelihood.sizes import Sizes
from crformula.likelihood.terms import Terms
from crformula.likelihood.unseen import Unseen, UnseenFormula

_PROFILES_AT_ONCE = 2048


@dataclass(frozen=True)
class Designs:
    """The chain's coefficients come first, parameter by parameter, and then those of the numbers never caught.

    Between the two lie the effects of any shared random terms. Users see the others only: those are `shown`.

    Attributes
    ----------
    of
        The design of each parameter that has a free cell in the likelihood.
    used
        For each of them, which cells enter the likelihood of which profile.
    blocks
        Where each parameter's coefficients lie among `names`.
    basis
        Directions in the coefficients that each move the predictors by about 1. The optimiser works along them.
    unseen, f0
        The numbers never caught, and their formula if they have one.
    shapes
        The estimated sigmoids, whose centres and scales are the last of the chain's coefficients.
    effects
        The shared random terms.
    """

    of: dict[str, Design]
    used: dict[str, np.ndarray]
    blocks: dict[str, slice]
    names: list[str]
    n_formula: int
    basis: np.ndarray
    unseen: Unseen
    f0: UnseenFormula | None
    shapes: list[Shape]
    effects: dict[str, SharedTerm]

    @property
    def random(self) -> slice:
        """Where the effects lie."""
        return slice(self.n_formula - sum(len(term.design.names) for term in self.effects.values()), self.n_formula)

    @cached_property
    def shown(self) -> np.ndarray:
        return np.array([*range(self.random.start), *range(self.n_formula, len(self.names))], np.intp)

    @cached_property
    def shown_names(self) -> list[str]:
        return [self.names[at] for at in self.shown.tolist()]

    @property
    def with_f0(self) -> dict[str, Design]:
        """The design of every formula."""
        return self.of if self.f0 is None else self.of | {"f0": self.f0.design}

    def with_new_effects(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The same coefficients, for other years or sites from the same distribution. A smooth keeps its shape."""
        theta = theta.copy()
        for term in self.effects.values():
            if not term.spread.is_smooth:
                theta[term.block] = rng.standard_normal(len(term.design.names))
        return theta

    def _predictors(self, sheet: Sheet, matrices: Mapping[str, tuple[Matrix, int]], n_markers: int = 0) -> Predictors:
        rows = np.column_stack([self.unseen.matrix, self.unseen.offset]) if len(self.unseen.offset) else None
        return sheet.predictors(matrices, self.n_formula, len(self.names) - self.n_formula + n_markers, rows)

    def fitted_predictors(self, sheet: Sheet) -> Predictors:
        """For the cells of the observed histories, on the sheet that the designs were built from."""
        matrices = {name: (design.matrix, self.blocks[name].start) for name, design in self.of.items()}
        for name, design in self.of.items():
            if isinstance(design, SigmoidDesign):
                matrices[name] = design.fitted.linear, self.blocks[name].start
                matrices |= split_matrices(sheet, name, design.fitted, self.blocks[name].start, self.shapes)
        return self._predictors(sheet, matrices | fitted_matrices(self.effects))

    def replay(
        self, sheet: Sheet, n_markers: int = 0, only: Iterable[str] | None = None, undefined_as_nan: bool = False
    ) -> Predictors:
        """The designs on any sheet. What the fit cannot say gets a predictor of zero, or else NaN."""
        matrices: dict[str, tuple[Matrix, int]] = {}
        names = list(sheet.parts if only is None else only)
        names += [name for name, spread in sheet.spreads.items() if spread.host in names and name not in names]
        for name, term in self.effects.items():
            if term.spread.host in names and sheet.effects[name].cells:
                table = sheet.effect_table(name)
                matrix, undefined = term.design.replay(table)
                matrix = matrix.poisoned(undefined & table.used) if undefined_as_nan else matrix
                matrices[effects_of(name)] = matrix, term.block.start
        for name in names:
            if not sheet.leaves[name].cells:
                continue
            table = sheet.table(name)
            if name in self.of:
                with blame(f"'{sheet.parts[name].text}'"):
                    matrix, undefined = self.of[name].replay(table)
            else:
                matrix, undefined = Matrix.empty(*table.used.shape), table.used
            if isinstance(design := self.of.get(name), SigmoidDesign):
                matrix = (split := design.split(table)).linear
                matrices |= split_matrices(sheet, name, split, self.blocks[name].start, self.shapes)
            if undefined_as_nan:
                matrix = matrix.poisoned(undefined & table.used)
            matrices[name] = matrix, self.blocks[name].start if name in self.blocks else 0
        return self._predictors(sheet, matrices, n_markers)

    def checked(self, values: ArrayLike, what: str) -> np.ndarray:
        """Coefficients that a user gave."""
        names = self.shown_names
        if isinstance(values, pd.Series) and set(values.index) == set(names):
            values = values[names]
        theta = np.asarray(values, float)
        if theta.shape != (len(names),) or not np.isfinite(theta).all():
            raise DataError(f"{what} must be {len(names)} finite numbers, in the order of model.exog_names.")
        return theta

    def term_columns(self) -> dict[str, list[int]]:
        """The places among those shown of each fixed term's coefficients, as in ``{"phi.time": [1, 2, 3]}``."""
        columns: dict[str, list[int]] = {}
        for name, design in self.with_f0.items():
            first = int(np.searchsorted(self.shown, self.blocks[name].start))
            for at, term in enumerate(design.terms if "." not in name else ()):
                columns.setdefault(f"{name}.{term}", []).append(first + at)
        return columns


def build_designs(terms: Terms, sizes: Sizes) -> Designs:
    """Only the cells that the observed histories pass through get columns."""
    family, sheet = terms.life.family, terms.life.sheet
    designs: dict[str, Design] = {}
    used_by: dict[str, np.ndarray] = {}
    blocks: dict[str, slice] = {}
    names: list[str] = []
    for name, used in _cells_in_use(terms).items():
        table, part = sheet.table(name, used), family.parts[name]
        if table.used.any():
            with blame(f"'{part.text}'"):
                kind = SigmoidDesign if estimated_sigmoids(part.right, family.options.context) else Design
                designs[name] = kind(part.right, table, family.options.context, family.options.engine)
            used_by[name] = table.used
            blocks[name] = slice(len(names), len(names) + len(designs[name].names))
            names += [f"{name}.{column}" for column in (["log_sd"] if name in family.spreads else designs[name].names)]
    shapes = shapes_of(designs, blocks, first=len(names))
    blocks |= {shape.name: shape.block for shape in shapes}
    names += [f"{shape.name}.{column}" for shape in shapes for column in COEFFICIENTS]
    effects, n_fixed = shared_terms(sheet, len(names), terms), len(names)
    for name, term in effects.items():
        designs[term.spread.host].factor_variables |= term.design.factor_variables
        names += [f"{name}[{level}]" for level in term.design.names]
    n_formula = len(names)
    f0 = None if family.f0 is None else UnseenFormula(family.f0, sizes)
    of_unseen, columns = ("N", sizes.names) if f0 is None else ("f0", f0.design.names)
    block = slice(n_formula, n_formula + len(columns))
    if sizes:
        blocks[of_unseen] = block
        names += [f"{of_unseen}.{column}" for column in columns]
    if len(names) > MOST_COLUMNS:
        raise FormulaError(
            f"The model has {len(names):,} coefficients, and the limit is {MOST_COLUMNS:,}. Use fewer terms or groups."
        )
    scaled = [design.basis * step_size(family, name) for name, design in designs.items()]
    scaled += [shape.basis for shape in shapes]
    if effects:
        scaled.append(np.eye(n_formula - n_fixed))
    unseen = Unseen(block, np.eye(len(sizes)), np.zeros(len(sizes))) if f0 is None else f0.unseen(block)
    basis = _on_diagonal([*scaled, unseen.matrix if f0 is None else f0.design.basis])
    return Designs(
        of=designs, used=used_by, blocks=blocks, names=names, n_formula=n_formula, basis=basis, unseen=unseen, f0=f0,
        shapes=shapes, effects=effects,
    )  # fmt: skip


def _on_diagonal(squares: list[np.ndarray]) -> np.ndarray:
    """SciPy's `block_diag` would take a twentieth of a small fit."""
    whole, first = np.zeros((sum(map(len, squares)),) * 2), 0
    for square in squares:
        whole[first : first + len(square), first : first + len(square)] = square
        first += len(square)
    return whole


def _cells_in_use(terms: Terms) -> Mapping[str, np.ndarray]:
    leaves = terms.life.sheet.leaves
    used = terms.uses([node for of_parameter in leaves.values() for node in of_parameter.nodes])
    spans = pairwise(accumulate([len(of_parameter.nodes) for of_parameter in leaves.values()], initial=0))
    # Most work goes through the profiles of one cell. They are turned a few at a time, within the processor's cache.
    by_cell = np.empty(used.shape, bool, order="F")
    for at in range(0, len(used), _PROFILES_AT_ONCE):
        by_cell[at : at + _PROFILES_AT_ONCE] = used[at : at + _PROFILES_AT_ONCE]
    return {name: by_cell[:, first:end] for name, (first, end) in zip(leaves, spans, strict=True)}


def step_size(family: Binding, name: str) -> float:
    """The change in a linear predictor that matters, which for a rate depends on the unit of time."""
    gap, part = family.typical_gap(name), family.parts[name]
    is_unbounded_probability = part.link in ("identity", "log") and not part.parameter.rate
    if part.parameter.is_growth or is_unbounded_probability:
        return 0.3 / gap
    return max(1.0, 0.1 / gap)
