"""Signed modularity (Gómez, Jensen and Arenas 2009), from sums of weight by cluster."""

from torch import Tensor


def signed_modularity(inside: Tensor, volumes: Tensor) -> Tensor:
    """Compute it from each sign's magnitude `inside` each cluster, and at its nodes.

    Both tensors are [2, ..., k], with the positive sign first.
    """
    totals = volumes.sum(-1)
    expected = (volumes * (volumes / totals[..., None])).sum(-1).nan_to_num_(0)
    positive, negative = inside.sum(-1) - expected
    return (positive - negative) / totals.sum(0)
