"""Layers and losses for training loops."""
