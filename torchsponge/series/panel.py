"""Series from any container as one tensor, in time order, with the market beside them."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from torchsponge.io.series.fields import one_field
from torchsponge.linalg.memory import require_memory
from torchsponge.series.sources import as_source
from torchsponge.support.containers import as_pandas, is_instance, is_scipy
from torchsponge.support.spelling import listing


@dataclass(frozen=True)
class Panel:
    """`values` [T, n] and `market` [T], with NaN for gaps."""

    values: Tensor
    times: pd.Index
    names: tuple[Hashable, ...] | None
    market: Tensor | None = None
    numbers: Any = None  # of the columns, if these are only some of a table's

    def rows(self, chosen: slice | np.ndarray) -> "Panel":
        market = None if self.market is None else self.market[chosen]
        return replace(self, values=self.values[chosen], times=self.times[chosen], market=market)

    def to(self, device: torch.device) -> "Panel":
        market = None if self.market is None else self.market.to(device)
        return replace(self, values=self.values.to(device), market=market)

    @property
    def holidays(self) -> Tensor:
        """[T]: the times without any value. They must not cost every series the next return."""
        return self.values.isnan().all(dim=1)

    def without_holidays(self) -> "Panel":
        return self.rows(~empty) if (empty := self.holidays.cpu().numpy()).any() else self

    def describe(self, columns: Sequence[int]) -> str:
        shown = [
            repr(self.names[i])
            if self.names
            else f"column {i if self.numbers is None else self.numbers[i]}"
            for i in columns[:10]
        ]
        return ", ".join(shown) + (f" and {len(columns) - 10} more" if len(columns) > 10 else "")


def as_panel(series: Any, market: Any) -> Panel:
    if isinstance(series, Panel):
        return series
    series = pd.DataFrame(series) if isinstance(series, dict) else as_pandas(series)
    if isinstance(series, pd.DataFrame) and series.columns.nlevels == 2:
        series, market = _prices(series, market)
    panel = _from_frame(series) if isinstance(series, pd.DataFrame) else _from_array(series)
    if market is not None:
        panel = with_market(panel, market)
    is_dated = isinstance(panel.times, pd.DatetimeIndex | pd.PeriodIndex)
    if is_dated and not panel.times.is_monotonic_increasing:
        panel = panel.rows(panel.times.argsort(kind="stable"))
    require_two(panel.values.shape[1])
    return panel.without_holidays()


def require_two(count: int) -> None:
    if count < 2:
        raise ValueError(f"Correlations need two series or more, got {count}.")


def _prices(frame: pd.DataFrame, market: Any) -> tuple[pd.DataFrame, Any]:
    """Of several fields for each stock, only the price is a series to correlate."""
    prices = one_field(frame)
    if prices.shape == frame.shape:
        return frame, market
    if isinstance(market, tuple):
        market = next((part for part in market if part in prices.columns), market)
    dated = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
    return prices.set_axis(pd.Index(frame[dated[0]])) if len(dated) == 1 else prices, market


def _dated(frame: pd.DataFrame) -> pd.DataFrame:
    """With its one column of dates as the index."""
    dated = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
    if len(dated) == 1:
        return frame.set_index(dated[0])
    is_plain = not dated and isinstance(frame.index, pd.RangeIndex) and frame.size
    return _with_spelled_dates(frame) if is_plain and frame.dtypes.iloc[0].kind == "O" else frame


def _from_frame(frame: pd.DataFrame) -> Panel:
    frame = _dated(frame)
    if frame.columns.has_duplicates:
        name = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"More than one series is named {name!r}. Give each its own name.")
    for name, dtype in frame.dtypes.items():
        if dtype.kind not in "biuf" and pd.to_numeric(frame[name], errors="coerce").count() < (
            frame[name].count()
        ):
            raise ValueError(
                f"Column {name!r} isn't numeric. Make dates the index and drop other text, or "
                "load the file with read_series."
            )
    values = frame.astype("float64").to_numpy(copy=True)
    return Panel(torch.from_numpy(values), frame.index, tuple(frame.columns))


def _with_spelled_dates(frame: pd.DataFrame) -> pd.DataFrame:
    """A first column of ISO dates becomes the index, as Polars has none of its own."""
    texts = frame.iloc[:, 0].astype(str)
    if not texts.str.match(r"\d{4}-\d\d").all():
        return frame
    dates = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    return frame if dates.hasnans else frame.iloc[:, 1:].set_axis(pd.Index(dates).tz_localize(None))


def _from_array(series: Any) -> Panel:
    values, times, names = as_source(series)
    values = real_tensor(values, "series")
    if values.ndim != 2:
        raise ValueError(f"series must be [times, series], got shape {tuple(values.shape)}.")
    return Panel(values, pd.RangeIndex(len(values)) if times is None else times, names)


def real_tensor(data: Any, what: str) -> Tensor:
    if is_scipy(data) or getattr(data, "is_sparse", False):
        remedy = "cluster_series reads it a block at a time."
        require_memory(8 * math.prod(data.shape), "cpu", f"A dense copy of the {what}", remedy)
        data = data.toarray() if is_scipy(data) else data.to_dense()
    if not isinstance(data, Tensor):
        array = np.ma.asanyarray(data)
        if array.dtype.kind not in "biuf":
            raise ValueError(
                f"{what} must hold real numbers, got {type(data).__name__} of {array.dtype}. "
                "Load a file with read_series."
            )
        dtype = np.float32 if array.dtype == np.float32 else np.float64
        return torch.from_numpy(np.array(array.astype(dtype).filled(np.nan), order="C"))
    if data.is_complex():
        raise ValueError(f"{what} must hold real numbers, got {data.dtype}.")
    return data if data.dtype == torch.float64 else data.float()


def with_market(panel: Panel, market: Any) -> Panel:
    market = market.to_pandas() if is_instance(market, "xarray", "DataArray") else as_pandas(market)
    if isinstance(market, pd.DataFrame) and market.shape[1] == 2:  # dates and prices
        market = _dated(market)
    if isinstance(market, pd.DataFrame) and market.shape[1] == 1:
        market = market.iloc[:, 0]
    if isinstance(market, str | int | np.integer | tuple):
        return _split_off(panel, market)
    if isinstance(market, pd.Series) and panel.names is not None:
        if market.index.has_duplicates:
            raise ValueError("The market has two values for one time. Remove the repeats.")
        market = market.astype("float64").reindex(panel.times)
        if market.count() < 2:
            raise ValueError(
                "The market and the series share no times. Give both the same kind of index."
            )
    values = real_tensor(market, "market").to(panel.values)
    if values.shape != (len(panel.values),):
        raise ValueError(
            f"market must be one series of {len(panel.values)} values, or a column's name; "
            f"got shape {tuple(values.shape)}."
        )
    return replace(panel, market=values)


def find_market(market: Any, given: Sequence[Hashable] | None, count: int) -> int:
    """Its column, by name in any letter case, or by number if the series have no names."""
    names = given or range(count)
    found = [i for i, name in enumerate(names) if name == market] or [
        i for i, name in enumerate(names) if str(name).casefold() == str(market).casefold()
    ]
    if len(found) != 1:
        raise ValueError(
            f"The market {market!r} is not among the series: {listing(map(str, names))}."
        )
    return found[0]


def _split_off(panel: Panel, market: Any) -> Panel:
    column = find_market(market, panel.names, count := panel.values.shape[1])
    others = [i for i in range(count) if i != column]
    kept = panel.names and tuple(panel.names[i] for i in others)
    return Panel(panel.values[:, others], panel.times, kept, panel.values[:, column])
