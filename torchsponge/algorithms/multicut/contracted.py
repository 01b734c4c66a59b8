"""The groups that greedy edge contraction (GASP) leaves, and their merging into k clusters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from torchsponge.algorithms.edges import Edges
from torchsponge.algorithms.indexing import best_choices, roots_of, take, totals
from torchsponge.algorithms.multicut.contraction import contract, contract_known, within_reach
from torchsponge.linalg import Matrix
from torchsponge.support.labels import UNKNOWN

# Between the total weight, under which large groups swallow small ones, and the mean weight,
# under which one stray edge joins two large groups.
_LINKAGE_POWER = 0.5
# The groups are two sides if less than this share of their hostility lies within a side.
_TWO_SIDED = 0.05


@dataclass(frozen=True)
class Contracted:
    """The contraction of a single graph. It is computed when its groups are first read."""

    matrix: Matrix
    seed: int
    known: Tensor | None = None  # [size]: each known group stays whole, and apart from the others

    @cached_property
    def edges(self) -> Edges:
        return Edges.of(self.matrix)

    @cached_property
    def groups(self) -> Tensor:
        """Each node's group [size], numbered from 0."""
        generator = torch.Generator(self.matrix.device).manual_seed(self.seed)
        if self.known is None:
            return contract(within_reach(self.edges), _LINKAGE_POWER, generator)
        return contract_known(self.edges, _LINKAGE_POWER, generator, self.known)

    @cached_property
    def sizes(self) -> Tensor:
        return self.groups.bincount()

    @cached_property
    def _ranks(self) -> Tensor:
        """Each group's rank: first the known ones, and then by the positive weight inside."""
        edges = self.edges
        inside = edges.node_sums(edges.weight.relu() * edges.are_inside(self.groups))
        weights = totals(inside, self.groups, len(self.sizes))
        if self.known is not None:
            weights.index_fill_(0, self.groups[self.known != UNKNOWN], torch.inf)
        return weights.argsort(descending=True, stable=True).argsort()

    @property
    def are_alone(self) -> Tensor:
        """A mask [size] of the nodes that are a group by themselves, and are not known."""
        are_alone = take(self.sizes, self.groups) == 1
        return are_alone if self.known is None else are_alone & (self.known == UNKNOWN)

    def are_spare(self, k: int) -> Tensor:
        """Return a mask [size] of the nodes outside the k heaviest groups."""
        if k == 2 and self._sides is not None:
            return torch.zeros_like(self.groups, dtype=torch.bool)
        return take(self._ranks, self.groups) >= k

    @cached_property
    def _sides(self) -> Tensor | None:
        """Each group's side, 0 or 1, if they form two hostile sides, as phases on a chain do.

        The sides alternate along a spanning tree of the strongest hostility. In a graph that is
        structurally balanced (Harary 1953), that leaves no conflict.
        """
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree

        count = len(self.sizes)
        if count <= 2 or self.known is not None:
            return None
        between = self.edges.contracted(self.groups, count)
        ends = tuple(each.int().numpy(force=True) for each in (between.first, between.second))
        links = csr_array((between.weight.numpy(force=True), ends), shape=(count, count))
        links.eliminate_zeros()
        depths = dijkstra(abs(minimum_spanning_tree(links)), False, indices=0, unweighted=True)
        if np.isinf(depths).any():  # Nothing says which sides of two components belong together.
            return None
        sides = torch.from_numpy(depths % 2).to(self.groups)
        return sides if between.conflicts(sides).sum() < _TWO_SIDED * between.magnitude else None

    def labels(self, k: int) -> Tensor:
        """Return labels [size] for at most k clusters.

        The k heaviest groups are kept. Each spare one joins its least hostile neighbour, of those
        that are nearer to a kept group.
        """
        count = len(self.sizes)
        if count <= k:
            return self.groups
        if k == 2 and self._sides is not None:
            return take(self._sides, self.groups)
        between = self.edges.counted().contracted(self.groups, count)
        # From here on a group goes by its rank, so that the kept ones are the first k.
        spare, neighbour, means = between.linkage(1).both_ways()
        spare, neighbour = take(self._ranks, spare), take(self._ranks, neighbour)
        steps = _steps_from_first(k, spare, neighbour, count)
        is_nearer = take(steps, neighbour) < take(steps, spare)
        _, joined = best_choices(spare[is_nearer], neighbour[is_nearer], means[is_nearer], count)
        roots = roots_of(joined.where(joined >= 0, torch.arange(count, device=joined.device)))
        # No path leads from some to a kept group. Dealt out in turn, they make no large one.
        return take(roots % k, take(self._ranks, self.groups))

    def confidence(self, k: int) -> Tensor:
        """Return each node's margin [size]. It is 0 in a spare group, whose label has no reason."""
        return self.edges.margins(self.groups).masked_fill_(self.are_spare(k), 0)


def _steps_from_first(k: int, starts: Tensor, ends: Tensor, count: int) -> Tensor:
    """Return each node's distance in edges from the first k nodes, or infinity."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    index = tuple(each.int().numpy(force=True) for each in (starts, ends))
    links = csr_array((np.ones(len(starts)), index), shape=(count, count))
    steps = dijkstra(links, indices=np.arange(k), unweighted=True, min_only=True)
    return torch.from_numpy(steps).to(starts.device)
