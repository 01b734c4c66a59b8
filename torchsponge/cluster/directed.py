"""Clusters of a directed graph: embed each node in its two roles, assign, and fit a block model.

That start sees half of a node's edges in each role, so it is weak where direction tells nothing.
The labels of the merged graph are therefore a second start, and the answer in that case.
"""

import math
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torchsponge.algorithms.block_model import fit_directed, kind_boundaries, pair_kinds
from torchsponge.algorithms.points import kmeans, margins
from torchsponge.algorithms.statistics import cluster_tree
from torchsponge.cluster.constraints.given import Constraints
from torchsponge.cluster.first_labels import embed
from torchsponge.cluster.graphs import Graphs, Problem
from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.outcome import answer_for_graph
from torchsponge.cluster.recipe import Recipe
from torchsponge.diagnostics import Held, held_warnings, release, warn
from torchsponge.graph import NO_DIRECTIONS, SignedGraph, is_mirrored, matrix_of, split_roles
from torchsponge.linalg import Spectrum, unit_rows
from torchsponge.results import MERGED_NOTE, Clustering, mean_weights, quality_of
from torchsponge.spectral import (
    Embedding,
    Grouping,
    as_spectrum,
    require_single,
    single_matrix,
)
from torchsponge.support.labels import count_of


def label_directed(graph: SignedGraph, recipe: Recipe) -> Tensor:
    """Return each node's label [n]. Each graph of a batch is cut on its own."""
    if graph.batch is None:
        return _run(graph, recipe)[0].labels[0]
    labels = torch.zeros_like(graph.batch)
    for number in graph.batch.unique().tolist():
        is_own = graph.batch == number
        labels[is_own] = _run(graph.subgraph(is_own), recipe)[0].labels[0]
    return labels


def analyze_directed(graph: SignedGraph, asked: dict[str, Any]) -> Clustering:
    """Cluster the graph with the model's options `asked`, and describe the answer."""
    require_single(graph)
    recipe, dtype = Recipe.of_options(asked), graph.edge_weight.dtype
    labelling, points, spectrum = _run(graph, recipe)
    labels, k, matrix = labelling.labels[0], recipe.required_k, matrix_of(_merged(graph))
    quality = quality_of(matrix, labels, k, asked["tau_pos"], asked["tau_neg"])
    return Clustering(
        labels=labels,
        k=k,
        confidence=labelling.confidence[0].to(dtype),
        embedding=points.to(dtype),
        spectrum=spectrum,
        quality=quality,
        names=graph.names,
        isolated=(~_has_edges(graph)).nonzero()[:, 0],
        method=recipe.spectral.method,
        refinement=labelling.notes[0],
        k_evidence=None,
        tree=cluster_tree(matrix, labels, quality.sizes),
        strategy=f"k-means on {points.shape[1] // 2} eigenvectors of the sources and the targets",
        options=asked,
        blocks=mean_weights(graph, labels, quality.sizes),
        _resolved=asked | {"refine": labelling.refines[0]},
    )


def _run(graph: SignedGraph, recipe: Recipe) -> tuple[Labelling, Tensor, Spectrum]:
    """Return the labels of a single graph's n nodes, their points, and the spectrum of those."""
    _check_directions(graph)
    k, route = recipe.required_k, recipe.route("spectral")
    split = SignedGraph(split_roles(graph.edge_index), graph.edge_weight, 2 * graph.num_nodes)
    grouping, matrix = single_matrix(split, recipe.spectral.solving)
    nodes = _has_edges(graph).nonzero()[:, 0]
    if k > len(nodes):
        raise ValueError(f"k={k} is more than the {len(nodes):,} nodes with edges. Lower it.")
    graphs = Graphs.prepare(matrix, recipe.spectral.clip, recipe.spectral.balance)
    roles = embed(Problem.of(graphs, recipe.seed), route, k)
    spectrum = as_spectrum(grouping, roles.pairs, int(roles.used))
    points = _joined(roles, grouping, recipe.spectral.normalize_rows)
    # Ward's rule would more often cut a cluster in two by noise, and leave two others as one.
    found = kmeans((points[nodes] / points.abs().max()).float()[None], k)
    labelling = Labelling.unrefined(found.labels, margins(found))
    if route.refine is not None and k > 1:
        labelling = _refined(graph.subgraph(nodes), graphs, recipe, labelling)
    labelling = labelling.numbered(None, None)
    if count_of(labelling.labels) < k and not labelling.notes[0].startswith(MERGED_NOTE):
        warn(f"Only {count_of(labelling.labels)} of the k={k} clusters are in use; lower k.")

    # A node without edges joins cluster 0, the largest, with no confidence.
    labels, confidence = (
        part.new_zeros(1, graph.num_nodes).index_copy_(1, nodes, part)
        for part in (labelling.labels, labelling.confidence)
    )
    spectrum = replace(spectrum, vectors=spectrum.vectors.reshape(graph.num_nodes, -1))
    return replace(labelling, labels=labels, confidence=confidence), points, spectrum


def _check_directions(graph: SignedGraph) -> None:
    if not graph.num_edges:
        return  # That has its own error.
    if is_mirrored(graph.edge_index, graph.edge_weight):
        raise ValueError(f"Every edge is listed both ways alike. {NO_DIRECTIONS}")
    source, target = graph.edge_index
    is_two_mode = not torch.isin(source, target).any()
    if ((source < target).all() or (source > target).all()) and not is_two_mode:
        warn(
            "All edges follow the order of the nodes, as when an undirected graph lists each pair "
            "once. If this graph is one, drop directed=True."
        )


def _has_edges(graph: SignedGraph) -> Tensor:
    return graph.edge_index.flatten().bincount(minlength=graph.num_nodes) > 0


def _merged(graph: SignedGraph) -> SignedGraph:
    with held_warnings():  # Its directions are known to disagree.
        return SignedGraph(graph.edge_index, graph.edge_weight, graph.num_nodes)


def _joined(roles: Embedding, grouping: Grouping, has_unit_rows: bool) -> Tensor:
    """Make one point [n, 2 dim] of each node's two rows. Its busier role keeps the longer row."""
    used = int(roles.used)
    rows = grouping.join([roles.pairs.vectors[..., :used] * roles.scales[-1, ..., :used]])
    points = rows.reshape(1, -1, 2 * used)
    return (unit_rows(points, points.any(2).sum(1, keepdim=True)) if has_unit_rows else points)[0]


def _refined(graph: SignedGraph, split: Graphs, recipe: Recipe, first: Labelling) -> Labelling:
    """Fit from both starts, and take the likelier. Every node of the `graph` has an edge."""
    bounds = kind_boundaries(split.given)[0, 1:-1].to(graph.edge_weight)
    edge_kinds = (graph.edge_weight[:, None] > bounds).sum(1)
    kinds = pair_kinds(graph.edge_index, edge_kinds, graph.num_nodes)
    merged, held = _merged_labels(graph, recipe)
    k = recipe.required_k
    best = fit_directed(kinds, first.labels[0], k)
    if merged is not None:
        rival = fit_directed(kinds, merged.labels[0], k)
        # A cluster that the graph leaves open follows noise, and gains about this much by it.
        if rival.log_likelihood > best.log_likelihood - k * math.log(graph.num_nodes) / 2:
            best = rival
        if recipe.refine == "auto" and not best.uses_direction:
            release(held)
            return replace(merged, notes=[f"{MERGED_NOTE}, {merged.notes[0]}"])
    confidence, labels = best.beliefs.max(0)
    unsettled = "" if best.is_settled else ", not settled"
    note = f"likelihood (directed belief propagation, {best.sweeps} sweeps{unsettled})"
    return Labelling.of_one(labels, confidence, "likelihood", note)


def _merged_labels(graph: SignedGraph, recipe: Recipe) -> tuple[Labelling | None, Held]:
    """Cluster without direction, and hold the warnings. Opposite edges may cancel too many."""
    merged = _merged(graph)
    if int(_has_edges(merged).sum()) < max(recipe.required_k, recipe.dim or 0):
        return None, []
    with held_warnings() as held:
        answer, grouping = answer_for_graph(merged, recipe, None, Constraints.of(merged))
    confidence = grouping.join([answer.labelling.confidence])
    return replace(answer.labelling, labels=answer.places[None], confidence=confidence[None]), held
