"""The policy of clustering: which of the `algorithms` run on a graph, and in what order."""

from torchsponge.cluster.analysis import analyze_graph, longer_spectrum
from torchsponge.cluster.batches import label_graphs
from torchsponge.cluster.constraints.given import Constraints
from torchsponge.cluster.directed import analyze_directed, label_directed
from torchsponge.cluster.recipe import FIXED_METHOD, Recipe
from torchsponge.cluster.stability import checked_rounds, stability_of
from torchsponge.cluster.strays import members_of

__all__ = [
    "Constraints",
    "FIXED_METHOD",
    "Recipe",
    "analyze_directed",
    "analyze_graph",
    "checked_rounds",
    "label_directed",
    "label_graphs",
    "longer_spectrum",
    "members_of",
    "stability_of",
]
