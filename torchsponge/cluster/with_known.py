"""Clustering with known groups: from the user's numbers or names to the route's, and back."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from torchsponge.cluster.choose_k import KEvidence
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.groups import Groups
from torchsponge.cluster.labelling import UNKNOWN, looked_up
from torchsponge.cluster.partition import partition, warn_of_empty_clusters
from torchsponge.cluster.pipeline import Answer
from torchsponge.cluster.recipe import Recipe
from torchsponge.cluster.shortcuts import MANY_CLUSTERS
from torchsponge.cluster.structure import find_contrasts
from torchsponge.diagnostics import warn
from torchsponge.linalg.matrices.base import Matrix
from torchsponge.support.spelling import shorten


class NamedAnswer(NamedTuple):
    answer: Answer
    evidence: KEvidence | None
    places: Tensor  # [n]: each node's cluster, as a place in `names`
    names: tuple[Hashable, ...]


def cluster_with_known(
    matrix: Matrix, nodes: Tensor, recipe: Recipe, known: Groups, start: Tensor | None = None
) -> NamedAnswer:
    """`matrix` holds the `nodes` that have edges."""
    given = known.places[nodes]
    listed = known.places[known.places != UNKNOWN].unique()
    seen = given[given != UNKNOWN].unique()
    absent = listed[~torch.isin(listed, seen)]  # groups whose known nodes have no edges
    if recipe.k and len(listed) > recipe.k:
        raise ValueError(
            f"known has {len(listed)} groups, which is more than k={recipe.k}. Raise k."
        )
    numbered = None
    if len(seen):
        numbered = torch.searchsorted(seen, given).where(given != UNKNOWN, UNKNOWN)
    is_isolated = (known.places == UNKNOWN).index_fill_(0, nodes, False)
    isolated = int(is_isolated.sum())
    for_matrix = _for_absent(matrix, recipe, len(absent))
    answer, evidence = partition(matrix, for_matrix, numbered, start, isolated)

    # Clusters without a known node are new groups as far as k allows, and then the absent ones.
    names = known.with_new(len(known.names) + (recipe.k or answer.k) - len(listed))
    new = torch.arange(len(known.names), len(names), device=seen.device)
    labels = torch.cat([answer.labelling.labels[0], answer.labels_of_isolated(isolated)])
    found = looked_up(torch.cat([seen, new, absent]), labels)
    guessed = absent[torch.isin(absent, found)]
    if len(guessed) and len(new) + len(absent) > 1:
        warn(
            f"No known node of the group {shorten(names[int(guessed[0])])} has an edge, so which "
            "cluster got that name is arbitrary. Make a node with edges known."
        )
    warn_of_empty_clusters(answer, len(torch.cat([found[found >= 0], listed]).unique()))

    places = known.places.clone()
    places[nodes], places[is_isolated] = found[: len(nodes)], found[len(nodes) :]
    places = known.places.where(known.places != UNKNOWN, places)
    return NamedAnswer(answer, evidence, *in_order_of_names(places, names, known))


def in_order_of_names(
    places: Tensor, names: tuple[Hashable, ...], known: Groups
) -> tuple[Tensor, tuple[Hashable, ...]]:
    """Clusters that go by number are listed in that order, the new ones too."""
    if not known.are_numbers:
        return places, names
    order = places.new_tensor(names).argsort()
    return looked_up(order.argsort(), places), tuple(names[place] for place in order.tolist())


def _for_absent(matrix: Matrix, recipe: Recipe, absent: int) -> Recipe:
    """An absent group may be one of the graph's clusters, or lie wholly outside it."""
    if not (recipe.k and absent):
        return recipe
    if recipe.k > MANY_CLUSTERS:  # Counting so many would take too long.
        return replace(recipe, k=max(recipe.k - absent, 1))
    graphs = Graphs.prepare(matrix, recipe.spectral.clip)
    shown = find_contrasts(graphs, recipe.spectral, recipe.k).groups
    return replace(recipe, k=min(max(shown, recipe.k - absent), recipe.k))
