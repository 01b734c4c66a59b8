"""From a user's graph or batch to labels for all its nodes, or to a whole `Clustering`."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import Any

import torch
from torch import Tensor

from torchsponge.cluster.choose_init import Screen
from torchsponge.cluster.choose_k import KEvidence
from torchsponge.cluster.groups import Groups
from torchsponge.cluster.labelling import UNKNOWN, as_labels, looked_up
from torchsponge.cluster.partition import partition, warn_of_empty_clusters
from torchsponge.cluster.pipeline import Answer
from torchsponge.cluster.placement import Placement
from torchsponge.cluster.quality import quality_of
from torchsponge.cluster.recipe import Recipe
from torchsponge.cluster.result import Clustering
from torchsponge.cluster.tiles import confidence_and_tiles
from torchsponge.cluster.tree import cluster_tree
from torchsponge.cluster.with_known import cluster_with_known
from torchsponge.graph.signed_graph import SignedGraph, matrix_of, weights_of
from torchsponge.linalg.matrices.base import Matrix
from torchsponge.spectral.eigen import as_spectrum
from torchsponge.spectral.grouping import Group, Grouping, group_graph


def label_graphs(
    graph: SignedGraph, recipe: Recipe, known: Groups | None, may_stack: bool = True
) -> Tensor:
    may_stack = may_stack and recipe.may_stack and known is None
    grouping, weight = group_graph(graph, recipe.spectral.solving, may_stack)
    _require_edges(grouping, graph.batch)
    labels = torch.zeros(graph.num_nodes, dtype=torch.long, device=graph.device)
    suspects: list[int] = []
    nodes_of = _nodes_by_graph(graph)
    for group, matrix in zip(grouping.groups, grouping.matrices(weight.detach()), strict=True):
        if matrix.graphs > 1:
            suspects += _label_stack(matrix, group, recipe, labels)
            continue
        own = nodes_of(group.members[0])
        nodes = torch.searchsorted(own, group.nodes)
        if known is None:
            labels[own] = _cluster(matrix, nodes, len(own), recipe)[2]
        else:
            # Each graph has its own known nodes. They share the groups' numbers.
            own_known = replace(known, places=known.places[own])
            named = cluster_with_known(matrix, nodes, recipe, own_known)
            labels[own] = as_labels(named.places, named.names)
    if suspects:
        assert graph.batch is not None
        own = torch.isin(graph.batch, labels.new_tensor(suspects)).nonzero()[:, 0]
        labels[own] = label_graphs(graph.subgraph(own), recipe, None, may_stack=False)
    return labels


def _nodes_by_graph(graph: SignedGraph) -> Callable[[int], Tensor]:
    batch = graph.batch
    if batch is None or graph.num_graphs == 1:
        return lambda _: torch.arange(graph.num_nodes, device=graph.device)
    order, ends = batch.argsort(stable=True), [0, *batch.bincount().cumsum(0).tolist()]
    return lambda number: order[ends[number] : ends[number + 1]]


def _label_stack(matrix: Matrix, group: Group, recipe: Recipe, labels: Tensor) -> list[int]:
    """Write its spectral `labels`, and list the graphs that the judge must look at one by one."""
    answer, _ = partition(matrix, recipe)
    warn_of_empty_clusters(answer, *torch.stack(answer.found.min(0)).tolist())
    found = answer.labelling.labels
    labels[group.nodes] = found.flatten() if group.slots is None else found.flatten()[group.slots]
    if recipe.init != "auto":
        return []
    suspects = Screen(answer.draft.graphs, recipe.k).suspects(found)
    return list(compress(group.members, suspects.tolist()))


def analyze_graph(
    graph: SignedGraph, recipe: Recipe, start: Tensor | None, known: Groups | None
) -> Clustering:
    grouping, matrix = single_matrix(graph, recipe)
    nodes, names = grouping.groups[0].nodes, None
    start = None if start is None else grouping.groups[0].gather(start)
    if known is None:
        answer, evidence, places = _cluster(matrix, nodes, graph.num_nodes, recipe, start)
        k = answer.k
    else:
        answer, evidence, places, names = cluster_with_known(matrix, nodes, recipe, known, start)
        k = len(names)
    embedding, dtype, spectral = answer.embedding, weights_of(graph).dtype, recipe.spectral
    confidence, tiles = confidence_and_tiles(answer)
    used, confidence = int(embedding.used), grouping.join([confidence]).to(dtype)
    has_edges = torch.zeros_like(places).index_fill_(0, nodes, 1)
    points = grouping.join([embedding.points[..., :used]]).to(dtype).contiguous()
    spectrum = as_spectrum(grouping, embedding.pairs, used)
    done = replace(answer.recipe, refine=answer.labelling.refines[0])
    return Clustering(
        labels=as_labels(places, names),
        k=k,
        confidence=confidence if known is None else confidence.where(known.places == UNKNOWN, 1),
        embedding=points,
        spectrum=spectrum,
        names=graph.names,
        isolated=(has_edges == 0).nonzero().squeeze(1),
        method=spectral.method,
        refinement=answer.labelling.notes[0],
        k_evidence=evidence,
        strategy=_strategy(answer.recipe, used),
        cluster_names=names,
        num_known=0 if known is None else int((known.places != UNKNOWN).sum()),
        bystanders=recipe.bystanders,
        num_tiles=tiles,
        options=_options(answer, k),
        **_measured(graph, done, places, k, spectrum.vectors, points),
    )


def renumbered(result: Clustering, graph: SignedGraph, numbers: Tensor) -> Clustering:
    """Cluster c gets the number `numbers[c]`. The `result` has no known groups."""
    labels, recipe = looked_up(numbers, result.labels), Recipe.of_options(result.options)
    embedded = result.spectrum.vectors, result.embedding
    return replace(result, labels=labels, **_measured(graph, recipe, labels, result.k, *embedded))


def _measured(
    graph: SignedGraph, recipe: Recipe, places: Tensor, k: int, vectors: Tensor, points: Tensor
) -> dict[str, Any]:
    """The fields of a `Clustering` that follow from its labels."""
    matrix, spectral = matrix_of(graph), recipe.spectral
    quality = quality_of(matrix, places, k, spectral.tau_pos, spectral.tau_neg)
    return {
        "quality": quality,
        "tree": cluster_tree(matrix, places, quality.sizes),
        "_placement": Placement.fit(matrix, recipe, places, quality, vectors, points).to_data(),
    }


def single_matrix(graph: SignedGraph, recipe: Recipe) -> tuple[Grouping, Matrix]:
    grouping, weight = group_graph(graph, recipe.spectral.solving)
    require_single(graph, grouping)
    return grouping, grouping.matrices(weight if torch.is_grad_enabled() else weight.detach())[0]


def require_single(graph: SignedGraph, grouping: Grouping) -> None:
    if graph.num_graphs > 1:
        raise ValueError(
            f"This is a batch of {graph.num_graphs} graphs. Use cluster(), which labels each, "
            "or pass one graph at a time: batch.subgraph(batch.batch == i)."
        )
    _require_edges(grouping, None)


def _require_edges(grouping: Grouping, batch: Tensor | None) -> None:
    numbers = [0] if batch is None else batch.unique().tolist()
    with_edges = {member for group in grouping.groups for member in group.members}
    if len(with_edges) < max(len(numbers), 1):
        subject = "The graph"
        if len(numbers) > 1:
            subject = f"Graph {min(set(numbers) - with_edges)} of the batch"
        raise ValueError(
            f"{subject} has no edges, once self-loops and zero weights are dropped, so there "
            "is nothing to cluster. Check the weights, and any threshold applied to them."
        )


def _cluster(
    matrix: Matrix, nodes: Tensor, size: int, recipe: Recipe, start: Tensor | None = None
) -> tuple[Answer, KEvidence | None, Tensor]:
    """Also the labels [size] of a single graph, whose `matrix` holds the `nodes` with edges."""
    answer, evidence = partition(matrix, recipe, None, start, size - len(nodes))
    warn_of_empty_clusters(answer, int(answer.found))
    if len(nodes) == size:
        return answer, evidence, answer.labelling.labels[0]
    labels = nodes.new_empty(size).index_copy_(0, nodes, answer.labelling.labels[0])
    is_isolated = torch.ones_like(labels, dtype=torch.bool).index_fill_(0, nodes, False)
    labels[is_isolated] = answer.labels_of_isolated(size - len(nodes))
    return answer, evidence, labels


def _strategy(recipe: Recipe, used: int) -> str:
    if recipe.contracts:
        return "contraction of friendly neighbours, without eigenvectors"
    assignment = {"ward": "agglomeration", "kmeans": "k-means"}[recipe.assign_labels]
    vectors = "eigenvector" if used == 1 else "eigenvectors"
    if recipe.spectral.gap_weighting:
        vectors = f"weighted {vectors}"
    return f"{assignment} on {used} {vectors}"


def _options(answer: Answer, k: int) -> dict[str, Any]:
    """The recipe, with what only the run could settle."""
    recipe, pairs = answer.recipe, answer.embedding.pairs
    if recipe.spectral.solving.solver == "auto":
        recipe = recipe.solving_with(solver="lobpcg" if pairs.solution.is_iterative else "dense")
    # The rule for dim=None depends on refine, which may be about to change.
    is_wide = recipe.dim or recipe.spectral.gap_weighting or recipe.searches or recipe.bystanders
    used = int(answer.embedding.used)
    if not (is_wide or recipe.contracts) and used == pairs.vectors.shape[2]:
        recipe = replace(recipe, dim=used)
    return replace(recipe, k=max(k, recipe.k or 1), refine=answer.labelling.refines[0]).as_options()
