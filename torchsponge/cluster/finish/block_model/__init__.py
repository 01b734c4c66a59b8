"""Fit a block model to the graph, and judge whether to keep its labels."""
