"""The ways in which a layer may be handed a graph."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.graph.convert import read_entries
from torchsponge.graph.entries import Entries
from torchsponge.graph.pyg_weights import is_binary
from torchsponge.graph.signed_graph import SignedGraph, graph_from_dense, weights_of
from torchsponge.graph.signed_lists import join_lists
from torchsponge.graph.tensors import as_indices, checked_edges
from torchsponge.linalg.first_order import refuse_tangents
from torchsponge.option_types import Symmetrize
from torchsponge.support.checks import one_of


@dataclass(frozen=True)
class LayerInput:
    """Checked entries, not yet merged."""

    index: Tensor
    weight: Tensor
    num_nodes: int
    batch: Tensor | None
    symmetrize: Symmetrize

    @property
    def is_dense(self) -> bool:
        """Whether `weight` is a large graph's canonical matrix, beside an empty `index`."""
        return self.weight.ndim == 2

    def to_graph(self) -> SignedGraph:
        if self.is_dense:
            return graph_from_dense(self.weight)
        return SignedGraph(
            self.index, self.weight, self.num_nodes, batch=self.batch, symmetrize=self.symmetrize
        )


def layer_input(
    edge_index: Any,
    edge_weight: Tensor | None,
    num_nodes: int | None,
    batch: Tensor | None,
    symmetrize: Symmetrize,
    pos_edge_index: Tensor | None = None,
    neg_edge_index: Tensor | None = None,
) -> LayerInput:
    has_signed_lists = pos_edge_index is not None or neg_edge_index is not None
    if has_signed_lists == (edge_index is not None):
        raise ValueError(
            "Pass one graph: edge_index with edge_weight, an adjacency matrix, or "
            "pos_edge_index with neg_edge_index."
        )
    if _is_index(batch) or (isinstance(num_nodes, Tensor) and num_nodes.numel() > 1):
        raise ValueError(
            "A tensor stands in the place of num_nodes or batch. Pass the two signs' edges and "
            "weights as one tuple: (edge_index_p, edge_weight_p, edge_index_n, edge_weight_n)."
        )
    if has_signed_lists:
        entries = Entries(*join_lists(pos_edge_index, neg_edge_index, edge_weight), num_nodes)
    elif edge_weight is None:
        entries = read_entries(edge_index, num_nodes)
    elif _is_index(edge_weight):
        raise ValueError(
            "edge_weight has shape [2, E], like an edge index. Pass PyG's two lists by name: "
            "pos_edge_index=..., neg_edge_index=..."
        )
    elif not isinstance(edge_index, Tensor | np.ndarray | list | tuple):
        raise ValueError(
            f"A {type(edge_index).__name__} has weights of its own. Pass it alone, or pass its "
            "edge_index with edge_weight."
        )
    else:
        entries = Entries(edge_index, edge_weight, num_nodes)
        if isinstance(edge_weight, Tensor) and is_binary(edge_weight):
            warn("edge_weight is 0 or 1, and 0 is no edge. If it means negative, pass 2 * w - 1.")
    one_of("symmetrize", symmetrize, ("mean", "sum"))
    symmetrize = "mean" if entries.undirected else symmetrize
    batch = entries.per_node.get("batch") if batch is None else batch
    refuse_tangents(entries.weight, entries.matrix)
    if entries.matrix is not None and batch is None:
        graph = entries.to_graph(symmetrize)
        index = weights_of(graph).new_empty((2, 0), dtype=torch.int64)
        return LayerInput(index, weights_of(graph), graph.num_nodes, None, symmetrize)
    entries = entries.listed()
    if entries.num_nodes is None and batch is not None:
        entries.num_nodes = len(batch)
    index, weight, count = checked_edges(entries.index, entries.weight, entries.num_nodes)
    batch = None if batch is None else as_indices(batch, "batch", index.device)
    return LayerInput(index, weight, count, batch, symmetrize)


def checked_pairs(pairs: Any, device: torch.device, num_nodes: int | None = None) -> Tensor:
    """int64 [2, m]. Without `num_nodes`, any index from 0 will do."""
    index = as_indices(pairs, "pairs").to(device)
    if index.ndim != 2 or len(index) != 2:
        raise ValueError(
            f"pairs must have shape [2, m], not {list(index.shape)}. "
            "Transpose it if each row is a pair."
        )
    low, high = torch.stack(index.aminmax()).tolist() if index.numel() else (0, -1)
    if low < 0 or (num_nodes is not None and high >= num_nodes):
        remedy = "Nodes count from 0." if low < 0 else f"The graph has {num_nodes}; set num_nodes."
        raise ValueError(f"pairs names the node {low if low < 0 else high}. {remedy}")
    return index


def _is_index(values: Any) -> bool:
    return (
        isinstance(values, Tensor)
        and not values.is_floating_point()
        and values.ndim == 2
        and len(values) == 2
    )
