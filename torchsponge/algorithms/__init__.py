"""The clustering algorithms, as plain functions of tensors or a `Matrix`.

None knows of a model or an option. Each family is a package, and this one has what they share.
"""

from torchsponge.algorithms.edges import Edges
from torchsponge.algorithms.indexing import renumbered, take, totals
from torchsponge.algorithms.mbo import diffuse_and_threshold

__all__ = ["Edges", "diffuse_and_threshold", "renumbered", "take", "totals"]
