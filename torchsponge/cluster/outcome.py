"""Labels for all nodes of a single graph: those without edges, known ones and constrained ones."""

from dataclasses import replace

import torch
from torch import Tensor

from torchsponge.cluster.advice import warn_of_empty_clusters, warn_of_forcing_weights
from torchsponge.cluster.answer import Answer
from torchsponge.cluster.constraints.enforcing import enforce
from torchsponge.cluster.constraints.given import Constraints
from torchsponge.cluster.constraints.merging import Merged
from torchsponge.cluster.constraints.promises import (
    confirm_promises,
    require_edges_left,
    require_room,
)
from torchsponge.cluster.graphs import Graphs, Problem
from torchsponge.cluster.partition import partition
from torchsponge.cluster.recipe import Recipe
from torchsponge.cluster.with_known import KnownGroups
from torchsponge.graph import Groups, SignedGraph, matrix_of
from torchsponge.linalg import Matrix
from torchsponge.spectral import Grouping, single_matrix
from torchsponge.support.labels import as_labels


def answer_for_graph(
    graph: SignedGraph,
    recipe: Recipe,
    known: Groups | None,
    constraints: Constraints,
    start: Tensor | None = None,
) -> tuple[Answer, Grouping]:
    """Cluster one graph under `constraints`. Also return the grouping of what was clustered."""
    if recipe.min_size > graph.num_nodes:
        raise ValueError(
            f"min_size={recipe.min_size} is more than the {graph.num_nodes:,} nodes. Lower it."
        )
    k, init, seen, seen_known, merged = recipe.k, recipe.init, graph, known, None
    if constraints:
        require_room(graph, recipe, constraints)
        known, merged = constraints.checked_known(graph, known), Merged.of(graph, constraints)
        require_edges_left(graph, merged)
        if recipe.goal == "search":  # Its k is only a limit.
            k = k and min(k, merged.graph.num_nodes)
        elif init == "auto" and k is None and _are_records(graph, constraints):
            init = "contraction"
        seen, seen_known, start = (
            merged.graph,
            known and known.merged(merged.nodes),
            merged.rows(start),
        )

    grouping, matrix = single_matrix(seen, recipe.spectral.solving)
    group = grouping.groups[0]
    start = None if start is None else group.gather(start)
    answer = answer_for_matrix(
        matrix, group.nodes, seen.num_nodes, recipe, k, init, seen_known, start
    )

    is_isolated = torch.ones_like(answer.places, dtype=torch.bool).index_fill_(
        0, group.nodes, False
    )
    if merged is None:
        warn_of_forcing_weights(answer)
    else:
        answer = replace(answer, places=answer.places[merged.nodes], merged=merged.nodes)
        is_isolated = is_isolated[merged.nodes]
    if constraints or recipe.min_size > 1:
        answer = enforce(answer, graph, k, known, constraints, is_isolated)
    return answer, grouping


def answer_for_matrix(
    matrix: Matrix,
    nodes: Tensor,
    size: int,
    recipe: Recipe,
    k: int | None,
    init: str,
    known: Groups | None,
    start: Tensor | None = None,
) -> Answer:
    """Cluster a graph of `size` nodes, whose `matrix` holds those `nodes` that have edges."""
    graphs = Graphs.prepare(matrix, recipe.spectral.clip, recipe.spectral.balance)
    if known is not None:
        groups = KnownGroups(known, nodes)
        isolated = int(groups.are_isolated.sum())
        problem = Problem.of(graphs, recipe.seed, groups.numbered, start, isolated)
        answer = partition(problem, recipe, groups.k_of_matrix(matrix, recipe.spectral, k), init)
        return groups.named(answer, k)

    isolated = size - len(nodes)
    answer = partition(Problem.of(graphs, recipe.seed, None, start, isolated), recipe, k, init)
    warn_of_empty_clusters(answer, int(answer.found))
    labels = answer.labelling.labels[0]
    if isolated:
        labels = nodes.new_empty(size).index_copy_(0, nodes, labels)
        is_isolated = torch.ones_like(labels, dtype=torch.bool).index_fill_(0, nodes, False)
        labels[is_isolated] = answer.labels_of_isolated(isolated)
    return replace(answer, places=labels)


def final_labels(answer: Answer, constraints: Constraints | None = None) -> Tensor:
    """Return a single graph's labels as the user gets them. Every answer leaves through here."""
    confirm_promises(answer, constraints)
    return as_labels(answer.places, answer.names)


def _are_records(graph: SignedGraph, constraints: Constraints) -> bool:
    """Tell whether a source is so large that it makes more clusters than they have members."""
    joined = (matrix_of(graph).counts[0] > 0).nonzero()[:, 0]
    return constraints.among(joined).largest_source ** 2 >= len(joined)
