"""Eigenvalues with their gap, and eigenvectors as a scatter of nodes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from torch import Tensor

from torchsponge.linalg import Spectrum
from torchsponge.plot.common import (
    Labels,
    add_legend,
    are_outside,
    axes,
    cluster_colours,
    cluster_labels,
    cluster_name,
    to_numpy,
)
from torchsponge.results import Clustering
from torchsponge.support.docstrings import documented
from torchsponge.support.spelling import shorten

_MOST_POINTS = 20_000
_MOST_NAMES = 30


@documented()
def spectrum(
    values: Spectrum | Tensor | ArrayLike, *, used: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the smallest eigenvalues, and shade the widest gap between them.

    Args:
        values: A `Spectrum`, or eigenvalues. To show the gap, ask the model for more than it
            uses: `model.spectrum(adj, count=15)`.
        used: How many of them the embedding uses. The others are drawn hollow.
        ax: The axes to draw on, which are returned; by default those of a new figure.

    Examples:
        >>> import torchsponge as ts
        >>> graph = ts.ssbm(60, 3, 0.5, 0.1)
        >>> ax = spectrum(ts.SPONGE(3).spectrum(graph, count=10), used=2)
    """
    values = getattr(values, "spectrum", values)
    values = to_numpy(values.values if isinstance(values, Spectrum) else values)
    if values.ndim != 1 or not len(values):
        raise ValueError(f"Expected a Spectrum, or a row of eigenvalues, got {values.shape}.")
    values = np.sort(values)
    ranks = np.arange(1, len(values) + 1)
    ax = axes(ax)
    ax.plot(ranks[:used], values[:used], "o", color="C0", label="used" if used else None)
    if used is not None and used < len(values):
        ax.plot(ranks[used:], values[used:], "o", color="C0", fillstyle="none", label="not used")
    if len(values) > 1:
        below = int(np.diff(values).argmax())
        label = f"widest gap, after {below + 1}"
        ax.axhspan(*values[below : below + 2], color="C1", alpha=0.2, linewidth=0, label=label)
        ax.legend(loc="lower right", fontsize="small")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="rank", ylabel="eigenvalue")
    return ax


@documented()
def embedding(
    points: Clustering | Tensor | ArrayLike, *, labels: Labels | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each node as a point, coloured by cluster.

    More than two dimensions are projected on their two principal components, and at most
    20,000 evenly chosen nodes are drawn.

    Args:
        points: A `Clustering`, or an embedding [n, dim].
        labels: What to colour by; by default the clustering's own labels.
        ax: The axes to draw on, which are returned; by default those of a new figure.

    Examples:
        >>> import torchsponge as ts
        >>> graph = ts.ssbm(60, 3, 0.5, 0.1)
        >>> ax = embedding(ts.SPONGE(3).analyze(graph))
    """
    names = None
    if isinstance(points, Clustering):
        names, labels = points.names, points if labels is None else labels
        points = points.embedding
    points = to_numpy(points)
    if points.ndim != 2 or not len(points):
        raise ValueError(f"Expected a Clustering, or an embedding [n, dim], got {points.shape}.")
    n = len(points)
    given = np.zeros(n) if labels is None else cluster_labels(labels, n)
    groups, group_of = np.unique(given, return_inverse=True)
    shown = np.linspace(0, n - 1, min(n, _MOST_POINTS)).round().astype(int)
    if (is_outside := are_outside(groups)[group_of]).any():
        # Members may be few among many others, so they are drawn whole, and on top.
        members = np.flatnonzero(~is_outside)
        shown = np.r_[shown[is_outside[shown]], members[:: 1 + len(members) // _MOST_POINTS]]
    plane, titles = _flatten(points[shown].astype(float), shown)
    colours = cluster_colours(groups)

    ax = axes(ax)
    size = np.clip(6000 / len(shown), 2, 40)
    x, y = plane.T
    ax.scatter(x, y, c=colours[group_of[shown]], s=size, linewidths=0, rasterized=n > 2000)
    ax.set(xlabel=titles[0], ylabel=titles[1])
    ax.locator_params(axis="x", nbins=5)  # More would touch in a narrow panel.
    if names is not None and n <= _MOST_NAMES:
        _name_points(ax, plane, tuple(names[node] for node in shown))
    if 1 < len(groups) <= 20:
        add_legend(ax, [cluster_name(group, labels) for group in groups], colours, "cluster")
    return ax


def _flatten(points: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, tuple[str, str]]:
    if points.shape[1] < 2:
        return np.column_stack([points.sum(axis=1), nodes]), ("dimension 1", "node")
    if points.shape[1] == 2:
        return points, ("dimension 1", "dimension 2")
    centred = points - points.mean(axis=0)
    directions = np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1]
    return centred @ directions, ("principal component 1", "principal component 2")


def _name_points(ax: Axes, plane: np.ndarray, names: tuple[object, ...]) -> None:
    """Name each point, unless the name would cover an earlier one."""
    scaled = plane / np.maximum(np.ptp(plane, axis=0), 1e-12)
    named: list[int] = []
    for node, name in enumerate(names):
        if not (np.abs(scaled[named] - scaled[node]) < (0.08, 0.035)).all(axis=1).any():
            named.append(node)
            ax.annotate(
                shorten(name),
                tuple(plane[node]),
                xytext=(4, 3),
                textcoords="offset points",
                fontsize="x-small",
                parse_math=False,
                usetex=False,
            )
    ax.margins(0.1)
