"""Measures of a signed partition: frustration, normalized cuts, modularity and polarity."""

import math
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsponge.algorithms.statistics import signed_modularity
from torchsponge.graph import borrow_graph, matrix_of, node_groups
from torchsponge.linalg import Matrix, uncompiled
from torchsponge.spectral import sponge_objective, sum_of_ratios
from torchsponge.support.checks import positive_number
from torchsponge.support.docstrings import documented

_SAMPLE = 2**13


@dataclass(frozen=True, eq=False)
class Quality:
    """A violated edge is negative inside a cluster or positive across two. Lower is better.

    Bystanders, and their edges, count in none of these.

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
            is beyond chance. NaN for a single cluster, and if there are bystanders.
        modularity: Signed modularity, (w⁺Q⁺ - w⁻Q⁻) / (w⁺ + w⁻). Higher is better.
        polarity: Twice (net weight inside - net weight between / (clusters - 1)), over the nodes
            in clusters. Higher is more polarized.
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
    modularity: float = math.nan
    polarity: float = math.nan


@documented()
@uncompiled
@torch.no_grad()
def measure_quality(
    adj: Any, labels: Any, *, tau_pos: float = 1.0, tau_neg: float = 1.0
) -> Quality:
    """Score any partition of a signed graph, as `Clustering.quality` scores SPONGE's.

    Args:
        adj: A graph, in any form that `as_graph` takes.
        labels: Each node's cluster, as a whole number or a name: [n], or a dict or Series by node
            name. Nodes with -1 or None are left out, with their edges.
        tau_pos: τ⁺, for `sponge_objective`.
        tau_neg: τ⁻, likewise.

    Returns:
        A `Quality`. What it holds for each cluster is in the sorted order of the labels in use.

    Examples:
        >>> matrix = [[0, 1, -1], [1, 0, 2], [-1, 2, 0]]
        >>> measure_quality(matrix, ["a", "a", "b"]).violated_weight
        2.0
    """
    graph = borrow_graph(adj)
    if graph.num_graphs > 1:
        raise ValueError(
            f"This is a batch of {graph.num_graphs} graphs. Score one at a time: "
            "batch.subgraph(batch.batch == i)."
        )
    taus = positive_number("tau_pos", tau_pos), positive_number("tau_neg", tau_neg)
    groups = node_groups(labels, graph, "labels")
    if groups is None:
        raise ValueError("labels puts no node in a cluster, so there is nothing to score.")
    return quality_of(matrix_of(graph).detach(), groups.places, len(groups.names), *taus)


def quality_of(matrix: Matrix, labels: Tensor, k: int, tau_pos: float, tau_neg: float) -> Quality:
    """Measure k clusters. Nodes whose `labels` [n] are -1 are left out, with their edges."""
    # Each edge is stored twice: an inside edge twice in one cluster, any other once in each of two.
    (pos_in, pos_out), (neg_in, neg_out) = weights = matrix.inside_and_outside(labels, k)
    counts = matrix.map(lambda weight: weight.sign().to(torch.int8)).inside_and_outside(labels, k)
    num_edges = round(float(counts.sum())) // 2
    violated_edges = round(float(counts[0, 1].sum() + counts[1, 0].sum())) // 2
    volumes, total = weights.sum(1), float(weights.sum()) or math.nan
    violated, sizes = neg_in + pos_out, (labels + 1).bincount(minlength=k + 1)[1:]
    inside, outside = float((pos_in - neg_in).sum()), float((pos_out - neg_out).sum())
    members, rivals = int(sizes.sum()), int(sizes.count_nonzero()) - 1
    # The bound does not allow for the freedom to leave nodes out.
    is_whole = members == matrix.size
    return Quality(
        violated_edges=violated_edges,
        violated_weight=float(violated.sum()) / 2,
        violated_edge_share=violated_edges / (num_edges or math.nan),
        violated_weight_share=float(violated.sum()) / total,
        sponge_objective=float(
            sponge_objective((pos_out, neg_out), (volumes[0], volumes[1]), tau_pos, tau_neg)
        ),
        bnc_objective=float(sum_of_ratios(violated, volumes.sum(0))),
        sizes=sizes,
        positive_inside=pos_in / 2,
        negative_inside=neg_in / 2,
        positive_outside=pos_out,
        negative_outside=neg_out,
        over_chance=(
            _over_chance(matrix, num_edges, sizes, inside / 2, outside / 2)
            if is_whole
            else math.nan
        ),
        modularity=float(signed_modularity(weights[:, 0], volumes)),
        polarity=(inside - outside / rivals) / members if rivals > 0 else math.nan,
    )


def extrapolated(quality: Quality, sizes: Tensor) -> Quality:
    """Scale a sample's quality to clusters of those `sizes`. Totals grow, and ratios stay."""
    few, many = quality.sizes.double(), sizes.double()
    inside = (many * (many - 1) / (few * (few - 1))).nan_to_num_(0, 0)
    outside = (many * (many.sum() - many) / (few * (few.sum() - few))).nan_to_num_(0, 0)
    growth = float(many.sum() / few.sum().clamp_min(1))
    return replace(
        quality,
        sizes=sizes,
        positive_inside=quality.positive_inside * inside,
        negative_inside=quality.negative_inside * inside,
        positive_outside=quality.positive_outside * outside,
        negative_outside=quality.negative_outside * outside,
        violated_edges=round(quality.violated_edges * growth**2),
        violated_weight=quality.violated_weight * growth**2,
        polarity=quality.polarity * growth,
    )


def _over_chance(
    matrix: Matrix, num_edges: int, sizes: Tensor, inside: float, outside: float
) -> float:
    """Compare the weight inside with Chernoff's bound, over all partitions of these sizes."""
    n, sizes = matrix.size, sizes.double()
    pairs = n * (n - 1) / 2
    share = float((sizes * (sizes - 1)).sum()) / 2 / pairs
    if not 0 < share < 1:
        return math.nan
    mean = (inside + outside) / pairs
    sample = matrix.sample(_SAMPLE)[0]
    sample = sample[sample != 0].double()
    sample = sample[:: 1 + len(sample) // _SAMPLE]
    # The last entry stands for all pairs without an edge.
    centred = pad(sample, (0, 1)) - mean
    counts = torch.full_like(centred, num_edges / max(len(sample), 1))
    counts[-1] = pairs - num_edges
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
