"""From a graph or a batch to labels, or to a whole `Clustering`."""

from collections.abc import Hashable
from dataclasses import replace

import torch
from torch import Tensor

from torchsponge.cluster.choose_k import counted_k
from torchsponge.cluster.known.groups import KnownGroups
from torchsponge.cluster.labelling import BYSTANDER, UNKNOWN
from torchsponge.cluster.options import ClusterOptions
from torchsponge.cluster.partition import Outcome, partition
from torchsponge.cluster.prepared import PreparedGraphs
from torchsponge.cluster.quality import measure_quality
from torchsponge.cluster.result import Clustering
from torchsponge.cluster.tree import cluster_tree
from torchsponge.graph.signed_graph import SignedGraph
from torchsponge.spectral.grouping import Grouping, group_graph
from torchsponge.spectral.pipeline import as_spectrum


def label_graphs(graph: SignedGraph, options: ClusterOptions, known: KnownGroups | None) -> Tensor:
    if known is not None:
        return _label_with_known(graph, options, known)
    grouping, weight = group_graph(graph, options.spectral.solving, options.may_stack)
    _require_edges(grouping, graph.batch)
    matrices = grouping.matrices(weight.detach())
    labels = [partition(PreparedGraphs(matrix, options)).labelling.labels for matrix in matrices]
    return _joined(grouping, labels, options)


def analyze_graph(
    graph: SignedGraph, options: ClusterOptions, start: Tensor | None, known: KnownGroups | None
) -> Clustering:
    grouping, prepared = prepare_single(graph, options, start)
    names: tuple[Hashable, ...] | None = None
    if known is None:
        outcome = partition(prepared)
        places, k = _joined(grouping, [outcome.labelling.labels], options), outcome.k
    else:
        outcome, places, names = _partition_with_known(grouping, prepared, known)
        k = len(names)
    embedded, dtype, spectral = outcome.embedded, graph._weights.dtype, options.spectral
    used, confidence = int(embedded.used), grouping.join([outcome.labelling.confidence]).to(dtype)
    has_edges = torch.zeros_like(places).index_fill_(0, grouping.groups[0].nodes, 1)
    quality = measure_quality(graph._matrix, places, k, spectral.tau_pos, spectral.tau_neg)
    return Clustering(
        labels=places if names is None else _as_labels(places, names),
        k=k,
        confidence=confidence if known is None else confidence.where(known.places == UNKNOWN, 1),
        embedding=grouping.join([embedded.points[..., :used]]).to(dtype).contiguous(),
        spectrum=as_spectrum(grouping, embedded.pairs, used),
        quality=quality,
        names=graph.names,
        isolated=(has_edges == 0).nonzero().squeeze(1),
        method=embedded.plan.method,
        refinement=outcome.labelling.notes[0],
        k_evidence=outcome.evidence,
        tree=cluster_tree(graph._matrix, places, quality.sizes),
        strategy=embedded.plan.describe(used),
        cluster_names=names,
        num_known=0 if known is None else int((known.places != UNKNOWN).sum()),
        bystanders=options.bystanders,
    )


def _joined(grouping: Grouping, labels: list[Tensor], options: ClusterOptions) -> Tensor:
    """Nodes without edges join cluster 0, or are bystanders."""
    fill = BYSTANDER if options.bystanders else 0
    return grouping.join([part - fill for part in labels]) + fill


def _label_with_known(graph: SignedGraph, options: ClusterOptions, known: KnownGroups) -> Tensor:
    """Graph by graph, since each has its own known nodes. They share the groups' numbers."""
    grouping, weight = group_graph(graph, options.spectral.solving, may_stack=False)
    _require_edges(grouping, graph.batch)
    labels = torch.zeros_like(known.places)
    for group, matrix in zip(grouping.groups, grouping.matrices(weight.detach()), strict=True):
        own = slice(None) if graph.num_graphs == 1 else graph.batch == group.members[0]
        hidden = torch.full_like(labels, UNKNOWN)
        hidden[own] = known.places[own]
        alone, prepared = Grouping(graph.num_nodes, [group]), PreparedGraphs(matrix, options)
        _, places, names = _partition_with_known(alone, prepared, replace(known, places=hidden))
        labels[own] = _as_labels(places, names)[own]
    return labels


def _partition_with_known(
    grouping: Grouping, graph: PreparedGraphs, known: KnownGroups
) -> tuple[Outcome, Tensor, tuple[Hashable, ...]]:
    """Also each node's cluster [n], as a place among the clusters' names, and those."""
    given, k = known.places[grouping.groups[0].nodes], graph.options.k
    seen, listed = (each[each != UNKNOWN].unique() for each in (given, known.places))
    if isinstance(k, int) and len(listed) > k:
        raise ValueError(f"known has {len(listed)} groups, which is more than k={k}. Raise k.")
    dense = torch.searchsorted(seen, given).where(given != UNKNOWN, UNKNOWN) if len(seen) else None
    outcome = partition(graph, dense, absent=len(listed) - len(seen))
    names = known.with_new(len(known.names) + outcome.k - len(seen))
    new = torch.arange(len(known.names), len(names), device=seen.device)
    found = torch.cat([seen, new])[outcome.labelling.labels[0]]
    places = torch.full_like(known.places, int(found.bincount().argmax()))
    places[grouping.groups[0].nodes] = found
    places = known.places.where(known.places != UNKNOWN, places)
    if known.are_numbers:
        order = places.new_tensor(names).argsort()
        places, names = order.argsort()[places], tuple(names[place] for place in order.tolist())
    return outcome, places, names


def _as_labels(places: Tensor, names: tuple[Hashable, ...]) -> Tensor:
    """The user's own numbers, if the names are numbers."""
    return places.new_tensor(names)[places] if all(isinstance(n, int) for n in names) else places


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


def k_for_width(graph: PreparedGraphs) -> int:
    k = graph.options.k
    return counted_k(graph)[0] if isinstance(k, str) else graph.at_most_nodes("k", k)
