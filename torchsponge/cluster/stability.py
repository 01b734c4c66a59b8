"""Cluster stability by subsampling (Hennig 2007): what comes back when parts are clustered."""

import math
from collections.abc import Iterator
from dataclasses import replace

import torch
from torch import Tensor

from torchsponge.cluster.constraints.given import Constraints
from torchsponge.cluster.outcome import answer_for_graph, final_labels
from torchsponge.cluster.recipe import Recipe
from torchsponge.diagnostics import held_warnings
from torchsponge.graph import Groups, SignedGraph, matrix_of
from torchsponge.results import Clustering, Stability, cluster_places
from torchsponge.support.checks import whole_number
from torchsponge.support.labels import UNKNOWN
from torchsponge.support.progress import report

# With more of the nodes a chance split comes back too; with fewer, a sparse graph loses its groups.
_SHARE = 2 / 3


def stability_of(
    graph: SignedGraph,
    result: Clustering,
    known: Groups | None,
    constraints: Constraints,
    rounds: int = 20,
) -> Stability:
    """Measure the stability of a `result`, which had these `known` groups and `constraints`."""
    recipe, k = Recipe.of_options(result._ran), len(result.quality.sizes)
    # The nodes in no cluster count as group 0.
    groups = torch.from_numpy(cluster_places(result)).to(graph.device) + 1
    clusters, nodes = (torch.zeros(2, size, device=graph.device) for size in (k + 1, len(groups)))
    for number, part in enumerate(_parts(graph, checked_rounds(rounds), recipe.seed)):
        report("stability", f"round {number + 1} of {rounds}")
        part, found = _cluster_part(graph, part, recipe, known, constraints.among(part))
        own = groups[part]
        overlap = _overlaps(own, found + 1)
        best = clusters.new_zeros(k + 1).scatter_reduce_(0, own, overlap * (found >= 0), "amax")
        clusters += torch.stack([best, own.bincount(minlength=k + 1) > 0])
        nodes[0, part] += overlap
        nodes[1, part] += 1
    means = [sums / counts.clamp_min(1) for sums, counts in (clusters[:, 1:], nodes)]
    return Stability(means[0], means[1], result.labels)


def checked_rounds(rounds: int) -> int:
    return whole_number("rounds", rounds, least=2)


def _parts(graph: SignedGraph, rounds: int, seed: int) -> Iterator[Tensor]:
    """Yield the sorted nodes of each round. Each pair of rounds covers all."""
    generator, size = torch.Generator().manual_seed(seed), math.ceil(_SHARE * graph.num_nodes)
    for number in range(rounds):
        if number % 2 == 0:
            order = torch.randperm(graph.num_nodes, generator=generator, device="cpu")
        yield (order[-size:] if number % 2 else order[:size]).sort().values.to(graph.device)


def _cluster_part(
    graph: SignedGraph,
    nodes: Tensor,
    recipe: Recipe,
    known: Groups | None,
    constraints: Constraints,
) -> tuple[Tensor, Tensor]:
    """Return those of the `nodes` that have edges among them, and their labels."""
    part = graph.subgraph(nodes)
    has_edges = matrix_of(part).counts[0] > 0
    if not has_edges.any():
        return nodes[:0], nodes[:0]
    if constraints:  # Those of nodes without edges could ask for more clusters than k.
        kept = has_edges.nonzero()[:, 0]
        nodes, part, constraints = nodes[kept], part.subgraph(kept), constraints.among(kept)
        has_edges = has_edges[kept]
    size = len(constraints.units[has_edges].unique())
    k = max(min(recipe.k or 1, size), constraints.largest_source)
    min_size = min(math.ceil(_SHARE * recipe.min_size), len(nodes))
    recipe = replace(recipe, k=k, dim=recipe.dim and min(recipe.dim, size), min_size=min_size)
    if known is not None:
        places = known.places[nodes].where(has_edges, UNKNOWN)
        known = Groups(places, tuple(range(len(known.names)))) if places.max() >= 0 else None
    with held_warnings():  # They would be about a graph that the user never sees.
        answer, _ = answer_for_graph(part, recipe, known, constraints)
        return nodes[has_edges], final_labels(answer, constraints)[has_edges]


def _overlaps(first: Tensor, second: Tensor) -> Tensor:
    """Return for each node the Jaccard overlap of its groups in two labellings."""
    _, cell, shared = (first * 2**31 + second).unique(return_inverse=True, return_counts=True)
    either = first.bincount()[first] + second.bincount()[second] - shared[cell]
    return (shared[cell] / either).float()
