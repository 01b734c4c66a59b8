"""Eigensolvers and the linear solve of the backward rule. None knows its matrices' form."""
