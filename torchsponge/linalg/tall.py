"""Reductions over the long axis of tall blocks [n, m]."""

from torch import Tensor

_RUN = 1024


def column_norms(block: Tensor) -> Tensor:
    # Several times faster on the CPU than vector_norm along this axis.
    return block.square().sum(-2).sqrt()


def inner_products(left: Tensor, right: Tensor) -> Tensor:
    """leftᵀ right in float64, summed in short runs: one long float32 sum loses two digits."""
    whole = len(left) // _RUN * _RUN
    total = (left[whole:].T @ right[whole:]).double()
    if whole:
        runs = (block[:whole].unflatten(0, (-1, _RUN)) for block in (left, right))
        total += (next(runs).mT @ next(runs)).double().sum(0)
    return total
