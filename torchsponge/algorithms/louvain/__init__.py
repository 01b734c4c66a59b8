"""Louvain-style multilevel search (Blondel et al. 2008), for modularity or for conflicts."""

from torchsponge.algorithms.louvain.multilevel import Search
from torchsponge.algorithms.louvain.sides import two_sides

__all__ = ["Search", "two_sides"]
