"""Gathering, grouping and summing by index, for the algorithms that work on lists of edges."""

import torch
from torch import Tensor


def take(values: Tensor, places: Tensor) -> Tensor:
    """Return `values[places]`, several times as fast as indexing does."""
    return values.index_select(0, places)


def places_of(mask: Tensor) -> Tensor:
    return mask.nonzero().squeeze(1)


def totals(values: Tensor, groups: Tensor, count: int) -> Tensor:
    """Add up the `values` of each of `count` groups."""
    return values.new_zeros(count).index_add_(0, groups, values)


def grouped(keys: Tensor) -> tuple[Tensor, Tensor]:
    """Return the distinct keys in rising order, and each key's place among them."""
    ordered, order = keys.sort()
    distinct, slots = ordered.unique_consecutive(return_inverse=True)
    return distinct, torch.empty_like(slots).scatter_(0, order, slots)


def best_choices(
    chooser: Tensor, choice: Tensor, score: Tensor, size: int
) -> tuple[Tensor, Tensor]:
    """Find each of `size` choosers' highest score and that choice; -inf and -1 if it has none."""
    best = score.new_full((size,), -torch.inf).scatter_reduce_(0, chooser, score, "amax")
    places = places_of(score == take(best, chooser))
    chosen = choice.new_full((size,), -1)
    return best, chosen.scatter_reduce_(0, take(chooser, places), take(choice, places), "amax")


def roots_of(parents: Tensor) -> Tensor:
    """Find each node's root by pointer jumping, in a forest whose roots are their own parents."""
    while True:
        grandparents = take(parents, parents)
        if torch.equal(grandparents, parents):
            return parents
        parents = grandparents


def renumbered(labels: Tensor) -> tuple[Tensor, int]:
    """Number the `labels` from 0 without gaps, in their order, and count them."""
    ranks = (labels.bincount() > 0).cumsum(0)
    return take(ranks, labels).sub_(1), int(ranks[-1])
