"""Graphs that come as a list of positive edges and a list of negative ones, as in PyG."""

from typing import Any

import torch
from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.graph.entries import Entries
from torchsponge.graph.tensors import as_indices, as_weights, declared_size, to_tensor

Edges = tuple[Tensor, Tensor]


def from_lists(positive: Any, negative: Any, sizes: Any = None) -> Entries:
    """One signed list from [2, E⁺] and [2, E⁻], of which one may be None.

    `sizes` holds the magnitudes: [E⁺ + E⁻] with the positive edges first, or one for each list.
    """
    lists = [None if each is None else _checked(each) for each in (positive, negative)]
    given = [index for index in lists if index is not None]
    counts = [0 if index is None else index.shape[1] for index in lists]
    index = torch.cat(given, 1)
    if not isinstance(sizes, tuple):
        whole = _magnitudes(sizes, sum(counts), index, "edge_weight")
        sizes = whole.split(counts)
    plus, minus = (
        _magnitudes(each, count, index, f"The weight of the {kind} edges")
        for each, count, kind in zip(sizes, counts, ("positive", "negative"), strict=True)
    )
    # The negative edges' weights may be given with their sign, or without.
    has_sign = bool((minus < 0).any())
    if (plus < 0).any() or (has_sign and (minus > 0).any()):
        raise ValueError(
            "The weights' signs contradict the lists of positive and negative edges. Pass "
            "magnitudes, the positive edges' first; or one edge_index with signed weights."
        )
    weight = torch.cat([plus, minus if has_sign else -minus])
    return Entries(index, weight, declared_size(positive, negative))


def with_negative_list(index: Any, weight: Any, negative: Any) -> Edges:
    """`index` holds all edges, or all but the `negative` ones."""
    index, negative = _checked(index), _checked(negative)
    weight = _magnitudes(weight, index.shape[1], index, "edge_weight")
    both = torch.cat([index, negative], 1)
    keys = both[0] * (both.max() + 1 if both.numel() else 1) + both[1]
    own, listed = keys.split([index.shape[1], negative.shape[1]])
    if (is_negative := weight < 0).any():
        if not torch.isin(listed, own[is_negative]).all():
            warn(
                "neg_edge_index is left out, since the weights have signs of their own. If its "
                "edges belong to the graph, add them to edge_index with negative weights."
            )
        return index, weight
    further = negative[:, ~torch.isin(listed, own)]
    if further.numel() and (weight != 1).any():
        warn(
            "The edges of neg_edge_index count as -1, beside the weights of edge_index. Give their "
            "magnitudes as neg_edge_weight, or remove the list if it holds no edges of the graph."
        )
    signed = weight.where(~torch.isin(own, listed), -weight)
    return torch.cat([index, further], 1), torch.cat([signed, -signed.new_ones(further.shape[1])])


def _checked(index: Any) -> Tensor:
    index = as_indices(index, "An edge index")
    if index.ndim != 2 or len(index) != 2:
        raise ValueError(f"Each list of edges must have shape [2, E], not {list(index.shape)}.")
    return index


def _magnitudes(values: Any, count: int, index: Tensor, what: str) -> Tensor:
    if values is None:
        return index.new_ones(count, dtype=torch.float32)
    values = as_weights(to_tensor(values, what, index.device))
    if values.shape not in ((count,), (count, 1)):
        raise ValueError(
            f"{what} must hold one number for each of the {count} edges, "
            f"but has shape {list(values.shape)}."
        )
    return values.reshape(count)
