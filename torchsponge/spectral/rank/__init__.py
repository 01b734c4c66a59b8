"""The estimate of a graph's rank: how many of its eigenvectors stand out from noise."""

from torchsponge.spectral.rank.bulk import MOST_EXACT_NODES
from torchsponge.spectral.rank.contrasts import Contrasts
from torchsponge.spectral.rank.counting import (
    LEAST_DEPTH,
    MOST_SEARCHED_DENSELY,
    all_contrasts,
    find_contrasts,
)
from torchsponge.spectral.rank.fixed import fixed_count

__all__ = [
    "Contrasts",
    "LEAST_DEPTH",
    "MOST_EXACT_NODES",
    "MOST_SEARCHED_DENSELY",
    "all_contrasts",
    "find_contrasts",
    "fixed_count",
]
