"""The chance that a nest lasts a stated number of days."""

from dataclasses import replace
from numbers import Real

import numpy as np

from crformula.data.fates import Kind
from crformula.data.sample import Sample
from crformula.engine.identify import Linearised
from crformula.errors import DataError, FormulaError
from crformula.likelihood.model import HistoryModel
from crformula.quantities.labelling import Labelling
from crformula.quantities.quantity import Compound
from crformula.quantities.survivorship import intervals_from, survivorship


def nest_success(
    model: HistoryModel, days: float, newdata: object, start: object, common: Labelling | None
) -> Compound:
    """The product of daily survival over `days` days (Mayfield 1975; Dinsmore, White and Knopf 2002)."""
    family, schedule = model.family, model.family.schedule
    if family.study.kind is not Kind.NESTS:
        raise FormulaError(f"nest_success() belongs to nest models. A {family.name} model has survivorship().")
    if not (isinstance(days, Real) and 0 < float(days) < np.inf):
        raise DataError(f"days={days!r} should be the length of the nesting period, such as 35.")
    if start is None:
        start = schedule.labels[int(model.sample.first.min())]
    first = intervals_from(model, start)[0]
    spans = schedule.edges[first + 1 :] - schedule.edges[first]
    if not np.isclose(spans, days).any():
        raise DataError(
            f"No interval ends {days:g} days after {start}, and the last ends {spans[-1]:g} after it. Choose other "
            f"days or an earlier start=; or, if S does not change with time or age, use predict('S', per={days:g})."
        )
    n_intervals = int(np.isclose(spans, days).argmax()) + 1
    curve = survivorship(model, newdata, start, common, n_intervals)
    rows = np.arange(n_intervals - 1, len(curve.labels), n_intervals)

    def evaluate(sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
        whole = curve.evaluate(sample, theta, root)
        return Linearised(whole[0][rows], whole[1][rows])

    cell, keys = curve.cell, curve.keys
    assert cell is not None and keys is not None
    labels = curve.labels.iloc[rows].drop(columns="time").assign(start=schedule.labels[first], days=days)
    return replace(
        curve,
        labels=labels.reset_index(drop=True),
        evaluate=evaluate,
        notes={at: curve.notes[row] for at, row in enumerate(rows.tolist()) if row in curve.notes},
        keys=keys.iloc[rows].reset_index(drop=True),
        falling=None,
        cell=lambda at: cell(int(rows[at])),
    )
