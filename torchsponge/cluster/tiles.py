"""Where ties are local, eigenvectors cut even a uniform region into tiles. Find those.

A real border is a bottleneck. Between two tiles, as much weight would be cut if the border lay one
layer of nodes further in.
"""

from dataclasses import replace

import torch
from torch import Tensor

from torchsponge.cluster.edges import Edges, best_choices, take, totals
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.labelling import Labelling, count_of
from torchsponge.diagnostics import warn

_NO_REASON = 0.25


def doubt_tiles(graphs: Graphs, labelling: Labelling, pinned: Tensor | None) -> Labelling:
    """Scale each cluster's confidence by the reason for its borders. A stack has no use for it."""
    labels = labelling.labels[0]
    if len(labelling.labels) > 1 or count_of(labels) < 2 or not graphs.has_local_ties:
        return labelling
    reasons = border_reasons(Edges.of(graphs.clipped), labels + 1)
    tiles = int((reasons[1:] < _NO_REASON).sum())
    if tiles > 1 and pinned is None and labelling.refines[0] != "modularity":
        warn(
            f"{tiles} of the clusters are mere tiles: the graph is as tightly knit across their "
            'borders as inside them, so they have little confidence. Lower k, or try k="auto" with '
            'init="contraction".'
        )
    return replace(labelling, confidence=labelling.confidence * take(reasons, labels + 1).float())


def border_reasons(edges: Edges, labels: Tensor) -> Tensor:
    """[k], from 0 to 1: how much more it would cut to shift a cluster's widest border, up to twice.

    A border with no net positive weight needs no other reason. The label 0 is no cluster.
    """
    k = count_of(labels)
    first, second = edges.at_ends(labels)
    edges = edges.where((first > 0) & (second > 0))
    between = edges.contracted(labels, k).friendly
    cluster = torch.cat([between.first, between.second])
    neighbour = torch.cat([between.second, between.first])
    _, closest = best_choices(cluster, neighbour, between.weight.repeat(2), k)

    friendly = edges.friendly
    first, second = friendly.at_ends(labels)
    node = torch.cat([friendly.first, friendly.second])
    own, other = torch.cat([first, second]), torch.cat([second, first])
    weight = friendly.weight.repeat(2)
    crosses = take(closest, own) == other
    is_on_border = totals(weight * crosses, node, edges.size) > 0
    far_end = torch.cat([friendly.second, friendly.first])
    leads_in = take(is_on_border, node) & ~take(is_on_border, far_end) & (own == other)
    cut, shifted = totals(weight * crosses, own, k), totals(weight * leads_in, own, k)
    return (shifted / cut - 1).clamp(0, 1).where(closest >= 0, 1)
