"""From a user's graph or batch to labels for all its nodes, or to a whole `Clustering`."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchsponge.cluster.choose_init.shortcuts import has_a_chance
from torchsponge.cluster.constraints.forcing import warn_of_forcing_weights
from torchsponge.cluster.constraints.given import Constraints
from torchsponge.cluster.groups import Groups
from torchsponge.cluster.labelling import UNKNOWN, as_labels, looked_up
from torchsponge.cluster.outcome import Outcome, outcome_of, require_edges, require_single, routed
from torchsponge.cluster.partition import partition, warn_of_empty_clusters
from torchsponge.cluster.pipeline import Answer
from torchsponge.cluster.placement import Placement
from torchsponge.cluster.promises import confirm_promises
from torchsponge.cluster.quality import quality_of
from torchsponge.cluster.recipe import Recipe
from torchsponge.cluster.result import Clustering
from torchsponge.cluster.tiles import confidence_and_tiles
from torchsponge.cluster.tree import cluster_tree
from torchsponge.graph.signed_graph import SignedGraph, matrix_of, weights_of
from torchsponge.linalg.matrices.base import Matrix
from torchsponge.spectral.eigen import as_spectrum
from torchsponge.spectral.grouping import Group, group_graph


class Labelled(NamedTuple):
    labels: Tensor  # [n]
    is_embedded: Tensor  # [n]: whether the node's graph was cut by its embedding


def label_graphs(
    graph: SignedGraph, recipe: Recipe, known: Groups | None, constraints: Constraints
) -> Labelled:
    if not constraints and recipe.min_size == 1:
        return _label_together(graph, recipe, known, recipe.may_stack and known is None)
    labels, is_embedded = found = _unlabelled(graph)
    if graph.batch is None:
        outcome, _ = outcome_of(graph, recipe, known, constraints)
        labels[:], is_embedded[:] = _read_off(outcome, recipe, constraints)
        return found
    for own in map(_nodes_by_graph(graph), graph.batch.unique().tolist()):
        part = graph.subgraph(own)
        alone = SignedGraph(part.edge_index, part.edge_weight, len(own), names=part.names)
        labels[own], is_embedded[own] = label_graphs(
            alone, recipe, known and known.among(own), constraints.among(own)
        )
    return found


def _unlabelled(graph: SignedGraph) -> Labelled:
    labels = torch.zeros(graph.num_nodes, dtype=torch.long, device=graph.device)
    return Labelled(labels, torch.ones_like(labels, dtype=torch.bool))


def _read_off(
    outcome: Outcome, asked: Recipe, constraints: Constraints | None = None
) -> tuple[Tensor, bool]:
    """A single graph's labels, and whether they came from its embedding. All leave through here."""
    ran = outcome.answer.recipe
    confirm_promises(outcome.places, replace(asked, init=ran.init), constraints)
    return as_labels(outcome.places, outcome.names), not (ran.contracts or ran.searches)


def _label_together(
    graph: SignedGraph, recipe: Recipe, known: Groups | None, may_stack: bool
) -> Labelled:
    grouping, weight = group_graph(graph, recipe.spectral.solving, may_stack)
    require_edges(grouping, graph.batch)
    labels, is_embedded = found = _unlabelled(graph)
    suspects: list[int] = []
    nodes_of = _nodes_by_graph(graph)
    for group, matrix in zip(grouping.groups, grouping.matrices(weight.detach()), strict=True):
        if matrix.graphs > 1:
            suspects += _label_stack(matrix, group, recipe, labels)
            continue
        own = nodes_of(group.members[0])
        nodes = torch.searchsorted(own, group.nodes)
        # Each graph has its own known nodes. They share the groups' numbers.
        outcome = routed(matrix, nodes, len(own), recipe, known and known.among(own))
        warn_of_forcing_weights(outcome.answer)
        labels[own], is_embedded[own] = _read_off(outcome, recipe)
    if suspects:
        assert graph.batch is not None
        own = torch.isin(graph.batch, labels.new_tensor(suspects)).nonzero()[:, 0]
        judged = _label_together(graph.subgraph(own), recipe, None, may_stack=False)
        labels[own], is_embedded[own] = judged
    return found


def _nodes_by_graph(graph: SignedGraph) -> Callable[[int], Tensor]:
    batch = graph.batch
    if batch is None or graph.num_graphs == 1:
        return lambda _: torch.arange(graph.num_nodes, device=graph.device)
    order, ends = batch.argsort(stable=True), [0, *batch.bincount().cumsum(0).tolist()]
    return lambda number: order[ends[number] : ends[number + 1]]


def _label_stack(matrix: Matrix, group: Group, recipe: Recipe, labels: Tensor) -> list[int]:
    """Write its spectral `labels`, and list the graphs on which the contraction has a chance."""
    answer, _ = partition(matrix, recipe)
    warn_of_empty_clusters(answer, *torch.stack(answer.found.min(0)).tolist())
    found = answer.labelling.labels
    labels[group.nodes] = found.flatten() if group.slots is None else found.flatten()[group.slots]
    if recipe.init != "auto":
        return []
    suspects = has_a_chance(answer.draft.graphs, recipe.k, found)
    return list(compress(group.members, suspects.tolist()))


def analyze_graph(
    graph: SignedGraph,
    asked: dict[str, Any],
    start: Tensor | None,
    known: Groups | None,
    constraints: Constraints,
) -> Clustering:
    """`asked` holds the model's options."""
    require_single(graph)
    recipe = Recipe.of_options(asked)
    outcome, grouping = outcome_of(graph, recipe, known, constraints, start)
    answer, places, k, names = outcome.answer, outcome.places, outcome.k, outcome.names
    embedding, dtype, spectral = answer.embedding, weights_of(graph).dtype, recipe.spectral
    confidence, tiles = confidence_and_tiles(answer)
    used, confidence = int(embedding.used), grouping.join([confidence]).to(dtype)
    points = grouping.join([embedding.points[..., :used]]).to(dtype).contiguous()
    spectrum = as_spectrum(grouping, embedding.pairs, used)
    has_edges = torch.zeros_like(confidence).index_fill_(0, grouping.groups[0].nodes, 1)
    if outcome.merged is not None:
        confidence, points = confidence[outcome.merged], points[outcome.merged]
        spectrum = replace(spectrum, vectors=spectrum.vectors[outcome.merged])
        has_edges = has_edges[outcome.merged]
    if outcome.moved is not None:
        confidence = confidence.masked_fill(outcome.moved, 0)
    done = replace(answer.recipe, refine=answer.labelling.refines[0])
    resolved = _options(answer, k)
    return Clustering(
        labels=_read_off(outcome, recipe, constraints)[0],
        k=k,
        confidence=confidence if known is None else confidence.where(known.places == UNKNOWN, 1),
        embedding=points,
        spectrum=spectrum,
        names=graph.names,
        isolated=(has_edges == 0).nonzero().squeeze(1),
        method=spectral.method,
        refinement=answer.labelling.notes[0],
        k_evidence=outcome.evidence,
        strategy=_strategy(answer.recipe, used),
        cluster_names=names,
        num_known=0 if known is None else int((known.places != UNKNOWN).sum()),
        bystanders=recipe.bystanders,
        num_tiles=tiles,
        options=resolved if outcome.repeats_at_k else asked,
        _resolved=None if outcome.repeats_at_k else resolved,
        _conversion=graph._conversion,
        _is_sparse=not answer.draft.graphs.is_full,
        _verdict=answer.verdict and answer.verdict.to_data(answer.draft.graphs.given),
        **_measured(graph, done, places, k, spectrum.vectors, points),
    )


def renumbered(result: Clustering, graph: SignedGraph, numbers: Tensor) -> Clustering:
    """Cluster c gets the number `numbers[c]`. The `result` has no known groups."""
    labels, recipe = looked_up(numbers, result.labels), Recipe.of_options(result._ran)
    embedded = result.spectrum.vectors, result.embedding
    return replace(result, labels=labels, **_measured(graph, recipe, labels, result.k, *embedded))


def relabelled(result: Clustering, graph: SignedGraph, labels: Tensor) -> Clustering:
    """With other `labels` [n], whose numbers need not start at 0. -1 is no cluster."""
    numbers = labels[labels >= 0].unique()
    places = torch.searchsorted(numbers, labels).where(labels >= 0, labels)
    k, recipe = max(len(numbers), 1), Recipe.of_options(result._ran)
    return replace(
        result,
        labels=labels,
        k=k,
        cluster_names=tuple(numbers.tolist()) or None,
        k_evidence=result.k_evidence if k == result.k else None,
        **_measured(graph, recipe, places, k, result.spectrum.vectors, result.embedding),
    )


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
