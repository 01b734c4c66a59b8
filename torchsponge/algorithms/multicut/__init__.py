"""Correlation clustering, also called multicut: the partition with the fewest conflicts."""

from torchsponge.algorithms.multicut.contracted import Contracted
from torchsponge.algorithms.multicut.contraction import contract
from torchsponge.algorithms.multicut.fusion import fewest_conflicts

__all__ = ["Contracted", "contract", "fewest_conflicts"]
