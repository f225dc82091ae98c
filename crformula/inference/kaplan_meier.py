"""Survival of watched animals without a model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from crformula.data.codes import UNSAMPLED, is_caught
from crformula.data.fates import DEAD, settled_watch
from crformula.data.study import Study
from crformula.declaration.animals import grouping
from crformula.declaration.suitability import advice
from crformula.engine.intervals import normal_quantile
from crformula.errors import DataError

UNWATCHED = "assumes no deaths while none was watched"


def kaplan_meier(study: Study, by: Sequence[str], start: object, alpha: float) -> pd.DataFrame:
    """The product-limit estimate with staggered entry (Kaplan and Meier 1958; Pollock et al. 1989).

    With d_t deaths among the n_t at risk in interval t, and Greenwood's variance::

        S = product of (1 - d_t / n_t),      Var(S) = S^2 sum of d_t / (n_t (n_t - d_t))

    Limits are symmetric in the logit. Until the first death, the lower one is the likelihood ratio's.
    """
    codes, fates = _watch(study)
    labels = [str(label) for label in study.times]
    if start is not None and str(start) not in labels:
        raise DataError(f"start={start!r} begins no interval. They begin at {labels[0]} to {labels[-1]}.")
    groups, curves = grouping(study, by, "by="), []
    for group in range(groups.size):
        freq = study.freq * (groups.of_row == group)
        at_risk, deaths = freq @ codes, freq @ (fates == DEAD)
        watched = np.flatnonzero(at_risk)
        if not watched.size:
            continue
        span = slice(watched[0] if start is None else labels.index(str(start)), watched[-1] + 1)
        names = {name: values[group] for name, values in groups.labels.items()}
        times = {"time": list(study.schedule.edge_labels[1:][span])}
        curves.append(pd.DataFrame(names | times | _curve(at_risk[span], deaths[span], normal_quantile(alpha))))
    table = pd.concat(curves, ignore_index=True)
    if (study.freq % 1 == 0).all():
        table = table.astype({"at_risk": np.int64, "deaths": np.int64})
    return table if table["note"].any() else table.drop(columns="note")


def _watch(study: Study) -> tuple[np.ndarray, np.ndarray]:
    if study.fates is None or (study.fates > DEAD).any() or not is_caught(study.codes)[study.fates == DEAD].all():
        raise DataError(f"The Kaplan-Meier curve needs known fates, which these data are not. {advice(study)}")
    codes, fates = settled_watch(is_caught(study.codes), study.fates)
    if (fates == UNSAMPLED).any():
        raise DataError(
            "The Kaplan-Meier curve needs the interval of each death, and some here are dated only to between two "
            "checks. Fit a model, and see its survivorship()."
        )
    return codes, fates


def _curve(at_risk: np.ndarray, deaths: np.ndarray, z: float) -> dict[str, np.ndarray]:
    n = np.where(at_risk > 0, at_risk, np.inf)
    estimate = np.cumprod(1 - deaths / n)
    with np.errstate(divide="ignore", invalid="ignore"):
        se = estimate * np.sqrt(np.cumsum(deaths / (n * (n - deaths))))
        reach = z * se / (estimate * (1 - estimate))
        lower, upper = (special.expit(special.logit(estimate) + side * reach) for side in (-1, 1))
    is_whole, is_extinct = estimate == 1, estimate == 0
    notes = np.select([np.logical_or.accumulate(at_risk == 0), is_whole | is_extinct], [UNWATCHED, "boundary"], "")
    return {
        "at_risk": at_risk,
        "deaths": deaths,
        "estimate": estimate,
        "se": np.where(is_whole, np.nan, se),
        "lower": np.select([is_whole, is_extinct], [np.exp(-(z**2) / 2 / np.minimum.accumulate(n)), 0.0], lower),
        "upper": np.where(is_whole, 1.0, upper),
        "note": notes,
    }
