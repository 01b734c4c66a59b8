"""The graph that the route sees: must-links are contracted, and cannot-links are negative edges."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torchsponge.algorithms import Edges, renumbered, totals
from torchsponge.cluster.constraints.given import Constraints
from torchsponge.graph import SignedGraph, as_graph, dense_of, matrix_of, weights_of
from torchsponge.support.labels import UNKNOWN, count_of


@dataclass(frozen=True)
class Merged:
    """A graph with its constraints worked into the nodes and the weights."""

    graph: SignedGraph
    nodes: Tensor  # [n]: the node of `graph` that stands for each of the user's

    @classmethod
    def of(cls, graph: SignedGraph, constraints: Constraints) -> "Merged":
        nodes = _with_edges(graph, constraints.units)
        sources = None
        if constraints.sources is not None:
            sources = constraints.sources.merged(nodes).places
        merge = _merged_edges if dense_of(graph) is None else _merged_matrix
        return cls(merge(graph, nodes, nodes[constraints.cannot_link], sources), nodes)

    def rows(self, per_node: Tensor | None) -> Tensor | None:
        """Average the rows of `per_node` [n, m] over the nodes that were merged."""
        if per_node is None:
            return None
        sums = per_node.new_zeros(self.graph.num_nodes, per_node.shape[1])
        return sums.index_add_(0, self.nodes, per_node) / self.nodes.bincount()[:, None]


def _with_edges(graph: SignedGraph, units: Tensor) -> Tensor:
    """Leave unmerged a unit that holds all its own edges, or it would be a node without any."""
    if count_of(units) == len(units):
        return units
    matrix, nodes = matrix_of(graph), torch.arange(len(units), device=units.device)
    inside = matrix.within(units[None]).without_below(matrix.values.new_zeros(1)).counts[0]
    is_closed = totals(matrix.counts[0] - inside, units, len(units)) == 0
    stays = is_closed[units] & (matrix.counts[0] > 0)
    return renumbered(units.where(~stays, nodes + len(units)))[0]


def _forbidding(friendship: Tensor, other: Tensor, usual: Tensor) -> Tensor:
    """Return a weight that costs a node more than all its friends give, so no search takes it."""
    return -2 * friendship.minimum(other).maximum(usual)


def _merged_edges(
    graph: SignedGraph, nodes: Tensor, cannot_link: Tensor, sources: Tensor | None
) -> SignedGraph:
    size, (ends, weight) = count_of(nodes), matrix_of(graph).edges()
    edges = Edges(graph.num_nodes, ends[0], ends[1], weight.detach().double()).contracted(
        nodes, size
    )
    friendship = edges.node_sums(edges.weight.relu())
    parted = cannot_link
    if sources is not None:
        first, second = edges.at_ends(sources)
        rivals = edges.where((first == second) & (first != UNKNOWN))
        parted = torch.cat([parted, torch.stack([rivals.first, rivals.second])], 1)
    keys = (parted.amin(0) * size + parted.amax(0)).unique()
    kept = edges.where(~torch.isin(edges.first * size + edges.second, keys))
    parted = torch.stack([keys // size, keys % size])
    index = torch.cat([torch.stack([kept.first, kept.second]), parted], 1)
    usual = weight.detach().abs().mean()
    forbidding = _forbidding(friendship[parted[0]], friendship[parted[1]], usual)
    return SignedGraph(index, torch.cat([kept.weight, forbidding]).to(weight.dtype), size)


def _merged_matrix(
    graph: SignedGraph, nodes: Tensor, cannot_link: Tensor, sources: Tensor | None
) -> SignedGraph:
    size, weights = count_of(nodes), weights_of(graph).detach()
    rows = weights.new_zeros(size, len(nodes)).index_add_(0, nodes, weights)
    matrix = weights.new_zeros(size, size).index_add_(1, nodes, rows).triu_(1)
    matrix = matrix + matrix.T
    is_parted = torch.zeros_like(matrix, dtype=torch.bool)
    if sources is not None:
        is_parted = (sources[:, None] == sources) & (sources != UNKNOWN)
    is_parted[cannot_link[0], cannot_link[1]] = is_parted[cannot_link[1], cannot_link[0]] = True
    first, second = is_parted.fill_diagonal_(False).nonzero(as_tuple=True)
    friendship = matrix.relu().sum(1)
    matrix[first, second] = _forbidding(friendship[first], friendship[second], matrix.abs().mean())
    return as_graph(matrix, meaning="weight")
