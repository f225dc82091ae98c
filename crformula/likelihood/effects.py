"""The shared random effects of a model: their designs, their place among the coefficients, and their limits."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from crformula.declaration.binding import Binding
from crformula.declaration.parts import blame
from crformula.declaration.sheet import Sheet
from crformula.declaration.spreads import Spread, effects_of
from crformula.declaration.variables import Level
from crformula.engine.links import LINKS, Curve
from crformula.errors import FormulaError
from crformula.formula.effects import EffectDesign
from crformula.formula.functions import tidy
from crformula.formula.matrix import Matrix
from crformula.likelihood.terms import Terms

# Of the links that allow random terms.
_INVERSES: dict[str, Curve] = {
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
    "log": np.exp,
}


class SharedTerm(NamedTuple):
    """`block` is where the term's standard normal effects lie among the coefficients."""

    spread: Spread
    design: EffectDesign
    block: slice


def shared_terms(sheet: Sheet, first: int, terms: Terms | None = None) -> dict[str, SharedTerm]:
    """Each with effects from place `first` on, for the levels that some `terms` of a likelihood use, or else all."""
    shared = {}
    for name, leaves in sheet.effects.items():
        spread = sheet.spreads[name]
        table = sheet.effect_table(name, None if terms is None else terms.uses(leaves.nodes))
        if table.used.any():
            with blame(f"'{sheet.parts[spread.host].text}'"):
                design = EffectDesign(spread.term, table, sheet.vocabulary.options.context)
                if terms is not None and not spread.is_smooth:
                    _require_company(spread, design, sheet)
            shared[name] = SharedTerm(spread, design, slice(first, first + len(design.names)))
            first += len(design.names)
    return shared


def fitted_matrices(shared: Mapping[str, SharedTerm]) -> dict[str, tuple[Matrix, int]]:
    return {effects_of(name): (term.design.matrix, term.block.start) for name, term in shared.items()}


def effects_of_rows(spread: Spread, effects: pd.Series, labels: pd.DataFrame) -> np.ndarray:
    """The effect of each row's level; zero if the rows are not told apart by it."""
    names = [source.name for source in spread.effect_sources.values()]
    if not set(names) <= set(labels):
        return np.zeros(len(labels))
    levels = [":".join(str(tidy(label)) for label in row) for row in labels[names].astype(object).to_numpy()]
    return effects.reindex(levels).to_numpy()


def with_drawn_effects(
    family: Binding, name: str, typical: np.ndarray, effects: Mapping[str, pd.Series], labels: pd.DataFrame
) -> np.ndarray:
    """The true values of some rows of a parameter, in a simulation that drew these effects. NaN for moved shares."""
    part, spreads = family.parts[name], [family.spreads[term] for term in effects if family.spreads[term].host == name]
    if not spreads:
        return typical
    if part.parameter.axis:
        return typical * np.nan
    shift = sum(effects_of_rows(spread, effects[spread.name], labels) for spread in spreads)
    with np.errstate(divide="ignore"):
        return _INVERSES[part.link](LINKS[part.link].linear(typical) + shift)


def _require_company(spread: Spread, design: EffectDesign, sheet: Sheet) -> None:
    if any(source.level is not Level.ANIMAL for source in spread.effect_sources.values()):
        return
    if (sheet.animals.weights @ _reached(design.matrix)).max() <= 1:
        raise FormulaError(
            f"Each level of {spread.term.text} has one animal, and for that Laplace's approximation is poor. Write "
            "(1|id), which is integrated exactly."
        )


def _reached(matrix: Matrix) -> sparse.csr_array:
    """Whether a column can be other than zero for a profile (profiles x columns)."""
    shape = matrix.features.shape[1], matrix.n_columns
    columns = sparse.csr_array((np.ones(len(matrix.column)), (matrix.feature, matrix.column)), shape=shape)
    return (sparse.csr_array(matrix.features != 0).astype(float) @ columns > 0).astype(float)


def clusters(shared: Mapping[str, SharedTerm]) -> np.ndarray:
    """A number for each effect. No animal has effects of two numbers."""
    reached = sparse.hstack([_reached(term.design.matrix) for term in shared.values()])
    return connected_components(reached.T @ reached, directed=False)[1]
