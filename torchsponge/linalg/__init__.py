"""Sparse products, eigensolvers and their backward rule. Nothing here knows of graphs."""
