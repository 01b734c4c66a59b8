"""Nodes of which a matrix knows nothing, such as a constant series in a table of correlations."""

from collections.abc import Hashable, Sequence

from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.support.spelling import listing


def clear_voids(matrix: Tensor) -> tuple[Tensor, list[int]]:
    """Put zeros for the nodes whose whole row and column are NaN, and list those nodes."""
    # Any such node shows in the first row, so a sound matrix costs no pass.
    if matrix.requires_grad or not matrix.is_floating_point() or not matrix[:1, 1:].isnan().any():
        return matrix, []
    gaps = matrix.isnan().fill_diagonal_(True)
    void = gaps.all(dim=0) & gaps.all(dim=1)
    if void.all() or not void.any():
        return matrix, []
    return matrix.masked_fill(void | void[:, None], 0), void.nonzero()[:, 0].tolist()


def warn_of_voids(nodes: list[int], names: Sequence[Hashable] | None) -> None:
    if nodes:
        shown = listing(str(node if names is None else names[node]) for node in nodes)
        warn(f"{len(nodes):,} node(s) have NaN throughout, and stay isolated: {shown}.")
