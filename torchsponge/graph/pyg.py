"""Find the edges, signs and number of nodes of a PyTorch Geometric `Data`."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torchsponge.graph.entries import Entries
from torchsponge.graph.tensors import (
    as_indices,
    declared_size,
    to_tensor,
)


def from_signed_indices(pos_edge_index: Any, neg_edge_index: Any) -> tuple[Tensor, Tensor]:
    """Join PyG's two edge lists [2, E+] and [2, E-] into one, with weights of +1 and -1."""
    parts = [
        (as_indices(index, "An edge index"), sign)
        for index, sign in ((pos_edge_index, 1.0), (neg_edge_index, -1.0))
        if index is not None
    ]
    if not parts or any(index.ndim != 2 or len(index) != 2 for index, _ in parts):
        raise ValueError("pos_edge_index and neg_edge_index must each have shape [2, E].")
    weights = [torch.full_like(index[0], sign, dtype=torch.float32) for index, sign in parts]
    return torch.cat([index for index, _ in parts], 1), torch.cat(weights)


# The attributes from which PyG counts nodes, besides those with "node" in their name.
_PYG_COUNTING_KEYS = ("x", "feat", "pos", "batch", "n_id")


def _pyg_weight(data: Any) -> Tensor | None:
    """`from_networkx` keeps NetworkX's names. Magnitudes may have their signs beside them."""

    def first(*names: str) -> Any:
        return next((data[name] for name in names if name in data), None)

    weight, sign = first("edge_weight", "edge_attr", "weight"), first("edge_sign", "sign")
    if weight is None or sign is None:
        return sign if weight is None else weight
    weight, sign = to_tensor(weight, "The weight"), to_tensor(sign, "The sign")
    if weight.numel() != sign.numel() or (weight < 0).any() or not (sign < 0).any():
        return weight
    return weight * sign.sign().view_as(weight)


def _require_no_lost_signs(data: Any, entries: Entries) -> None:
    if entries.weight is not None:
        return
    for name, values in data.to_dict().items():
        is_per_edge = isinstance(values, Tensor) and values.shape == entries.index.shape[1:]
        if is_per_edge and name not in ("x", "y") and (values < 0).any():
            raise ValueError(
                f"The Data has no weights, but {name!r} has a value for each edge, some negative. "
                f"If those are the signs, set data.edge_weight = data.{name}; else set it to ones."
            )


def from_pyg(data: Any, read_matrix: Callable[[Any], Entries]) -> Entries:
    def given(name: str) -> Any:
        return getattr(data, name, None)

    weight = _pyg_weight(data)
    has_signed_lists = given("pos_edge_index") is not None or given("neg_edge_index") is not None
    if has_signed_lists and (weight is None or given("edge_index") is None):
        entries = Entries(*from_signed_indices(given("pos_edge_index"), given("neg_edge_index")))
    elif given("edge_index") is not None:
        entries = Entries(data.edge_index, weight, declared_size(data.edge_index))
        _require_no_lost_signs(data, entries)
    elif given("adj_t") is not None:
        entries = read_matrix(data.adj_t).listed()
        # ToSparseTensor fills adj_t with ones, and sorts the other attributes to match it.
        if entries.weight is None or bool((entries.weight == 1).all()):
            entries.weight = weight
            _require_no_lost_signs(data, entries)
    else:
        raise ValueError("The Data has no edge_index, pos_edge_index, neg_edge_index or adj_t.")
    if any(name in _PYG_COUNTING_KEYS or "node" in name for name in data.to_dict()):
        entries.num_nodes = data.num_nodes
    elif entries.num_nodes is None and entries.index.numel():
        entries.num_nodes = int(entries.index.max()) + 1
    for name in ("x", "y", "batch", "names"):
        # In PyG, y may describe the whole graph, and a batch keeps a list of names for each graph.
        values = given(name)
        if isinstance(values, list) or getattr(values, "ndim", False):
            entries.per_node[name] = values if len(values) == entries.num_nodes else None
    return entries
