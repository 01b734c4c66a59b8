"""Other libraries' tables and arrays, in the forms that ours take. None of them is imported."""

import sys
from typing import Any


def is_instance(value: Any, module: str, name: str) -> bool:
    """An isinstance that imports nothing: no value can come from a module that is not loaded."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_scipy(value: Any) -> bool:
    return any(is_instance(value, "scipy.sparse", name) for name in ("sparray", "spmatrix"))


def as_pandas(table: Any) -> Any:
    """A table of Polars, Arrow or the like as a pandas one. Anything else stays as it is."""
    is_foreign = hasattr(table, "__arrow_c_stream__") or hasattr(table, "collect_schema")
    has_columns = any(hasattr(type(table), name) for name in ("columns", "schema"))
    if not (is_foreign and has_columns) or is_instance(table, "pandas", "DataFrame"):
        return table
    import narwhals
    import pandas as pd

    frame = narwhals.from_native(table, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    elif not isinstance(frame, narwhals.DataFrame):
        frame = narwhals.from_arrow(table, backend="pyarrow")
    # By way of NumPy, since Polars' own conversion needs Arrow.
    return pd.DataFrame({column.name: column.to_numpy() for column in frame.iter_columns()})
