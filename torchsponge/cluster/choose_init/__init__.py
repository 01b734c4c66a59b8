"""`init="auto"`: the choice between the eigenvectors' clusters and the contraction's groups.

`rule.py` compares the two answers, by the measures of `Split`. `shortcuts.py` foretells that
comparison, so that the loser need not always be computed.
"""
