"""From prepared graphs to their final labels, with the warnings that those deserve."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torchsponge.cluster.camps.run import find_camps
from torchsponge.cluster.choose_k import KEvidence, choose_k
from torchsponge.cluster.known.run import follow_known
from torchsponge.cluster.labelling import BYSTANDER, UNKNOWN, Labelling
from torchsponge.cluster.options import SEARCHES
from torchsponge.cluster.prepared import Embedded, PreparedGraphs
from torchsponge.cluster.refine.run import refine
from torchsponge.cluster.search.run import search_freely, search_within
from torchsponge.diagnostics import warn
from torchsponge.graph.signed_graph import number_by_size


@dataclass(frozen=True)
class Outcome:
    labelling: Labelling
    k: int
    evidence: KEvidence | None
    embedded: Embedded  # the last one made: for a single graph, the one that counts


def partition(graphs: PreparedGraphs, known: Tensor | None = None, absent: int = 0) -> Outcome:
    """`known` [size] numbers the known groups of a single graph from 0, and they keep the numbers.

    Other clusters are numbered by falling size. `absent` groups count towards k, but have no node
    with an edge.
    """
    options, groups = graphs.options, 0 if known is None else int(known.max()) + 1
    if isinstance(options.k, str):
        k, evidence = choose_k(graphs, least=groups)
    else:
        k, evidence = graphs.at_most_nodes("k", max(options.k - absent, 1)), None
    search = evidence.rule if evidence and evidence.rule in SEARCHES else options.search
    _warn_of_components(graphs)
    result, embedded = _spectral_labels(graphs, k, warns=not (search or options.bystanders))
    pinned = None if known is None else known != UNKNOWN
    if known is not None:
        result = follow_known(graphs, embedded, known, k)

    if options.bystanders:
        result = find_camps(graphs, embedded, k)
    elif search and evidence:
        result, evidence = search_freely(graphs, search, result.labels[0], pinned)
        k = int(result.labels.max()) + 1
    elif search:
        result = search_within(graphs, search, result.labels[0], k, pinned)
    elif options.refine is not None and k > 1:
        refine(graphs, result, k, pinned)

    labels = _numbered(result.labels, graphs.matrix.present, known)
    found, fewest = torch.stack(labels.amax(1).add_(1).min(0)).tolist()
    if found < k and not (search or options.bystanders):
        cause = "the embedding has too few distinct points; lower k"
        if result.notes[fewest].startswith("likelihood"):
            cause = "the block model merged the others; lower k, or keep them with refine=None"
        warn(f"Only {found} of the k={k} clusters are in use: {cause}.")
    return Outcome(Labelling(labels, result.confidence, result.notes), k, evidence, embedded)


def _warn_of_components(graphs: PreparedGraphs) -> None:
    options = graphs.options
    if options.search and options.k == "auto" and options.max_k is None:
        return  # Then no cluster needs to span two.
    if (count := int(graphs.components.max()) + 1) > 1:
        subject = "The graph has" if graphs.matrix.graphs == 1 else "A graph of the batch has"
        warn(
            f"{subject} {count:,} connected components with edges, and nothing relates the "
            "clusters of one to those of another. Consider as_graph(adj).largest_component()."
        )


def _spectral_labels(graphs: PreparedGraphs, k: int, warns: bool) -> tuple[Labelling, Embedded]:
    labels = torch.empty_like(graphs.components)
    result, ties = Labelling.unrefined(labels, torch.empty_like(labels)), labels[:, 0] > 0
    for members, embedded in graphs.embed(k):
        result.put(members, embedded.labelling)
        ties[members] = embedded.cuts_a_tie
    if warns and ties.any():
        warn(
            f"The last eigenvalue used ties with the next, so these {k} clusters are one of "
            "several equally good answers. Try another k."
        )
    return result, embedded


def _numbered(labels: Tensor, present: Tensor | None, known: Tensor | None) -> Tensor:
    if present is not None:
        return number_by_size(labels, present) * present
    if known is None:
        members = labels != BYSTANDER
        return number_by_size(labels.clamp_min(0), members).where(members, BYSTANDER)
    is_known, groups = known != UNKNOWN, int(known.max()) + 1
    group_of = labels.new_full((int(labels.max()) + 1,), UNKNOWN)
    group_of[labels[0, is_known]] = known[is_known]
    is_new = group_of[labels] == UNKNOWN
    return (number_by_size(labels, is_new) + groups).where(is_new, group_of[labels])
