"""Find the edges, signs and number of nodes of a PyTorch Geometric `Data`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from torchsponge.diagnostics import warn
from torchsponge.graph.columns.column import Choices
from torchsponge.graph.entries import Entries
from torchsponge.graph.pyg_weights import COUNTING_KEYS, WEIGHT_KEYS, find_pyg_weight
from torchsponge.graph.signed_lists import from_lists, with_negative_list
from torchsponge.graph.tensors import declared_size, to_tensor

# The names that PyG, and PyG Signed Directed, give to each sign's edges and to their weights.
_LIST_KEYS = (("pos_edge_index", "edge_index_p"), ("neg_edge_index", "edge_index_n"))
_SIZE_KEYS = (
    ("pos_edge_weight", "pos_edge_attr", "edge_weight_p"),
    ("neg_edge_weight", "neg_edge_attr", "edge_weight_n"),
)


def _edges(data: Any, read_matrix: Callable[[Any], Entries], choices: Choices) -> Entries:
    def given(*names: str) -> Any:
        return next((data[name] for name in names if name in data), None)

    positive, negative = (given(*names) for names in _LIST_KEYS)
    sizes = tuple(given(*names) for names in _SIZE_KEYS)
    has_sizes = any(each is not None for each in sizes)
    has_weights = given(*WEIGHT_KEYS, "edge_sign", "sign") is not None or choices != Choices()
    whole = given("edge_index", "adj_t")
    if whole is None or not (positive is None or negative is None or has_weights):
        if positive is None and negative is None:
            raise ValueError("The Data has no edge_index, pos_edge_index, neg_edge_index or adj_t.")
        choices.refuse("A Data with a list for each sign")
        try:
            if not has_sizes:
                sizes = _positive_first(data, positive, negative, given(*WEIGHT_KEYS))
            return from_lists(positive, negative, sizes)
        except ValueError as error:
            entries = from_lists(positive, negative)
            warn(f"The Data's weights are left out, so its edges are +1 and -1. {error}")
            return entries
    if "edge_index" in data:
        entries = Entries(whole, None, declared_size(whole))
    else:
        entries = read_matrix(whole).listed()
    # ToSparseTensor fills adj_t with ones, and sorts the other attributes to match it.
    if entries.weight is None or bool((entries.weight == 1).all()):
        count = np.shape(entries.index)[-1]
        entries.weight = find_pyg_weight(data, count, choices, seeks_signs=negative is None)
    if positive is None and negative is None:
        return entries
    is_signed = entries.weight is not None and bool((entries.weight < 0).any())
    if positive is None and sizes[1] is not None and not is_signed:
        joined = from_lists(entries.index, negative, (entries.weight, sizes[1]))
        entries.index, entries.weight = joined.index, joined.weight
    elif negative is not None:
        index = entries.index if "edge_index" in data else entries.index.flip(0)
        entries.index, entries.weight = with_negative_list(index, entries.weight, negative)
    elif not is_signed:
        warn(
            "The Data has pos_edge_index beside its edge_index, but no negative edges. Set "
            "data.neg_edge_index too, or give data.edge_weight signs."
        )
    return entries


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
    if any(name in COUNTING_KEYS or "node" in name for name in data.to_dict()):
        entries.num_nodes = data.num_nodes
    elif entries.num_nodes is None and entries.index.numel():
        entries.num_nodes = int(entries.index.max()) + 1
    for name in ("x", "y", "batch", "names"):
        # In PyG, y may describe the whole graph, and a batch keeps a list of names for each graph.
        values: Any = getattr(data, name, None)
        if isinstance(values, list) or getattr(values, "ndim", False):
            entries.per_node[name] = values if len(values) == entries.num_nodes else None
    return entries
