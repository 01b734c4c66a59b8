"""The adjacency matrix, sorted by cluster."""

from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes

from torchsponge.graph import SignedGraph, as_graph, matrix_of
from torchsponge.plot.common import (
    WEIGHT_COLOURS,
    Labels,
    axes,
    cluster_labels,
    cluster_name,
    outsiders,
    tick_style,
    to_numpy,
)
from torchsponge.results import Clustering, cluster_places, mean_weights
from torchsponge.support.docstrings import documented
from torchsponge.support.spelling import shorten

_MOST_BINS = 250
_MOST_NAMES = 50


@documented()
def adjacency(
    adj: Any, *, labels: Labels | None = None, bins: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the adjacency matrix: blue is positive and red is negative.

    Args:
        adj: Anything that `as_graph` takes.
        labels: A `Clustering`, or a label for each node. Nodes are sorted by it, and the
            clusters of a `Clustering` follow its tree, so that like ones lie side by side.
            Nodes in no cluster come last, and no more of them are drawn than there are members.
            With a result of `directed=True`, edges run from row to column.
        bins: The most rows and columns to draw. A larger graph shows the mean weight of each
            bin, and is never made dense. By default, as many as its edges can fill.
        ax: The axes to draw on, which are returned; by default those of a new figure.

    Examples:
        >>> import torchsponge as ts
        >>> graph = ts.ssbm(60, 3, 0.5, 0.1)
        >>> ax = adjacency(graph, labels=ts.SPONGE(3).analyze(graph))
    """
    graph = as_graph(adj, directed=getattr(labels, "blocks", None) is not None)
    n = graph.num_nodes
    if n == 0:
        raise ValueError("The graph has no nodes to draw.")
    if bins is not None and bins < 1:
        raise ValueError(f"bins must be at least 1, got {bins}.")
    groups = np.zeros(n, dtype=int) if labels is None else cluster_labels(labels, n)
    order = np.argsort(_ranks(groups, labels), kind="stable")
    if (hidden := _surplus_outsiders(labels)) > 0 and isinstance(labels, Clustering):
        kept = np.ones(n, dtype=bool)
        kept[
            np.random.default_rng(0).choice(
                np.flatnonzero(cluster_places(labels) < 0), hidden, False
            )
        ] = False
        graph = graph.subgraph(torch.from_numpy(kept).to(graph.device))
        groups, order, n = groups[kept], (kept.cumsum() - 1)[order[kept[order]]], n - hidden
    if bins is None:
        # About two edges to a cell, but a small graph is drawn whole.
        bins = n if n <= 150 else int(np.clip(np.sqrt(graph.num_edges), 50, _MOST_BINS))
    image = _binned(graph, order, min(bins, n))
    # A few heavy edges must not wash out the rest.
    limit = np.quantile(np.abs(image[image != 0]), 0.95) if image.any() else 1.0

    ax = axes(ax)
    drawn = ax.imshow(
        image,
        cmap=WEIGHT_COLOURS,
        vmin=-limit,
        vmax=limit,
        extent=(0, n, n, 0),
        interpolation="nearest",
    )
    ax.figure.colorbar(
        drawn,
        cax=ax.inset_axes((1.03, 0.15, 0.035, 0.7)),
        label="weight" if bins >= n else "mean weight",
        extend="both" if np.abs(image).max() > limit else "neither",
    )
    if labels is not None:
        _mark_clusters(ax, groups[order], labels)
        note = f" ({hidden:,} more {outsiders(labels)} are not drawn)" if hidden > 0 else ""
        ax.set_xlabel(f"cluster{note}")
    if graph.directed:
        ax.set(xlabel="to cluster", ylabel="from cluster")
    if graph.names is not None and n <= min(bins, _MOST_NAMES):
        names = [shorten(graph.names[node]) for node in order]
        size = min(9, 230 / n)
        ax.set_yticks(np.arange(n) + 0.5, names, fontsize=size, parse_math=False, usetex=False)
    return ax


def _ranks(groups: np.ndarray, labels: Any) -> np.ndarray:
    tree = getattr(labels, "tree", None)
    if not (isinstance(tree, np.ndarray) and tree.ndim == 2 and len(tree)):
        return groups
    from scipy.cluster.hierarchy import leaves_list

    return np.append(np.argsort(leaves_list(tree)), len(tree) + 1)[cluster_places(labels)]


def _surplus_outsiders(labels: Any) -> int:
    """How many to leave out, so that small clusters can be seen."""
    if not (outsiders(labels) and (members := labels.quality.sizes.sum())):
        return 0
    return len(labels.labels) - int(members) - max(int(members), _MOST_NAMES)


def _binned(graph: SignedGraph, order: np.ndarray, bins: int) -> np.ndarray:
    place = np.empty_like(order)
    place[order] = np.arange(len(order)) * bins // len(order)
    bin_of, sizes = torch.from_numpy(place).to(graph.device), np.bincount(place)
    if graph.directed:
        return to_numpy(mean_weights(graph, bin_of, bin_of.bincount()))
    positive, negative = matrix_of(graph).between(bin_of[None], bins)
    return to_numpy(positive - negative)[0] / np.outer(sizes, sizes)


def _mark_clusters(ax: Axes, ordered: np.ndarray, labels: Any) -> None:
    n = len(ordered)
    starts = np.sort(np.unique(ordered, return_index=True)[1])
    names, sizes = ordered[starts], np.diff(starts, append=n)
    borders = starts[1:][sizes[:-1] >= n / 200]
    faint = min(1, 8 / (len(borders) + 1))  # Many dark lines would hide the edges.
    for draw in (ax.hlines, ax.vlines):
        draw(borders, 0, n, color="black", linewidth=0.6, alpha=faint)
    roomy = sizes >= n / 22
    texts = [cluster_name(name, labels) for name in names[roomy]]
    ax.set_xticks((starts + sizes / 2)[roomy], texts, **tick_style(texts))
    ax.set_yticks((starts + sizes / 2)[roomy], texts, parse_math=False, usetex=False)
    ax.tick_params(length=0)
