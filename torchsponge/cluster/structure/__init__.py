"""Is there any structure? Count the contrasts between nodes that stand out from noise."""

from collections.abc import Callable

from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.structure.block_count import DENSE_FILL, LARGEST_DENSE, block_contrasts
from torchsponge.cluster.structure.bulk import edge_contrasts
from torchsponge.cluster.structure.contrasts import Contrasts
from torchsponge.spectral.options import SpectralOptions

# Noise is searched this deep even if max_k is lower, so that a low max_k cannot hide structure.
LEAST_DEPTH = 20
_LARGEST_SECOND_OPINION = 1000
# So many weights, on a tenth of the pairs, are enough to judge noise by their magnitudes.
_TELLING_EDGES = 1000


def find_contrasts(graphs: Graphs, options: SpectralOptions, depth: int) -> Contrasts:
    """For a single graph, on up to `depth` contrasts."""
    size, depth, fill = graphs.given.size, max(depth, LEAST_DEPTH), graphs.fill
    is_dense, counted = fill >= DENSE_FILL, None
    is_telling = is_dense or (fill >= 0.1 and graphs.edges[0] >= _TELLING_EDGES)
    if not (is_telling and (graphs.graded[0] or (is_dense and size > LARGEST_DENSE))):
        counted = block_contrasts(graphs.significant, depth, options)
        # The count of a sparse graph sees signs alone, and that of any graph needs many nodes.
        if counted.has_structure or size > _LARGEST_SECOND_OPINION:
            return counted
    sample = graphs.clipped.sample(2**14)[0].abs()
    sample = sample[sample > graphs.negligible]
    # Ratings and counts have few distinct weights.
    may_be_correlations = fill > 0.9 or 4 * len(sample.unique()) > len(sample)
    found = edge_contrasts(graphs.clipped, depth, may_be_correlations)
    return found if found.has_structure or not counted else counted


def all_contrasts(graphs: Graphs, count: Callable[[int], Contrasts]) -> Contrasts:
    """Look ever deeper, until a contrast is no stronger than noise."""
    size = graphs.given.size
    # In a dense graph, contrasts below the depth pass for noise and can hide the others.
    depth = max(LEAST_DEPTH, size // 10 * (graphs.fill >= DENSE_FILL and size <= LARGEST_DENSE))
    while depth <= (contrasts := count(depth)).count and depth < size:
        depth *= 2
    return contrasts
