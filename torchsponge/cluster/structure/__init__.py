"""Is there any structure? Count the contrasts between nodes that stand out from noise."""

from collections.abc import Callable
from functools import partial

from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.structure.bethe import bethe_contrasts
from torchsponge.cluster.structure.bulk import edge_contrasts
from torchsponge.cluster.structure.contrasts import Contrasts
from torchsponge.spectral.options import SpectralOptions

# Noise is searched this deep even if max_k is lower, so that a low max_k cannot hide structure.
LEAST_DEPTH = 20
# The magnitudes are tested too if a tenth of the pairs are joined.
_TELLING_FILL = 0.1
_DENSE_FILL = 0.4


def find_contrasts(graphs: Graphs, options: SpectralOptions, depth: int) -> Contrasts:
    """For a single graph, on up to `depth` contrasts."""
    depth, fill = max(depth, LEAST_DEPTH), graphs.fill
    counted = None
    if not graphs.is_full:
        count = partial(bethe_contrasts, graphs.significant, depth, options, by_degree=True)
        counted = count(is_rough=graphs.shortcuts.counts_roughly)
        if graphs.shortcuts.counts_roughly and not counted.has_structure:
            counted = count()
        if counted.has_structure or fill < _TELLING_FILL:
            return counted
    sample = graphs.clipped.sample(2**14)[0].abs()
    sample = sample[sample > graphs.negligible]
    # Ratings and counts have few distinct weights.
    may_be_correlations = fill > 0.9 or 4 * len(sample.unique()) > len(sample)
    found = edge_contrasts(graphs.clipped, depth, may_be_correlations, graphs.shortcuts)
    return found if found.has_structure or not counted else counted


def all_contrasts(graphs: Graphs, count: Callable[[int], Contrasts]) -> Contrasts:
    """Look ever deeper, until a contrast is no stronger than noise."""
    size, depth = graphs.given.size, LEAST_DEPTH
    # In a dense graph, contrasts below the depth pass for noise and can hide the others.
    if graphs.fill >= _DENSE_FILL and graphs.shortcuts.affords_dense_search:
        depth = max(depth, size // 10)
    while True:
        contrasts = count(depth)
        if contrasts.count < depth or depth >= size:
            return contrasts
        depth *= 2
