"""How good a partition is, judged without true labels."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torchsponge.graph.signed_graph import SignedGraph
from torchsponge.linalg.chunks import chunks
from torchsponge.spectral.objective import sponge_objective, sum_of_ratios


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
    violated = neg_in + pos_out
    return Quality(
        violated_edges=violated_edges,
        violated_weight=float(violated.sum()) / 2,
        violated_edge_share=violated_edges / graph.num_edges,
        violated_weight_share=float(violated.sum() / magnitudes.sum()),
        sponge_objective=float(sponge_objective((pos_out, neg_out), volumes, tau_pos, tau_neg)),
        bnc_objective=float(sum_of_ratios(violated, volumes[0] + volumes[1])),
        sizes=labels.bincount(minlength=k),
        positive_inside=pos_in / 2,
        negative_inside=neg_in / 2,
        positive_outside=pos_out,
        negative_outside=neg_out,
    )
