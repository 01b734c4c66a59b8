"""Put a layer's rows into a frame: that of the nodes' ids, or the user's own."""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsponge.diagnostics import warn
from torchsponge.graph import as_indices, to_tensor
from torchsponge.linalg import refuse_tangents
from torchsponge.nn.inputs import LayerInput
from torchsponge.spectral import COLUMNS_PER_VECTOR, Grouping, in_frames, steady_frame


def steady_rows(rows: Tensor, grouping: Grouping, ids: Tensor, roles: int) -> Tensor:
    """Turn `rows` [roles n, dim] into the frame of the nodes' `ids` [n], as [n, roles 8 dim].

    In a directed graph, a node has the id 2 id as a source, and 2 id + 1 as a target. Trained
    models depend on that.
    """
    dim = rows.shape[1]
    if grouping.groups:
        ids = (ids[:, None] * roles + torch.arange(roles, device=ids.device)).flatten()
        frames = [steady_frame(part, dim) for part in grouping.split(ids)]
        rows = in_frames(rows, grouping, frames)
    else:
        rows = rows.repeat(1, COLUMNS_PER_VECTOR)
    return rows.reshape(-1, roles * COLUMNS_PER_VECTOR * dim)


def aligned_rows(rows: Tensor, grouping: Grouping, frame: Tensor, roles: int) -> Tensor:
    """Turn each node's joined `rows` [roles n, dim] into the user's `frame` [n, m], as [n, m]."""
    if not grouping.groups:
        return rows[::roles, :1] + frame[:0].sum(0).to(rows.dtype)  # Zeros, with both histories.
    if roles == 1:
        frames = [_in_units_of_largest(part) for part in grouping.split(frame)]
        return in_frames(rows, grouping, frames)
    # A joined row is the sum of [source, 0] and [0, target], which one rotation turns alike.
    source, target, dim = rows[::2], rows[1::2], rows.shape[1]
    halves = torch.stack([pad(source, (0, dim)), pad(target, (dim, 0))], 1).flatten(0, 1)
    turned = aligned_rows(halves, grouping, frame.repeat_interleave(2, 0), 1)
    return turned[::2] + turned[1::2]


def _in_units_of_largest(frame: Tensor) -> Tensor:
    """The result ignores the frame's scale, and its squares must not overflow."""
    largest = frame.detach().abs().amax((1, 2), keepdim=True)
    low, high = torch.stack(largest.aminmax()).tolist()
    if not high < torch.inf:
        raise ValueError(
            "align_to is NaN or infinite for a node with edges. Give such a node a row of zeros."
        )
    if low == 0:
        warn(
            "align_to is zero for all nodes with edges in a graph, so that graph's rows are zero. "
            "Pass a frame that says something of them, or use steady=True in its place."
        )
    return frame / largest.where(largest > 0, 1)


def checked_frame(align_to: Any, given: LayerInput) -> Tensor:
    """The argument `align_to`, as floats [n, m]."""
    refuse_tangents(align_to)
    frame = to_tensor(align_to, "align_to").to(given.weight.device)
    if frame.layout != torch.strided:
        frame = frame.to_dense()
    if frame.ndim < 2 or not frame.shape[-1] or not _fits(frame.shape[:-1], given):
        sizes = ", ".join(map(str, _node_shape(given)))
        raise ValueError(
            f"align_to needs a row for each node, as [{sizes}, m], but has shape "
            f"{list(frame.shape)}. For a subgraph, index it by the sampled nodes."
        )
    frame = frame.to(torch.promote_types(frame.dtype, given.weight.dtype))
    return _for_all_graphs(frame.flatten(0, -2), given)


def checked_ids(node_ids: Any, given: LayerInput) -> Tensor:
    """The argument `node_ids` as int64 [n]. By default, each node's position in its own graph."""
    if node_ids is None:
        return _positions(given)
    ids = to_tensor(node_ids, "node_ids").to(given.weight.device)
    if not _fits(ids.shape, given):
        raise ValueError(
            f"node_ids needs one number for each node, as {_node_shape(given)}, but has shape "
            f"{list(ids.shape)}. For a subgraph, pass the ids of the sampled nodes."
        )
    ids = _for_all_graphs(ids.flatten(), given)
    if given.mask is not None:
        ids = ids.masked_fill(~given.mask.flatten(), 0)
    if ids.is_floating_point() and (ids.abs() > 2 / torch.finfo(ids.dtype).eps).any():
        raise ValueError(f"node_ids are too large for {ids.dtype} to hold. Pass them as int64.")
    ids = as_indices(ids, "node_ids")
    _require_distinct(ids, given)
    return ids


def _node_shape(given: LayerInput) -> list[int]:
    return [given.num_nodes] if given.mask is None else list(given.mask.shape)


def _fits(shape: torch.Size, given: LayerInput) -> bool:
    """A dense batch also takes one entry for each row of a matrix, which all graphs share."""
    return shape in ((given.num_nodes,), given.stack_shape, given.stack_shape[1:]) and bool(shape)


def _for_all_graphs(values: Tensor, given: LayerInput) -> Tensor:
    is_shared = len(values) != given.num_nodes
    return torch.cat([values] * given.stack_shape[0]) if is_shared else values


def _positions(given: LayerInput) -> Tensor:
    """Padding does not count, so that a graph gives the same in any batch and alone."""
    if given.mask is not None:
        return given.mask.cumsum(-1).flatten() - 1
    nodes = torch.arange(given.num_nodes, device=given.weight.device)
    if given.batch is None:
        return nodes
    graph_of, order = given.batch.sort(stable=True)
    return nodes.index_copy(0, order, nodes - torch.searchsorted(graph_of, graph_of))


def _require_distinct(ids: Tensor, given: LayerInput) -> None:
    graph_of = torch.zeros_like(ids) if given.batch is None else given.batch
    if given.mask is not None:
        ids, graph_of = ids[given.mask.flatten()], graph_of[given.mask.flatten()]
    ids, by_id = ids.sort(stable=True)
    graph_of, by_graph = graph_of[by_id].sort(stable=True)
    ids = ids[by_graph]
    repeated = ids[1:][(ids.diff() == 0) & (graph_of.diff() == 0)]
    if len(repeated):
        raise ValueError(
            f"node_ids gives several nodes of one graph the id {int(repeated[0])}. Give each its "
            "own, or pass batch if these are several graphs. For features or labels, use align_to."
        )
