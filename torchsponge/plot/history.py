"""The flows of nodes between clusters over time."""

from itertools import pairwise

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from torchsponge.plot.common import axes, palette, tick_style
from torchsponge.support.docstrings import documented
from torchsponge.support.spelling import shorten, spelled_time
from torchsponge.track.history import History
from torchsponge.track.lineage import Lineage

_HALF_BAR = 0.15  # in steps
_GAPS = 0.15  # all of them together, as a share of the nodes
_MOST_TICKS, _MOST_NAMED = 8, 60
_ALONG = np.linspace(0, 1, 12)


@documented()
def flows(history: History | pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each cluster as a band through time, and the nodes that move as pale streams.

    A band is as thick as its cluster is large, and has its number where it begins.

    Args:
        history: The result of `track_clusters`, or labels with a row for each time.
        ax: The axes to draw on, which are returned; by default those of a new figure.

    Examples:
        >>> ax = flows(pd.DataFrame([[0, 0, 1, 1], [0, 0, 0, 1]], index=[2020, 2021]))
    """
    labels = history.labels if isinstance(history, History) else history
    if not isinstance(labels, pd.DataFrame) or not (labels.to_numpy() >= 0).any():
        raise ValueError("There is no cluster to draw. Pass the result of track_clusters.")
    table = labels.to_numpy()
    clusters = _stacking_order(table)
    # From here on, a cluster is known by its place in that order.
    places = pd.Index(clusters).get_indexer(table.ravel()).reshape(table.shape)
    sizes = np.stack([np.bincount(row[row >= 0], minlength=len(clusters)) for row in places])
    gap = _GAPS * sizes.sum(1).max() / (sizes > 0).sum(1).max()
    tops = np.cumsum(sizes + gap * (sizes > 0), axis=1) - sizes - gap
    colours = palette(len(clusters))[np.argsort(np.argsort(clusters))]

    shapes, faces = [], []
    for step, (before, after) in enumerate(pairwise(places)):
        leaving, arriving = tops[step].copy(), tops[step + 1].copy()
        moves = Lineage(before, after).flows.sort_values(["old", "new"])
        for old, new, count in moves[["old", "new", "shared"]].itertuples(index=False):
            shapes.append(_stream(step, leaving[old], arriving[new], count))
            faces.append((*colours[old, :3], 1.0 if old == new else 0.45))
            leaving[old] += count
            arriving[new] += count
    for step, place in zip(*sizes.nonzero(), strict=True):
        top, bottom = tops[step, place], tops[step, place] + sizes[step, place]
        left, right = step - _HALF_BAR, step + _HALF_BAR
        shapes.append(np.array([(left, top), (right, top), (right, bottom), (left, bottom)]))
        faces.append(tuple(colours[place]))

    ax = axes(ax)
    ax.add_collection(PolyCollection(shapes, facecolors=faces, edgecolors=faces, linewidths=0.4))
    for place in np.argsort(-sizes.sum(0))[:_MOST_NAMED]:
        step = int(sizes[:, place].nonzero()[0][0])
        middle = tops[step, place] + sizes[step, place] / 2
        box = {"boxstyle": "round,pad=0.15", "color": "white", "alpha": 0.8}
        ax.text(step, middle, str(clusters[place]), ha="center", va="center", size=8, bbox=box)
    _label_axes(ax, labels.index, (tops + sizes).max() + gap)
    return ax


def _stacking_order(table: np.ndarray) -> list[int]:
    """A new cluster lies next to the one that gave it the most nodes, so that few streams cross."""
    order = np.unique(table[0][table[0] >= 0]).tolist()
    for before, after in pairwise(table):
        for cluster in np.setdiff1d(after[after >= 0], order).tolist():
            sources = before[(after == cluster) & (before >= 0)]
            place = order.index(np.bincount(sources).argmax()) + 1 if len(sources) else len(order)
            order.insert(place, cluster)
    return order


def _stream(step: int, start: float, end: float, thickness: int) -> np.ndarray:
    x = step + _HALF_BAR + _ALONG * (1 - 2 * _HALF_BAR)
    y = start + (end - start) * (1 - np.cos(np.pi * _ALONG)) / 2
    return np.column_stack([np.r_[x, x[::-1]], np.r_[y, y[::-1] + thickness]])


def _label_axes(ax: Axes, times: pd.Index, height: float) -> None:
    ticks = range(0, len(times), -(-len(times) // _MOST_TICKS))
    names = [shorten(spelled_time(times[step])) for step in ticks]
    ax.set_xticks(ticks, names, **tick_style(names))
    margin = 2 * _HALF_BAR + 0.01 * len(times)
    ax.set(xlim=(-margin, len(times) - 1 + margin), ylim=(height, -0.02 * height), yticks=[])
    ax.set_ylabel("nodes, by cluster")
    ax.spines[["top", "right", "left"]].set_visible(False)
