"""Nodes of which a matrix knows nothing, such as a constant series in a table of correlations."""

from collections.abc import Hashable, Sequence

import torch
from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.support.spelling import listing


def clear_voids(matrix: Tensor) -> tuple[Tensor, list[int]]:
    """Put zeros for a whole triangle of NaN, and for the nodes that have only NaN. List those."""
    if matrix.requires_grad or not matrix.is_floating_point():
        return matrix, []
    # Either shows in the first row or the last, so a sound matrix costs no pass.
    if not (matrix[:1, 1:].isnan().any() or matrix[-1:, :-1].isnan().any()):
        return matrix, []
    gaps = matrix.isnan().fill_diagonal_(True)
    void = gaps.all(dim=0) & gaps.all(dim=1)
    if void.all():
        return matrix, []
    cleared, upper = void | void[:, None], torch.ones_like(gaps).triu()
    for half in (upper, upper.T) if len(matrix) > 2 else ():
        if gaps[half].all():
            cleared = cleared | half
    return matrix.masked_fill(cleared, 0), void.nonzero()[:, 0].tolist()


def warn_of_voids(nodes: list[int], names: Sequence[Hashable] | None) -> None:
    if nodes:
        shown = listing(str(node if names is None else names[node]) for node in nodes)
        warn(f"{len(nodes):,} node(s) have NaN throughout, and stay isolated: {shown}.")
