"""A candidate for `k="auto"`, and the one that the search for communities offers."""

from dataclasses import dataclass

from torch import Tensor

from torchsponge.algorithms.louvain import Search
from torchsponge.cluster.choose_k.evidence import search_evidence
from torchsponge.cluster.graphs import Graphs
from torchsponge.results import KEvidence


@dataclass(frozen=True)
class Candidate:
    """One possible clustering of a graph, for `choose_k` to judge."""

    labels: Tensor  # [size]
    k: int
    search: str | None = None  # the objective of the search that gives it again, if any
    is_informed: bool = False  # A fit knows much of many nodes, as no fit to noise does.


def communities(graphs: Graphs, seed: int) -> tuple[Candidate, KEvidence]:
    """Find the graph's communities, and the evidence. The candidate's k omits tiny ones."""
    if seed not in graphs.communities:
        found = Search(graphs.clipped, "modularity", seed).from_scratch()
        graphs.communities[seed] = graphs.parted("modularity", found)
    labels = graphs.communities[seed]
    evidence = search_evidence(graphs.clipped, "modularity", labels)
    return Candidate(labels, evidence.num_contrasts + 1, "modularity"), evidence
