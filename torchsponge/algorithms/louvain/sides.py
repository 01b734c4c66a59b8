"""A start for the search that no merging of friends would find: two hostile sides."""

import torch
from torch import Tensor

from torchsponge.linalg import Matrix

_STEPS = 40
# A step keeps this share of the vector, or the most negative eigenvalue might win.
_LAZINESS = 0.3


def two_sides(matrix: Matrix, seed: int) -> Tensor:
    """Cut one graph by the signs of its leading contrast, which power iteration finds roughly.

    Where most edges are positive, any two small groups gain by merging, and all end up in one.
    """
    degrees = (matrix.positive.row_sums + matrix.negative.row_sums)[..., None]
    degrees = degrees + degrees.mean()  # Or the vector would settle on a few leaves.
    generator = torch.Generator(matrix.device).manual_seed(seed)
    vector = torch.empty_like(degrees).normal_(generator=generator)
    for _ in range(_STEPS):
        vector -= (vector * degrees).sum() / degrees.sum()
        vector = matrix.product(vector).div_(degrees).add_(vector, alpha=_LAZINESS)
        vector /= vector.abs().max()
    return (vector > 0).flatten().long()
