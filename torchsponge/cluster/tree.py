"""A tree over the clusters, which shows the coarser scales of a result."""

import numpy as np
from torch import Tensor

# Finding the best order of the leaves takes cubic time.
_MOST_ORDERED = 200


def cluster_tree(between: Tensor, cluster_sizes: Tensor) -> np.ndarray:
    """Average linkage on how much less two clusters are tied to each other than to themselves.

    That is the mean weight inside the two, less the mean weight between them, scaled to at most 1.
    `between` [k, k] holds the total signed weights.
    """
    from scipy.cluster.hierarchy import linkage

    if (k := len(cluster_sizes)) == 1:
        return np.empty((0, 4))
    sizes = cluster_sizes.cpu().numpy()
    means = between.cpu().numpy() / np.maximum(np.outer(sizes, sizes) - np.diag(sizes), 1)
    # A single node has no inside, and counts as the tightest of clusters.
    inside = np.where(sizes > 1, means.diagonal(), means.max())
    distances = np.maximum((inside[:, None] + inside) / 2 - means, 0)
    distances /= distances.max() or 1
    distances[sizes == 0] = distances[:, sizes == 0] = 1
    return linkage(distances[np.triu_indices(k, 1)], "average", optimal_ordering=k <= _MOST_ORDERED)
