"""From time series to a signed graph of their correlations."""

from torchsponge.series.build import correlation_graph

__all__ = ["correlation_graph"]
