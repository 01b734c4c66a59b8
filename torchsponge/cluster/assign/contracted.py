"""From the groups that a contraction leaves, however many, to at most k clusters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from torchsponge.cluster.assign.contraction import contract, contract_known, within_reach
from torchsponge.cluster.edges import Edges, best_choices, roots_of, take, totals
from torchsponge.cluster.labelling import UNKNOWN, Labelling
from torchsponge.linalg.matrices.base import Matrix

# Between the total weight, under which large groups swallow small ones, and the mean weight,
# under which one stray edge joins two large groups.
_LINKAGE_POWER = 0.5
# The groups are two sides if less than this share of their hostility lies within a side.
_TWO_SIDED = 0.05


@dataclass(frozen=True)
class Contracted:
    """Of a single graph. The work is done when it is first read."""

    matrix: Matrix
    seed: int
    known: Tensor | None = None  # [size]: each known group stays whole, and apart from the others

    @cached_property
    def edges(self) -> Edges:
        return Edges.of(self.matrix)

    @cached_property
    def groups(self) -> Tensor:
        """[size], from 0."""
        generator = torch.Generator(self.matrix.device).manual_seed(self.seed)
        if self.known is None:
            return contract(within_reach(self.edges), _LINKAGE_POWER, generator)
        return contract_known(self.edges, _LINKAGE_POWER, generator, self.known)

    @cached_property
    def sizes(self) -> Tensor:
        return self.groups.bincount()

    @cached_property
    def _ranks(self) -> Tensor:
        """[groups]: first the known ones, and then by the positive weight inside."""
        edges = self.edges
        inside = edges.node_sums(edges.weight.relu() * edges.are_inside(self.groups))
        weights = totals(inside, self.groups, len(self.sizes))
        if self.known is not None:
            weights.index_fill_(0, self.groups[self.known != UNKNOWN], torch.inf)
        return weights.argsort(descending=True, stable=True).argsort()

    @property
    def are_alone(self) -> Tensor:
        """[size]: the nodes that are a group by themselves, and are not known."""
        are_alone = take(self.sizes, self.groups) == 1
        return are_alone if self.known is None else are_alone & (self.known == UNKNOWN)

    def are_spare(self, k: int) -> Tensor:
        """[size]: the nodes outside the k heaviest groups."""
        if k == 2 and self._sides is not None:
            return torch.zeros_like(self.groups, dtype=torch.bool)
        return take(self._ranks, self.groups) >= k

    @cached_property
    def _sides(self) -> Tensor | None:
        """[groups]: 0 or 1, if the groups are two hostile sides, as phases along a chain are.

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
        """[size]: each spare group joins its least hostile neighbour that is nearer a kept one."""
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

    def labelling(self, k: int) -> Labelling:
        """The graph gives no reason for the label of a spare group, so that has no confidence."""
        confidence = self.edges.margins(self.groups).masked_fill_(self.are_spare(k), 0)
        return Labelling.unrefined(self.labels(k)[None], confidence[None])


def _steps_from_first(k: int, starts: Tensor, ends: Tensor, count: int) -> Tensor:
    """[count]: the length of the shortest path from one of the first k nodes, or infinity."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    index = tuple(each.int().numpy(force=True) for each in (starts, ends))
    links = csr_array((np.ones(len(starts)), index), shape=(count, count))
    steps = dijkstra(links, indices=np.arange(k), unweighted=True, min_only=True)
    return torch.from_numpy(steps).to(starts.device)
