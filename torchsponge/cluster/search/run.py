"""From spectral labels to those of the search, which may also choose how many there are."""

import torch
from torch import Tensor

from torchsponge.cluster import policy
from torchsponge.cluster.choose_k import KEvidence
from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.prepared import PreparedGraphs
from torchsponge.cluster.search.multilevel import Search
from torchsponge.diagnostics import warn

_SCORES_KEPT = 30


def search_within(
    graph: PreparedGraphs, objective: str, start: Tensor, k: int, pinned: Tensor | None = None
) -> Labelling:
    """At most k clusters, for a single graph. `start` and `pinned` are [size]."""
    search = _search(graph, objective, pinned)
    starts = [start, search.from_scratch()] if pinned is None else [start]
    labels = search.improve(starts, k, *policy.annealing(graph.facts[0], objective))
    return _labelling(search, labels, objective)


def search_freely(
    graph: PreparedGraphs, objective: str, start: Tensor, pinned: Tensor | None = None
) -> tuple[Labelling, KEvidence]:
    """With as many clusters as are best, up to `max_k`. The default does without the crumbs."""
    options, search = graph.options, _search(graph, objective, pinned)
    free = search.from_scratch() if pinned is None else search.improve([start], len(start))
    shares = search.contributions(free).tolist()
    least = policy.least_contribution(shares)
    notable, most = max(sum(share > least for share in shares), 1), options.max_k or len(start)
    limit = most if options.search else min(notable, most)
    limit = limit if pinned is None else max(limit, len(start[pinned].unique()))
    labels = search.improve([start, free], limit, *policy.annealing(graph.facts[0], objective))
    if notable > most and search.contributions(labels).sum() < policy.AS_GOOD * sum(shares):
        warn(
            f"The search found {notable:,} sizeable clusters, and had to merge them into "
            f"max_k={most}. Raise max_k, or lift the limit with max_k=None."
        )
    if options.search and options.max_k is None and pinned is None:
        labels = _parted(graph, objective, labels)
    evidence = KEvidence(objective, tuple(shares[1:_SCORES_KEPT]), least)
    return _labelling(search, labels, objective), evidence


def _search(graph: PreparedGraphs, objective: str, pinned: Tensor | None = None) -> Search:
    return Search(graph.matrix, objective, int(graph.options.spectral.solving.seed), pinned)


def _parted(graph: PreparedGraphs, objective: str, labels: Tensor) -> Tensor:
    """Part the groups that only share a label.

    For conflicts, those are groups that no positive edge joins. Modularity can gain from keeping
    such together, so there they are the graph's components.
    """
    if objective == "modularity":
        return (labels * len(labels) + graph.components[0]).unique(return_inverse=True)[1]
    zero = graph.matrix.values.new_zeros(1)
    return graph.matrix.within(labels[None]).indicator(zero, zero + torch.inf).components()[0]


def _labelling(search: Search, labels: Tensor, objective: str) -> Labelling:
    note = f"{objective} (multilevel search)"
    return Labelling(labels[None], search.margins(labels)[None], [note])
