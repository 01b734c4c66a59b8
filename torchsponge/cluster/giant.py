"""Beside one giant group, regularization hides tiny ones, and the giant is cut along its noise.

The degrees of a tiny group are far below the mean that is added to them. A dense graph can do
without that, so where the clusters are only slices of one group, it is tried again without.
"""

from torch import Tensor

from torchsponge.algorithms.statistics import without_slices
from torchsponge.cluster.graphs import Graphs
from torchsponge.spectral import SpectralOptions
from torchsponge.spectral.rank import MOST_EXACT_NODES, find_contrasts
from torchsponge.support.labels import count_of


def slices_a_giant(graphs: Graphs, options: SpectralOptions, labels: Tensor) -> bool:
    """Tell whether most nodes of one graph are in clusters that only noise tells apart."""
    # In a small graph, no group is so large that its noise outweighs a tiny one.
    if graphs.is_small or not graphs.holds_similarities:
        return False
    merged = without_slices(graphs.clipped, labels)
    has_slices = merged[merged != labels].bincount(minlength=count_of(labels)) > 0
    sizes = merged.bincount(minlength=len(has_slices)) * has_slices
    if 2 * sizes.sum() <= len(labels):
        return False
    nodes = (merged == sizes.argmax()).nonzero()[:, 0]
    giant = Graphs.prepare(graphs.clipped.among(nodes[:MOST_EXACT_NODES]))
    return not find_contrasts(giant, options, depth=0).has_structure


def distinct_clusters(graphs: Graphs, labels: Tensor) -> int:
    return len(without_slices(graphs.clipped, labels).unique())
