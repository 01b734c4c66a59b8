"""Opposed camps among nodes that take no side."""
