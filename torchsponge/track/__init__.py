"""Clusters through time."""
