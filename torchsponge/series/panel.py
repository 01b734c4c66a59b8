"""Series from any container as one tensor, in time order, with the market beside them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from torchsponge.io.series.fields import one_field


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

    def with_market(self, market: Any) -> "Panel":
        values = real_tensor(market, "market").to(self.values)
        if values.shape != (len(self.values),):
            raise ValueError(
                f"market must be one series of {len(self.values)} values, or a column's name; "
                f"got shape {tuple(values.shape)}."
            )
        return replace(self, market=values)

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
    if isinstance(series, dict):
        series = pd.DataFrame(series)
    if isinstance(series, pd.DataFrame) and series.columns.nlevels == 2:
        series, market = _prices(series, market)
    panel = _from_frame(series) if isinstance(series, pd.DataFrame) else _from_array(series)
    if market is not None:
        panel = _with_market(panel, market)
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


def _from_frame(frame: pd.DataFrame) -> Panel:
    dated = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
    if len(dated) == 1:
        frame = frame.set_index(dated[0])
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


def _from_array(series: Any) -> Panel:
    values = real_tensor(series, "series")
    if values.ndim != 2:
        raise ValueError(f"series must be [times, series], got shape {tuple(values.shape)}.")
    return Panel(values, pd.RangeIndex(len(values)), None)


def real_tensor(data: Any, what: str) -> Tensor:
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


def _with_market(panel: Panel, market: Any) -> Panel:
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
    return panel.with_market(market)


def _split_off(panel: Panel, market: Any) -> Panel:
    count = panel.values.shape[1]
    names = list(panel.names or range(count))
    found = [i for i, name in enumerate(names) if name == market] or [
        i for i, name in enumerate(names) if str(name).casefold() == str(market).casefold()
    ]
    if len(found) != 1:
        raise ValueError(
            f"The market {market!r} is not among the series: {panel.describe(range(count))}."
        )
    others = [i for i in range(count) if i != found[0]]
    kept = tuple(names[i] for i in others) if panel.names else None
    return Panel(panel.values[:, others], panel.times, kept, panel.values[:, found[0]])
