"""Find the edges, signs and number of nodes of a PyTorch Geometric `Data`."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.graph.columns import Choices
from torchsponge.graph.entries import Entries
from torchsponge.graph.pyg_lists import reconciled, without_negatives
from torchsponge.graph.pyg_weights import COUNTING_KEYS, WEIGHT_KEYS, find_pyg_weight
from torchsponge.graph.signed_graph import count_graphs
from torchsponge.graph.signed_lists import from_lists, with_negative_list
from torchsponge.graph.tensors import declared_size, to_tensor

# The names that PyG, and PyG Signed Directed, give to each sign's edges and to their weights.
_LIST_KEYS = (("pos_edge_index", "edge_index_p"), ("neg_edge_index", "edge_index_n"))
_SIZE_KEYS = (
    ("pos_edge_weight", "pos_edge_attr", "edge_weight_p"),
    ("neg_edge_weight", "neg_edge_attr", "edge_weight_n"),
)
_WHOLE_KEYS = ("edge_index", "adj_t", "adj")


def _first_of(data: Any, *names: str) -> Any:
    return next((data[name] for name in names if name in data), None)


def _edges(data: Any, read_matrix: Callable[[Any], Entries], choices: Choices) -> Entries:
    positive, negative = (_first_of(data, *names) for names in _LIST_KEYS)
    sizes = _first_of(data, *_SIZE_KEYS[0]), _first_of(data, *_SIZE_KEYS[1])
    key = next((name for name in _WHOLE_KEYS if name in data), None)
    if key is None:
        return _from_lists_alone(data, positive, negative, sizes, choices)
    if key == "edge_index":
        entries = Entries(data[key], None, declared_size(data[key]))
    else:
        entries = read_matrix(data[key]).listed()
    if key == "adj_t":
        entries = entries.transposed()
    index = entries.index

    has_weights = _first_of(data, *WEIGHT_KEYS, "edge_sign", "sign") is not None
    lists_suffice = (
        not (positive is None or negative is None or has_weights) and choices == Choices()
    )
    # ToSparseTensor fills adj_t with ones, and sorts the other attributes to match it.
    if not lists_suffice and (entries.weight is None or bool((entries.weight == 1).all())):
        count = np.shape(entries.index)[-1]
        entries.weight = find_pyg_weight(data, count, choices, seeks_signs=negative is None)
    is_signed = entries.weight is not None and bool((entries.weight < 0).any())
    if negative is None:
        if positive is not None and not is_signed:
            warn(
                "The Data has pos_edge_index beside its edge_index, but no negative edges. Set "
                "data.neg_edge_index too, or give data.edge_weight signs."
            )
        return entries

    if lists_suffice or not is_signed:
        lists, sizes = reconciled(index, (positive, negative), sizes, _stated_size(data))
        positive, negative = lists
    if lists_suffice:
        return _from_lists_alone(data, positive, negative, sizes, choices)
    if positive is None and sizes[1] is not None and not is_signed:
        positive, own_sizes = without_negatives(index, entries.weight, negative)
        joined = from_lists(positive, negative, (own_sizes, sizes[1]))
        entries.index, entries.weight = joined.index, joined.weight
    else:
        entries.index, entries.weight = with_negative_list(index, entries.weight, negative)
    return entries


def _from_lists_alone(
    data: Any, positive: Any, negative: Any, sizes: Any, choices: Choices
) -> Entries:
    if positive is None and negative is None:
        raise ValueError(
            "The Data has no edge_index, pos_edge_index, neg_edge_index, adj_t or adj."
        )
    choices.refuse("A Data with a list for each sign")
    try:
        if sizes[0] is sizes[1] is None:
            sizes = _positive_first(data, positive, negative, _first_of(data, *WEIGHT_KEYS))
        return from_lists(positive, negative, sizes)
    except ValueError as error:
        entries = from_lists(positive, negative)
        warn(f"The Data's weights are left out, so its edges are +1 and -1. {error}")
        return entries


def _stated_size(data: Any) -> int | None:
    is_stated = any(name in COUNTING_KEYS or "node" in name for name in data.to_dict())
    return data.num_nodes if is_stated else None


def _positive_first(data: Any, positive: Any, negative: Any, weight: Any) -> Any:
    """A `Batch` holds the weights graph by graph, with each graph's positive edges first."""
    if weight is None or positive is None or negative is None or "ptr" not in data:
        return weight
    sources = torch.cat([to_tensor(index, "An edge index")[0] for index in (positive, negative)])
    if len(weight) != len(sources):
        return weight
    return weight[data.batch[sources].argsort(stable=True).argsort()]


def from_pyg(data: Any, read_matrix: Callable[[Any], Entries], choices: Choices) -> Entries:
    choices.refuse("A Data", "source", "target")
    entries = _edges(data, read_matrix, choices)
    if "batch" in entries.per_node:  # A stack of matrices, as from a DenseDataLoader.
        return entries
    if (size := _stated_size(data)) is not None:
        entries.num_nodes = size
    elif entries.num_nodes is None and entries.index.numel():
        entries.num_nodes = int(entries.index.max()) + 1
    for name in ("batch", "x", "y", "names"):
        values: Any = getattr(data, name, None)
        lengths = [entries.num_nodes]
        if name == "y" and isinstance(values, Real | Tensor):  # It may describe each graph.
            lengths.append(count_graphs(entries.per_node.get("batch")))
            values = torch.atleast_1d(to_tensor(values, "y"))
        # A batch keeps a list of names for each graph.
        if isinstance(values, list) or getattr(values, "ndim", False):
            entries.per_node[name] = values if len(values) in lengths else None
    return entries
