"""The ways in which a layer may be handed a graph."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torchsponge.diagnostics import warn
from torchsponge.graph import (
    NO_DIRECTIONS,
    Entries,
    SignedGraph,
    as_indices,
    as_names,
    check_direction,
    checked_edges,
    checked_mask,
    from_lists,
    graph_from_dense,
    graph_numbers,
    is_binary,
    is_mirrored,
    listed_stack,
    only_edges,
    read_entries,
    split_roles,
    to_tensor,
    weights_of,
)
from torchsponge.linalg import SMALL, Pattern, refuse_tangents
from torchsponge.option_types import Symmetrize

# A run with a larger share of the negative edges is one graph, beside some stray components.
_LARGEST_OF_A_BATCH = 0.9
# A sample of a directed graph with up to so many edges may have only mutual ones.
_MIRRORED_BY_CHANCE = 20


@dataclass(frozen=True)
class LayerInput:
    """Checked entries, not yet merged.

    Beside an empty `index`, `weight` is a large graph's canonical matrix, or a stack of small ones.
    """

    index: Tensor
    weight: Tensor
    num_nodes: int
    batch: Tensor | None
    symmetrize: Symmetrize
    mask: Tensor | None = None
    stack_shape: tuple[int, ...] = ()  # (graphs, n), if the graphs came as a stack of matrices
    names: tuple[Hashable, ...] | None = None  # of a single graph's nodes

    @property
    def is_dense(self) -> bool:
        return self.weight.ndim == 2

    @property
    def is_stack(self) -> bool:
        return self.weight.ndim == 3

    def to_graph(self) -> SignedGraph:
        if self.is_dense:
            return graph_from_dense(self.weight)
        index, weight = listed_stack(self.weight) if self.is_stack else (self.index, self.weight)
        return SignedGraph(
            index, weight, self.num_nodes, batch=self.batch, symmetrize=self.symmetrize
        )

    def with_roles_split(self) -> "LayerInput":
        """Return the undirected graph of 2n nodes in which each node is a source and a target."""
        index, weight = listed_stack(self.weight) if self.is_stack else (self.index, self.weight)
        if len(weight) > _MIRRORED_BY_CHANCE and is_mirrored(index, weight):
            raise ValueError(NO_DIRECTIONS)
        batch = None if self.batch is None else self.batch.repeat_interleave(2)
        return LayerInput(split_roles(index), weight, 2 * self.num_nodes, batch, "sum")

    def shaped(self, rows: Tensor) -> Tensor:
        """[n, width] as the caller gets it: with a mask, [graphs, n, width]."""
        return rows if self.mask is None else rows.unflatten(0, self.mask.shape)


def layer_input(
    adj: Any = None,
    edge_weight: Tensor | None = None,
    num_nodes: int | None = None,
    batch: Tensor | None = None,
    pos_edge_index: Tensor | None = None,
    neg_edge_index: Tensor | None = None,
    mask: Any = None,
    symmetrize: Symmetrize = "mean",
    directed: bool = False,
) -> LayerInput:
    has_signed_lists = pos_edge_index is not None or neg_edge_index is not None
    if has_signed_lists == (adj is not None):
        raise ValueError(
            "Pass one graph: edge_index with edge_weight, an adjacency matrix, or "
            "pos_edge_index with neg_edge_index."
        )
    check_direction(directed, symmetrize)
    refuse_misplaced(adj, edge_weight, num_nodes, batch)
    is_alone = edge_weight is None and batch is None
    if mask is not None:
        mask = checked_mask(mask, adj if is_alone else None)
        if num_nodes not in (None, mask.shape[-1]):
            raise ValueError(
                f"num_nodes is {num_nodes}, but the matrices have {mask.shape[-1]} rows. Leave it "
                "out."
            )
        return _stacked(adj, mask, symmetrize)
    if is_alone and _is_plain_stack(adj, num_nodes):
        return _stacked(adj, None, symmetrize)

    if has_signed_lists:
        entries = from_lists(pos_edge_index, neg_edge_index, edge_weight)
        entries.num_nodes = entries.num_nodes if num_nodes is None else num_nodes
    elif edge_weight is None:
        entries = read_entries(adj, num_nodes)
    else:
        entries = Entries(adj, edge_weight, num_nodes)
        if isinstance(edge_weight, Tensor) and is_binary(edge_weight):
            warn("edge_weight is 0 or 1, and 0 is no edge. If it means negative, pass 2 * w - 1.")
    entries = entries.directed() if directed else entries
    return _checked(entries, batch, "mean" if entries.undirected else symmetrize)


def refuse_misplaced(adj: Any, edge_weight: Any, num_nodes: Any, batch: Any) -> None:
    """Arguments that are passed by position as other libraries' layers take them."""
    is_stack = isinstance(adj, Tensor) and adj.ndim == 3
    arrays = [
        each for each in (edge_weight, num_nodes, batch) if isinstance(each, (Tensor, np.ndarray))
    ]
    if is_stack and any(array.ndim > 1 for array in arrays):
        raise ValueError("A batch of matrices takes its mask by name: mask=...")
    if _is_index(batch) or (isinstance(num_nodes, Tensor) and num_nodes.numel() > 1):
        raise ValueError(
            "A tensor stands in the place of num_nodes or batch. Pass the two signs' edges and "
            "weights as one tuple: (edge_index_p, edge_weight_p, edge_index_n, edge_weight_n)."
        )
    if adj is None or edge_weight is None:
        return
    if _is_index(edge_weight):
        raise ValueError(
            "edge_weight has shape [2, E], like an edge index. Pass PyG's two lists by name: "
            "pos_edge_index=..., neg_edge_index=..."
        )
    if not isinstance(adj, (Tensor, np.ndarray, list, tuple)):
        raise ValueError(
            f"A {type(adj).__name__} has weights of its own. Pass it alone, or pass its "
            "edge_index with edge_weight."
        )


def _is_plain_stack(adj: Any, num_nodes: int | None) -> bool:
    """Any other goes to the general reader, which explains what is wrong with it."""
    if not (isinstance(adj, Tensor) and adj.layout == torch.strided and adj.ndim == 3):
        return False
    graphs, n, columns = adj.shape
    is_sound = n == columns and num_nodes in (None, graphs * n) and not adj.is_complex()
    return graphs > 1 and is_sound and math.isfinite(adj.detach().sum())


def _stacked(matrices: Tensor, mask: Tensor | None, symmetrize: Symmetrize) -> LayerInput:
    refuse_tangents(matrices)
    matrices = matrices if matrices.ndim == 3 else matrices[None]
    weight = only_edges(matrices, None if mask is None else mask.view(matrices.shape[:2]))
    batch = graph_numbers(weight)
    index, shape = batch.new_empty(2, 0), tuple(weight.shape[:2])
    if weight.shape[1] > SMALL:
        index, weight = listed_stack(weight)
    return LayerInput(index, weight, len(batch), batch, symmetrize, mask, shape)


def _checked(entries: Entries, batch: Tensor | None, symmetrize: Symmetrize) -> LayerInput:
    batch = entries.per_node.get("batch") if batch is None else batch
    names = as_names(entries.per_node.get("names")) if batch is None else None
    refuse_tangents(entries.weight, entries.matrix)
    if entries.matrix is not None and batch is None:
        graph = entries.to_graph(symmetrize)
        index = weights_of(graph).new_empty((2, 0), dtype=torch.int64)
        return LayerInput(index, weights_of(graph), graph.num_nodes, None, symmetrize, names=names)
    entries = entries.listed()
    if entries.num_nodes is None and batch is not None:
        entries.num_nodes = len(batch)
    index, weight, count = checked_edges(entries.index, entries.weight, entries.num_nodes)
    batch = None if batch is None else as_indices(batch, "batch", index.device)
    return LayerInput(index, weight, count, batch, symmetrize, names=names)


def zero_padding(rows: Tensor, mask: Any) -> Tensor:
    """`rows` has one more axis than `mask`, and may hold NaN where that is false."""
    if mask is None:
        return rows
    return rows.masked_fill(~to_tensor(mask, "mask").to(rows.device, torch.bool)[..., None], 0)


def project(projection: nn.Linear, rows: Tensor) -> Tensor:
    """`rows` through the layer, in its dtype. A quantized layer takes float32."""
    dtypes = [parameter.dtype for parameter in projection.parameters()]
    return projection(rows.to(dtypes[0] if dtypes else torch.float32))


def warn_of_zero_weights(given: LayerInput) -> None:
    """For a graph that turned out to have no edges."""
    if torch.is_grad_enabled() and given.weight.requires_grad and given.weight.numel():
        warn(
            "All weights are zero, and zero is no edge, so their gradient is zero and they can't "
            "be learned. Start the layer that makes them from small random values, or a bias."
        )


def looks_like_a_batch(pattern: Pattern, weight: Tensor) -> bool:
    """Whether the nodes fall into runs that no edge joins, of which several hold negative edges.

    Runs with positive edges alone are the clusters of one graph. `weight` [E] is canonical.
    """
    rows = pattern.counts.nonzero()[:, 0]
    ends = pattern.offsets[rows + 1].long()
    furthest = pattern.columns[ends - 1].cummax(0).values
    cuts = ends[furthest <= rows]
    if len(cuts) < 2:
        return False
    negative = (weight < 0).cumsum(0)[cuts - 1]
    in_runs = negative.diff(prepend=negative.new_zeros(1))
    return bool(in_runs.max() < _LARGEST_OF_A_BATCH * negative[-1])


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
        and values.shape[0] == 2
    )
