"""Rank estimation: count the contrasts between nodes that stand out from noise.

Sparse graphs are tested by the Bethe Hessian, and fuller ones by random matrix theory.
"""

from collections.abc import Callable
from functools import partial

from torchsponge.spectral.options import SpectralOptions
from torchsponge.spectral.rank.bethe import bethe_contrasts
from torchsponge.spectral.rank.bulk import edge_contrasts
from torchsponge.spectral.rank.contrasts import Contrasts
from torchsponge.spectral.weights import Weights

# Noise is searched this deep even if max_k is lower, so that a low max_k cannot hide structure.
LEAST_DEPTH = 20
# The magnitudes are tested too if a tenth of the pairs are joined.
_TELLING_FILL = 0.1
_DENSE_FILL = 0.4
# Up to so many nodes, faint structure is sought in all of a dense graph straight away.
MOST_SEARCHED_DENSELY = 5000


def find_contrasts(weights: Weights, options: SpectralOptions, depth: int) -> Contrasts:
    """Test up to `depth` of a single graph's leading contrasts against noise."""
    depth, fill = max(depth, LEAST_DEPTH), weights.fill
    counted = None
    if not weights.is_full:
        count = partial(bethe_contrasts, weights.significant, depth, options, by_degree=True)
        # Faint contrasts converge slowly, so a large graph seeks them only if it has no others.
        counted = count(is_rough=weights.is_large)
        if weights.is_large and not counted.has_structure:
            counted = count()
        if counted.has_structure or fill < _TELLING_FILL:
            return counted
    sample = weights.clipped.sample(2**14)[0].abs()
    sample = sample[sample > weights.negligible]
    # Ratings and counts have few distinct weights.
    may_be_correlations = fill > 0.9 or 4 * len(sample.unique()) > len(sample)
    found = edge_contrasts(weights.clipped, depth, may_be_correlations)
    return found if found.has_structure or not counted else counted


def all_contrasts(weights: Weights, count: Callable[[int], Contrasts]) -> Contrasts:
    """Look ever deeper, until a contrast is no stronger than noise."""
    size, depth = weights.given.size, LEAST_DEPTH
    # In a dense graph, contrasts below the depth pass for noise and can hide the others.
    if weights.fill >= _DENSE_FILL and size <= MOST_SEARCHED_DENSELY:
        depth = max(depth, size // 10)
    while True:
        contrasts = count(depth)
        if contrasts.count < depth or depth >= size:
            return contrasts
        depth *= 2
