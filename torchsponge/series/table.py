"""A table of series that stays where it is, and is read some columns at a time."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.series.panel import Panel, find_market, real_tensor, with_market
from torchsponge.series.sources import in_time_order
from torchsponge.support.containers import is_dask_array
from torchsponge.support.progress import report
from torchsponge.support.workers import check_workers, client_of

Result = TypeVar("Result")
# Gets the values [T, width] of some columns as they are stored, and the number of the first.
BlockWork = Callable[[Any, int], Result]

_VALUES_IN_BLOCK, _VALUES_IN_TASK = 2**20, 2**23


class SeriesTable:
    """Series are numbered without the market's column, if that is among the stored `columns`."""

    def __init__(self, series: Any, market: Any) -> None:
        self.market_column: int | None = None
        if isinstance(series, Panel):
            stored, times, self.names, market = (
                series.values,
                series.times,
                series.names,
                series.market,
            )
        else:
            (stored, times, self.names), market = in_time_order(series, market)
        self._stored, self.stored_names = stored, self.names
        self._times = times
        if isinstance(market, str | int | np.integer | tuple):
            self.market_column = column = find_market(market, self.names, stored.shape[1])
            market = _fetched(stored, np.array([column]))[:, 0]
            self.names = self.names and self.names[:column] + self.names[column + 1 :]
        self._market = market
        self.count: int = stored.shape[1] - (self.market_column is not None)

    def read(self, nodes: Tensor) -> Panel:
        """The series with those sorted numbers, on all times."""
        columns = nodes.numpy(force=True)
        names = self.names and tuple(self.names[column] for column in columns.tolist())
        if self.market_column is not None:
            columns = columns + (columns >= self.market_column)
        panel = Panel(_fetched(self._stored, columns), self._times, names, numbers=columns)
        return panel if self._market is None else with_market(panel, self._market)

    def map(self, work: BlockWork[Result]) -> list[Result]:
        """`work` on each block of the stored columns, in order."""
        if is_dask_array(self._stored):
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


def _fetched(array: Any, columns: np.ndarray) -> Tensor:
    if isinstance(array, Tensor):
        return real_tensor(
            array.detach().index_select(1, torch.from_numpy(columns).to(array.device)), "series"
        )
    return real_tensor(array[:, columns], "series")


def _blocks(array: Any) -> Iterator[tuple[int, Any]]:
    width = max(_VALUES_IN_BLOCK // array.shape[0], 1)
    for start in range(0, array.shape[1], width):
        if getattr(array, "is_sparse", False):
            yield start, array.narrow_copy(1, start, min(width, array.shape[1] - start))
        else:
            yield start, array[:, start : start + width]


def _map_on_dask(array: Any, work: BlockWork[Result]) -> list[Result]:
    """On the scheduler that the user has set. Dask itself repeats the tasks of a lost worker."""
    import dask
    from dask.callbacks import Callback

    widest = max(_VALUES_IN_TASK // array.shape[0], 1)
    if len(array.chunks[0]) > 1 and max(array.chunks[1]) > min(widest, array.shape[1] // 2):
        warn(
            f"The Dask array is chunked by time, so Dask must hold {max(array.chunks[1]):,} whole "
            "series at once. If that exhausts the memory, store or open the array with chunks "
            f"such as ({array.shape[0]}, {min(widest, array.shape[1] // 8 + 1)})."
        )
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

    client = client_of(array)
    if client is None:
        with Callback(posttask=count):
            return [result for chunk in dask.compute(*tasks) for result in chunk]
    from distributed import as_completed

    check_workers(client)
    futures = client.compute(tasks)
    for future in as_completed(futures, loop=client.loop):
        count(future.key)
        if future.status == "error":
            break
    return [result for chunk in client.gather(futures) for result in chunk]


def _map_chunk(work: BlockWork[Result], chunk: Any, first: int) -> list[Result]:
    return [work(block, first + start) for start, block in _blocks(chunk)]
