"""An average-linkage dendrogram (Sokal and Michener 1958) over the clusters of a result."""

import numpy as np
import torch
from torch import Tensor

from torchsponge.linalg import Matrix

# Finding the best order of the leaves takes cubic time, and comparing them quadratic memory.
_MOST_ORDERED, _MOST_COMPARED = 200, 1000


def cluster_tree(matrix: Matrix, labels: Tensor, cluster_sizes: Tensor) -> np.ndarray:
    """Return SciPy's linkage matrix, by how much less two clusters attract than each one does.

    That is the mean weight inside the two, less the mean weight between them, scaled to at most 1.
    Clusters beyond the first thousand join last, at that height. Nodes labelled -1 are left out.
    """
    from scipy.cluster.hierarchy import linkage

    k = len(cluster_sizes)
    if k == 1:
        return np.empty((0, 4))
    m = min(k, _MOST_COMPARED)
    positive, negative = matrix.between(
        torch.where(labels < 0, m, labels.clamp_max(m))[None], m + 1
    )
    sizes = cluster_sizes[:m].cpu().numpy()
    totals = (positive - negative)[0, :m, :m].cpu().numpy()
    means = totals / np.maximum(np.outer(sizes, sizes) - np.diag(sizes), 1)
    # A single node has no inside, and counts as the tightest of clusters.
    inside = np.where(sizes > 1, means.diagonal(), means.max())
    distances = np.maximum((inside[:, None] + inside) / 2 - means, 0)
    distances /= distances.max() or 1
    distances[sizes == 0] = distances[:, sizes == 0] = 1
    tree = linkage(distances[np.triu_indices(m, 1)], "average", optimal_ordering=m <= _MOST_ORDERED)
    tree[:, :2] += (k - m) * (tree[:, :2] >= m)
    rest = np.arange(m, k)
    return np.vstack([tree, np.column_stack([rest + k - 2, rest, np.ones(k - m), rest + 1])])
