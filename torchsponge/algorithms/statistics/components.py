"""The connected components of a signed graph's positive edges."""

import torch
from torch import Tensor

from torchsponge.linalg import Matrix


def positive_components(matrix: Matrix) -> Tensor:
    """Number the components [size] that a single graph's positive edges connect."""
    zero = matrix.values.new_zeros(1)
    return matrix.indicator(zero, zero + torch.inf).without_below(zero).components()[0]
