"""What each cluster is made of, by a category that was known beforehand."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from torchsponge.plot.common import (
    Labels,
    add_legend,
    axes,
    cluster_labels,
    name_bars,
    palette,
    to_numpy,
)
from torchsponge.support.docstrings import documented

_MOST_CATEGORIES = 20


@documented()
def composition(
    labels: Labels, *, categories: Labels | Mapping[Any, Any], ax: Axes | None = None
) -> Axes:
    """Draw a bar for each cluster, split by the categories of its nodes.

    Args:
        labels: A `Clustering`, or a label for each node.
        categories: One for each node, in order; or a dict or Series by node name, in which case
            nodes that it lacks count as "unknown". The rarest beyond 20 count as "other".
        ax: The axes to draw on, which are returned; by default those of a new figure.

    Examples:
        >>> import torchsponge as ts
        >>> graph = ts.ssbm(60, 3, 0.5, 0.1)
        >>> ax = composition(ts.SPONGE(3).cluster(graph), categories=graph.y)
    """
    clusters = cluster_labels(labels)
    kinds = _in_node_order(categories, labels, len(clusters))
    common = kinds.value_counts().index
    if len(common) > _MOST_CATEGORIES:
        kinds = kinds.where(kinds.isin(common[: _MOST_CATEGORIES - 1]), "other")
    counts = pd.crosstab(clusters, kinds.to_numpy())
    colours = palette(counts.shape[1])

    ax = axes(ax)
    places, bottom = np.arange(len(counts)), np.zeros(len(counts))
    for heights, colour in zip(counts.to_numpy().T, colours, strict=True):
        ax.bar(places, heights, bottom=bottom, color=colour)
        bottom = bottom + heights
    name_bars(ax, counts.index, labels)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(ylabel="nodes", ylim=(0, 1.04 * bottom.max()))
    add_legend(ax, list(counts.columns), colours)
    return ax


def _in_node_order(categories: Any, labels: Any, count: int) -> pd.Series:
    names = list(labels.index) if isinstance(labels, pd.Series) else getattr(labels, "names", None)
    is_plain = isinstance(categories, pd.Series) and isinstance(categories.index, pd.RangeIndex)
    if isinstance(categories, Mapping | pd.Series) and not is_plain:
        values = [categories.get(name) for name in names or range(count)]
        if all(value is None for value in values):
            raise ValueError(
                "categories names none of the nodes. Pass a Clustering of named nodes, or give "
                "the categories as a list in node order."
            )
    else:
        values = to_numpy(categories).tolist()
    if len(values) != count:
        raise ValueError(f"Expected a category for each of {count} nodes, got {len(values)}.")
    return pd.Series(values, dtype=object).map(lambda v: "unknown" if pd.isna(v) else str(v))
