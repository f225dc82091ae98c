"""The stable order of mixture classes."""

from dataclasses import replace

import numpy as np
from scipy import special

from crformula.engine.surface import Peak
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.objective import Likelihood
from crformula.likelihood.starts import DesignRows, nearest_coefficients, some_rows


def classes_in_order(likelihood: Likelihood, peak: Peak) -> Peak:
    """The same optimum, relabelled so that p (or else the first parameter that uses the classes) rises with class.

    Where fixed values or formulas treat the classes differently, their labels mean something and stay.
    """
    model, theta = likelihood.model, peak.theta
    designs, parts = model.designs, model.family.parts
    mixed = [name for name in designs.of if name != "pi" and "mixture" in parts[name].all_sources]
    if model.family.options.mixtures == 1 or not mixed:
        return peak
    order = _order(model, "p" if "p" in mixed else mixed[0], theta)
    if (order == np.arange(len(order))).all():
        return peak
    relabelled = theta.copy()
    for name in mixed:
        example = some_rows(designs, name)
        eta = _relabelled_eta(model, name, example, theta, order)
        relabelled[designs.blocks[name]] = nearest_coefficients(designs.of[name], example.rows, eta)
    if "pi" in designs.of:
        relabelled[designs.blocks["pi"]] = _relabelled_shares(model, theta, order)
    if likelihood.value(relabelled) > likelihood.value(theta) - 1e-6:
        return replace(peak, theta=relabelled, information=None)
    return peak


def _class_of(model: HistoryModel, name: str, example: DesignRows) -> np.ndarray:
    return np.array([cell.hidden.mixture for cell in model.life.sheet.leaves[name].cells])[example.cells]


def _order(model: HistoryModel, name: str, theta: np.ndarray) -> np.ndarray:
    """The classes, by their mean linear predictor of one parameter."""
    example, size = some_rows(model.designs, name), model.family.n_classes
    classes, eta = _class_of(model, name, example), example.rows @ np.append(theta[model.designs.blocks[name]], 1)
    return np.argsort(np.bincount(classes, eta, size) / np.maximum(np.bincount(classes, minlength=size), 1))


def _relabelled_eta(
    model: HistoryModel, name: str, example: DesignRows, theta: np.ndarray, order: np.ndarray
) -> np.ndarray:
    """For rows of class k, the predictor of the like row of class `order[k]`. A reference class has zero."""
    leaves, part = model.life.sheet.leaves[name], model.family.parts[name]
    keys = (part.key(t, h._replace(mixture=int(order[h.mixture]))) for t, h in leaves.cells)
    twins = np.array([leaves.place.get(key, -1) for key in keys])[example.cells]
    rows = model.designs.of[name].matrix.rows(example.profiles, np.maximum(twins, 0))
    return np.where(twins >= 0, rows @ np.append(theta[model.designs.blocks[name]], 1), 0.0)


def _relabelled_shares(model: HistoryModel, theta: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The coefficients of pi, whose reference class changes with the order."""
    example, size = some_rows(model.designs, "pi"), len(order)
    by_class = np.array([_relabelled_eta(model, "pi", example, theta, np.full(size, k)) for k in range(size)])
    place = order[_class_of(model, "pi", example)], np.arange(len(example.cells))
    if model.family.parts["pi"].link == "logit":
        shares = special.expit(by_class)
        shares[0] = 1 - shares[1:].sum(axis=0)
        eta = special.logit(np.clip(shares[place], 1e-15, 1 - 1e-15))
    else:
        eta = by_class[place] - by_class[order[0]]
    return nearest_coefficients(model.designs.of["pi"], example.rows, eta)
