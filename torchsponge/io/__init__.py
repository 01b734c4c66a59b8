"""File readers and writers."""

from torchsponge.io.graphs.reader import read_graph
from torchsponge.io.series.reader import read_series

__all__ = ["read_graph", "read_series"]
