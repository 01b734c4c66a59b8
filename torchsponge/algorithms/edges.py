"""A graph as an edge list, for algorithms whose work must grow with the edges and not with k."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchsponge.algorithms.indexing import best_choices, grouped, places_of, roots_of, take, totals
from torchsponge.linalg import Matrix, require_memory
from torchsponge.native import loops

_BYTES_PER_EDGE = 200


@dataclass(frozen=True)
class Edges:
    """An undirected graph that lists each pair of nodes at most once. All tensors are [e]."""

    size: int
    first: Tensor
    second: Tensor
    weight: Tensor  # float64
    count: Tensor | None = None  # the edges that were added up into each, if that is of use

    @classmethod
    def of(cls, matrix: Matrix) -> "Edges":
        """List a single graph's edges, with their weights in units of the median magnitude."""
        count = int(matrix.counts.sum()) // 2
        what, remedy = f"Contracting {count:,} edges", "Keep only the strongest weights."
        require_memory(count * _BYTES_PER_EDGE, matrix.device, what, remedy)
        ends, weight = matrix.edges()
        weight = weight.double()
        unit = weight[:: 1 + len(weight) // 2**14].abs().median()
        return cls(matrix.size, ends[0], ends[1], weight / unit)

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def arrays(self) -> loops.EdgeArrays:
        return self.first, self.second, self.weight, self.count

    def where(self, mask: Tensor) -> "Edges":
        """Keep only the edges in the `mask`."""
        places = places_of(mask)
        count = None if self.count is None else take(self.count, places)
        first, second = take(self.first, places), take(self.second, places)
        return Edges(self.size, first, second, take(self.weight, places), count)

    @property
    def magnitude(self) -> float:
        return float(self.weight.abs().sum())

    @property
    def friendly(self) -> "Edges":
        return self.where(self.weight > 0)

    def counted(self) -> "Edges":
        """Return a copy whose contractions count the edges that they add up."""
        return replace(self, count=torch.ones_like(self.weight))

    def linkage(self, power: float) -> "Edges":
        """Divide each weight by a power of its count: 0 gives the total, and 1 the mean."""
        if self.count is None:
            return self
        return replace(self, weight=self.weight / self.count**power)

    def both_ways(self) -> tuple[Tensor, Tensor, Tensor]:
        """List each edge in both directions, as near ends, far ends and weights [2e]."""
        near, far = torch.cat([self.first, self.second]), torch.cat([self.second, self.first])
        return near, far, self.weight.repeat(2)

    def at_ends(self, per_node: Tensor) -> tuple[Tensor, Tensor]:
        return take(per_node, self.first), take(per_node, self.second)

    def are_inside(self, labels: Tensor) -> Tensor:
        return torch.eq(*self.at_ends(labels))

    def node_sums(self, per_edge: Tensor) -> Tensor:
        sums = per_edge.new_zeros(self.size).index_add_(0, self.first, per_edge)
        return sums.index_add_(0, self.second, per_edge)

    def conflicts(self, labels: Tensor) -> Tensor:
        """Return the magnitude [e] of each edge that is negative inside, or positive between."""
        return self.weight.where(~self.are_inside(labels), -self.weight).clamp_min_(0)

    def contracted(self, groups: Tensor, size: int) -> "Edges":
        """Return the graph with a node for each of the `groups`, and parallel edges added up.

        Nodes in the group -1 are left out.
        """
        if loops.can_run(groups):
            return Edges(size, *loops.merge_edges(self.arrays, groups, size))
        first, second = self.at_ends(groups)
        is_kept = (first != second) & (first.minimum(second) >= 0)
        between = Edges(size, first, second, self.weight, self.count).where(is_kept)
        low, high = between.first.minimum(between.second), between.first.maximum(between.second)
        keys, slots = grouped(high.add_(low, alpha=size))
        count = None if between.count is None else totals(between.count, slots, len(keys))
        weight = totals(between.weight, slots, len(keys))
        return Edges(size, keys // size, keys % size, weight, count)

    def components(self) -> Tensor:
        """Name each node's connected component by its lowest node, whatever the edges' signs."""
        roots = torch.arange(self.size, device=self.weight.device)
        first, second = self.first, self.second
        while len(first):
            roots.scatter_reduce_(0, first.maximum(second), first.minimum(second), "amin")
            roots = roots_of(roots)
            first, second = take(roots, first), take(roots, second)
            apart = places_of(first != second)
            first, second = take(first, apart), take(second, apart)
        return roots

    def pieces(self, labels: Tensor) -> Tensor:
        """Split the clusters into the parts that positive edges connect, named by lowest node."""
        return self.where(self.are_inside(labels) & (self.weight > 0)).components()

    def margins(self, labels: Tensor) -> Tensor:
        """Return what each node would lose by its best move, as a share of its positive weight."""
        own = self.node_sums(self.weight * self.are_inside(labels))
        other, _ = self.best_other_cluster(labels, torch.ones_like(labels, dtype=torch.bool))
        # One that is not yet alone can also leave for a cluster of its own.
        is_alone = take(labels.bincount(), labels) == 1
        other = other.where(is_alone, other.clamp_min(0))
        return ((own - other) / self.node_sums(self.weight.relu())).nan_to_num_(0).clamp_(0, 1)

    def best_other_cluster(self, labels: Tensor, wanted: Tensor) -> tuple[Tensor, Tensor]:
        """Find each `wanted` node's highest net weight to another cluster, and that cluster.

        Without an edge to one, they are -inf and -1.
        """
        first_label, second_label = self.at_ends(labels)
        is_cut, k = first_label != second_label, int(labels.max()) + 1
        keys, weights = [], []
        for node, cluster in ((self.first, second_label), (self.second, first_label)):
            places = places_of(take(wanted, node) & is_cut)
            keys.append(take(cluster, places).add_(take(node, places), alpha=k))
            weights.append(take(self.weight, places))
        cells, slots = grouped(torch.cat(keys))
        pulls = totals(torch.cat(weights), slots, len(cells))
        return best_choices(cells // k, cells % k, pulls, self.size)
