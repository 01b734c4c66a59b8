"""Where ties are local, eigenvectors cut even a uniform region into tiles. Find those.

A real border is a bottleneck. Between two tiles, as much weight would be cut if the border lay one
layer of nodes further in.
"""

import torch
from torch import Tensor

from torchsponge.cluster.edges import Edges, best_choices, take, totals
from torchsponge.cluster.labelling import count_of
from torchsponge.cluster.pipeline import Answer

# The factor by which a cut grows if its border is shifted: by noise alone, and at a bottleneck.
_LEVEL, _BOTTLENECK = 1.25, 2.5
_NO_REASON = 0.25


def confidence_and_tiles(answer: Answer) -> tuple[Tensor, int]:
    """A single graph's confidence [1, size], scaled by the reason for each cluster's borders.

    Also how many clusters have next to none.
    """
    graphs, recipe, labelling = answer.draft.graphs, answer.recipe, answer.labelling
    is_cut = recipe.spectral.gap_weighting and not (recipe.parts_strangers or recipe.bystanders)
    if not (is_cut and graphs.has_local_ties):
        return labelling.confidence, 0
    labels = labelling.labels[0] + 1
    reasons = border_reasons(Edges.of(graphs.clipped), labels)
    return labelling.confidence * take(reasons, labels), int((reasons < _NO_REASON).sum())


def border_reasons(edges: Edges, labels: Tensor) -> Tensor:
    """[k], from 0 to 1, for each cluster's widest border. The label 0 is no cluster.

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
