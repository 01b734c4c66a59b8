"""File readers and writers."""

from torchsponge.io.graphs import read_graph
from torchsponge.io.series import read_series

__all__ = ["read_graph", "read_series"]
