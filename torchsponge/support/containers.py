"""The one door for other libraries' tables. None of those libraries is imported here."""

import datetime
import sys
from collections.abc import Hashable, Sequence
from typing import Any


def is_instance(value: Any, module: str, name: str) -> bool:
    """An isinstance that imports nothing: no value can come from a module that is not loaded."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_scipy(value: Any) -> bool:
    return any(is_instance(value, "scipy.sparse", name) for name in ("sparray", "spmatrix"))


def is_dask_array(value: Any) -> bool:
    return is_instance(value, "dask.array", "Array")


def computed(array: Any) -> Any:
    """A Dask array's values, with the mask that NumPy's own conversion would lose."""
    return array.compute() if is_dask_array(array) else array


def as_pandas(table: Any, *, xarray: bool = False) -> Any:
    """Any library's table as one of pandas, with plain columns. All else stays as it is.

    With `xarray`, so does a `DataArray` of one or two dimensions, if it has labels.
    """
    if xarray and is_instance(table, "xarray", "DataArray") and table.ndim in (1, 2):
        table = table.to_pandas() if table.indexes else table.to_numpy()
    elif any(is_instance(table, "dask.dataframe", name) for name in ("DataFrame", "Series")):
        table = table.compute()
    elif not is_instance(table, "pandas", "DataFrame") and _is_foreign_table(table):
        table = _converted(table)
    if is_instance(table, "pandas", "Series"):
        return _plain(table).set_axis(_plain_index(table.index))
    if not is_instance(table, "pandas", "DataFrame"):
        return table
    frame = table.copy(deep=False)
    frame.index = _plain_index(table.index)
    for number, dtype in enumerate(table.dtypes):
        if dtype.kind == "O" or _is_extension(dtype):
            frame.isetitem(number, _plain(frame.iloc[:, number]))
    return frame


def _is_foreign_table(table: Any) -> bool:
    is_foreign = hasattr(table, "__arrow_c_stream__") or hasattr(table, "collect_schema")
    return is_foreign and any(hasattr(type(table), name) for name in ("columns", "schema"))


def _converted(table: Any) -> Any:
    import narwhals
    import pandas as pd

    frame = narwhals.from_native(table, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    elif not isinstance(frame, narwhals.DataFrame):
        frame = narwhals.from_arrow(table, backend="pyarrow")
    if is_instance(frame.to_native(), "pyarrow", "Table"):
        return frame.to_native().to_pandas()  # It restores an index that pandas stored.
    # By way of NumPy, since Polars' own conversion needs Arrow.
    columns = {}
    for column in frame.iter_columns():
        values, zone = pd.Series(column.to_numpy()), getattr(column.dtype, "time_zone", None)
        columns[column.name] = values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values
    return pd.DataFrame(columns)


def _is_extension(dtype: Any) -> bool:
    import pandas as pd

    is_kept = isinstance(dtype, pd.SparseDtype | pd.DatetimeTZDtype | pd.PeriodDtype)
    return isinstance(dtype, pd.api.extensions.ExtensionDtype) and not is_kept


def _plain(column: Any) -> Any:
    """Backed by NumPy, with NaN for nulls, and with dates as timestamps."""
    import numpy as np
    import pandas as pd

    if _is_extension(column.dtype):
        own = getattr(column.dtype, "numpy_dtype", np.dtype(object))
        if own.kind == "f" or (own.kind in "biu" and not column.hasnans):
            values = (
                column.to_numpy(own, na_value=np.nan) if column.hasnans else column.to_numpy(own)
            )
            return pd.Series(values, column.index, name=column.name)
        values = np.where(column.isna(), np.nan, column.astype(object))
        column = pd.Series(values, column.index, object, column.name).infer_objects()
    filled = column.iloc[:100].dropna() if column.dtype == object else ()
    if not len(filled) or not all(isinstance(cell, datetime.date) for cell in filled):
        return column
    dates = pd.to_datetime(column, errors="coerce")
    return dates if dates.count() == column.count() else column


def _plain_index(index: Any) -> Any:
    import pandas as pd

    if isinstance(index, pd.MultiIndex) or not (
        index.dtype == object or _is_extension(index.dtype)
    ):
        return index
    return pd.Index(_plain(pd.Series(index)), name=index.name, tupleize_cols=False)


def places_by_name(wanted: Sequence[Hashable], names: Sequence[Hashable]) -> list[int | None]:
    """Where each of `wanted` stands among `names`, if at all.

    A file gives ids as text and a table as numbers, so names also match by their spelling.
    """
    exact = {name: place for place, name in enumerate(names)}
    places = [exact.get(name) for name in wanted]
    if None not in places:
        return places
    spelled = {str(name): place for place, name in enumerate(names)}
    if len(spelled) < len(exact):
        return places
    pairs = zip(wanted, places, strict=True)
    return [spelled.get(str(name)) if place is None else place for name, place in pairs]
