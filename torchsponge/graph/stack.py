"""A batch that comes as matrices [graphs, n, n], and stays so, as in PyG's dense layers.

It means what `canonical` says of a list of entries.
"""

import math
from typing import Any

import torch
from torch import Tensor

from torchsponge.graph.canonical import count_disagreements, mean_of_present
from torchsponge.graph.tensors import as_weights, require_finite, to_tensor


def without_channel(adj: Any) -> Any:
    """`to_dense_adj` ends matrices in an axis of length 1, if the weights were [E, 1]."""
    is_dense = isinstance(adj, Tensor) and adj.layout == torch.strided
    has_channel = is_dense and adj.ndim in (3, 4) and adj.shape[-1] == 1
    return adj[..., 0] if has_channel and 1 < adj.shape[-2] == adj.shape[-3] else adj


def checked_mask(mask: Any, matrices: Any) -> Tensor:
    """bool [graphs, n], or [n] for a single matrix."""
    is_dense = isinstance(matrices, Tensor) and matrices.layout == torch.strided
    if not (is_dense and matrices.ndim in (2, 3) and matrices.shape[-1] == matrices.shape[-2]):
        raise ValueError(
            "mask goes with a dense tensor [graphs, n, n] alone. For lists of edges, pass batch."
        )
    mask = to_tensor(mask, "mask").to(matrices.device)
    if mask.shape != matrices.shape[:-1]:
        raise ValueError(
            f"mask must have shape {list(matrices.shape[:-1])}, with one entry for each node, "
            f"not {list(mask.shape)}."
        )
    if mask.dtype != torch.bool and not ((mask == 0) | (mask == 1)).all():
        raise ValueError("mask must be true or 1 for a node, and false or 0 for padding.")
    return mask.bool()


def only_edges(matrices: Tensor, mask: Tensor | None) -> Tensor:
    """Zeros on the diagonal and the padding, whatever those held. No zero gets a gradient."""
    matrices = as_weights(matrices)
    is_edge = matrices.detach().bool()
    is_edge.diagonal(0, 1, 2).zero_()
    if mask is not None and not mask.all():
        is_edge &= mask[:, :, None] & mask[:, None]
    return matrices.where(is_edge, 0)


def merged_stack(matrices: Tensor, symmetrize: str) -> tuple[Tensor, int]:
    """One weight for each pair, and the number of pairs whose directions disagree."""
    upward, downward = matrices.detach(), matrices.detach().mT
    if not math.isfinite(upward.sum()):
        require_finite(*listed_stack(upward))
    if torch.equal(upward, downward):
        total = matrices + matrices.mT
        return (total if symmetrize == "sum" else total * 0.5), 0
    if symmetrize == "sum":
        merged, disagreements = matrices + matrices.mT, 0
    else:
        merged = mean_of_present(matrices, matrices.mT)
        typical = upward.abs().sum() / upward.count_nonzero()
        disagreements = int(count_disagreements(upward, downward, typical)) // 2
    return merged.where(merged.detach().bool(), 0), disagreements


def listed_stack(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """The entries' index [2, E] and weights [E]. Node i of graph g has the number g * n + i."""
    graph, row, col = matrices.detach().nonzero(as_tuple=True)
    return torch.stack([row, col]) + graph * matrices.shape[1], matrices[graph, row, col]


def graph_numbers(matrices: Tensor) -> Tensor:
    """[graphs * n]: each node's graph."""
    graphs, n = matrices.shape[:2]
    return torch.arange(graphs, device=matrices.device)[:, None].expand(-1, n).flatten()
