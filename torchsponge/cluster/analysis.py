"""From a user's graph or batch to labels for all its nodes, or to a whole `Clustering`."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.groups import Groups
from torchsponge.cluster.labelling import BYSTANDER, UNKNOWN, as_labels, looked_up
from torchsponge.cluster.pipeline import Answer, cluster_matrix
from torchsponge.cluster.placement import Placement
from torchsponge.cluster.quality import quality_of
from torchsponge.cluster.recipe import Recipe
from torchsponge.cluster.result import Clustering
from torchsponge.cluster.structure import find_contrasts
from torchsponge.cluster.tree import cluster_tree
from torchsponge.diagnostics import warn
from torchsponge.graph.signed_graph import SignedGraph, matrix_of, weights_of
from torchsponge.linalg.matrices.base import Matrix
from torchsponge.spectral.grouping import Grouping, group_graph
from torchsponge.spectral.pipeline import as_spectrum
from torchsponge.spelling import shorten


def label_graphs(graph: SignedGraph, recipe: Recipe, known: Groups | None) -> Tensor:
    may_stack = recipe.may_stack and known is None
    grouping, weight = group_graph(graph, recipe.spectral.solving, may_stack)
    _require_edges(grouping, graph.batch)
    matrices = grouping.matrices(weight.detach())
    if known is None:
        return _joined(grouping, [_cluster(matrix, recipe) for matrix in matrices])
    # Graph by graph, since each has its own known nodes. They share the groups' numbers.
    labels = torch.zeros_like(known.places)
    for group, matrix in zip(grouping.groups, matrices, strict=True):
        own = slice(None) if graph.num_graphs == 1 else graph.batch == group.members[0]
        hidden = torch.full_like(labels, UNKNOWN)
        hidden[own] = known.places[own]
        _, places, names = _with_known(matrix, group.nodes, recipe, replace(known, places=hidden))
        labels[own] = as_labels(places, names)[own]
    return labels


def analyze_graph(
    graph: SignedGraph, recipe: Recipe, start: Tensor | None, known: Groups | None
) -> Clustering:
    grouping, matrix = single_matrix(graph, recipe)
    nodes, names, recipe = grouping.groups[0].nodes, None, replace(recipe, shows_spectrum=True)
    start = None if start is None else grouping.groups[0].gather(start)
    if known is None:
        answer = _cluster(matrix, recipe, start)
        places, k = _joined(grouping, [answer]), answer.k
    else:
        answer, places, names = _with_known(matrix, nodes, recipe, known, start)
        k = len(names)
    embedding, dtype, spectral = answer.embedding, weights_of(graph).dtype, recipe.spectral
    used, confidence = int(embedding.used), grouping.join([answer.labelling.confidence]).to(dtype)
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
        k_evidence=answer.evidence,
        strategy=_strategy(recipe, used),
        cluster_names=names,
        num_known=0 if known is None else int((known.places != UNKNOWN).sum()),
        bystanders=recipe.bystanders,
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
        "_placement": Placement.fit(matrix, recipe, places, quality, vectors, points),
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
        subject = (
            f"Graph {min(set(numbers) - with_edges)} of the batch" if numbers[1:] else "The graph"
        )
        raise ValueError(
            f"{subject} has no edges, once self-loops and zero weights are dropped, so there "
            "is nothing to cluster. Check the weights, and any threshold applied to them."
        )


def _cluster(matrix: Matrix, recipe: Recipe, start: Tensor | None = None) -> Answer:
    answer = cluster_matrix(matrix, recipe, None, start)
    found, fewest = torch.stack(answer.labelling.labels.amax(1).add_(1).min(0)).tolist()
    _warn_of_empty_clusters(answer, found, fewest)
    return answer


def _warn_of_empty_clusters(answer: Answer, found: int, graph: int = 0) -> None:
    if answer.recipe.unassigned and not found:
        warn("No cluster is tighter than chance would make it, so every node is unassigned.")
    elif found < answer.k and not (answer.recipe.searches or answer.recipe.bystanders):
        cause = "the embedding has too few distinct points; lower k"
        if answer.recipe.unassigned:
            cause = "the others were no tighter than chance would make them; lower k"
        elif answer.labelling.refines[graph] == "likelihood":
            cause = "the block model merged the others; lower k, or keep them with refine=None"
        warn(f"Only {found} of the k={answer.k} clusters are in use: {cause}.")


def _joined(grouping: Grouping, answers: list[Answer]) -> Tensor:
    """Nodes without edges join cluster 0, or none."""
    fill = BYSTANDER if answers[0].recipe.leaves_out else 0
    return grouping.join([answer.labelling.labels - fill for answer in answers]) + fill


def _with_known(
    matrix: Matrix, nodes: Tensor, recipe: Recipe, known: Groups, start: Tensor | None = None
) -> tuple[Answer, Tensor, tuple[Hashable, ...]]:
    """Also each node's cluster [n], as a place among the clusters' names, and those.

    `matrix` holds the `nodes` that have edges.
    """
    given = known.places[nodes]
    seen, listed = (each[each != UNKNOWN].unique() for each in (given, known.places))
    if recipe.k and len(listed) > recipe.k:
        raise ValueError(
            f"known has {len(listed)} groups, which is more than k={recipe.k}. Raise k."
        )
    k, absent = recipe.k, listed[~torch.isin(listed, seen)]
    if recipe.k and len(absent):
        # Such a group may be one of the graph's clusters, or lie wholly outside it.
        graphs = Graphs.prepare(matrix, recipe.clip)
        shown = find_contrasts(graphs, recipe.spectral, recipe.k).groups
        recipe = replace(recipe, k=min(max(shown, recipe.k - len(absent)), recipe.k))
    dense = torch.searchsorted(seen, given).where(given != UNKNOWN, UNKNOWN) if len(seen) else None
    answer = cluster_matrix(matrix, recipe, dense, start)
    # Clusters without a known node are new groups as far as k allows. The others must be the
    # groups whose known nodes have no edges.
    names = known.with_new(len(known.names) + (k or answer.k) - len(listed))
    new = torch.arange(len(known.names), len(names), device=seen.device)
    found = looked_up(torch.cat([seen, new, absent]), answer.labelling.labels[0])
    if len(new) + len(absent) > 1 and len(guessed := absent[torch.isin(absent, found)]):
        warn(
            f"No known node of the group {shorten(names[int(guessed[0])])} has an edge, so which "
            "cluster got that name is arbitrary. Make a node with edges known."
        )
    fill = BYSTANDER if recipe.unassigned else int(found.bincount().argmax())
    places = torch.full_like(known.places, fill)
    places[nodes] = found
    places = known.places.where(known.places != UNKNOWN, places)
    _warn_of_empty_clusters(answer, len(torch.cat([found[found >= 0], listed]).unique()))
    if known.are_numbers:
        order = places.new_tensor(names).argsort()
        places = looked_up(order.argsort(), places)
        names = tuple(names[place] for place in order.tolist())
    return answer, places, names


def _strategy(recipe: Recipe, used: int) -> str:
    assignment = {"ward": "agglomeration", "kmeans": "k-means"}[recipe.assign_labels]
    return (
        f"{assignment} on {used} {'weighted ' * recipe.gap_weighting}eigenvector{'s' * (used != 1)}"
    )


def _options(answer: Answer, k: int) -> dict[str, Any]:
    """The recipe, with what only the run could settle."""
    recipe, pairs = answer.recipe, answer.embedding.pairs
    if recipe.spectral.solving.solver == "auto":
        recipe = recipe.with_solver("lobpcg" if pairs.solution.is_iterative else "dense")
    # The rule for dim=None depends on refine, which may be about to change.
    is_narrow = not (recipe.dim or recipe.gap_weighting or recipe.searches or recipe.bystanders)
    if is_narrow and (used := int(answer.embedding.used)) == pairs.vectors.shape[2]:
        recipe = replace(recipe, dim=used)
    return replace(recipe, k=max(k, recipe.k or 1), refine=answer.labelling.refines[0]).as_options()
