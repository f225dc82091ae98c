"""Survival over the whole study, and the Kaplan-Meier curves that go beside it."""

import numpy as np
import pandas as pd

from crformula.data.codes import UNSAMPLED
from crformula.data.fates import Kind
from crformula.declaration.family import Family
from crformula.declaration.losses import MOST_VALUES_OF_A_KIND
from crformula.inference.fit import Fit
from crformula.inference.kaplan_meier import kaplan_meier
from crformula.quantities.survivorship import survivorship


def curves_beside(family: Family, table: pd.DataFrame, start: object) -> pd.DataFrame | None:
    """The Kaplan-Meier curve of each group that a survivorship table has; None where the data give none."""
    study = family.study
    if not family.is_watched or study.kind is Kind.NESTS or np.any(family.sample.fates == UNSAMPLED):
        return None
    by = [
        name
        for name, values in study.covariates.items()
        if name in table
        and table[name].isin(values).all()
        and not pd.isna(values).any()
        and (values.dtype == object or len(np.unique(values)) <= MOST_VALUES_OF_A_KIND)
    ]
    return kaplan_meier(study, by, start, alpha=0.05)


def survival_over_the_study(fit: Fit, alpha: float) -> tuple[str, pd.DataFrame]:
    """A title, and the last row of each survivorship. For known fates the Kaplan-Meier estimate stands beside it."""
    family = fit.model.family
    start = family.schedule.labels[int(fit.model.sample.first.min())]
    table = fit.table(survivorship(fit.model, start=start), alpha)
    end = table["time"].iloc[-1]
    table = table[table["time"] == end]
    if (curves := curves_beside(family, table, start)) is not None:
        keys = list(curves.columns[: list(curves.columns).index("time") + 1])
        beside = curves.rename(columns={"estimate": "Kaplan-Meier", "se": "se KM"})[[*keys, "Kaplan-Meier", "se KM"]]
        table = table.merge(beside, how="left", on=keys)
    order = [name for name in table if name not in ("time", "note")]
    has_notes = "note" in table and table["note"].any()
    return f"Survival from {start} to {end}", table[[*order, "note"] if has_notes else order]
