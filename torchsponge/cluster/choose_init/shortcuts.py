"""Shortcuts that foretell the rule's verdict, so that only one of the two answers is computed.

On records and images the eigenvectors would take a hundred times as long as the contraction. On
block models and most correlations the contraction would add a half, and has no chance.
"""

import torch
from torch import Tensor

from torchsponge.algorithms import renumbered
from torchsponge.algorithms.multicut import Contracted
from torchsponge.algorithms.statistics import Split
from torchsponge.cluster.choose_init.rule import (
    LATTICE,
    LEAD,
    Contender,
    are_many,
    objection_to,
)
from torchsponge.cluster.graphs import Graphs, are_scattered
from torchsponge.linalg import Matrix
from torchsponge.spectral import sign_totals
from torchsponge.support.labels import count_of

# In settled groups, a triangle is frustrated at most this share as often as an edge is negative.
_RARELY = 0.05
# A component with less than this share of the largest one's nodes is no cluster by itself.
_TINY_COMPONENT = 0.05
# Up to this mean degree, a graph is so near a tree that it may have neither cycles nor conflicts.
_TREE_LIKE = 3
# Over this share of nodes without a friend is a sign that a threshold cut through the groups.
_FRIENDLESS = 0.02
_POWER_STEPS = 6
# On a dense graph of more nodes, the contraction must first win on a sample.
_MOST_UNSAMPLED, _SAMPLE = 1000, 400


def wins_without_eigenvectors(contender: Contender) -> bool:
    """Tell whether the contraction would win whatever the eigenvectors gave."""
    graphs, k = contender.graphs, contender.k
    if k and k > graphs.given.size:  # Only nodes without edges can make up that number.
        return True
    if contender.finds_segments and not _is_spoilt_by_k(contender):
        return True
    if not (_is_worth_asking_first(graphs, k) and contender.finds_records):
        return False
    # Eigenvectors could fit better only by a coarser structure, which a rough cut shows too.
    halves = Split(contender.groups.edges, _two_halves(graphs.clipped))
    return contender.groups.fit >= halves.fit


def _is_spoilt_by_k(contender: Contender) -> bool:
    """Tell whether only the merging into k makes conflicts, which eigenvectors may avoid."""
    return bool(contender.k) and contender.groups.conflict == 0 < contender.clusters.conflict


def _is_worth_asking_first(graphs: Graphs, k: int | None) -> bool:
    """Tell whether the eigenvectors would be slow, on a graph that may hold records."""
    if k and not graphs.can_embed(k):
        return True
    if not (graphs.embeds_slowly(k) and graphs.has_few_friends):
        return False
    if _may_hold_cliques(graphs, k)[0]:
        return True
    return are_scattered(graphs.friendly_components.bincount())


def _two_halves(matrix: Matrix) -> Tensor:
    """Cut the graph by the signs of a rough leading eigenvector, from power iteration."""
    generator = torch.Generator(matrix.device).manual_seed(0)
    vector = matrix.values.new_empty(1, matrix.size, 1).normal_(generator=generator)
    for _ in range(_POWER_STEPS):
        vector = matrix.product(vector - vector.mean())
        vector /= vector.abs().max()
    return (vector > vector.mean()).flatten().long()


def has_a_chance(graphs: Graphs, k: int | None, spectral: Tensor) -> Tensor:
    """Mark the graphs where the contraction may beat the `spectral` labels [graphs, size].

    Only samples of short cycles are read, so this costs little however large the graphs are.
    """
    positive, negative = sign_totals(graphs.clipped)
    frustration = graphs.cycles.frustration
    is_settled = frustration < _RARELY * negative / (positive + negative)
    if k and is_settled.any():
        is_settled &= graphs.cycles.broken_by(spectral) > LEAD * frustration
    nodes = graphs.given.sizes[:, 0]
    # With k open, a split without conflict says nothing there: random signs have one too.
    is_tree_like = (2 * nodes.new_tensor(graphs.edges) <= _TREE_LIKE * nodes) & (k is not None)
    has_shape = graphs.has_local_signs | _may_hold_cliques(graphs, k) | _has_k_components(graphs, k)
    return is_settled | is_tree_like | has_shape | _has_high_threshold(graphs)


def loses_on_a_sample(graphs: Graphs, k: int | None, spectral: Tensor) -> bool:
    """Tell whether the contraction loses among some nodes of a large dense graph."""
    if graphs.given.size <= _MOST_UNSAMPLED or graphs.has_few_friends:
        return False
    nodes = graphs.given.some_nodes(_SAMPLE)
    part = Graphs.prepare(graphs.clipped.among(nodes))
    labels, count = renumbered(spectral[nodes])
    contender = Contender(part, Contracted(part.given, seed=0), k and count)
    return bool(objection_to(contender, Split(contender.groups.edges, labels)))


def _may_hold_cliques(graphs: Graphs, k: int | None) -> Tensor:
    """Mark the graphs whose friends know each other, in groups that may outnumber members."""
    nodes = graphs.given.sizes[:, 0]
    are_few = graphs.friends.square() < nodes
    if k:
        are_few &= nodes.new_tensor([are_many(k, each) for each in nodes.tolist()]).bool()
    return are_few & (graphs.cycles.closure > LATTICE) if are_few.any() else are_few


def _has_high_threshold(graphs: Graphs) -> Tensor:
    """Mark the graphs whose friends know each other, though many nodes have no friend."""
    is_friendless = graphs.clipped.positive.row_sums == 0
    are_common = graphs.given.mean(is_friendless.float())[:, 0] > _FRIENDLESS
    return are_common & (graphs.cycles.closure > LATTICE) if are_common.any() else are_common


def _has_k_components(graphs: Graphs, k: int | None) -> Tensor:
    components, present = graphs.components, graphs.given.present
    if not k or not 1 < k <= count_of(components):
        return torch.zeros_like(components[:, 0], dtype=torch.bool)
    nodes = torch.ones_like(components) if present is None else present.long()
    sizes = torch.zeros_like(components).scatter_add_(1, components, nodes).topk(k).values
    return sizes[:, -1] >= _TINY_COMPONENT * sizes[:, 0]
