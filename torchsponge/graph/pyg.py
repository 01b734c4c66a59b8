"""Find the edges, signs and number of nodes of a PyTorch Geometric `Data`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsponge.graph.columns.column import Choices, Column, column_of
from torchsponge.graph.columns.signs import (
    could_hold_signs,
    has_negative_number,
    is_named_as_sign,
    plainly_holds_signs,
)
from torchsponge.graph.columns.weights import find_weights, warn_of_no_signs
from torchsponge.graph.entries import Entries
from torchsponge.graph.tabular import IN_AS_GRAPH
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
# Where weights are kept, the surest first. `from_networkx` keeps NetworkX's names.
_WEIGHT_KEYS = ("edge_weight", "edge_attr", "weight")
_NODE_KEYS = (*_PYG_COUNTING_KEYS, "y", "names", "ptr")


def _pyg_weight(data: Any, count: int, choices: Choices) -> Any:
    """The weights of `count` edges, as a tensor with its history, or None if there are none."""
    stored = data.to_dict()
    key = next((name for name in _WEIGHT_KEYS if name in stored), None)
    weight = None if key is None else to_tensor(stored.pop(key), "edge_weight")
    if "weight" in stored and choices.weight is None:
        stored["data.weight"] = stored.pop("weight")  # The name is needed for the weight in use.
    others = [name for name in stored if _is_per_edge(name, stored[name], count)]
    is_asked = choices != Choices()
    if not is_asked:
        # edge_label is what a model learns to predict, so it must not reach the model's input.
        others = [name for name in others if key is None or name != "edge_label"]
        # Layers come here at every step, so the usual cases make no copy on the host.
        if not others or weight is not None and (weight.numel() != count or (weight < 0).any()):
            return weight
    columns = [_column(name, stored[name]) for name in others]
    if weight is not None and weight.numel() == count:
        # Whichever key it has, this column is the weight.
        name = str(key) if choices.weight is not None else "weight"
        columns.insert(0, _column(name, weight))
        stored[name] = weight
    if not is_asked and key is None:
        columns = _without_targets(columns)
        if not columns:
            return None
    found = find_weights(columns, count, choices, where=IN_AS_GRAPH)
    values = found.weight and stored[found.weight.name]
    if not isinstance(values, Tensor) or values.dtype == torch.bool:
        return found.values
    values = values.reshape(count)
    if found.signs is None:
        return values
    signs = torch.from_numpy(found.signs).to(values.device)
    return (values.abs() if (values < 0).any() else values) * signs


def _is_per_edge(name: str, values: Any, count: int) -> bool:
    if name in _NODE_KEYS or name.endswith(("mask", "index")) or "node" in name:
        return False
    if isinstance(values, list):
        return len(values) == count
    is_array = isinstance(values, np.ndarray) or getattr(values, "layout", None) == torch.strided
    return is_array and values.shape in ((count,), (count, 1))


def _column(name: str, values: Any) -> Column:
    if not isinstance(values, Tensor):
        return column_of(name, list(np.ravel(values)) if isinstance(values, np.ndarray) else values)
    flat = values.detach().reshape(-1)
    try:
        return Column(name, flat.numpy(force=True))
    except (RuntimeError, TypeError):  # NumPy can't share bfloat16, or a tensor under torch.func.
        return Column(name, np.array(flat.tolist()))


def _without_targets(columns: list[Column]) -> list[Column]:
    """Keep what may hold signs. Numbers under a name of the user's own may be training targets."""
    suspects = list(filter(could_hold_signs, columns))
    for column in suspects:
        if has_negative_number(column) and not is_named_as_sign(column):
            raise ValueError(
                f"The Data has no weights, but {column.title} has a value for each edge, some "
                f"negative. If those are the signs, set data.edge_weight = data.{column.name}; "
                "else set it to ones."
            )
    suspects = [column for column in suspects if column.name != "edge_label"]
    kept = [
        c for c in suspects if c.kind != "number" or is_named_as_sign(c) or plainly_holds_signs(c)
    ]
    if suspects and not kept:
        warn_of_no_signs(np.ones(1), None, suspects, IN_AS_GRAPH)
    return kept


def from_pyg(data: Any, read_matrix: Callable[[Any], Entries], choices: Choices) -> Entries:
    def given(name: str) -> Any:
        return getattr(data, name, None)

    choices.refuse("A Data", "source", "target")
    has_signed_lists = given("pos_edge_index") is not None or given("neg_edge_index") is not None
    has_weights = any(name in data for name in (*_WEIGHT_KEYS, "edge_sign", "sign"))
    if has_signed_lists and not (has_weights and given("edge_index") is not None):
        entries = Entries(*from_signed_indices(given("pos_edge_index"), given("neg_edge_index")))
    elif given("edge_index") is not None:
        weight = _pyg_weight(data, np.shape(data.edge_index)[-1], choices)
        entries = Entries(data.edge_index, weight, declared_size(data.edge_index))
    elif given("adj_t") is not None:
        entries = read_matrix(data.adj_t).listed()
        # ToSparseTensor fills adj_t with ones, and sorts the other attributes to match it.
        if entries.weight is None or bool((entries.weight == 1).all()):
            entries.weight = _pyg_weight(data, entries.index.shape[1], choices)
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
