"""Louvain-style multilevel search (Blondel et al. 2008), for modularity or for conflicts."""

from torchsponge.algorithms.louvain.multilevel import Search

__all__ = ["Search"]
