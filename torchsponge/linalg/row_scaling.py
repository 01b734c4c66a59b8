"""The scaling of an embedding's rows to unit length (Ng, Jordan and Weiss 2001)."""

import torch
from torch import Tensor

# A row this far below the graph's typical row is the solver's noise, and is not scaled up.
_ROW_FLOOR = 1e-3


def unit_rows(vectors: Tensor, sizes: Tensor) -> Tensor:
    """Scale each row of [graphs, size, m] to length 1, except those that are all but zero.

    `sizes` [graphs, 1] counts the rows that are no padding.
    """
    largest = vectors.detach().abs().amax((1, 2), keepdim=True)
    vectors = vectors / largest.where(largest > 0, 1)
    squares = vectors.square().sum(2, keepdim=True)
    floor = (_ROW_FLOOR**2 * squares.sum(1, keepdim=True) / sizes[..., None]).clamp_min(1e-20)
    if (squares < floor).any():
        squares = torch.maximum(squares, floor)
    return vectors / squares.sqrt()


def row_masses(rows: Tensor, are_scaled: bool) -> Tensor:
    """Return how much each of the `rows` [graphs, size, m] counts when they are clustered.

    A row that is scaled to length 1 counts by its former length. Otherwise all count alike, except
    those that are zero.
    """
    lengths = (rows / rows.abs().amax((1, 2), keepdim=True)).norm(dim=2)
    return lengths if are_scaled else (lengths > 0).to(rows)
