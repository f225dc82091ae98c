"""Starting values, and the stable order of mixture classes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from crformula.engine.identify import Examinable
from crformula.engine.links import LINKS
from crformula.models.assembly.checks import explain_impossible
from crformula.models.declaration.family import Family
from crformula.models.declaration.hidden import Cell

if TYPE_CHECKING:
    from crformula.models.assembly.layout import Layout

_MOST_ROWS = 1500
# If the first guess is not valid: powers that lower the probabilities and raise the rates.
_CAUTIONS = (1.0, 2.0, 4.0, 0.5, 0.1)


def typical_gap(family: Family, name: str) -> float:
    parameter, schedule = family.parts[name].parameter, family.schedule
    if not parameter.per_unit_time or (schedule.periods and not parameter.between_periods):
        return 1.0
    return float(schedule.positions[-1] / max(len(schedule.positions) - 1, 1)) or 1.0


def step_size(family: Family, name: str) -> float:
    """The change in eta that matters, which for a rate depends on the unit of time."""
    gap, part = typical_gap(family, name), family.parts[name]
    if name == "lambda" or part.link in ("identity", "log") and not part.parameter.rate:
        return 0.3 / gap
    return max(1.0, 0.1 / gap)


def some_rows(layout: Layout, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs of profile and cell that stand for all those in use, and their design rows."""
    used = layout.used[name]
    flat = np.flatnonzero(used.T)
    if len(flat) > max(_MOST_ROWS, used.shape[1]):
        filled = np.flatnonzero(used.any(axis=0))
        firsts = filled * len(used) + used.argmax(axis=0)[filled]
        flat = np.union1d(firsts, flat[:: len(flat) // _MOST_ROWS + 1])
    cells, profiles = np.divmod(flat, len(used))
    return profiles, cells, layout.designs[name].matrix.rows(profiles, cells)


def _coefficients(layout: Layout, name: str, rows: np.ndarray, eta: np.ndarray) -> np.ndarray:
    basis = layout.designs[name].basis
    return basis @ np.linalg.lstsq(rows[:, :-1] @ basis, eta - rows[:, -1], rcond=1e-6)[0]


def _target(family: Family, name: str, cells: list[Cell], caution: float) -> np.ndarray:
    """A plausible eta for each cell."""
    part, gap = family.parts[name], typical_gap(family, name)
    parameter, occasions = part.parameter, np.array([cell.occasion for cell in cells])
    if part.link == "cumulative":
        if parameter.between_periods:
            return 4 * family.schedule.period_of[occasions] / len(family.seasons()) - 1.5
        lengths = np.array([len(season) for season in family.seasons()])[family.schedule.period_of[occasions]]
        return 5 * family.schedule.within[occasions] / lengths - 1.5
    if parameter.axis:
        return np.full(len(cells), np.log(parameter.start / max(len(family.states) - 1, 1) ** (name == "psi")))
    real = np.full(len(cells), parameter.start)
    if "mixture" in part.all_sources:
        real = real ** (2.0 ** (1 - 2 * np.array([cell.hidden.mixture for cell in cells]) / (family.n_classes - 1)))
    if name == "f":
        real = (1 + real * caution) ** (1 / gap) - 1
    elif not parameter.rate or name == "lambda":
        real = real ** (caution / gap)
    link, highest = LINKS[part.link], 0.9 if parameter.rate else 1 - 1e-9
    return link.linear(np.clip(real, 1e-200, 1e200 if link.exceeds_one else highest))


def default_start(layout: Layout) -> np.ndarray:
    theta, likelihood = np.zeros(len(layout.names)), layout.likelihood()
    designs = {name: some_rows(layout, name) for name, design in layout.designs.items() if design.names}
    for caution in _CAUTIONS:
        for name, (_, cells, rows) in designs.items():
            eta = _target(layout.family, name, layout.life.sheet.leaves[name].cells, caution)[cells]
            theta[layout.blocks[name]] = _coefficients(layout, name, rows, eta)
        if layout.sizes:
            theta[layout.n_formula :] = 0.0
            log_missed = likelihood.tape.values(layout.predictors, theta)[likelihood.tape.place[-len(layout.sizes) :]]
            missed = np.clip(np.nan_to_num(np.exp(log_missed)), 0, 0.99)
            theta[layout.n_formula :] = np.log(likelihood.caught * missed / (1 - missed) + 1)
        if np.isfinite(likelihood.value(theta)):
            return theta
    raise explain_impossible(layout, theta)


def order_classes(layout: Layout, theta: np.ndarray, likelihood: Examinable) -> np.ndarray:
    """Relabel the classes so that p (or else the first parameter that uses them) rises with class.

    Where fixed values or formulas treat the classes differently, their labels mean something and stay.
    """
    sheet, parts = layout.life.sheet, layout.family.parts
    mixed = [name for name in layout.designs if name != "pi" and "mixture" in parts[name].all_sources]
    if not mixed:
        return theta
    leading = "p" if "p" in mixed else mixed[0]
    _, cells, rows = some_rows(layout, leading)
    classes = np.array([cell.hidden.mixture for cell in sheet.leaves[leading].cells])[cells]
    eta, size = rows @ np.append(theta[layout.blocks[leading]], 1), layout.family.n_classes
    order = np.argsort(np.bincount(classes, eta, size) / np.maximum(np.bincount(classes, minlength=size), 1))
    if (order == np.arange(size)).all():
        return theta

    def eta_of(name: str, profiles: np.ndarray, cells: np.ndarray, relabel: np.ndarray) -> np.ndarray:
        leaves = sheet.leaves[name]
        keys = (parts[name].key(t, h._replace(mixture=int(relabel[h.mixture]))) for t, h in leaves.cells)
        twins = np.array([leaves.place.get(key, -1) for key in keys])[cells]
        values = layout.designs[name].matrix.rows(profiles, np.maximum(twins, 0))
        return np.where(twins >= 0, values @ np.append(theta[layout.blocks[name]], 1), 0.0)

    relabelled = theta.copy()
    for name in [*mixed, "pi"] if "pi" in layout.designs else mixed:
        profiles, cells, rows = some_rows(layout, name)
        eta = eta_of(name, profiles, cells, order)
        if name == "pi":
            eta = eta - eta_of(name, profiles, cells, np.full(size, order[0]))
        relabelled[layout.blocks[name]] = _coefficients(layout, name, rows, eta)
    return relabelled if likelihood.value(relabelled) > likelihood.value(theta) - 1e-6 else theta
