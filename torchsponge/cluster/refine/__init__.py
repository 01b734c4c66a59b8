"""Improve spectral labels on the graph itself."""
