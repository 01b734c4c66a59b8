"""From prepared graphs to their final labels, with the warnings that those deserve."""

import torch

from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.prepared import Embedded, PreparedGraphs
from torchsponge.cluster.refine.run import refine
from torchsponge.diagnostics import warn
from torchsponge.graph.signed_graph import number_by_size


def partition(graphs: PreparedGraphs, k: int) -> tuple[Labelling, Embedded]:
    """The labelling, and the last embedding made: for a single graph, the one that counts."""
    matrix, options = graphs.matrix, graphs.options
    if (count := int(graphs.components.max()) + 1) > 1:
        subject = "The graph has" if matrix.graphs == 1 else "A graph of the batch has"
        warn(
            f"{subject} {count:,} connected components with edges, and nothing relates the "
            "clusters of one to those of another. Consider as_graph(adj).largest_component()."
        )
    labels = torch.empty_like(graphs.components)
    result, ties = Labelling.unrefined(labels, torch.empty_like(labels)), labels[:, 0] > 0
    for members, embedded in graphs.embed(k):
        result.put(members, embedded.labelling)
        ties[members] = embedded.cuts_a_tie
    if ties.any():
        warn(
            f"The last eigenvalue used ties with the next, so these {k} clusters are one of "
            "several equally good answers. Try another k."
        )
    if options.refine is not None and k > 1:
        refine(graphs, result, k)

    labels = number_by_size(result.labels, matrix.present)
    if matrix.present is not None:
        labels *= matrix.present
    found, fewest = torch.stack(labels.amax(1).add_(1).min(0)).tolist()
    if found < k and options.refine != "violations":
        cause = "the embedding has too few distinct points; lower k"
        if result.notes[fewest].startswith("likelihood"):
            cause = "the block model merged the others; lower k, or keep them with refine=None"
        warn(f"Only {found} of the k={k} clusters are in use: {cause}.")
    return Labelling(labels, result.confidence, result.notes), embedded
