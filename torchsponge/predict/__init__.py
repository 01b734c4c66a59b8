"""Predict the signs of edges that a graph lacks."""
