"""Pictures of a clustering. Each function draws on `ax`, or on a new figure, and returns it."""

from torchsponge.plot.categories import composition
from torchsponge.plot.choice import k_scores
from torchsponge.plot.eigen import embedding, spectrum
from torchsponge.plot.groups import blocks
from torchsponge.plot.history import flows
from torchsponge.plot.matrix import adjacency

__all__ = ["adjacency", "blocks", "composition", "embedding", "flows", "k_scores", "spectrum"]
