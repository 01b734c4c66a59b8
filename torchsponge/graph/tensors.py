"""Check a user's edge arrays and turn them into tensors."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsponge.linalg import require_memory
from torchsponge.support.checks import whole_number
from torchsponge.support.containers import computed, is_instance

# Node numbers are held as int32 in sparse products.
_MOST_NODES = 2**31 - 1
_LEAST_BYTES_PER_NODE = 64


def to_tensor(values: Any, what: str, device: torch.device | None = None) -> Tensor:
    """A real tensor that shares memory with `values` where it can."""
    if isinstance(values, Tensor) and hasattr(values, "as_tensor"):
        values = values.as_tensor()  # PyG's EdgeIndex, which overrides many operations
    if not isinstance(values, Tensor):
        values = torch.from_numpy(_to_array(values, what))
        values = values if device is None else values.to(device)
    if values.is_complex():
        raise ValueError(f"{what} is complex. Pass real numbers.")
    return values


def _to_array(values: Any, what: str) -> np.ndarray:
    values = computed(values)
    if np.ma.is_masked(values):
        raise ValueError(f"{what} has masked entries. Use .filled(0) if they mean 'no edge'.")
    try:
        array = np.asarray(values)
        if array.dtype.kind in "USMm":
            raise TypeError(f"its entries are of type {array.dtype}")
        if array.dtype.kind == "O" or array.dtype == np.longdouble:
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must be a rectangular array of numbers: {error}") from error
    if array.dtype.kind == "u":
        array = array.astype(np.int64)
    return np.require(array, array.dtype.newbyteorder("="), ["C", "W"])


def declared_size(*lists: Any) -> int | None:
    """The number of nodes that PyG's `EdgeIndex` may carry."""
    sized = [index for index in lists if is_instance(index, "torch_geometric", "EdgeIndex")]
    sizes = [size for index in sized for size in index.sparse_size() if size is not None]
    return max(sizes) if sizes else None


def as_weights(values: Tensor) -> Tensor:
    """Keep float64; promote integers and half precision to float32."""
    return values if values.dtype == torch.float64 else values.float()


def require_finite(
    edge_index: Tensor, edge_weight: Tensor, *, counted: bool = True, names: Any = None
) -> None:
    """Without `counted`, these are only some of the graph's entries."""
    weight = edge_weight.detach()
    if weight.sum().isfinite() or not len(bad := (~weight.isfinite()).nonzero()):
        return
    ends = edge_index[:, bad[0, 0]].tolist()
    source, target = ends if names is None else (repr(names[end]) for end in ends)
    raise ValueError(
        f"{len(bad) if counted else 'Some'} edge weight(s) are NaN or infinite, the first between "
        f"nodes {source} and {target} ({weight[bad[0, 0]].item()}). Replace them; 0 means no edge."
    )


def as_indices(values: Any, what: str, device: torch.device | None = None) -> Tensor:
    tensor = to_tensor(values, what, device)
    if tensor.is_floating_point() and not (tensor.frac() == 0).all():
        raise ValueError(f"{what} must hold whole numbers.")
    return tensor.long()


def checked_edges(
    edge_index: Any, edge_weight: Any, num_nodes: int | None
) -> tuple[Tensor, Tensor, int]:
    """Return int64 `edge_index` [2, E], finite `edge_weight` [E] and the number of nodes."""
    given = [item.device for item in (edge_index, edge_weight) if isinstance(item, Tensor)]
    if len(set(given)) > 1:
        raise ValueError(
            f"edge_index is on {given[0]} but edge_weight is on {given[1]}. Move one with .to()."
        )
    index = as_indices(edge_index, "edge_index", given[0] if given else None)
    if index.ndim != 2 or len(index) != 2:
        raise ValueError(
            f"edge_index must have shape [2, E], not {list(index.shape)}. "
            "Transpose it if each row is an edge."
        )
    if edge_weight is None:
        edge_weight = torch.ones_like(index[0], dtype=torch.float32)
    weight = as_weights(to_tensor(edge_weight, "edge_weight", index.device))
    if weight.shape not in (index.shape[1:], (index.shape[1], 1)):
        raise ValueError(
            f"edge_weight must hold one number for each of the {index.shape[1]} edges, "
            f"but has shape {list(weight.shape)}."
        )
    weight = weight.squeeze(1) if weight.ndim == 2 else weight
    if not weight.detach().sum().isfinite():
        # A self-loop is dropped whatever it holds, as the diagonal of a dense matrix is.
        weight = weight.masked_fill(index[0] == index[1], 0)
        require_finite(index, weight)
    return (
        index,
        weight,
        _count_nodes(index, declared_size(edge_index) if num_nodes is None else num_nodes),
    )


def _count_nodes(index: Tensor, num_nodes: int | None) -> int:
    low, high = torch.stack(index.aminmax()).tolist() if index.numel() else (0, -1)
    if isinstance(num_nodes, Tensor) and num_nodes.numel() == 1:
        num_nodes = int(num_nodes)
    count = high + 1 if num_nodes is None else whole_number("num_nodes", num_nodes, least=0)
    if low < 0 or high >= count:
        raise ValueError(
            f"Node index {low if low < 0 else high} is out of range for {count} nodes. "
            "Number the nodes from 0, and make num_nodes larger than every index."
        )
    require_nodes_fit(count, index.device)
    return count


def require_nodes_fit(count: int, device: torch.device | str) -> None:
    remedy = "If the indices are ids, renumber them from 0 and pass the ids as names."
    require_memory(count * _LEAST_BYTES_PER_NODE, device, f"A graph of {count:,} nodes", remedy)
    if count > _MOST_NODES:
        raise ValueError(f"A graph can have at most {_MOST_NODES:,} nodes, not {count:,}. {remedy}")
