"""Greedy edge contraction for correlation clustering (GASP: Bailoni et al. 2022), in parallel.

Friendly neighbours merge until only hostile ones are left. In each round, every group points at its
best friend, mutual pairs merge, and parallel edges are added up. Two groups score their net weight
over a power of the number of edges between them: 0 gives greedy additive edge contraction, and 1
average linkage.
"""

import torch
from torch import Tensor

from torchsponge.algorithms.edges import Edges
from torchsponge.algorithms.indexing import (
    best_choices,
    places_of,
    renumbered,
    roots_of,
    take,
    totals,
)
from torchsponge.native import loops
from torchsponge.support.labels import UNKNOWN, count_of
from torchsponge.support.progress import report

# A group joins a friend this many times its size at once. Or a large one would take one a round.
_FAR_LARGER = 16
# Scores vary at random by this share, or along a smooth slope only the top pair would be mutual.
_JITTER = 0.05


def contract(
    edges: Edges,
    power: float,
    generator: torch.Generator,
    start: Tensor | None = None,
    pinned: Tensor | None = None,
) -> Tensor:
    """Contract the graph under that `power` of the linkage, and return each node's group from 0.

    The clusters of `start` [size] stay whole, and no two of them that have `pinned` nodes merge.
    """
    if power:
        edges = edges.counted()
    groups = torch.arange(edges.size, device=edges.weight.device)
    if start is not None:
        groups, count = renumbered(start)
        edges = edges.contracted(groups, count)
    sizes = torch.ones_like(groups[: edges.size])
    pins = torch.zeros_like(sizes) if pinned is None else totals(pinned.long(), groups, edges.size)
    while True:
        may_merge = edges.weight > 0
        if pinned is not None:
            may_merge &= ~torch.logical_and(*edges.at_ends(pins > 0))
        places = places_of(may_merge)
        if not len(places):
            return groups
        report("contraction", f"{edges.size:,} groups")
        jitter = torch.empty_like(places, dtype=torch.float32)
        jitter.uniform_(1, 1 + _JITTER, generator=generator)
        scores = take(edges.linkage(power).weight, places) * jitter
        friend, roots = _mergers(edges, places, scores, sizes, pins > 0)
        merged, count = renumbered(roots)
        # A group without a friend never gets one, so its edges are of no more use.
        edges, groups = edges.contracted(merged.where(friend >= 0, -1), count), take(merged, groups)
        sizes, pins = totals(sizes, merged, count), totals(pins, merged, count)


def contract_known(edges: Edges, power: float, generator: torch.Generator, known: Tensor) -> Tensor:
    """Contract the graph so that each of the `known` groups [size] stays whole and apart."""
    pinned = known != UNKNOWN
    alone = torch.arange(edges.size, device=known.device) + count_of(known)
    return contract(edges, power, generator, known.where(pinned, alone), pinned)


def _mergers(
    edges: Edges, places: Tensor, scores: Tensor, sizes: Tensor, is_pinned: Tensor
) -> tuple[Tensor, Tensor]:
    """Return each node's best friend or -1, and the node that it is merged into in this round.

    Nodes may merge along the edges at those `places`, which have those `scores`.
    """
    if loops.can_run(scores):
        return loops.choose_mergers(edges.arrays, places, scores, sizes, is_pinned, _FAR_LARGER)
    friendly = Edges(edges.size, take(edges.first, places), take(edges.second, places), scores)
    score, friend = best_choices(*friendly.both_ways(), edges.size)
    return friend, _roots(edges, score, friend, sizes, is_pinned)


def _roots(edges: Edges, score: Tensor, friend: Tensor, sizes: Tensor, is_pinned: Tensor) -> Tensor:
    """Return the node [size] that each one is merged into in this round."""
    nodes = torch.arange(edges.size, device=friend.device)
    friend = friend.where(friend >= 0, nodes)
    is_mutual = take(friend, friend) == nodes
    is_far_smaller = (take(sizes, friend) >= _FAR_LARGER * sizes) & ~is_pinned
    joins = torch.where(is_mutual, friend < nodes, is_far_smaller)
    roots = roots_of(friend.where(joins, nodes))

    # Of two enemies that would end up together, the less eager waits. So every merger gains.
    enemies = edges.where(edges.are_inside(roots) & (edges.weight < 0))
    if not len(enemies):
        return roots
    eagerness = score.where(~is_mutual, torch.inf)
    first_waits = torch.lt(*enemies.at_ends(eagerness))
    joins.index_fill_(0, enemies.first.where(first_waits, enemies.second), False)
    return roots_of(friend.where(joins, nodes))


def within_reach(edges: Edges) -> Edges:
    """Drop the negative edges whose ends no positive path joins, as those never conflict."""
    return edges.where(edges.are_inside(edges.friendly.components()))
