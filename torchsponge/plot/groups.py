"""Who likes whom: the mean weight from each cluster of a directed graph to each."""

import numpy as np
from matplotlib.axes import Axes

from torchsponge.plot.common import WEIGHT_COLOURS, axes, to_numpy
from torchsponge.results import Clustering, scaled_blocks
from torchsponge.support.docstrings import documented

_MOST_WITH_NUMBERS = 8


@documented()
def blocks(result: Clustering, *, ax: Axes | None = None) -> Axes:
    """Draw the `blocks` of a directed result: blue is positive and red is negative.

    Args:
        result: From `analyze`, with `directed=True`.
        ax: The axes to draw on, which are returned; by default those of a new figure.

    Examples:
        >>> import torchsponge as ts
        >>> graph = ts.datasets.directed_ssbm(60, 2, 0.5, 0.1, blocks=[[1, 1], [-1, 1]])
        >>> ax = blocks(ts.SPONGE(2, directed=True).analyze(graph))
    """
    if getattr(result, "blocks", None) is None:
        raise ValueError("This takes the result of analyze, from a model with directed=True.")
    scaled, name = scaled_blocks(result)
    table, used, ax = to_numpy(scaled), len(scaled), axes(ax)
    limit = np.abs(table).max() or 1.0
    drawn = ax.imshow(table, cmap=WEIGHT_COLOURS, vmin=-limit, vmax=limit)
    ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0.15, 0.035, 0.7)), label=name)
    ticks = range(0, used, 1 + used // 21)
    ax.set(xticks=ticks, yticks=ticks, xlabel="to cluster", ylabel="from cluster")
    ax.tick_params(length=0)
    if used <= _MOST_WITH_NUMBERS:
        for (row, column), value in np.ndenumerate(table):
            colour = "white" if abs(value) > 0.7 * limit else "black"
            text = f"{value:+.1f}"
            ax.text(column, row, text, ha="center", va="center", c=colour, size=min(10, 40 / used))
    return ax
