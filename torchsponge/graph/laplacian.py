"""Tell a graph Laplacian from an adjacency matrix with a diagonal.

A Laplacian's diagonal balances the rest: the magnitudes off the diagonal, each row divided by its
diagonal entry, have the largest eigenvalue 1. That holds for the signed and normalized ones too.
"""

import numpy as np
import torch

from torchsponge.graph.entries import Entries
from torchsponge.graph.tensors import to_tensor

_FEWEST_NODES, _SAMPLED_ROWS = 4, 64
# In a normalized Laplacian, the magnitudes of a usual row add up to about its diagonal entry.
_MOST_IMBALANCE = 3
_STEPS, _TOLERANCE = 50, 1e-3


def is_laplacian(entries: Entries) -> bool:
    if not _may_be_laplacian(entries):
        return False
    from scipy.sparse import csr_array

    if entries.source is None:
        index = to_tensor(entries.index, "edge_index").numpy(force=True).astype(np.int64)
        weight = to_tensor(entries.weight, "edge_weight").double().numpy(force=True).ravel()
        matrix = csr_array((weight, tuple(index)), shape=(index.max() + 1,) * 2)
    else:
        matrix = csr_array(_first_matrix(entries.source).double().numpy(force=True))
    diagonal, rest = matrix.diagonal(), abs(matrix)
    vector = (rest.sum(axis=1) > np.abs(diagonal)).astype(float)  # the nodes with edges
    if vector.sum() < _FEWEST_NODES or not (diagonal[vector > 0] > 0).all():
        return False
    # The power method. With the diagonal left in, the eigenvalue is 2, and nothing oscillates.
    inverse = vector / np.where(vector > 0, diagonal, 1)
    for _ in range(_STEPS):
        image = inverse * (rest @ vector)
        # The least and the largest ratio bound the eigenvalue (Collatz and Wielandt).
        ratios = image[vector > 0] / vector[vector > 0]
        if ratios.min() > 2 + _TOLERANCE or ratios.max() < 2 - _TOLERANCE:
            return False
        growth, vector = image.sum() / vector.sum(), image / image.max()
    return bool(abs(growth - 2) < _TOLERANCE)


def _first_matrix(matrices: torch.Tensor) -> torch.Tensor:
    return matrices[0] if matrices.ndim == 3 else matrices


def _may_be_laplacian(entries: Entries) -> bool:
    """A quick look at the totals, which spares nearly all graphs the test."""
    if entries.source is None:
        index = to_tensor(entries.index, "edge_index")
        if not (is_loop := index[0] == index[1]).any():
            return False
        weight = to_tensor(entries.weight, "edge_weight", index.device).flatten()
        on_diagonal = weight[is_loop]
    else:
        matrix = _first_matrix(entries.source)
        step = 1 + len(matrix) // _SAMPLED_ROWS
        weight, on_diagonal = matrix[::step], matrix.diagonal()[::step]
    diagonal = on_diagonal.double().sum()
    rest = weight.double().abs().sum() - diagonal
    return bool(diagonal / _MOST_IMBALANCE < rest < diagonal * _MOST_IMBALANCE)
