"""The merging of clusters that differ by less than single weights do, as slices of one group."""

import torch
from torch import Tensor

from torchsponge.algorithms.edges import Edges
from torchsponge.linalg import Matrix
from torchsponge.support.labels import count_of

# The median deviation of a normal distribution, in standard ones.
_MEDIAN_DEVIATION = 0.675


def without_slices(matrix: Matrix, labels: Tensor) -> Tensor:
    """Give the lowest of their `labels` [size] to clusters whose mean weights are alike."""
    k, (part, nodes) = count_of(labels), matrix.thinned()
    of_part = labels if nodes is None else labels[nodes]
    positive, negative = part.between(of_part[None], k)[:, 0]
    sizes = of_part.bincount(minlength=k).double()
    means = (positive - negative) / (sizes[:, None] * sizes - sizes.diag())
    entries = part.sample(2**14)[0]
    noise = (entries - entries.median()).abs().median() / _MEDIAN_DEVIATION
    inside = means.diagonal()
    are_alike = (torch.maximum(inside[:, None], inside) - means).abs() < noise
    first, second = are_alike.triu(1).nonzero(as_tuple=True)
    return Edges(k, first, second, means[first, second]).components()[labels]
