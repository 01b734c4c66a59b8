"""How good a partition is, judged without true labels."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsponge.graph.signed_graph import SignedGraph
from torchsponge.linalg.chunks import chunks
from torchsponge.spectral.objective import sponge_objective, sum_of_ratios

_SAMPLE = 2**12


@dataclass(frozen=True, eq=False)
class Quality:
    """A violated edge is negative inside a cluster or positive across two. Lower is better.

    Attributes:
        violated_edges: Their number.
        violated_weight: Their total magnitude.
        violated_edge_share: `violated_edges` over all edges.
        violated_weight_share: `violated_weight` over the magnitude of all edges.
        sponge_objective: Σ (cut⁺ + τ⁻vol⁻) / (cut⁻ + τ⁺vol⁺) over clusters, with the model's τ.
        bnc_objective: Σ (cut⁺ + 2 × negative weight inside) / vol, the balanced normalized cut.
        sizes: int64 [k].
        positive_inside, negative_inside: [k], the magnitude of edges within each cluster.
        positive_outside, negative_outside: [k], the magnitude of edges that leave each cluster.
        over_chance: The clusters' surplus of weight inside, over the most that any clusters of
            these sizes would have if the weights were shuffled. Here higher is better, and above 1
            is beyond chance. NaN for a single cluster.
    """

    violated_edges: int
    violated_weight: float
    violated_edge_share: float
    violated_weight_share: float
    sponge_objective: float
    bnc_objective: float
    sizes: Tensor
    positive_inside: Tensor
    negative_inside: Tensor
    positive_outside: Tensor
    negative_outside: Tensor
    over_chance: float = math.nan


def measure_quality(
    graph: SignedGraph, labels: Tensor, k: int, tau_pos: float, tau_neg: float
) -> Quality:
    magnitudes = labels.new_zeros(4 * k, dtype=torch.float64)
    counts = labels.new_zeros(4 * k)
    for part in chunks(len(graph.edge_weight), graph.device):
        weight = graph.edge_weight[part].detach()
        own, other = (labels.index_select(0, end[part]) for end in graph.edge_index)
        cell = (4 * own).add_(own != other, alpha=2).add_(weight < 0)
        magnitudes.index_add_(0, cell, weight.abs().double())
        counts += cell.bincount(minlength=4 * k)
    # Each edge is stored twice: an inside edge twice in one cluster, any other once in each of two.
    pos_in, neg_in, pos_out, neg_out = magnitudes.view(k, 4).T
    volumes = pos_in + pos_out, neg_in + neg_out
    violated_edges = int(counts.view(k, 4)[:, 1:3].sum()) // 2
    violated, sizes = neg_in + pos_out, labels.bincount(minlength=k)
    return Quality(
        violated_edges=violated_edges,
        violated_weight=float(violated.sum()) / 2,
        violated_edge_share=violated_edges / graph.num_edges,
        violated_weight_share=float(violated.sum() / magnitudes.sum()),
        sponge_objective=float(sponge_objective((pos_out, neg_out), volumes, tau_pos, tau_neg)),
        bnc_objective=float(sum_of_ratios(violated, volumes[0] + volumes[1])),
        sizes=sizes,
        positive_inside=pos_in / 2,
        negative_inside=neg_in / 2,
        positive_outside=pos_out,
        negative_outside=neg_out,
        over_chance=_over_chance(
            graph, sizes, float((pos_in - neg_in).sum()) / 2, float((pos_out - neg_out).sum()) / 2
        ),
    )


def _over_chance(graph: SignedGraph, sizes: Tensor, inside: float, outside: float) -> float:
    """Chance is bounded by Chernoff's inequality for one partition, times their number."""
    n, sizes = graph.num_nodes, sizes.double()
    pairs = n * (n - 1) / 2
    share = float((sizes * (sizes - 1)).sum()) / 2 / pairs
    if not 0 < share < 1:
        return math.nan
    mean = (inside + outside) / pairs
    sample = graph.edge_weight.detach()[:: 1 + graph.num_edges // _SAMPLE].double()
    # The last entry stands for all pairs without an edge.
    centred = pad(sample, (0, 1)) - mean
    counts = torch.full_like(centred, graph.num_edges / len(sample))
    counts[-1] = pairs - graph.num_edges
    deviation = float(share * (1 - share) * (counts @ centred.square())) ** 0.5
    if not deviation > 1e-6 * abs(mean):
        return 0.0
    log_partitions = math.lgamma(n + 1) - float((sizes + 1).lgamma().sum())
    # Around the best slope for Gaussian weights.
    slopes = torch.logspace(-1.5, 1, 16, dtype=sample.dtype, device=sample.device)
    slopes *= (2 * log_partitions) ** 0.5 / deviation
    tilted = slopes[:, None] * centred
    cumulants = torch.logaddexp(tilted + math.log(share), tilted.new_tensor(math.log1p(-share)))
    by_chance = ((cumulants - share * tilted) @ counts + log_partitions) / slopes
    return (inside - share * pairs * mean) / float(by_chance.min())
