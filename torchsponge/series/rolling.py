"""Clusters of time series in a moving window, with labels that last from one to the next."""

import warnings
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from torchsponge.cluster.models import SignedSpectral
from torchsponge.diagnostics import SpongeWarning, warn
from torchsponge.option_types import CorrelationOptions
from torchsponge.series import correlation_graph
from torchsponge.series.panel import as_panel
from torchsponge.support.checks import whole_number
from torchsponge.support.docstrings import documented
from torchsponge.support.progress import report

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
    row, so later data never change an earlier result.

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
    panel = as_panel(series, options.pop("market", None))
    times = len(panel.values)
    if whole_number("window", window, least=3) > times:
        raise ValueError(f"window is {window} rows, but the series have only {times}.")
    step = max(1, window // 4) if step is None else whole_number("step", step, least=1)

    ends = range(window, times + 1, step)
    labels = np.full((len(ends), panel.values.shape[1]), ABSENT)
    previous, start = labels[0].copy(), None
    complaints: list[tuple[str, warnings.WarningMessage]] = []
    for row, end in enumerate(ends):
        report("rolling", f"window {row + 1} of {len(ends)}")
        where = f"the window ending {str(panel.times[end - 1]).removesuffix(' 00:00:00')}"
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SpongeWarning)
            try:
                graph = correlation_graph(panel.rows(slice(end - window, end)), **options)
                result = model.analyze(graph, start=start)
            except ValueError as error:
                raise ValueError(f"In {where}: {error}") from error
        complaints += [(where, warning) for warning in caught]
        found = result.labels.cpu().numpy().copy()
        found[result.isolated.cpu().numpy()] = ABSENT
        previous = labels[row] = align_labels(found, previous)
        start = result.spectrum.vectors.detach()
    _summarize(complaints)
    index = panel.times[[end - 1 for end in ends]]
    columns = None if panel.names is None else pd.Index(panel.names, tupleize_cols=False)
    return pd.DataFrame(labels, index=index, columns=columns)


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


def _summarize(complaints: list[tuple[str, warnings.WarningMessage]]) -> None:
    """Give each kind of warning once, and not once for every window."""
    kinds: dict[tuple[type[Warning], str], list[tuple[str, str]]] = {}
    for where, warning in complaints:
        text = str(warning.message)
        opening = "".join(filter(str.isalpha, text))[:20]
        kinds.setdefault((warning.category, opening), []).append((where, text))
    for (category, _), cases in kinds.items():
        where, text = cases[0]
        others = f", and {len(cases) - 1} more" if len(cases) > 1 else ""
        warn(f"In {where}{others}: {text}", category)
