"""How well each cluster comes back, for the command's picture."""

import numpy as np
from matplotlib.axes import Axes

from torchsponge.plot.common import cluster_colours, name_bars, to_numpy
from torchsponge.results import STABLE, Clustering, Stability, cluster_places, named_labels


def stability_bars(result: Clustering, stability: Stability, ax: Axes) -> None:
    names, first = np.unique(named_labels(result), return_index=True)
    places = cluster_places(result)[first]
    is_cluster = places >= 0
    heights = to_numpy(stability.clusters)[places[is_cluster]]
    ax.bar(range(len(heights)), heights, color=cluster_colours(names)[is_cluster])
    ax.axhline(STABLE, color="grey", linestyle="--")
    name_bars(ax, names[is_cluster], result)
    ax.set(ylabel="stability (doubtful below the line)", ylim=(0, 1.02))
