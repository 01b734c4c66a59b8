"""Labels for a user's graph or batch. Small graphs go through the pipeline together, as a stack."""

from collections.abc import Callable
from itertools import compress

import torch
from torch import Tensor

from torchsponge.cluster.advice import warn_of_empty_clusters, warn_of_forcing_weights
from torchsponge.cluster.answer import Answer
from torchsponge.cluster.choose_init.shortcuts import has_a_chance
from torchsponge.cluster.constraints.given import Constraints
from torchsponge.cluster.graphs import Graphs, Problem
from torchsponge.cluster.outcome import answer_for_graph, answer_for_matrix, final_labels
from torchsponge.cluster.partition import partition
from torchsponge.cluster.recipe import Recipe
from torchsponge.graph import Groups, SignedGraph
from torchsponge.linalg import Matrix
from torchsponge.spectral import Group, group_graph, require_edges


def label_graphs(
    graph: SignedGraph,
    recipe: Recipe,
    known: Groups | None,
    constraints: Constraints,
    may_stack: bool = True,
) -> tuple[Tensor, Tensor]:
    """Return each node's label [n], and a mask [n] of the nodes whose labels cut an embedding."""
    if constraints or recipe.min_size > 1:
        return _label_one_by_one(graph, recipe, known, constraints)
    may_stack = may_stack and recipe.may_stack and known is None
    grouping, weight = group_graph(graph, recipe.spectral.solving, may_stack)
    require_edges(grouping, graph.batch)
    labels, is_embedded = _unlabelled(graph)
    doubtful: list[int] = []
    nodes_of = _nodes_by_graph(graph)
    for group, matrix in zip(grouping.groups, grouping.matrices(weight.detach()), strict=True):
        if matrix.graphs > 1:
            doubtful += _label_stack(matrix, group, recipe, labels)
            continue
        own = nodes_of(group.members[0])
        nodes = torch.searchsorted(own, group.nodes)
        # Each graph has its own known nodes. They share the groups' numbers.
        own_known = known and known.among(own)
        answer = answer_for_matrix(
            matrix, nodes, len(own), recipe, recipe.k, recipe.init, own_known
        )
        warn_of_forcing_weights(answer)
        labels[own], is_embedded[own] = _read_off(answer)
    if doubtful:
        assert graph.batch is not None
        own = torch.isin(graph.batch, labels.new_tensor(doubtful)).nonzero()[:, 0]
        part = graph.subgraph(own)
        labels[own], is_embedded[own] = label_graphs(
            part, recipe, None, constraints, may_stack=False
        )
    return labels, is_embedded


def _label_one_by_one(
    graph: SignedGraph, recipe: Recipe, known: Groups | None, constraints: Constraints
) -> tuple[Tensor, Tensor]:
    labels, is_embedded = _unlabelled(graph)
    if graph.batch is None:
        answer, _ = answer_for_graph(graph, recipe, known, constraints)
        labels[:], is_embedded[:] = _read_off(answer, constraints)
        return labels, is_embedded
    for own in map(_nodes_by_graph(graph), graph.batch.unique().tolist()):
        part = graph.subgraph(own)
        alone = SignedGraph(part.edge_index, part.edge_weight, len(own), names=part.names)
        labels[own], is_embedded[own] = label_graphs(
            alone, recipe, known and known.among(own), constraints.among(own)
        )
    return labels, is_embedded


def _label_stack(matrix: Matrix, group: Group, recipe: Recipe, labels: Tensor) -> list[int]:
    """Write a stack's spectral `labels`, and list the graphs where contraction has a chance."""
    graphs = Graphs.prepare(matrix, recipe.spectral.clip, recipe.spectral.balance)
    answer = partition(Problem.of(graphs, recipe.seed), recipe, recipe.k, recipe.init)
    warn_of_empty_clusters(answer, *torch.stack(answer.found.min(0)).tolist())
    found = answer.labelling.labels
    labels[group.nodes] = found.flatten() if group.slots is None else found.flatten()[group.slots]
    if recipe.init != "auto":
        return []
    return list(compress(group.members, has_a_chance(graphs, recipe.k, found).tolist()))


def _read_off(answer: Answer, constraints: Constraints | None = None) -> tuple[Tensor, bool]:
    return final_labels(answer, constraints), answer.route.cuts_embedding


def _unlabelled(graph: SignedGraph) -> tuple[Tensor, Tensor]:
    labels = torch.zeros(graph.num_nodes, dtype=torch.long, device=graph.device)
    return labels, torch.ones_like(labels, dtype=torch.bool)


def _nodes_by_graph(graph: SignedGraph) -> Callable[[int], Tensor]:
    batch = graph.batch
    if batch is None or graph.num_graphs == 1:
        return lambda _: torch.arange(graph.num_nodes, device=graph.device)
    order, ends = batch.argsort(stable=True), [0, *batch.bincount().cumsum(0).tolist()]
    return lambda number: order[ends[number] : ends[number + 1]]
