"""Helpers that several packages share: checks, messages, progress and docstrings."""
