"""A graph as its container lists it."""

from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from torchsponge.graph.dense import canonical_matrix
from torchsponge.graph.signed_graph import SignedGraph, graph_from_dense
from torchsponge.option_types import Symmetrize


@dataclass
class Entries:
    """A container's entries as it lists them, before they are checked and merged."""

    index: Any
    weight: Any
    num_nodes: int | None = None
    per_node: dict[str, Any] = field(default_factory=dict)
    # An undirected container lists a pair's whole weight, so it has no directions to add.
    undirected: bool = False
    # A large dense matrix stands here, in place of `index` and `weight`.
    matrix: Tensor | None = None
    # The nodes whose rows of NaN were cleared.
    voids: list[int] = field(default_factory=list)
    # What tells the weights' meaning: a dense input with its diagonal, and their column's name.
    source: Tensor | None = None
    title: str = ""
    conversion: Any = None  # a `meaning.Conversion`, if the weights have had one

    def listed(self) -> "Entries":
        if self.matrix is None:
            return self
        entries = list_entries(self.matrix)
        return replace(self, index=entries.index, weight=entries.weight, matrix=None)

    def to_graph(self, symmetrize: Symmetrize = "mean", *, may_share: bool = False) -> SignedGraph:
        graph = self._merged(symmetrize, may_share)
        # As a plain tuple, so that a pickle names no class of ours for it.
        return graph._with(_conversion=tuple(self.conversion)) if self.conversion else graph

    def _merged(self, symmetrize: Symmetrize, may_share: bool) -> SignedGraph:
        symmetrize = "mean" if self.undirected else symmetrize
        if self.matrix is None:
            return SignedGraph(
                self.index, self.weight, self.num_nodes, symmetrize=symmetrize, **self.per_node
            )
        matrix = self.matrix
        if not self.undirected:
            matrix = canonical_matrix(matrix, symmetrize, may_share=may_share)
        return graph_from_dense(matrix, self.per_node.get("names"))


def list_entries(matrix: Tensor) -> Entries:
    # The diagonal is no edge, whatever it holds.
    row, col = matrix.detach().ne(0).fill_diagonal_(False).nonzero(as_tuple=True)
    return Entries(torch.stack([row, col]), matrix[row, col], len(matrix))
