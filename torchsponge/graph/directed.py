"""Directed edges: their canonical form, and whether a list of entries has directions at all."""

import numpy as np
import torch
from torch import Tensor

from torchsponge.graph.tensors import require_finite
from torchsponge.support.checks import one_of

NO_DIRECTIONS = (
    "directed=True needs directions, but this graph has none, or they were merged. Pass the edges "
    "as they were first listed: as_graph and read_graph merge them unless they get directed=True "
    "too."
)
_SAMPLED_ENTRIES = 4096


def check_direction(directed: bool, symmetrize: str) -> None:
    one_of("directed", directed, (True, False))
    one_of("symmetrize", symmetrize, ("mean", "sum"))
    if directed and symmetrize == "sum":
        raise ValueError(
            'symmetrize="sum" merges the directions that directed=True keeps. Drop one of them.'
        )


def canonical_arcs(index: Tensor, weight: Tensor, num_nodes: int) -> tuple[Tensor, Tensor]:
    """Sort edges by source and then target, add up repeats, and drop self-loops and zeros."""
    size = max(num_nodes, 1)
    keys, places = (index[0] * size + index[1]).unique(return_inverse=True)
    weight = weight.new_zeros(len(keys)).index_add(0, places, weight)
    index = torch.stack([keys // size, keys % size])
    kept = (index[0] != index[1]) & (weight != 0)
    index, weight = index[:, kept], weight[kept]
    require_finite(index, weight)
    return index, weight


def is_mirrored(index: Tensor, weight: Tensor) -> bool:
    """Tell whether each edge is listed both ways alike, up to rounding."""
    size, weight = int(index.max()) + 1 if index.numel() else 0, weight.detach()
    # In a mirrored list each node sends as much as it receives. This spares most lists the sorts.
    surplus = weight.new_zeros(size, dtype=torch.float64)
    surplus.index_add_(0, index[0], weight.double()).index_add_(0, index[1], -weight.double())
    if surplus.abs().sum() > 1e-3 * weight.abs().sum():
        return False
    there, back = (canonical_arcs(ends, weight, size) for ends in (index, index.flip(0)))
    if not torch.equal(there[0], back[0]):
        return False
    return bool((there[1] - back[1]).abs().sum() <= 1e-5 * there[1].abs().sum())


def split_roles(index: Tensor) -> Tensor:
    """Make each node i two: 2i, which sends its edges, and 2i + 1, which receives them.

    A self-loop stays one, so that it is dropped as in any graph.
    """
    source, target = index
    return torch.stack([2 * source, 2 * target + (source != target)])


def one_way_share(index: Tensor, weight: Tensor, num_nodes: int) -> float:
    """Estimate the share of the joined pairs that are listed in one direction only.

    It is 0 if no edges run in a circle. That is how an undirected graph looks, when it lists each
    pair once in some order of its nodes.
    """
    # The sum of the two ends picks both directions of a pair, or neither. An odd step spares
    # numberings in which the ends' parities are tied.
    step = 2 * (len(weight) // (2 * _SAMPLED_ENTRIES)) + 1
    is_sampled = (index[0] + index[1]) % step == 0
    sample = canonical_arcs(index[:, is_sampled], weight[is_sampled].abs(), num_nodes)[0]
    pairs = len((sample.amin(0) * num_nodes + sample.amax(0)).unique())
    if sample.shape[1] > pairs:
        return 2 - sample.shape[1] / pairs
    return float(_has_circle(index[:, weight != 0].numpy(force=True), num_nodes))


def _has_circle(index: np.ndarray, num_nodes: int) -> bool:
    if (index[0] <= index[1]).all() or (index[0] >= index[1]).all():
        return False
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    arcs = csr_array((np.ones(index.shape[1]), tuple(index)), shape=(num_nodes, num_nodes))
    return connected_components(arcs, connection="strong")[0] < num_nodes
