"""From a prepared graph to the labels of all its nodes, with the warnings that they deserve."""

from torch import Tensor

from torchsponge.cluster.prepared import Embedded, PreparedGraph
from torchsponge.cluster.refine.run import Labelling, refine
from torchsponge.diagnostics import warn
from torchsponge.graph.signed_graph import number_by_size


def partition(graph: PreparedGraph, k: int) -> tuple[Labelling, Embedded]:
    options = graph.options
    if (count := int(graph.components.max()) + 1) > 1:
        warn(
            f"The graph has {count:,} connected components with edges, and nothing relates the "
            "clusters of one to those of another. Consider as_graph(adj).largest_component()."
        )
    embedded = graph.embedded(k)
    if k > 1 and _cuts_a_tie(graph, embedded, k):
        warn(
            f"The last eigenvalue used ties with the next, so these {k} clusters are one of "
            "several equally good answers. Try another k."
        )
    seed = int(options.spectral.solving.seed)
    result = refine(options.refine, *graph.significant, graph.facts, embedded.labelling, k, seed)

    labels = number_by_size(result.labels)
    if (found := int(labels.max()) + 1) < k and options.refine != "violations":
        cause = "the embedding has too few distinct points; lower k"
        if result.note.startswith("likelihood"):
            cause = "the block model merged the others; lower k, or keep them with refine=None"
        warn(f"Only {found} of the k={k} clusters are in use: {cause}.")

    def for_all_nodes(values: Tensor) -> Tensor:
        return graph.grouping.join([values.view(1, -1, 1)])[:, 0]

    confidence = for_all_nodes(result.confidence.to(graph.weight.dtype))
    return Labelling(for_all_nodes(labels), confidence, result.note), embedded


def _cuts_a_tie(graph: PreparedGraph, embedded: Embedded, k: int) -> bool:
    among, with_next = embedded.solved.pairs.ties()
    if not embedded.plan.gap_weighted:
        return bool(with_next[0, : k - 1].any())
    # The weighted embedding holds both sides of a tie, but k clusters still take one of them.
    return k < among.shape[1] and bool(among[0, k - 2, k - 1] & among[0, k - 1, k])
