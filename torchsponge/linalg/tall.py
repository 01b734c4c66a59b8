"""Products and reductions along the long axis of tall blocks [n, m]."""

import torch
from torch import Tensor
from torch.nn.functional import conv2d

_RUN = 1024
# Below this many multiplications, preparing a convolution costs more than it saves.
_LEAST_FOR_CONVOLUTION = 2**24


def tall_product(tall: Tensor, small: Tensor) -> Tensor:
    """`tall @ small`, without autograd.

    On the CPU a 1 x 1 convolution is the same product, by a kernel that is up to twice as fast.
    """
    is_large = tall.numel() * small.shape[1] >= _LEAST_FOR_CONVOLUTION
    if not (is_large and tall.is_cpu and tall.dtype == torch.float32 and tall.is_contiguous()):
        return tall @ small
    pixels = tall.view(1, len(tall), 1, -1).permute(0, 3, 1, 2)
    return conv2d(pixels, small.T[:, :, None, None])[0, :, :, 0].T


def column_dots(left: Tensor, right: Tensor) -> Tensor:
    # For a long and narrow block, all inner products take less time than a temporary of its size.
    if left.ndim == 2 and len(left) > 16 * _RUN and left.shape[1] <= 32:
        return inner_products(left, right).diagonal().to(left.dtype)
    return (left * right).sum(-2)


def column_norms(block: Tensor) -> Tensor:
    # Several times faster on the CPU than vector_norm along this axis.
    return column_dots(block, block).sqrt()


def inner_products(left: Tensor, right: Tensor) -> Tensor:
    """leftᵀ right in float64, summed in short runs: one long float32 sum loses two digits."""
    whole = len(left) // _RUN * _RUN
    total = (left[whole:].T @ right[whole:]).double()
    if whole:
        runs = (block[:whole].unflatten(0, (-1, _RUN)) for block in (left, right))
        total += (next(runs).mT @ next(runs)).double().sum(0)
    return total
