"""From the groups that a contraction leaves, however many, to at most k clusters."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torchsponge.cluster.assign.contraction import contract, contract_known, within_reach
from torchsponge.cluster.edges import Edges, best_choices, take, totals
from torchsponge.cluster.labelling import UNKNOWN, Labelling
from torchsponge.linalg.matrices.base import Matrix

# Between the total weight, under which large groups swallow small ones, and the mean weight,
# under which one stray edge joins two large groups.
_LINKAGE_POWER = 0.5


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
        return take(self._ranks, self.groups) >= k

    def labels(self, k: int) -> Tensor:
        """[size]: each spare group joins the least hostile of its neighbours among the others."""
        count = len(self.sizes)
        if count <= k:
            return self.groups
        between = self.edges.counted().contracted(self.groups, count)
        spare, neighbour, means = between.linkage(1).both_ways()
        labels = self._ranks.where(self._ranks < k, UNKNOWN)
        while True:
            is_open = labels[spare] == UNKNOWN
            spare, neighbour, means = spare[is_open], neighbour[is_open], means[is_open]
            reaches = labels[neighbour] != UNKNOWN
            if not reaches.any():
                break
            offers = spare[reaches], labels[neighbour[reaches]], means[reaches]
            labels = labels.maximum(best_choices(*offers, count)[1])
        # No path leads from the rest to a kept group. Dealt out in turn, they make no large one.
        return take(labels.where(labels != UNKNOWN, self._ranks % k), self.groups)

    def labelling(self, k: int) -> Labelling:
        """The graph gives no reason for the label of a spare group, so that has no confidence."""
        confidence = self.edges.margins(self.groups).masked_fill_(self.are_spare(k), 0)
        return Labelling.unrefined(self.labels(k)[None], confidence[None])
