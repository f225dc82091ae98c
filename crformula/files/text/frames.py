"""The tables of polars, Arrow and their like, as pandas DataFrames."""

from typing import Any

import narwhals.stable.v1 as nw
import pandas as pd


def as_pandas(source: object) -> pd.DataFrame | None:
    """A DataFrame of any library as one of pandas; None if the source is no such thing."""
    if isinstance(source, pd.DataFrame):
        return source
    frame: Any = nw.from_native(source, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        return None
    # Column by column, since polars' own conversion needs pyarrow.
    return pd.DataFrame({name: _column(frame.get_column(name)) for name in frame.columns})


def _column(values: Any) -> pd.Series:
    if values.dtype == nw.Enum:
        return pd.Series(pd.Categorical(values.to_list(), values.cat.get_categories().to_list(), ordered=True))
    if values.dtype.is_float() or (values.dtype.is_integer() and not values.null_count()):
        return pd.Series(values.to_numpy())
    # As objects, long tags keep every digit and timestamps their zone.
    return pd.Series(values.to_list(), dtype=object)
