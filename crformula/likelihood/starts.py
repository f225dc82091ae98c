"""The default starting values."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from crformula.declaration.binding import Binding
from crformula.declaration.hidden import Cell
from crformula.engine.links import LINKS
from crformula.engine.sweep import Predictors
from crformula.engine.tape import Tape
from crformula.formula.design import Design
from crformula.formula.matrix import Matrix
from crformula.likelihood.bounds import Bounds
from crformula.likelihood.checks import explain_impossible
from crformula.likelihood.designs import Designs
from crformula.likelihood.sizes import Sizes
from crformula.likelihood.terms import Terms

_MOST_ROWS = 1500
# Fewer profiles than this are evaluated as quickly as they are pooled.
WORTH_POOLING = 1000
# If the first guess is not valid: powers that lower the probabilities and raise the rates.
_CAUTIONS = (1.0, 2.0, 4.0, 0.5, 0.1)


class DesignRows(NamedTuple):
    """Pairs of profile and cell, and their rows of a design. The last column holds the offset."""

    profiles: np.ndarray
    cells: np.ndarray
    rows: np.ndarray


def some_rows(designs: Designs, name: str) -> DesignRows:
    """Enough rows to stand for all those in use."""
    used, matrix = designs.used[name], designs.of[name].matrix
    flat = used.T.ravel().nonzero()[0]
    if len(flat) <= max(_MOST_ROWS, used.shape[1]):
        return _rows_at(matrix, flat)
    filled = np.flatnonzero(used.any(axis=0))
    firsts = filled * len(used) + used.argmax(axis=0)[filled]
    flat = np.sort(np.append(firsts, flat[:: len(flat) // _MOST_ROWS + 1]))
    flat = flat[np.append(True, flat[1:] != flat[:-1])]
    example = _rows_at(matrix, flat)
    # Even steps can pass over a rare level, or every second one.
    missed = np.flatnonzero(~example.rows[:, :-1].any(axis=0)).tolist()
    if not missed:
        return example
    return _rows_at(matrix, np.union1d(flat, [_place_that_fills(matrix, used, column) for column in missed]))


def _rows_at(matrix: Matrix, places: np.ndarray) -> DesignRows:
    """Places count through the profiles of one cell after another."""
    cells, profiles = np.divmod(places, len(matrix.features))
    return DesignRows(profiles, cells, matrix.rows(profiles, cells))


def _place_that_fills(matrix: Matrix, used: np.ndarray, column: int) -> int:
    """A design keeps no column that is empty in all the rows in use."""
    for entry in np.flatnonzero(matrix.column == column):
        cell = matrix.cell[entry]
        if (fills := used[:, cell] & (matrix.features[:, matrix.feature[entry]] != 0)).any():
            break
    return int(cell * len(used) + fills.argmax())


def nearest_coefficients(design: Design, rows: np.ndarray, eta: np.ndarray) -> np.ndarray:
    """Those that come closest to giving some rows the predictors `eta`."""
    return nearest_change(design, rows, eta - rows[:, -1])


def nearest_change(design: Design, rows: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The change in the coefficients that comes closest to a change in some rows' predictors, or to each column."""
    scaled = rows[:, :-1] @ design.basis
    if scaled.size:
        # Along the basis the columns are nearly orthogonal, unless these rows miss some of them.
        triangle, steps, failed = lapack.dposv(scaled.T @ scaled, scaled.T @ wanted)
        if not failed and min(pivots := triangle.diagonal().tolist()) > 0.01 * max(pivots):
            return design.basis @ steps
    return design.basis @ np.linalg.lstsq(scaled, wanted, rcond=1e-6)[0]


def _target(family: Binding, name: str, cells: list[Cell], caution: float) -> Any:
    """A plausible eta: one for all the cells, or an array with one for each."""
    part, gap = family.parts[name], family.typical_gap(name)
    parameter = part.parameter
    if part.link == "cumulative":
        occasions = np.array([cell.occasion for cell in cells])
        if parameter.between_periods:
            return 4 * family.schedule.period_of[occasions] / len(family.seasons()) - 1.5
        lengths = np.array([len(season) for season in family.seasons()])[family.schedule.period_of[occasions]]
        return 5 * family.schedule.within[occasions] / lengths - 1.5
    if parameter.axis:
        return np.log(parameter.start / max(len(family.states) - 1, 1) ** (name == "psi"))
    real: Any = np.float64(parameter.start)
    if "mixture" in part.all_sources:
        real = real ** (2.0 ** (1 - 2 * np.array([cell.hidden.mixture for cell in cells]) / (family.n_classes - 1)))
    if parameter.rate and parameter.per_unit_time and not parameter.is_growth:
        real = (1 + real * caution) ** (1 / gap) - 1
    elif not parameter.rate or parameter.is_growth:
        real = real ** (caution / gap)
    link, highest = LINKS[part.link], 0.9 if parameter.rate else 1 - 1e-9
    return link.linear(np.minimum(np.maximum(real, 1e-200), 1e200 if link.exceeds_one else highest))


def _coefficients_for(designs: Designs, name: str, eta: Any) -> np.ndarray:
    design, is_constant = designs.of[name], not isinstance(eta, np.ndarray)
    if is_constant and (columns := design.constant()):
        coefficients = np.zeros(len(design.names))
        coefficients[columns] = eta
        return coefficients
    _, cells, rows = some_rows(designs, name)
    return nearest_coefficients(design, rows, eta if is_constant else eta[cells])


def _values_at(tape: Tape, predictors: Predictors, theta: np.ndarray) -> np.ndarray:
    """A start seldom gives any weight to the animals' covariates, and then one profile can stand for them all."""
    features = predictors.features
    if len(features) < WORTH_POOLING or not np.isfinite(features).all():
        return tape.values(predictors, theta)
    if np.append(theta, 1)[predictors.column[predictors.feature > 0]].any():
        return tape.values(predictors, theta)
    pooled = tape.with_profiles(np.zeros(len(features), np.int64))[0]
    return pooled.values(predictors, theta)[pooled.place]


def default_start(
    terms: Terms, designs: Designs, predictors: Predictors, *, sizes: Sizes, bounds: Bounds | None
) -> np.ndarray:
    """Each parameter at its declared start, and each N at the number that those values imply."""
    family, tape, theta = terms.life.family, terms.tape, np.zeros(len(designs.names))
    for shape in designs.shapes:
        theta[shape.block] = shape.start
    for caution in _CAUTIONS:
        for name, design in designs.of.items():
            if design.names:
                eta = _target(family, name, terms.life.sheet.leaves[name].cells, caution)
                theta[designs.blocks[name]] = _coefficients_for(designs, name, eta)
        if sizes:
            theta = designs.unseen.nearest(theta, 0.0)
        values = _values_at(tape, predictors, theta)
        if np.isfinite(values).all() and (bounds is None or np.isfinite(bounds.barriers(theta)).all()):
            if not sizes:
                return theta
            # The last terms are the log of the chance of going uncaught, times the number never caught.
            log_missed = values[tape.place[len(tape.place) - len(sizes) :]] / designs.unseen.numbers(theta)
            missed = np.minimum(np.exp(log_missed), 0.99)
            return designs.unseen.nearest(theta, np.log(sizes.caught(family.sample) * missed / (1 - missed) + 1))
    raise explain_impossible(terms, predictors, bounds, theta)
