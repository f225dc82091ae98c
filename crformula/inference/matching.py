"""Matching the rows of several models' tables, so that only estimates of the same thing are averaged."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from crformula.errors import DataError
from crformula.quantities.quantity import Quantity

# Means of one covariate differ in their last digits with the order of the animals.
DIGITS_THAT_MATCH = 10


def matched_rows(quantities: Sequence[Quantity]) -> tuple[pd.DataFrame, np.ndarray]:
    """The combinations of all the models' variables, and the row of each model that serves each one."""
    joined = pd.DataFrame({"_all": [0]})
    first_shown_by: dict[str, int] = {}
    for at, quantity in enumerate(quantities):
        for name in quantity.labels:
            first_shown_by.setdefault(name, at)
        joined = joined.merge(_matchable(quantity).assign(_all=0, **{f"_model{at}": np.arange(len(quantity.labels))}))
    if {"previous", "c"} <= set(joined) and {"_previous", "_caught"} & set(joined):
        # An animal caught on the previous occasion has been caught before.
        joined = joined[joined["previous"] <= joined["c"]]
    if joined.empty:
        raise DataError("These models have no rows in common to average. Give newdata=, or compare like with like.")
    if "_row" in joined:
        shown = ["_row", *first_shown_by]
        joined = joined.drop_duplicates(shown).sort_values(shown, kind="stable", key=_sort_key)
    rows = joined[[f"_model{at}" for at in range(len(quantities))]].to_numpy().T
    columns = {name: quantities[at].labels[name].array[rows[at]] for name, at in first_shown_by.items()}
    keeps_index = "_keeps_index" in joined and joined["_keeps_index"].all()
    index = quantities[0].labels.index[rows[0]] if keeps_index else pd.RangeIndex(len(joined))
    return pd.DataFrame(columns, index=index), rows


def _matchable(quantity: Quantity) -> pd.DataFrame:
    frame = quantity.labels.reset_index(drop=True)
    for name in frame.select_dtypes("float"):
        frame[name] = [float(f"{value:.{DIGITS_THAT_MATCH}g}") for value in frame[name]]
    return frame if quantity.keys is None else pd.concat([frame, quantity.keys], axis=1)


def _sort_key(column: pd.Series) -> pd.Series:
    """Age classes, named as in "[2,10)", go by their left edges."""
    if str(column.name).startswith("age_class"):
        edges = pd.to_numeric(column.astype(str).str.extract(r"^\[([^,]+),", expand=False), errors="coerce")
        if edges.notna().all():
            return edges
    return column
