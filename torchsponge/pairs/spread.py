"""A table in partitions on the workers' disks, with the few steps that graph algorithms need.

A persisted Dask DataFrame would fill the workers' memory before any of it spilled, and one that is
not persisted would be computed again in each round. Here every step ends on disk, and only a few
tasks are out at a time. Dask keeps each partition's recipe, and repeats it if a worker is lost.
"""

import os
import pickle
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise
from typing import Any
from uuid import uuid4

import dask
import numpy as np
import pandas as pd

from torchsponge.pairs.stored import Stored
from torchsponge.support.workers import client_of

# What one task works on. Clustering so many pairs takes about 300 MB.
PARTITION_ROWS = 1_000_000


@dataclass(frozen=True)
class SpreadTable:
    partitions: list[Any]  # each a delayed `Stored`
    rows: int
    key: str | None = None  # the column whose hash chose each row's partition

    @classmethod
    def of(cls, frames: list[Any], function: Callable[..., pd.DataFrame]) -> "SpreadTable":
        """`function` of each of the delayed `frames`, with its index.

        All go out at once, since they may share work, such as a shuffle.
        """
        return _run((_task(_keep, function, frame) for frame in frames), len(frames))

    def map(
        self, function: Callable[..., pd.DataFrame], *others: Any, key: str | None = None
    ) -> "SpreadTable":
        """Each of the `others` has an argument for each partition. The result is split by `key`."""
        lists = [other.partitions if isinstance(other, SpreadTable) else other for other in others]
        tasks = (
            _task(_apply, function, *each) for each in zip(self.partitions, *lists, strict=True)
        )
        return replace(_run(tasks), key=key)

    def measure(self, function: Callable[..., Any], *others: list[Any]) -> list[Any]:
        """A small result for each partition. Each of the `others` has an argument for each."""
        calls = zip(self.partitions, *others, strict=True)
        return list(dask.compute(*(_task(_measure, function, *each) for each in calls)))

    def by(self, column: str, count: int | None = None) -> "SpreadTable":
        """In `count` partitions, so that equal values of the `column` share one."""
        count = count or partitions_for(self.rows)
        if count == len(self.partitions) and (self.key == column or count == 1):
            return replace(self, key=column)
        cut = _run(_task(_cut, each, column, count) for each in self.partitions).partitions
        # Dask never moves a task of this name to another worker, which would move the whole file.
        pieces = (
            [_task(Stored.blob, each, i, name="split-shuffle") for each in cut]
            for i in range(count)
        )
        return replace(_run(_task(_join, *each) for each in pieces), key=column)

    def looked_up(
        self, column: str, table: "SpreadTable", into: str | None = None, drops: bool = False
    ) -> "SpreadTable":
        """With the `group` that the `table` has for the `node` in that `column`.

        A node that it lacks stands for itself, unless this `drops` its row.
        """
        count = max(partitions_for(self.rows), len(table.partitions))
        into = into or column
        look_up = partial(_look_up, column, into, drops)
        key = None if into == column else column
        return self.by(column, count).map(look_up, table.by("node", count), key=key)

    def to_dask(self, meta: pd.DataFrame) -> Any:
        import dask.dataframe as dd

        with dask.config.set({"dataframe.convert-string": False}):
            return dd.from_delayed([_task(_frame, each) for each in self.partitions], meta=meta)


def partitions_for(rows: int) -> int:
    return max(-(-rows // PARTITION_ROWS), 1)


def _task(function: Callable[..., Any], *arguments: Any, name: str = "torchsponge") -> Any:
    call = dask.delayed(function, name=name + "-call-" + uuid4().hex, traverse=False)
    return call(*arguments, dask_key_name=f"{name}-{uuid4().hex}")


def _run(tasks: Iterator[Any], at_once: int | None = None) -> SpreadTable:
    """By default a few at a time, or the workers would fetch the inputs of all."""
    client = client_of(dask.delayed(None))
    threads = sum(client.nthreads().values()) if client else os.cpu_count()
    partitions, rows = [], 0
    while window := list(islice(tasks, at_once or 3 * (threads or 1))):
        done = dask.persist(*window)
        rows += sum(dask.compute(*(_task(len, each, name="split-shuffle") for each in done)))
        partitions += done
    return SpreadTable(partitions, rows)


def _frame(value: Any) -> Any:
    return pickle.loads(value.blob(0)) if isinstance(value, Stored) else value


def _stored(frame: pd.DataFrame) -> Stored:
    return Stored([pickle.dumps(frame.reset_index(drop=True), protocol=5)], len(frame))


def _apply(function: Callable[..., pd.DataFrame], *arguments: Any) -> Stored:
    return _stored(function(*map(_frame, arguments)))


def _keep(function: Callable[..., pd.DataFrame], frame: pd.DataFrame) -> Stored:
    return Stored([pickle.dumps(function(frame), protocol=5)], len(frame))


def _measure(function: Callable[..., Any], partition: Stored, *others: Any) -> Any:
    return function(_frame(partition), *others)


def _cut(partition: Stored, column: str, count: int) -> Stored:
    frame = _frame(partition)
    places = pd.util.hash_array(frame[column].to_numpy()) % np.uint64(count)
    places = places.astype(np.min_scalar_type(count))  # Short integers sort in linear time.
    order = np.argsort(places, kind="stable")
    ends = np.r_[0, np.bincount(places, minlength=count).cumsum()]
    pieces = (frame.take(order[start:end]).reset_index(drop=True) for start, end in pairwise(ends))
    return Stored((pickle.dumps(piece, protocol=5) for piece in pieces), len(frame))


def _join(*blobs: bytes) -> Stored:
    frames = [pickle.loads(blob) for blob in blobs]
    return _stored(pd.concat([frame for frame in frames if len(frame)] or frames[:1]))


def _look_up(
    column: str, into: str, drops: bool, frame: pd.DataFrame, table: pd.DataFrame
) -> pd.DataFrame:
    places = pd.Index(table["node"]).get_indexer(frame[column])
    is_found, groups = places >= 0, frame[column].to_numpy(copy=True)
    groups[is_found] = table["group"].to_numpy()[places[is_found]]
    frame[into] = groups
    return frame[is_found] if drops else frame
