"""Matching the rows of several models' tables, so that only estimates of the same thing are averaged."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from crformula.errors import DataError
from crformula.inference.protocol import Quantity


def matched_rows(quantities: Sequence[Quantity]) -> tuple[pd.DataFrame, np.ndarray]:
    """The combinations of all the models' variables, and the row of each model that serves each one."""
    joined = pd.DataFrame({"_all": [0]})
    shown: dict[str, None] = {}
    for at, quantity in enumerate(quantities):
        labels, keys = quantity.labels, quantity.keys
        shown |= dict.fromkeys(labels.columns)
        frame = pd.concat([labels, *([] if keys is None else [keys])], axis=1)
        joined = joined.merge(frame.assign(_all=0, **{f"_model{at}": np.arange(len(labels))}))
    if joined.empty:
        raise DataError("These models have no rows in common to average. Give newdata=, or compare like with like.")
    if "_row" in joined:
        joined = joined.drop_duplicates(["_row", *shown]).sort_values(["_row", *shown], kind="stable")
    joined = joined.reset_index(drop=True)
    return joined[list(shown)], joined[[f"_model{at}" for at in range(len(quantities))]].to_numpy().T
