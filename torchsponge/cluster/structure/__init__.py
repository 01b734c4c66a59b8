"""Is there any structure? Count the contrasts between nodes that stand out from noise."""

from collections.abc import Callable
from functools import partial

from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.structure.block_count import (
    DENSE_FILL,
    LARGEST_DENSE,
    bethe_contrasts,
    block_contrasts,
)
from torchsponge.cluster.structure.bulk import edge_contrasts
from torchsponge.cluster.structure.contrasts import Contrasts
from torchsponge.diagnostics import warn
from torchsponge.spectral.options import SpectralOptions

# Noise is searched this deep even if max_k is lower, so that a low max_k cannot hide structure.
LEAST_DEPTH = 20
# The magnitudes are tested too if a tenth of the pairs are joined.
_TELLING_FILL = 0.1


def find_contrasts(graphs: Graphs, options: SpectralOptions, depth: int) -> Contrasts:
    """For a single graph, on up to `depth` contrasts."""
    depth, fill = max(depth, LEAST_DEPTH), graphs.fill
    counted = None
    if not graphs.is_full:
        count = partial(bethe_contrasts, graphs.significant, depth, options, by_degree=True)
        # A faint contrast takes long to converge, and decides something only if there is no other.
        counted = count(is_rough=graphs.is_large)
        if graphs.is_large and not counted.has_structure:
            counted = count()
        if counted.has_structure or fill < _TELLING_FILL:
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


def fixed_count(graphs: Graphs, options: SpectralOptions, max_k: int | None) -> int:
    """The k behind the width of `model(adj)` and `spectrum`, which must never change."""
    count = partial(block_contrasts, graphs.given, options=options)
    if max_k is None:
        return all_contrasts(graphs, count).count + 1
    if (found := count(max_k).count) >= max_k:
        warn(f"The graph shows more than max_k={max_k} clusters, so k is {max_k}. Raise max_k.")
    return min(found + 1, max_k)
