"""Correlation clustering (Bansal, Blum and Chawla 2004) by fusion moves (Beier et al. 2015).

A contraction is improved by moving single nodes, and contracted again. Another one, by another
linkage, errs elsewhere. So what the two agree on is contracted, and the small graph that is left is
solved from the better of them in each region.
"""

import torch
from torch import Tensor

from torchsponge.algorithms.edges import Edges
from torchsponge.algorithms.indexing import renumbered, take, totals
from torchsponge.algorithms.multicut.contraction import contract, contract_known, within_reach

_OTHER_POWERS = (1.0, 0.5, 0.25, 0.0)
_SWEEPS, _FUSED_SWEEPS = 4, 10
# A node is offered a cluster that pulls with this share of its own, as its neighbours may follow.
_LEAST_PULL = 0.4
# In units of the median weight.
_ROUNDING, _TIE = 1e-9, 1e-4
# If moves take less than this share off a contraction's conflicts, no other is made.
_SETTLED = 0.005


def fewest_conflicts(
    edges: Edges, generator: torch.Generator, known: Tensor | None = None
) -> Tensor:
    """Seek the labels [size] with the least weight in conflict, for any number of clusters.

    No two of the clusters would gain by merging, unless both are `known` groups.
    """
    if known is not None:
        return contract_known(edges, 0, generator, known)
    edges = within_reach(edges)
    greedy = contract(edges, 0, generator)
    best = _improved(edges, greedy, _SWEEPS, generator)
    if edges.conflicts(best).sum() >= (1 - _SETTLED) * edges.conflicts(greedy).sum():
        return best
    for power in _OTHER_POWERS:
        other = _improved(edges, contract(edges, power, generator), _SWEEPS, generator)
        best = fused(edges, best, other, generator)
    return best


def fused(edges: Edges, first: Tensor, second: Tensor, generator: torch.Generator) -> Tensor:
    """Fuse two labellings into one that is at least as good as either."""
    groups, count = renumbered(edges.pieces(first * (second.max() + 1) + second))
    coarse = within_reach(edges.contracted(groups, count))
    # Named by their lowest nodes, equal clusters have equal names.
    starts = [coarse.pieces(_of_groups(labels, groups, count)) for labels in (first, second)]
    return take(_improved(coarse, _better_of(coarse, *starts), _FUSED_SWEEPS, generator), groups)


def _of_groups(labels: Tensor, groups: Tensor, count: int) -> Tensor:
    return labels.new_empty(count).scatter_(0, groups, labels)


def _improved(edges: Edges, labels: Tensor, sweeps: int, generator: torch.Generator) -> Tensor:
    """Move single nodes for so many `sweeps`, and then contract the best labels again."""
    best, has_moved = labels, torch.zeros_like(labels, dtype=torch.bool)
    for _ in range(sweeps):
        moved = _sweep(edges, labels, has_moved, generator)
        was_free, has_moved = not has_moved.any(), moved != labels
        if was_free and not has_moved.any():
            break
        labels, best = moved, _better_of(edges, best, moved)
    return contract(edges, 0, generator, edges.pieces(best))


def _sweep(edges: Edges, labels: Tensor, must_stay: Tensor, generator: torch.Generator) -> Tensor:
    """Move many nodes at once, as Jet does (Gilbert and others, 2024).

    Moves that lose a little are proposed too. Each is then judged as if its neighbours with higher
    gains had moved already, so a few nodes can cross together where none would alone.
    """
    is_inside = edges.are_inside(labels)
    own = edges.node_sums(edges.weight * is_inside)
    bar = own.minimum(_LEAST_PULL * own) + _ROUNDING
    may_move = (edges.node_sums(edges.weight.relu() * ~is_inside) > bar) & ~must_stay
    pull, target = edges.best_other_cluster(labels, may_move)
    is_proposed = may_move & (pull.clamp_min(0) > bar)
    new_clusters = (is_proposed & (pull <= 0)).cumsum(0) + labels.max()
    target = target.where(pull > 0, new_clusters)
    gains = pull.clamp_min(0) - own

    rivals = edges.where(torch.logical_and(*edges.at_ends(is_proposed)))
    nudges = torch.empty_like(gains, dtype=torch.float32).uniform_(0, _TIE, generator=generator)
    first_leads = torch.gt(*rivals.at_ends(gains + nudges))
    leader = rivals.first.where(first_leads, rivals.second)
    follower = rivals.second.where(first_leads, rivals.first)
    home, goal = take(labels, follower), take(target, follower)
    for sign, cluster in ((1, take(target, leader)), (-1, take(labels, leader))):
        change = (cluster == goal).long() - (cluster == home).long()
        gains.index_add_(0, follower, sign * change * rivals.weight)
    return target.where(is_proposed & (gains > -_ROUNDING), labels)


def _better_of(edges: Edges, old: Tensor, new: Tensor) -> Tensor:
    """Take the better labels in each region where they differ. No edge joins two regions."""
    differs = old != new
    edges = edges.where(torch.logical_or(*edges.at_ends(differs)))
    first_differs, second_differs = edges.at_ends(differs)
    regions = edges.where(first_differs & second_differs).components()
    region_of_edge = take(regions, edges.first.where(first_differs, edges.second))
    gains = totals(edges.conflicts(old) - edges.conflicts(new), region_of_edge, edges.size)
    return new.where(take(gains, regions) >= 0, old)
