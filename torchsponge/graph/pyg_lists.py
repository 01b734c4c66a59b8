"""Check a PyG `Data`'s lists of positive and negative edges against its `edge_index`.

PyG's splits and subgraphs change `edge_index` alone, and leave the lists as they were.
"""

from typing import Any

import torch
from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.graph.signed_lists import are_among, checked_list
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
    listed = torch.cat([positive, negative], 1)
    if num_nodes is not None and listed.numel() and listed.max() >= num_nodes:
        cause = f"There are {num_nodes:,} nodes, but an edge to node {int(listed.max())}."
        raise ValueError(_STALE.format(cause))

    if lists[0] is None:
        # A positive edge may run against a negative one, so only the same direction tells.
        is_inside = are_among(negative, whole)
        holds_negatives = bool(is_inside.any())
        is_part = not holds_negatives or 2 * is_inside.sum() >= len(is_inside)
    else:
        pairs = whole[:, whole[0] != whole[1]]
        holds_negatives = not _are_pairs_of(pairs, positive).all()
        is_part = _are_pairs_of(pairs, listed).all()
    if is_part and _are_pairs_of(listed if holds_negatives else positive, whole).all():
        return lists, sizes
    if not is_part:
        if lists[0] is not None or not _are_pairs_of(negative, whole).all():
            warn(_STALE.format(_DOUBTED))
        return lists, sizes

    warn(_STALE.format(_KEPT))
    # An edge that is listed both ways stays only in the directions that are left.
    stands_for_reverse = are_among(listed.flip(0), whole) & ~are_among(listed.flip(0), listed)
    is_held = are_among(listed, whole) | stands_for_reverse
    plus, minus = is_held.split([positive.shape[1], negative.shape[1]])
    minus = minus | (not holds_negatives)
    kept = None if lists[0] is None else positive[:, plus], negative[:, minus]
    return kept, (_part(sizes[0], plus), _part(sizes[1], minus))


def without_negatives(whole: Any, sizes: Any, negative: Any) -> tuple[Tensor, Any]:
    """The positive edges with their `sizes`, of a `whole` that may hold `negative` ones too."""
    is_positive = ~are_among(checked_list(whole), checked_list(negative))
    return checked_list(whole)[:, is_positive], _part(sizes, is_positive)


def _are_pairs_of(edges: Tensor, others: Tensor) -> Tensor:
    """As `are_among`, in either direction."""
    return are_among(edges.sort(0).values, others.sort(0).values)


def _part(sizes: Any, kept: Tensor) -> Any:
    """Magnitudes of another length are left for the reader to complain of."""
    fits = sizes is not None and len(sizes) == len(kept)
    return to_tensor(sizes, "A weight", kept.device)[kept] if fits else sizes
