"""`track_clusters`: cluster each step, hold doubtful changes back, and number the clusters."""

import copy
from collections.abc import Hashable, Iterable, Mapping
from numbers import Real
from typing import Any, Unpack

import numpy as np
import torch

from torchsponge.cluster import Recipe
from torchsponge.graph import SignedGraph, id_keys, matrix_of
from torchsponge.nn.models import SignedSpectral
from torchsponge.option_types import CorrelationOptions
from torchsponge.series import correlation_graph
from torchsponge.series.rolling import rolling_clusters
from torchsponge.series.steps import Snapshots, Steps, Windows, for_each_step
from torchsponge.support.docstrings import documented
from torchsponge.track.history import History, Record, fingerprint
from torchsponge.track.holding import Holding
from torchsponge.track.lineage import ABSENT, Event, Lineage


@documented(rolling_clusters, correlation_graph)
def track_clusters(
    data: Any,
    /,
    *,
    model: SignedSpectral,
    persistence: float = 0.5,
    window: int | None = None,
    step: int | None = None,
    **options: Unpack[CorrelationOptions],
) -> History:
    """Follow clusters through time, with numbers that last and a list of what happened to them.

    Each step is clustered on its own, and a change is then accepted if the graph plainly supports
    it, or once it has lasted. Later data never change an earlier answer.

    Args:
        data: A dict or list of graphs in order of time, whose nodes are matched by name and may
            come and go. With `window`, a table of series [T, n], as for `correlation_graph`.
        persistence: From 0, for independent answers, to 1, at which no node moves unless the
            model's limits force it. At 0.5, a doubtful change waits for two steps.
        window: The number of rows in a window of the table. By default `data` holds graphs.

    Returns:
        A `History`, with the DataFrames `labels` and `events`.

    Examples:
        >>> from torchsponge import SPONGE
        >>> def parties(*members):
        ...     return (np.array(members)[:, None] == members) * 2 - 1
        >>> years = {2020: parties(*"aaaaaabbb"), 2021: parties(*"aaaaccbbb")}
        >>> track_clusters(years, model=SPONGE("auto"), persistence=0).events
           time   kind before   after  nodes
        0  2021  split   (0,)  (0, 2)      2
    """
    is_number = isinstance(persistence, Real) and not isinstance(persistence, bool)
    if not (is_number and 0 <= persistence <= 1):
        raise ValueError(f"persistence must be a number from 0 to 1, not {persistence!r}.")
    if not isinstance(model, SignedSpectral):
        raise ValueError(f'model must be one such as SPONGE(5) or SPONGE("auto"), not {model!r}.')
    Recipe.of(model).refuse_directed("Tracking", "Cluster each graph by itself, or drop that.")
    steps, model = _steps_of(data, window, step, options), copy.deepcopy(model)
    tracker = _Tracker(model, Holding.of(float(persistence), model))
    with torch.no_grad():
        for_each_step(steps, tracker.advance)
    return History.of(steps, model, tracker.names, tracker.records, tracker.events)


def _steps_of(data: Any, window: int | None, step: int | None, options: Mapping[str, Any]) -> Steps:
    if window is not None:
        return Windows.of(data, window, step, options)
    is_table = hasattr(data, "columns") or getattr(data, "ndim", 3) != 3
    if is_table or step is not None or options:
        raise ValueError(
            "A table of series needs window, the number of rows to correlate at a time. For "
            "graphs, pass a dict or list of them, with no options but model and persistence."
        )
    if isinstance(data, str) or not isinstance(data, Iterable | torch.utils.data.Dataset):
        raise ValueError(
            f"Cannot track a {type(data).__name__}. Pass a dict or list of graphs, oldest first."
        )
    return Snapshots.of(data)


class _Tracker:
    """Its arrays have an entry for each node that has been seen so far."""

    def __init__(self, model: SignedSpectral, holding: Holding) -> None:
        self.model, self.holding = model, holding
        self.names: list[Hashable] = []  # as each node was first called
        self._columns: dict[Hashable, int] = {}
        self.records: list[Record] = []
        self.events: list[tuple[int, Event]] = []
        self._labels = self._waited = np.zeros(0, dtype=np.int64)
        self._first_unused = 0

    def advance(self, graph: SignedGraph) -> None:
        if graph.num_graphs > 1:
            raise ValueError("This is a batch. Pass its graphs as a list, one for each time.")
        matrix, nodes = matrix_of(graph), self._columns_of(graph)
        own = self.model.cluster(graph).numpy(force=True)
        proposed = np.where(matrix.counts[0].numpy(force=True) > 0, own, ABSENT)

        before, waited = self._widened(self._labels, ABSENT), self._widened(self._waited, 0)
        labels, self._waited = np.full_like(before, ABSENT), np.zeros_like(waited)
        settled = self.holding.settled(matrix, before[nodes], proposed, waited[nodes])
        labels[nodes], self._waited[nodes], is_held = settled
        labels = Lineage(before, labels).numbered(self._first_unused)
        if self.records:
            self.events += [(len(self.records), e) for e in Lineage(before, labels).events()]
        self._labels, self._first_unused = labels, max(self._first_unused, labels.max() + 1)
        self.records.append(Record(nodes, labels[nodes], is_held, fingerprint(graph)))

    def _columns_of(self, graph: SignedGraph) -> np.ndarray:
        names = graph.names or range(graph.num_nodes)
        keys = id_keys(names)
        if len(set(keys)) < len(keys):  # This graph tells 7 from "7".
            keys = list(names)
        if self.names and not any(key in self._columns for key in keys):
            raise ValueError(
                f"No node has the name of an earlier one: here is {names[0]!r}, and there was "
                f"{self.names[0]!r}. Name the nodes of all graphs alike, as by "
                "as_graph(adj, names=...)."
            )
        for key, name in zip(keys, names, strict=True):
            if key not in self._columns:
                self._columns[key] = len(self.names)
                self.names.append(name)
        return np.array([self._columns[key] for key in keys])

    def _widened(self, values: np.ndarray, fill: int) -> np.ndarray:
        return np.pad(values, (0, len(self.names) - len(values)), constant_values=fill)
