"""Graphs that come as a list of positive edges and a list of negative ones, or as two matrices."""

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
    lists = [None if each is None else checked_list(each) for each in (positive, negative)]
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


def from_two_signs(positive: Entries, negative: Entries) -> Entries:
    """SigNet's `(A_pos, A_neg)`. Nodes that both name are matched by name."""
    first, second = positive.listed(), negative.listed()
    ends, per_node = [checked_list(part.index) for part in (first, second)], first.per_node
    names, other_names = (part.per_node.get("names") for part in (first, second))
    if names is not None and other_names is not None:
        places = {name: place for place, name in enumerate(dict.fromkeys([*names, *other_names]))}
        ends[1] = ends[1].new_tensor([places[name] for name in other_names])[ends[1]]
        per_node = {"names": tuple(places)}
    elif first.num_nodes != second.num_nodes or first.per_node != second.per_node:
        raise ValueError("A_pos and A_neg must have the same nodes, in the same order.")
    plus, minus = (
        _magnitudes(part.weight, index.shape[1], index, "A weight")
        for part, index in zip((first, second), ends, strict=True)
    )
    if (plus < 0).any() or (minus < 0).any():
        raise ValueError(
            "In (A_pos, A_neg) both matrices hold magnitudes, but one has a negative entry. "
            "Pass abs(A_neg), or the single signed matrix."
        )
    index, size = torch.cat(ends, 1), len(per_node.get("names") or ()) or first.num_nodes
    if first.undirected and second.undirected:  # A pair that both hold gets the difference.
        return Entries(index.sort(0).values, torch.cat([plus, -minus]), size, per_node, True)
    return Entries(index, torch.cat([plus, -minus]), size, per_node)


def with_negative_list(index: Any, weight: Any, negative: Any) -> Edges:
    """`index` holds all edges, or all but the `negative` ones."""
    index, negative = checked_list(index), checked_list(negative)
    weight = _magnitudes(weight, index.shape[1], index, "edge_weight")
    if (is_negative := weight < 0).any():
        if not are_among(negative, index[:, is_negative]).all():
            warn(
                "neg_edge_index is left out, since the weights have signs of their own. If its "
                "edges belong to the graph, add them to edge_index with negative weights."
            )
        return index, weight
    further = negative[:, ~are_among(negative, index)]
    if further.numel() and (weight != 1).any():
        warn(
            "The edges of neg_edge_index count as -1, beside the weights of edge_index. Give their "
            "magnitudes as neg_edge_weight, or remove the list if it holds no edges of the graph."
        )
    signed = weight.where(~are_among(index, negative), -weight)
    return torch.cat([index, further], 1), torch.cat([signed, -signed.new_ones(further.shape[1])])


def are_among(edges: Tensor, others: Tensor) -> Tensor:
    """[E]: whether each of the `edges` [2, E] is one of the `others`, in the same direction."""
    return torch.isin((edges[0] << 32) + edges[1], (others[0] << 32) + others[1])


def checked_list(index: Any) -> Tensor:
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
