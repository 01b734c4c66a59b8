"""Find the weights and signs among the attributes of a PyTorch Geometric `Data`."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.graph.columns import (
    IF_CODES,
    Choices,
    Column,
    column_of,
    could_hold_signs,
    find_weights,
    has_negative_number,
    is_named_as_sign,
    plainly_holds_signs,
    warn_of_no_signs,
)
from torchsponge.graph.tabular import IN_AS_GRAPH
from torchsponge.graph.tensors import to_tensor

# The attributes from which PyG counts nodes, besides those with "node" in their name.
COUNTING_KEYS = ("x", "feat", "pos", "batch", "n_id")
# Where weights are kept, the surest first. `from_networkx` keeps NetworkX's names.
WEIGHT_KEYS = ("edge_weight", "edge_attr", "weight")
_NODE_KEYS = (*COUNTING_KEYS, "names", "ptr")
# What a model learns to predict must not reach its input unasked.
_TARGET_KEYS = ("edge_label", "y")
_SPLIT_LABELS = (
    "edge_label belongs to edge_label_index, as after a split, and not to the graph's edges. If it "
    "holds their signs, copy them to data.edge_weight before the split."
)


def find_pyg_weight(data: Any, count: int, choices: Choices, seeks_signs: bool) -> Any:
    """The weights of `count` edges, as a tensor with its history, or None if there are none.

    If it `seeks_signs` and finds none, a message points to what may hold them.
    """
    stored = data.to_dict()
    key = next((name for name in WEIGHT_KEYS if name in stored), None)
    weight = None if key is None else to_tensor(stored.pop(key), "edge_weight")
    if "weight" in stored and choices.weight is None:
        stored["data.weight"] = stored.pop("weight")  # The name is needed for the weight in use.
    split_labels = _split_labels(stored, count, choices)
    others = [name for name in stored if _is_per_edge(name, stored[name], count)]
    if choices != Choices():
        return _by_the_rule(
            [_column(name, stored[name]) for name in others], stored, key, weight, count, choices
        )
    # Layers come here at every step, so the usual case makes no copy on the host.
    if weight is not None and (weight.numel() != count or (weight < 0).any()):
        return weight
    columns = [_column(name, stored[name]) for name in others if name not in _TARGET_KEYS]
    columns = columns if key else _without_targets(columns)
    found = _by_the_rule(columns, stored, key, weight, count, choices) if columns else weight
    if seeks_signs and (found is None or not (found < 0).any()):
        _point_to_labels(data, [_column(n, stored[n]) for n in others if n in _TARGET_KEYS], key)
        if split_labels is not None:
            _point_to_split_labels(split_labels, key)
        if weight is not None and not columns:
            _point_to_codes(data, weight, key)
    return found


def _split_labels(stored: dict[str, Any], count: int, choices: Choices) -> Any:
    """Take `edge_label` out of what is `stored`, if it belongs to other edges than the graph's."""
    labelled, own = stored.get("edge_label_index"), stored.get("edge_index")
    if labelled is None or "edge_label" not in stored:
        return None
    is_own = own is not None and labelled.shape == own.shape and bool((labelled == own).all())
    if is_own and len(stored["edge_label"]) == count:
        return None
    if "edge_label" in (choices.weight, choices.sign):
        raise ValueError(_SPLIT_LABELS)
    return stored.pop("edge_label")


def _point_to_split_labels(labels: Any, weight_key: str | None) -> None:
    """A split that adds non-edges gives them the label 0, and adds 1 to the others."""
    values = set(to_tensor(labels, "edge_label").unique().tolist())
    are_signed = min(values, default=0) < 0 or values == {0, 2}
    if weight_key is None and are_signed:
        raise ValueError(f"The Data has no weights. {_SPLIT_LABELS} Else set that to ones.")
    if are_signed or values == {0, 1, 2}:
        warn(f"The Data has no negative weight. {_SPLIT_LABELS}")


def _by_the_rule(
    columns: list[Column],
    stored: dict[str, Any],
    key: str | None,
    weight: Tensor | None,
    count: int,
    choices: Choices,
) -> Any:
    """The rule for the columns of a table, with the `weight` that stood under `key` among them."""
    if weight is not None and weight.numel() == count:
        # Whichever key it has, this column is the weight.
        name = str(key) if choices.weight is not None else "weight"
        columns, stored = [_column(name, weight), *columns], {**stored, name: weight}
    found = find_weights(columns, count, choices, where=IN_AS_GRAPH)
    values = found.weight and stored[str(found.weight.name)]
    if not isinstance(values, Tensor) or values.dtype == torch.bool:
        return found.values
    values = values.reshape(count)
    if found.signs is None:
        return values
    signs = torch.from_numpy(found.signs).to(values.device)
    return (values.abs() if (values < 0).any() else values) * signs


def _point_to_labels(data: Any, labels: list[Column], weight_key: str | None) -> None:
    for column in filter(could_hold_signs, labels):
        is_signed = has_negative_number(column)
        if column.name == "y" and len(column.cells) == data.num_nodes and not is_signed:
            continue  # The classes of nodes, which happen to be as many as the edges.
        options = f"sign={column.option}, negative={column.cells.min()}"
        message = (
            f"The Data has no negative weight, but {column.title} has a value for each edge. If "
            f"those are the signs, pass as_graph(data, "
            f"{f'weight={column.option}' if is_signed else options}), without the edges that are "
            "to be predicted."
        )
        if is_signed and weight_key is None and column.name == "edge_label":
            raise ValueError(f"{message} Else set data.edge_weight to ones.")
        warn(message)


def _point_to_codes(data: Any, weight: Tensor, key: str | None) -> None:
    if is_binary(weight):
        warn(
            "The Data's weights are 0 and 1, and 0 is no edge. If 0 means negative, pass "
            f"as_graph(data, negative={weight.min().item()})."
        )
    elif _holds_only(weight, 1, 2):
        warn(f"The Data's weights are 1 and 2. {IF_CODES}{IN_AS_GRAPH}")
    elif key == "edge_weight" and np.shape(data.edge_attr)[1:] > (1,):
        warn(
            "The Data has no negative weight, and edge_attr has several columns, which are not "
            "read. If one holds the signs, multiply data.edge_weight by them."
        )


def is_binary(weight: Tensor) -> bool:
    """Whether there are just zeros and ones, as in the labels of a classifier of signs."""
    return _holds_only(weight, 0, 1)


def _holds_only(weight: Tensor, low: int, high: int) -> bool:
    """Whether both values occur, and no other."""
    if weight.requires_grad or not weight.numel() or weight.min() != low:
        return False
    is_high = weight == high
    return bool(is_high.any() & (is_high | (weight == low)).all())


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
