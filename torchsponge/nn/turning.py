"""Notice that a block's plain columns have turned, though its graph is nearly the same.

Random graphs of one model have the same geometry and other columns too, so only the edges can tell
a changed graph from an unrelated one.
"""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import torch
from torch import Tensor

from torchsponge.nn.inputs import LayerInput
from torchsponge.spectral import Grouping, in_frames

# What later layers read of the rows, if it is known that they read single columns.
Watch = Literal["columns", "magnitudes"] | None
TURNED = (
    "The graph is nearly the same as in an earlier call, but the embedding's columns have turned, "
    "so later layers now read them wrongly. Build the block with steady=True, and train it again."
)
# The share of the rows' sum of squares that a rotation must put right. That is about 18 degrees.
TURN = 0.1
_SAMPLED_ENTRIES = 1000
# Two graphs are nearly the same if their weights' cosine is this far on the way from chance to 1,
# and by so many standard errors. Noiseless dense graphs agree by chance, hence the last limit.
_WAY_TO_SAME, _STANDARD_ERRORS, _ALWAYS_SAME = 0.6, 4, 0.94
_ROW = 2**32


@dataclass(frozen=True)
class Sighting:
    """What is kept of one call: its rows, and the edges of its first nodes."""

    rows: Tensor
    pairs: np.ndarray  # sorted; the nodes i < j are written as i * _ROW + j
    weights: np.ndarray
    first_nodes: int

    @classmethod
    def of(cls, given: LayerInput, rows: Tensor) -> Self:
        first_nodes = 2 + _SAMPLED_ENTRIES * given.num_nodes // max(given.weight.numel(), 1)
        ends, weights = (part.cpu().numpy() for part in _edges_of_first(given, first_nodes))
        pairs, places = np.unique(ends.min(0) * _ROW + ends.max(0), return_inverse=True)
        return cls(rows.detach().clone(), pairs, np.bincount(places, weights), first_nodes)

    def has_turned_from(self, earlier: Self, grouping: Grouping, ignores_signs: bool) -> bool:
        if self.rows.shape[1] != earlier.rows.shape[1]:
            return False
        rows, shared = self.rows, min(len(self.rows), len(earlier.rows))
        before = torch.zeros_like(rows)
        before[:shared] = earlier.rows[:shared].to(rows)

        def distance(now: Tensor) -> float:
            change = now.abs() - before.abs() if ignores_signs else now - before
            return float(change[:shared].square().sum())

        least = TURN * float(rows[:shared].square().sum())
        moved = distance(rows)
        if moved <= least or not self._has_graph_of(earlier):
            return False
        return moved - distance(in_frames(rows, grouping, grouping.split(before))) > least

    def _has_graph_of(self, other: Self) -> bool:
        first_nodes = min(self.first_nodes, other.first_nodes)
        nodes = min(len(self.rows), len(other.rows))
        pairs, weights = self._among(first_nodes, nodes)
        other_pairs, other_weights = other._among(first_nodes, nodes)

        def cosine(shift: int) -> float:
            _, here, there = np.intersect1d(pairs + shift, other_pairs, True, return_indices=True)
            return float(weights[here] @ other_weights[there])

        # Against the next node's edges, a graph agrees about as well as with an unrelated one.
        chance = max(cosine(_ROW), 0)
        noise = _STANDARD_ERRORS / max(len(pairs), 1) ** 0.5
        return cosine(0) > min(chance + max(_WAY_TO_SAME * (1 - chance), noise), _ALWAYS_SAME)

    def _among(self, first_nodes: int, nodes: int) -> tuple[np.ndarray, np.ndarray]:
        """The pairs that both calls could have sampled, with weights of length 1."""
        lower, upper = np.divmod(self.pairs, _ROW)
        kept = (lower < first_nodes) & (lower < upper) & (upper < nodes)
        weights = self.weights[kept]
        return self.pairs[kept], weights / (np.linalg.norm(weights) or 1)


def _edges_of_first(given: LayerInput, count: int) -> tuple[Tensor, Tensor]:
    """The index [2, e] and weights [e] of the entries that touch the first `count` nodes."""
    weight = given.weight.detach()
    if weight.ndim == 1:
        places = (torch.minimum(*given.index) < count).nonzero()[:, 0]
        return given.index[:, places], weight[places]
    size, first_rows = weight.shape[-1], weight.flatten(0, -2)[:count]
    row, column = first_rows.nonzero(as_tuple=True)
    return torch.stack([row, column + row // size * size]), first_rows[row, column]
