"""Series from any container as one tensor, in time order, with the market beside them."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from torchsponge.linalg import require_memory
from torchsponge.series.sources import in_time_order
from torchsponge.support.containers import computed, is_scipy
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

    def market_alone(self) -> "Panel":
        assert self.market is not None
        return Panel(self.market[:, None], self.times, ("the market",))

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
    source, market = in_time_order(series, market)
    values = real_tensor(source.values, "series")
    panel = Panel(values, source.times, source.names)
    if market is not None:
        panel = with_market(panel, market)
    require_two(panel.values.shape[1])
    return panel.without_holidays()


def require_two(count: int) -> None:
    if count < 2:
        raise ValueError(f"Correlations need two series or more, got {count}.")


def real_tensor(data: Any, what: str) -> Tensor:
    if is_scipy(data) or getattr(data, "is_sparse", False):
        remedy = "cluster_series reads it a block at a time."
        require_memory(8 * math.prod(data.shape), "cpu", f"A dense copy of the {what}", remedy)
        data = data.toarray() if is_scipy(data) else data.to_dense()
    if not isinstance(data, Tensor):
        array = np.ma.asanyarray(computed(data))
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
    """`market` is a column, or the values that `in_time_order` has lined up."""
    if isinstance(market, str | int | np.integer | tuple):
        return _split_off(panel, market)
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
