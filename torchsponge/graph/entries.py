"""A graph as its container lists it."""

from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from torchsponge.graph.dense import canonical_matrix
from torchsponge.graph.directed import NO_DIRECTIONS, one_way_share
from torchsponge.graph.signed_graph import SignedGraph, graph_from_dense, weights_of
from torchsponge.graph.tensors import checked_edges
from torchsponge.option_types import Symmetrize

_SAMPLED_NODES = 64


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
    one_way: float = 0.0  # as in `SignedGraph`, if the directions have been merged already

    def listed(self) -> "Entries":
        if self.matrix is None:
            return self
        entries = list_entries(self.matrix)
        return replace(self, index=entries.index, weight=entries.weight, matrix=None)

    def transposed(self) -> "Entries":
        index = None if self.index is None else self.index.flip(0)
        matrix, source = (None if each is None else each.mT for each in (self.matrix, self.source))
        return replace(self, index=index, matrix=matrix, source=source)

    def directed(self) -> "Entries":
        """Return the entries as a list, and refuse them if their container has no directions."""
        if self.undirected:
            raise ValueError(NO_DIRECTIONS)
        return self.listed()

    def to_directed_graph(self) -> SignedGraph:
        arcs = self.directed()
        return SignedGraph(arcs.index, arcs.weight, self.num_nodes, directed=True, **self.per_node)

    def noting_direction(self, graph: SignedGraph) -> SignedGraph:
        """Record in the `graph` of these entries how many of its pairs had only one direction."""
        share = self.one_way
        if self.matrix is not None and not self.undirected:
            step = 1 + len(self.matrix) // _SAMPLED_NODES
            part = self.matrix.detach()[::step, ::step]
            return Entries(None, None, len(part), matrix=part).listed().noting_direction(graph)
        if not self.undirected:
            index, weight, size = checked_edges(self.index, self.weight, self.num_nodes)
            if weight.shape == weights_of(graph).shape:
                return graph  # Merging added no direction.
            share = one_way_share(index, weight.detach(), size)
        return graph._with(_one_way=share) if share else graph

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
