"""A tree over the clusters, which shows the coarser scales of a result."""

import numpy as np
import torch
from torch import Tensor

from torchsponge.graph.signed_graph import SignedGraph
from torchsponge.linalg.chunks import chunks

# Finding the best order of the leaves takes cubic time.
_MOST_ORDERED = 200


def cluster_tree(graph: SignedGraph, labels: Tensor, k: int) -> np.ndarray:
    """Average linkage on how much less two clusters are tied to each other than to themselves.

    That is the mean weight inside the two, less the mean weight between them, scaled to at most 1.
    """
    from scipy.cluster.hierarchy import linkage

    if k == 1:
        return np.empty((0, 4))
    sums = labels.new_zeros(k * k, dtype=torch.float64)
    for part in chunks(len(graph.edge_weight), graph.device):
        own, other = (labels.index_select(0, end[part]) for end in graph.edge_index)
        sums.index_add_(0, other.add_(own, alpha=k), graph.edge_weight[part].double())
    sizes = labels.bincount(minlength=k).cpu().numpy()
    means = sums.view(k, k).cpu().numpy() / np.maximum(np.outer(sizes, sizes) - np.diag(sizes), 1)
    # A single node has no inside, and counts as the tightest of clusters.
    inside = np.where(sizes > 1, means.diagonal(), means.max())
    distances = np.maximum((inside[:, None] + inside) / 2 - means, 0)
    distances /= distances.max() or 1
    distances[sizes == 0] = distances[:, sizes == 0] = 1
    return linkage(distances[np.triu_indices(k, 1)], "average", optimal_ordering=k <= _MOST_ORDERED)
