"""Clusters of time series in a moving window, with labels that last from one to the next."""

from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from torchsponge.graph import SignedGraph
from torchsponge.nn.models import SignedSpectral
from torchsponge.option_types import CorrelationOptions
from torchsponge.series import correlation_graph
from torchsponge.series.steps import Windows, for_each_step
from torchsponge.support.docstrings import documented

ABSENT = -1


@documented(correlation_graph)
def rolling_clusters(
    series: Any,
    *,
    model: SignedSpectral,
    window: int,
    step: int | None = None,
    **options: Unpack[CorrelationOptions],
) -> pd.DataFrame:
    """Cluster the correlation graph of each window of `series`.

    Each window starts its solver from the last one's eigenvectors, and its clusters take the
    numbers of the earlier clusters that they overlap most. Windows are counted from the oldest
    row, so later data never change an earlier result. For a history, use `track_clusters`: it
    moves fewer series, and never gives a number to a second cluster.

    Args:
        series: [T, n], as for `correlation_graph`.
        model: The clustering to run, such as `SPONGE(5)`.
        window: The number of rows in a window.
        step: The number of rows from one window to the next; by default a quarter of `window`.
        **options: Those of `correlation_graph`.

    Returns:
        A row for each full window, indexed by its last time, and a column for each series. A
        series with no edge in a window has the label -1 there.

    Examples:
        >>> import torch
        >>> from torchsponge import SPONGE
        >>> wave = torch.arange(80.0).sin()
        >>> series = torch.stack([wave, 2 * wave, -wave], dim=1)
        >>> rolling_clusters(series, model=SPONGE(2), window=40, step=40, returns="raw").values
        array([[0, 0, 1],
               [0, 0, 1]])
    """
    windows = Windows.of(series, window, step, options)
    rows = [np.full(windows.panel.values.shape[1], ABSENT)]
    start = None

    def advance(graph: SignedGraph) -> None:
        nonlocal start
        result = model.analyze(graph, start=start)
        found = result.labels.numpy(force=True).copy()
        found[result.isolated.numpy(force=True)] = ABSENT
        rows.append(align_labels(found, rows[-1]))
        start = result.spectrum.vectors.detach()

    for_each_step(windows, advance)
    names = windows.panel.names
    columns = None if names is None else pd.Index(names, tupleize_cols=False)
    return pd.DataFrame(np.stack(rows[1:]), index=windows.times, columns=columns)


def align_labels(labels: Any, previous: Any) -> np.ndarray:
    """Renumber `labels` to agree with `previous` on as many nodes as possible.

    Nodes are matched by position. A cluster without a predecessor takes the lowest free number.

    >>> align_labels([1, 1, 1, 0, 0, 1], [0, 0, 0, 1, 1]).tolist()
    [0, 0, 0, 1, 1, 0]
    """
    labels, previous = np.asarray(labels), np.asarray(previous)
    now, before = labels[: len(previous)], previous[: len(labels)]
    both = (now != ABSENT) & (before != ABSENT)
    count = labels.max() + 1
    # A further column for each cluster, so that all can find a number.
    shared = np.zeros((count, max(previous.max(), 0) + 1 + count))
    np.add.at(shared, (now[both], before[both]), 1)
    rows, numbers = linear_sum_assignment(shared, maximize=True)
    is_new = shared[rows, numbers] == 0
    numbers[is_new] = np.setdiff1d(np.arange(shared.shape[1]), numbers[~is_new])[: is_new.sum()]
    return np.append(numbers, ABSENT)[labels]
