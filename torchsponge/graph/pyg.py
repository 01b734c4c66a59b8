"""Find the edges, signs and number of nodes of a PyTorch Geometric `Data`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.graph.columns.column import Choices, Column, column_of
from torchsponge.graph.columns.signs import (
    could_hold_signs,
    has_negative_number,
    is_named_as_sign,
    plainly_holds_signs,
)
from torchsponge.graph.columns.weights import find_weights, warn_of_no_signs
from torchsponge.graph.entries import Entries
from torchsponge.graph.signed_lists import join_lists, with_negative_list
from torchsponge.graph.tabular import IN_AS_GRAPH
from torchsponge.graph.tensors import declared_size, to_tensor

# The attributes from which PyG counts nodes, besides those with "node" in their name.
_PYG_COUNTING_KEYS = ("x", "feat", "pos", "batch", "n_id")
# Where weights are kept, the surest first. `from_networkx` keeps NetworkX's names.
_WEIGHT_KEYS = ("edge_weight", "edge_attr", "weight")
_NODE_KEYS = (*_PYG_COUNTING_KEYS, "names", "ptr")
# What a model learns to predict must not reach its input unasked.
_TARGET_KEYS = ("edge_label", "y")
# The names that PyG, and PyG Signed Directed, give to each sign's edges and to their weights.
_LIST_KEYS = (("pos_edge_index", "edge_index_p"), ("neg_edge_index", "edge_index_n"))
_SIZE_KEYS = (
    ("pos_edge_weight", "pos_edge_attr", "edge_weight_p"),
    ("neg_edge_weight", "neg_edge_attr", "edge_weight_n"),
)


def _pyg_weight(data: Any, count: int, choices: Choices, seeks_signs: bool = True) -> Any:
    """The weights of `count` edges, as a tensor with its history, or None if there are none."""
    stored = data.to_dict()
    key = next((name for name in _WEIGHT_KEYS if name in stored), None)
    weight = None if key is None else to_tensor(stored.pop(key), "edge_weight")
    if "weight" in stored and choices.weight is None:
        stored["data.weight"] = stored.pop("weight")  # The name is needed for the weight in use.
    others = [name for name in stored if _is_per_edge(name, stored[name], count)]
    is_asked = choices != Choices()
    if not is_asked:
        # Layers come here at every step, so the usual case makes no copy on the host.
        if weight is not None and (weight.numel() != count or (weight < 0).any()):
            return weight
        targets = [_column(name, stored[name]) for name in others if name in _TARGET_KEYS]
        others = [name for name in others if name not in _TARGET_KEYS]
        if not others:
            return _unsigned(data, weight, targets) if seeks_signs else weight
    columns = [_column(name, stored[name]) for name in others]
    if weight is not None and weight.numel() == count:
        # Whichever key it has, this column is the weight.
        name = str(key) if choices.weight is not None else "weight"
        columns.insert(0, _column(name, weight))
        stored[name] = weight
    if not is_asked and key is None and not (columns := _without_targets(columns)):
        return _unsigned(data, None, targets) if seeks_signs else None
    found = find_weights(columns, count, choices, where=IN_AS_GRAPH)
    if seeks_signs and not is_asked and not (found.values < 0).any():
        _unsigned(data, torch.ones(1), targets)
    values = found.weight and stored[found.weight.name]
    if not isinstance(values, Tensor) or values.dtype == torch.bool:
        return found.values
    values = values.reshape(count)
    if found.signs is None:
        return values
    signs = torch.from_numpy(found.signs).to(values.device)
    return (values.abs() if (values < 0).any() else values) * signs


def _unsigned(data: Any, weight: Tensor | None, targets: list[Column]) -> Tensor | None:
    """Return the `weight`, of which none is negative, and point to what may hold the signs."""
    for column in filter(could_hold_signs, targets):
        if (
            column.name == "y"
            and len(column.cells) == data.num_nodes
            and not has_negative_number(column)
        ):
            continue  # The classes of nodes, which happen to be as many as the edges.
        is_signed = has_negative_number(column)
        options = (
            f"weight={column.option}"
            if is_signed
            else f"sign={column.option}, negative={column.cells.min()}"
        )
        message = (
            f"The Data has no negative weight, but {column.title} has a value for each edge. If "
            f"those are the signs, pass as_graph(data, {options}), without the edges that are to "
            "be predicted."
        )
        if is_signed and weight is None and column.name == "edge_label":
            raise ValueError(f"{message} Else set data.edge_weight to ones.")
        warn(message)
    if weight is not None and is_binary(weight):
        warn(
            "The Data's weights are 0 and 1, and 0 is no edge. If 0 means negative, pass "
            f"as_graph(data, negative={weight.min().item()})."
        )
    elif (
        weight is not None
        and "edge_weight" in data
        and getattr(data.edge_attr, "ndim", 0) == 2
        and data.edge_attr.shape[1] > 1
    ):
        warn(
            "The Data has no negative weight, and edge_attr has several columns, which are not "
            "read. If one holds the signs, multiply data.edge_weight by them."
        )
    return weight


def is_binary(weight: Tensor) -> bool:
    """Whether there are just zeros and ones, as in the labels of a classifier of signs."""
    if weight.requires_grad or not weight.numel() or weight.min() != 0:
        return False
    return bool(weight.any() & ((weight == 0) | (weight == 1)).all())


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
    kept = [
        c for c in suspects if c.kind != "number" or is_named_as_sign(c) or plainly_holds_signs(c)
    ]
    if suspects and not kept:
        warn_of_no_signs(np.ones(1), None, suspects, IN_AS_GRAPH)
    return kept


def _edges(data: Any, read_matrix: Callable[[Any], Entries], choices: Choices) -> Entries:
    def given(*names: str) -> Any:
        return next((data[name] for name in names if name in data), None)

    positive, negative = (given(*names) for names in _LIST_KEYS)
    sizes = tuple(given(*names) for names in _SIZE_KEYS)
    has_sizes = any(each is not None for each in sizes)
    has_weights = given(*_WEIGHT_KEYS, "edge_sign", "sign") is not None or choices != Choices()
    whole = given("edge_index", "adj_t")
    if whole is None or not (positive is None or negative is None or has_weights):
        if positive is None and negative is None:
            raise ValueError("The Data has no edge_index, pos_edge_index, neg_edge_index or adj_t.")
        choices.refuse("A Data with a list for each sign")
        try:
            return Entries(
                *join_lists(positive, negative, sizes if has_sizes else given(*_WEIGHT_KEYS))
            )
        except ValueError as error:
            entries = Entries(*join_lists(positive, negative))
            warn(f"The Data's weights are left out, so its edges are +1 and -1. {error}")
            return entries
    if "edge_index" in data:
        entries = Entries(whole, None, declared_size(whole))
    else:
        entries = read_matrix(whole).listed()
    # ToSparseTensor fills adj_t with ones, and sorts the other attributes to match it.
    if entries.weight is None or bool((entries.weight == 1).all()):
        count = np.shape(entries.index)[-1]
        entries.weight = _pyg_weight(data, count, choices, seeks_signs=negative is None)
    if positive is None and negative is None:
        return entries
    is_signed = entries.weight is not None and bool((entries.weight < 0).any())
    if positive is None and sizes[1] is not None and not is_signed:
        entries.index, entries.weight = join_lists(
            entries.index, negative, (entries.weight, sizes[1])
        )
    elif negative is not None:
        index = entries.index if "edge_index" in data else entries.index.flip(0)
        entries.index, entries.weight = with_negative_list(index, entries.weight, negative)
    elif not is_signed:
        warn(
            "The Data has pos_edge_index beside its edge_index, but no negative edges. Set "
            "data.neg_edge_index too, or give data.edge_weight signs."
        )
    return entries


def from_pyg(data: Any, read_matrix: Callable[[Any], Entries], choices: Choices) -> Entries:
    choices.refuse("A Data", "source", "target")
    entries = _edges(data, read_matrix, choices)
    if any(name in _PYG_COUNTING_KEYS or "node" in name for name in data.to_dict()):
        entries.num_nodes = data.num_nodes
    elif entries.num_nodes is None and entries.index.numel():
        entries.num_nodes = int(entries.index.max()) + 1
    for name in ("x", "y", "batch", "names"):
        # In PyG, y may describe the whole graph, and a batch keeps a list of names for each graph.
        values: Any = getattr(data, name, None)
        if isinstance(values, list) or getattr(values, "ndim", False):
            entries.per_node[name] = values if len(values) == entries.num_nodes else None
    return entries
