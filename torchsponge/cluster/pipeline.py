"""From a graph or a batch to labels, or to a whole `Clustering`."""

import torch
from torch import Tensor

from torchsponge.cluster.choose_k import KEvidence, choose_k, counted_k
from torchsponge.cluster.options import ClusterOptions
from torchsponge.cluster.partition import partition
from torchsponge.cluster.prepared import PreparedGraphs
from torchsponge.cluster.quality import measure_quality
from torchsponge.cluster.result import Clustering
from torchsponge.cluster.tree import cluster_tree
from torchsponge.graph.signed_graph import SignedGraph
from torchsponge.spectral.grouping import Grouping, group_graph
from torchsponge.spectral.pipeline import as_spectrum


def label_graphs(graph: SignedGraph, options: ClusterOptions) -> Tensor:
    # Choosing k and searching for fewer violations take each graph down a path of its own.
    stacks = options.k != "auto" and options.refine != "violations"
    grouping, weight = group_graph(graph, options.spectral.solving, stacks)
    _require_edges(grouping, graph.batch)
    labels = []
    for matrix in grouping.matrices(weight.detach()):
        prepared = PreparedGraphs(matrix, options)
        labels.append(partition(prepared, _k_for_labels(prepared)[0])[0].labels)
    return grouping.join(labels)


def analyze_graph(graph: SignedGraph, options: ClusterOptions, start: Tensor | None) -> Clustering:
    grouping, prepared = prepare_single(graph, options, start)
    k, evidence = _k_for_labels(prepared)
    labelling, embedded = partition(prepared, k)
    labels, used, dtype = (
        grouping.join([labelling.labels]),
        int(embedded.used),
        graph._weights.dtype,
    )
    has_edges = torch.zeros_like(labels).index_fill_(0, grouping.groups[0].nodes, 1)
    matrix, spectral = graph._matrix, options.spectral
    between = matrix.between(labels[None], k)[:, 0]
    quality = measure_quality(matrix, labels, between, spectral.tau_pos, spectral.tau_neg)
    return Clustering(
        labels=labels,
        k=k,
        confidence=grouping.join([labelling.confidence]).to(dtype),
        embedding=grouping.join([embedded.points[..., :used]]).to(dtype).contiguous(),
        spectrum=as_spectrum(grouping, embedded.pairs, used),
        quality=quality,
        names=graph.names,
        isolated=(has_edges == 0).nonzero().squeeze(1),
        method=embedded.plan.method,
        refinement=labelling.notes[0],
        k_evidence=evidence,
        tree=cluster_tree(between[0] - between[1], quality.sizes),
        strategy=embedded.plan.describe(used),
    )


def prepare_single(
    graph: SignedGraph, options: ClusterOptions, start: Tensor | None = None
) -> tuple[Grouping, PreparedGraphs]:
    grouping, weight = group_graph(graph, options.spectral.solving)
    require_single(graph, grouping)
    start = None if start is None else grouping.groups[0].gather(start)
    matrix = grouping.matrices(weight if torch.is_grad_enabled() else weight.detach())[0]
    return grouping, PreparedGraphs(matrix, options, start)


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


def _k_for_labels(graphs: PreparedGraphs) -> tuple[int, KEvidence | None]:
    k = graphs.options.k
    return choose_k(graphs) if isinstance(k, str) else (graphs.at_most_nodes("k", k), None)


def k_for_width(graph: PreparedGraphs) -> int:
    k = graph.options.k
    return counted_k(graph)[0] if isinstance(k, str) else graph.at_most_nodes("k", k)
