"""A table of series that stays where it is, and is read some columns at a time."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from torchsponge.progress import report
from torchsponge.series.panel import Panel, as_panel, real_tensor

Result = TypeVar("Result")
# Gets the values [T, width] of some columns as they are stored, and the number of the first.
BlockWork = Callable[[Any, int], Result]

_VALUES_IN_BLOCK, _VALUES_IN_TASK = 2**20, 2**23


class Table:
    """Series are numbered without the market's column, if that is among the stored `columns`."""

    def __init__(self, series: Any, market: Any) -> None:
        self.market_column: int | None = None
        if getattr(series, "ndim", None) != 2 or isinstance(series, pd.DataFrame):
            self._whole: Panel | None = as_panel(series, market)
            series, market = self._whole.values, self._whole.market
        else:
            self._whole = None
            if _is_dask(series) and np.isnan(series.shape).any():
                series = series.compute_chunk_sizes()
            if isinstance(market, str | int | np.integer):
                self.market_column = _column_number(market, series.shape[1])
                market = np.asarray(_fetched(series, np.array([self.market_column])).cpu())[:, 0]
        self._stored, self._market = series, market
        self.count: int = series.shape[1] - (self.market_column is not None)
        self.names = None if self._whole is None else self._whole.names

    def read(self, nodes: Tensor) -> Panel:
        """The series with those sorted numbers, on all times."""
        columns = nodes.numpy(force=True)
        if self.market_column is not None:
            columns = columns + (columns >= self.market_column)
        values = _fetched(self._stored, columns)
        if self._whole is None:
            panel = Panel(values, pd.RangeIndex(len(values)), None, numbers=columns)
            return panel if self._market is None else panel.with_market(self._market)
        names = self.names and tuple(self.names[column] for column in columns.tolist())
        return replace(self._whole, values=values, names=names, numbers=columns)

    def map(self, work: BlockWork[Result]) -> list[Result]:
        """`work` on each block of the stored columns, in order."""
        if _is_dask(self._stored):
            return _map_on_dask(self._stored, work)
        results, width = [], self._stored.shape[1]
        for start, block in _blocks(self._stored):
            report("placing", f"series {start:,} of {width:,}")
            results.append(work(block, start))
        return results

    def without_market(self, values: Tensor) -> Tensor:
        """From an entry for each stored column to one for each series."""
        if (column := self.market_column) is None:
            return values
        return torch.cat([values[:column], values[column + 1 :]])


def _column_number(market: Any, count: int) -> int:
    if not (str(market).isdecimal() and int(market) < count):
        raise ValueError(
            f"The market {market!r} is not among the series, whose columns are numbered from 0 to "
            f"{count - 1}."
        )
    return int(market)


def _is_dask(array: Any) -> bool:
    return isinstance(array, getattr(sys.modules.get("dask.array"), "Array", ()))


def _fetched(array: Any, columns: np.ndarray) -> Tensor:
    if isinstance(array, Tensor):
        return real_tensor(array.detach()[:, torch.from_numpy(columns).to(array.device)], "series")
    part = array[:, columns]
    return real_tensor(part.compute() if _is_dask(part) else part, "series")


def _blocks(array: Any) -> Iterator[tuple[int, Any]]:
    width = max(_VALUES_IN_BLOCK // array.shape[0], 1)
    for start in range(0, array.shape[1], width):
        yield start, array[:, start : start + width]


def _map_on_dask(array: Any, work: BlockWork[Result]) -> list[Result]:
    """On the scheduler that the user has set. Dask itself repeats the tasks of a lost worker."""
    import dask
    from dask.base import get_scheduler
    from dask.callbacks import Callback

    widest = max(_VALUES_IN_TASK // array.shape[0], 1)
    array = array.rechunk({0: -1, 1: widest} if max(array.chunks[1]) > widest else {0: -1})
    starts = np.cumsum([0, *array.chunks[1][:-1]]).tolist()
    # A part of the graph, and not scattered: scattered data would die with their worker.
    shared = dask.delayed(work, traverse=False)
    tasks = [
        dask.delayed(_map_chunk)(shared, chunk, start)
        for chunk, start in zip(array.to_delayed()[0], starts, strict=True)
    ]
    keys, done = {task.key for task in tasks}, set()

    def count(key: Any, *_: Any) -> None:
        done.update({key} & keys)
        report("placing", f"block {len(done):,} of {len(tasks):,}")

    client: Any = getattr(get_scheduler(collections=[array]), "__self__", None)
    if not hasattr(client, "gather"):
        with Callback(posttask=count):
            return [result for chunk in dask.compute(*tasks) for result in chunk]
    from distributed import as_completed

    futures = client.compute(tasks)
    for future in as_completed(futures, loop=client.loop):
        count(future.key)
        if future.status == "error":
            break
    return [result for chunk in client.gather(futures) for result in chunk]


def _map_chunk(work: BlockWork[Result], chunk: Any, first: int) -> list[Result]:
    return [work(block, first + start) for start, block in _blocks(chunk)]
