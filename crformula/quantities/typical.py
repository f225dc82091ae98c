"""A parameter for the typical year or site: the one whose random effects are zero."""

from dataclasses import replace
from typing import Any

import numpy as np

from crformula.data.sample import Sample
from crformula.engine.identify import Linearised
from crformula.likelihood.model import HistoryModel
from crformula.quantities.prediction import predict
from crformula.quantities.quantity import Quantity


def typical(model: HistoryModel, parameter: str, newdata: Any = None) -> Quantity:
    """The rows of `predict`, without the variables that only say which effect a row gets. Smooths stay."""
    smooths = {name: term for name, term in model.designs.effects.items() if term.spread.is_smooth}
    whole = predict(replace(model, designs=replace(model.designs, effects=smooths)), parameter, newdata)
    grouping = {
        source.name
        for spread in model.family.spreads.values()
        for source in spread.effect_sources.values()
        if not spread.is_smooth
    }
    # Rows are the same if they have the same value and slopes at a point where no coefficient is zero.
    anywhere = model.start + model.designs.basis @ np.linspace(0.01, 0.02, len(model.start))
    at = whole.evaluate(model.sample, anywhere, model.designs.basis)
    labels, behaviour = whole.labels, np.unique(np.column_stack(at[:2]).round(12), axis=0, return_inverse=True)[1]
    for name in [name for name in labels if name in grouping]:
        others = labels.drop(columns=name)
        if others.assign(_behaviour=behaviour).duplicated().sum() == others.assign(_behaviour=0).duplicated().sum():
            labels = others
    kept = np.flatnonzero(~labels.assign(_behaviour=behaviour).duplicated())

    def evaluate(sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
        table = whole.evaluate(sample, theta, root)
        return Linearised(table.value[kept], table.jacobian[kept])

    notes = {row: whole.notes[old] for row, old in enumerate(kept.tolist()) if old in whole.notes}
    cell = whole.cell
    assert cell is not None
    shown = labels.iloc[kept].reset_index(drop=True)
    return replace(whole, labels=shown, evaluate=evaluate, notes=notes, cell=lambda row: cell(int(kept[row])))
