"""Statistics of a signed graph, and of its partitions."""

from torchsponge.algorithms.statistics.components import positive_components
from torchsponge.algorithms.statistics.cycles import Cycles
from torchsponge.algorithms.statistics.degrees import heterogeneity
from torchsponge.algorithms.statistics.modularity import signed_modularity
from torchsponge.algorithms.statistics.slices import without_slices
from torchsponge.algorithms.statistics.split import Split
from torchsponge.algorithms.statistics.tiles import border_reasons
from torchsponge.algorithms.statistics.tree import cluster_tree

__all__ = [
    "Cycles",
    "Split",
    "border_reasons",
    "cluster_tree",
    "heterogeneity",
    "positive_components",
    "signed_modularity",
    "without_slices",
]
