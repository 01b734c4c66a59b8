"""Check a PyG `Data`'s lists of positive and negative edges against its `edge_index`.

PyG's splits and subgraphs change `edge_index` alone, and leave the lists as they were.
"""

from typing import Any

import torch
from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.graph.signed_lists import checked_list
from torchsponge.graph.tensors import to_tensor

_STALE = (
    "The Data's edge_index and its list for each sign no longer match, as after a split or a "
    "subgraph. {} Put the signs into data.edge_weight beforehand, or delete what is out of date."
)
_KEPT = "So only the edges that edge_index still holds are used."
_DOUBTED = "The lists are used, and may hold test edges or other nodes' numbers."

Sizes = tuple[Any, Any]


def reconciled(
    whole: Any, lists: tuple[Any, Any], sizes: Sizes, num_nodes: int | None
) -> tuple[tuple[Any, Any], Sizes]:
    """The two `lists` with their `sizes`, less the edges that were taken from the `whole`.

    That holds all edges, or the positive ones. The positive list may be None.
    """
    whole, negative = checked_list(whole), checked_list(lists[1])
    positive = whole if lists[0] is None else checked_list(lists[0])
    ends = torch.cat([whole, positive, negative], 1)
    size = int(ends.max()) + 1 if ends.numel() else 0
    if num_nodes is not None and ends.numel() > whole.numel() and size > num_nodes:
        raise ValueError(
            _STALE.format(f"There are {num_nodes:,} nodes, but an edge to {size - 1}.")
        )

    def among(edges: Tensor, others: Tensor) -> Tensor:
        return torch.isin(*(each.amin(0) * size + each.amax(0) for each in (edges, others)))

    held = [among(positive, whole), among(negative, whole)]
    if lists[0] is None:
        # A positive edge may run against a negative one, so only the same direction tells.
        listed = torch.isin(negative[0] * size + negative[1], whole[0] * size + whole[1])
        holds_negatives, is_part = bool(listed.any()), 2 * listed.sum() >= len(listed)
    else:
        is_positive = among(whole, positive) | (whole[0] == whole[1])
        holds_negatives, is_part = (
            not is_positive.all(),
            (is_positive | among(whole, negative)).all(),
        )
    if not holds_negatives:
        held[1] = torch.ones_like(held[1])
    is_whole = held[0].all() and held[1].all()
    if is_whole and (is_part or lists[0] is None):
        return lists, sizes
    warn(_STALE.format(_KEPT if is_part else _DOUBTED))
    if not is_part:
        return lists, sizes
    kept = None if lists[0] is None else positive[:, held[0]], negative[:, held[1]]
    return kept, (_part(sizes[0], held[0]), _part(sizes[1], held[1]))


def _part(sizes: Any, kept: Tensor) -> Any:
    """Magnitudes of another length are left for the reader to complain of."""
    fits = sizes is not None and len(sizes) == len(kept)
    return to_tensor(sizes, "A weight", kept.device)[kept] if fits else sizes
