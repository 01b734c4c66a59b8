"""The edges that `SignPredictor` learns from, as one sorted list."""

from typing import Any

import torch
from torch import Tensor

from torchsponge.graph import (
    as_frame,
    as_weights,
    canonical_arcs,
    canonical_edges,
    checked_edges,
    is_edge_table,
    read_entries,
    to_tensor,
)
from torchsponge.support.checks import whole_number
from torchsponge.support.suspects import MOST_CODES

_MANY_NODES, _MOST_NODES_FOR_EACH_EDGE = 2_000_000, 100


def listed_edges(graph: Any, weight: Any, num_nodes: Any) -> tuple[Tensor, Tensor, int]:
    """Checked edges in their own directions. Without a `weight`, `graph` is any graph."""
    if isinstance(num_nodes, tuple | list):
        raise ValueError("num_nodes counts two kinds of node. Use SignPredictor(two_mode=True).")
    if weight is None:
        entries = read_entries(graph, num_nodes).listed()
        graph, weight, num_nodes = entries.index, entries.weight, entries.num_nodes
        if entries.undirected:  # It may list each pair once, from either end.
            whole = entries.to_graph()
            graph, weight = whole.edge_index, whole.edge_weight
    return checked_edges(graph, weight, num_nodes)


def two_mode_edges(graph: Any, weight: Any, sizes: Any) -> tuple[Tensor, Tensor, int]:
    """The same for two kinds of node. Without a `weight`, `graph` is a matrix [left, right]."""
    if weight is None:
        graph, weight = graph if isinstance(graph, tuple) else _matrix_entries(graph)
    index, _, size = checked_edges(graph, None, None)
    if sizes is not None:
        pair = sizes if isinstance(sizes, tuple | list) else (sizes, sizes)
        limits = [whole_number("num_nodes", each, least=0) for each in pair]
        if len(limits) != 2 or (index >= index.new_tensor(limits)[:, None]).any():
            raise ValueError(
                f"num_nodes is {sizes}, but the edges need {(index.amax(1) + 1).tolist()}. "
                "Give the numbers of left and right nodes, or leave it out."
            )
    return checked_edges(interleaved(index), weight, 2 * size)


def interleaved(index: Tensor) -> Tensor:
    """Left nodes get the even numbers and right ones the odd, so neither count need be known."""
    return torch.stack([2 * index[0], 2 * index[1] + 1])


def _matrix_entries(matrix: Any) -> tuple[Tensor, Tensor]:
    if hasattr(matrix, "tocoo"):
        matrix = matrix.tocoo()
        ends = [to_tensor(end, "An index") for end in (matrix.row, matrix.col)]
        return torch.stack(ends), to_tensor(matrix.data, "A weight")
    remedy = "Pass edge_index with edge_weight, or a matrix [left, right]."
    if not hasattr(matrix, "ndim") and not isinstance(matrix, list):
        raise ValueError(
            f"A {type(matrix).__name__} does not tell two kinds of node apart. {remedy}"
        )
    matrix = None if is_edge_table(as_frame(matrix)) else to_tensor(matrix, "The matrix")
    if matrix is None or _lists_edges(matrix):
        raise ValueError(
            "This looks like a row for each edge, and not a matrix [left, right]. Number each kind "
            "of node from 0, and pass the two ends as [2, E] with the signs: "
            "fit(edges[:, :2].T, edges[:, 2])."
        )
    if matrix.ndim == 2 and _lists_edges(matrix.t(), least_ids=MOST_CODES):
        raise ValueError(
            "This looks like a column for each edge, and not a matrix [left, right]. Pass the ends "
            "and the signs apart: fit(edges[:2], edges[2])."
        )
    # Two rows of whole numbers from 0 are surely an edge_index.
    if matrix.ndim != 2 or (len(matrix) == 2 and not matrix.is_floating_point()):
        raise ValueError(f"The signs are missing. {remedy}")
    matrix = as_weights(matrix.to_dense())
    index = ((matrix != 0) & ~matrix.isnan()).nonzero().T
    return index, matrix[index[0], index[1]]


def _lists_edges(matrix: Tensor, least_ids: int = 3) -> bool:
    """Whether the first two of a few columns hold ids. Signed ones would have a negative entry."""
    if matrix.ndim != 2 or matrix.layout != torch.strided or not 3 <= matrix.shape[1] <= 8:
        return False
    ends = matrix[:, :2].double()
    return bool(((ends >= 0) & (ends.frac() == 0)).all() and len(ends.unique()) > least_ids)


def require_dense_numbering(size: int, edges: int) -> None:
    """A fit keeps vectors for every number up to the largest, whether or not it has an edge."""
    if size > _MANY_NODES and size > _MOST_NODES_FOR_EACH_EDGE * edges:
        raise ValueError(
            f"The nodes' numbers make {size:,} nodes for only {edges:,} edges, which would take "
            "gigabytes. If they are ids, number them from 0, as with "
            "torch.unique(ids, return_inverse=True)."
        )


def clean_edges(index: Tensor, weight: Tensor, size: int, directed: bool) -> tuple[Tensor, Tensor]:
    """Sorted, with repeats added up and no self-loops or zeros. Undirected ones go both ways."""
    return (canonical_arcs if directed else canonical_edges)(index, weight, size)
