"""The work of `analyze`: from a single graph to a whole `Clustering`, with its evidence."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torchsponge.algorithms import Edges, take
from torchsponge.algorithms.statistics import border_reasons
from torchsponge.cluster.answer import Answer
from torchsponge.cluster.constraints.given import Constraints
from torchsponge.cluster.first_labels import embed
from torchsponge.cluster.outcome import answer_for_graph, final_labels
from torchsponge.cluster.recipe import OUTSIDERS, Recipe, Route
from torchsponge.graph import Groups, SignedGraph, weights_of
from torchsponge.linalg import Spectrum
from torchsponge.results import Clustering, measured
from torchsponge.spectral import (
    Embedding,
    Weights,
    as_spectrum,
    require_single,
    single_matrix,
    solve_matrix,
)
from torchsponge.support.labels import UNKNOWN

# A cluster is a mere tile if the reason for its widest border is below this.
_NO_REASON = 0.25


def analyze_graph(
    graph: SignedGraph,
    asked: dict[str, Any],
    start: Tensor | None,
    known: Groups | None,
    constraints: Constraints,
) -> Clustering:
    """Cluster the graph with the model's options `asked`, and describe the answer."""
    require_single(graph)
    recipe, dtype = Recipe.of_options(asked), weights_of(graph).dtype
    answer, grouping = answer_for_graph(graph, recipe, known, constraints, start)
    # This solves only if the run did not, as after a contraction or a rough solve.
    embedding = embed(answer.problem, answer.route, answer.limit)
    confidence, tiles = _confidence_and_tiles(answer)
    used, confidence = int(embedding.used), grouping.join([confidence]).to(dtype)
    points = grouping.join([embedding.points[..., :used]]).to(dtype).contiguous()
    spectrum = as_spectrum(grouping, embedding.pairs, used)
    has_edges = torch.zeros_like(confidence).index_fill_(0, grouping.groups[0].nodes, 1)
    if answer.merged is not None:
        confidence, points = confidence[answer.merged], points[answer.merged]
        spectrum = replace(spectrum, vectors=spectrum.vectors[answer.merged])
        has_edges = has_edges[answer.merged]
    if answer.moved is not None:
        confidence = confidence.masked_fill(answer.moved, 0)
    graphs, ran = answer.problem.graphs, _options_that_ran(answer, embedding)
    return Clustering(
        labels=final_labels(answer, constraints),
        k=answer.k,
        confidence=confidence if known is None else confidence.where(known.places == UNKNOWN, 1),
        embedding=points,
        spectrum=spectrum,
        names=graph.names,
        isolated=(has_edges == 0).nonzero().squeeze(1),
        method=recipe.spectral.method,
        refinement=answer.labelling.notes[0],
        k_evidence=answer.evidence,
        strategy=_strategy(answer.route, used),
        cluster_names=answer.names,
        num_known=0 if known is None else int((known.places != UNKNOWN).sum()),
        bystanders=ran["bystanders"],
        num_tiles=tiles,
        options=ran if answer.repeats_at_k else asked,
        _resolved=None if answer.repeats_at_k else ran,
        _conversion=graph._conversion,
        _one_way=graph._one_way,
        _is_sparse=not graphs.is_full,
        _verdict=answer.verdict and answer.verdict.to_data(graphs.given),
        **measured(graph, ran, answer.places, answer.k, spectrum.vectors, points),
    )


@torch.no_grad()
def longer_spectrum(graph: SignedGraph, result: Clustering, count: int) -> Spectrum:
    """Solve for `count` pairs of the very pencil behind `result`, as `model.spectrum` does not."""
    assert result._ran is not None
    grouping, matrix = single_matrix(graph, Recipe.of_options(result._ran).spectral.solving)
    options = Recipe.of_options(result._ran | {"solver": "auto"}).spectral
    matrix = Weights.prepare(matrix, options.clip, options.balance).balanced
    return as_spectrum(grouping, solve_matrix(matrix, count, options), count)


def _confidence_and_tiles(answer: Answer) -> tuple[Tensor, int]:
    """Scale the confidence [1, size] by the reason for each cluster's borders, and count tiles."""
    graphs, route, labelling = answer.problem.graphs, answer.route, answer.labelling
    is_cut = not (route.parts_strangers or route.asked.goal == "camps")
    if not (is_cut and route.spectral.gap_weighting and graphs.has_local_edges):
        return labelling.confidence, 0
    labels = labelling.labels[0] + 1
    reasons = border_reasons(Edges.of(graphs.clipped), labels)
    return labelling.confidence * take(reasons, labels), int((reasons < _NO_REASON).sum())


def _strategy(route: Route, used: int) -> str:
    if route.contracts:
        return "contraction of friendly neighbours, without eigenvectors"
    assignment = {"ward": "agglomeration", "kmeans": "k-means"}[route.assign_labels]
    vectors = "eigenvector" if used == 1 else "eigenvectors"
    if route.spectral.gap_weighting:
        vectors = f"weighted {vectors}"
    return f"{assignment} on {used} {vectors}"


def _options_that_ran(answer: Answer, embedding: Embedding) -> dict[str, Any]:
    """Return the arguments of a `SignedSpectral` that repeats the run, with no "auto" left."""
    route, asked, pairs = answer.route, answer.route.asked, embedding.pairs
    spectral, solving, dim = route.spectral, route.spectral.solving, route.dim
    solver = solving.solver
    if solver == "auto":
        solver = "lobpcg" if pairs.solution.is_iterative else "dense"
    # The rule for dim=None depends on refine, which may differ from what was asked.
    is_plain = route.cuts_embedding and asked.goal == "clusters" and not spectral.gap_weighting
    if dim is None and is_plain and int(embedding.used) == pairs.vectors.shape[2]:
        dim = int(embedding.used)
    return {
        "k": max(answer.k, answer.settled_k),
        "clip": spectral.clip,
        "balance": spectral.balance,
        "method": spectral.method,
        "tau_pos": spectral.tau_pos,
        "tau_neg": spectral.tau_neg,
        "regularization": spectral.regularization,
        "dim": dim,
        "gap_weighting": spectral.gap_weighting,
        "normalize_rows": spectral.normalize_rows,
        "assign_labels": route.assign_labels,
        "init": route.init,
        "refine": answer.labelling.refines[0],
        "min_size": asked.min_size,
        "resolution": asked.resolution,
        **{name: name == asked.outsiders for name in OUTSIDERS},
        "solver": solver,
        "tol": solving.tol,
        "max_iter": solving.max_iter,
        "seed": solving.seed,
    }
