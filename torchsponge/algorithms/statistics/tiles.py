"""A test for bottlenecks, which tells real borders from the tiles that eigenvectors cut.

Where edges are local, spectral clustering cuts even a uniform region (Nadler and Galun 2006). A
real border is a bottleneck. Between two tiles, as much weight would be cut if the border lay one
layer of nodes further in.
"""

import torch
from torch import Tensor

from torchsponge.algorithms.edges import Edges
from torchsponge.algorithms.indexing import best_choices, take, totals
from torchsponge.support.labels import count_of

# The factor by which a cut grows if its border is shifted: by noise alone, and at a bottleneck.
_LEVEL, _BOTTLENECK = 1.25, 2.5


def border_reasons(edges: Edges, labels: Tensor) -> Tensor:
    """Score each cluster's widest border from 0 to 1, as [k]. The label 0 is no cluster.

    A border without a net positive weight needs no other reason.
    """
    k = count_of(labels)
    edges = edges.where(torch.logical_and(*edges.at_ends(labels > 0)))
    cluster, neighbour, net_weight = edges.contracted(labels, k).friendly.both_ways()
    _, across = best_choices(cluster, neighbour, net_weight, k)

    node, far_end, weight = edges.friendly.both_ways()
    own, other = take(labels, node), take(labels, far_end)
    crosses = take(across, own) == other
    is_on_border = totals(weight * crosses, node, edges.size) > 0
    leads_in = take(is_on_border, node) & ~take(is_on_border, far_end) & (own == other)
    growth = totals(weight * leads_in, own, k) / totals(weight * crosses, own, k)
    reasons = ((growth - _LEVEL) / (_BOTTLENECK - _LEVEL)).clamp(0, 1).where(across >= 0, 1)
    # A border that could as well lie further in one cluster says nothing for the other either.
    return reasons.scatter_reduce(0, across.clamp_min(0), reasons, "amin")
