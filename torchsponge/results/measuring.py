"""The fields of a `Clustering` that follow from its labels, and results with other labels."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torchsponge.algorithms.statistics import cluster_tree
from torchsponge.graph import SignedGraph, matrix_of
from torchsponge.results.clustering import Clustering
from torchsponge.results.placement.placer import Placement
from torchsponge.results.quality import quality_of
from torchsponge.support.labels import looked_up


def measured(
    graph: SignedGraph,
    options: dict[str, Any],
    places: Tensor,
    k: int,
    vectors: Tensor,
    points: Tensor,
) -> dict[str, Any]:
    """Return the quality, the tree and the rule for new nodes, under their fields' names.

    `places` [n] numbers the clusters from 0, and `options` name the steps that ran.
    """
    matrix = matrix_of(graph)
    quality = quality_of(matrix, places, k, options["tau_pos"], options["tau_neg"])
    return {
        "quality": quality,
        "tree": cluster_tree(matrix, places, quality.sizes),
        "_placement": Placement.fit(matrix, options, places, quality, vectors, points).to_data(),
    }


def reordered(result: Clustering, graph: SignedGraph, numbers: Tensor) -> Clustering:
    """Give cluster c the number `numbers[c]`. The `result` must have no known groups."""
    labels = looked_up(numbers, result.labels)
    return replace(result, labels=labels, **_measured_again(result, graph, labels, result.k))


def relabelled(result: Clustering, graph: SignedGraph, labels: Tensor) -> Clustering:
    """Give the result other `labels` [n], whose numbers need not start at 0. -1 is no cluster."""
    numbers = labels[labels >= 0].unique()
    places = torch.searchsorted(numbers, labels).where(labels >= 0, labels)
    k = max(len(numbers), 1)
    return replace(
        result,
        labels=labels,
        k=k,
        cluster_names=tuple(numbers.tolist()) or None,
        k_evidence=result.k_evidence if k == result.k else None,
        **_measured_again(result, graph, places, k),
    )


def _measured_again(
    result: Clustering, graph: SignedGraph, places: Tensor, k: int
) -> dict[str, Any]:
    assert result._ran is not None
    return measured(graph, result._ran, places, k, result.spectrum.vectors, result.embedding)


def mean_weights(graph: SignedGraph, labels: Tensor, sizes: Tensor) -> Tensor:
    """Return the mean weight from each cluster of a directed graph to each, as float64 [k, k]."""
    k, weight = len(sizes), graph.edge_weight.double()
    totals = weight.new_zeros(k, k).index_put_(tuple(labels[graph.edge_index]), weight, True)
    return totals / (sizes.outer(sizes) - sizes.diag()).clamp_min(1)
