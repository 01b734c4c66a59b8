"""Scores of a partition: its frustration, signed modularity and point-biserial correlation."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torchsponge.algorithms.edges import Edges
from torchsponge.algorithms.indexing import places_of, take, totals
from torchsponge.algorithms.statistics.modularity import signed_modularity


@dataclass(frozen=True)
class Split:
    """A partition of a single graph. Each measure is worked out when it is first read."""

    edges: Edges
    labels: Tensor  # [size], from 0

    @cached_property
    def sizes(self) -> Tensor:
        """The number of nodes in each cluster that has any."""
        sizes = self.labels.bincount()
        return sizes[sizes > 0]

    @property
    def count(self) -> int:
        return len(self.sizes)

    @cached_property
    def conflict(self) -> float:
        """The share of all weight that is negative inside a cluster, or positive between two."""
        inside = self._weight_inside
        between = self.edges.weight - inside
        return float(between.relu_().sum() - inside.clamp(max=0).sum()) / self.edges.magnitude

    @cached_property
    def fit(self) -> float:
        """Pearson's correlation, over all pairs of nodes, of the weight with sharing a cluster.

        A pair without an edge has the weight 0. So the fit falls if a cluster lumps strangers
        together, which the conflict does not notice.
        """
        return self._correlation(self.edges.weight, self._weight_inside)

    @cached_property
    def positive_fit(self) -> float:
        """The fit of the positive weights alone. It is near 1 if the clusters are cliques."""
        return self._correlation(self.edges.weight.relu(), self._weight_inside.relu())

    @cached_property
    def hostility(self) -> float:
        """How many standard deviations the mean weight of an edge between clusters lies below 0."""
        between = take(self.edges.weight, places_of(~self._are_inside))
        return float(-between.mean() / between.std(correction=0)) if len(between) else 0.0

    @cached_property
    def modularity(self) -> float:
        """Signed modularity (Gómez, Jensen and Arenas 2009)."""
        edges, count = self.edges, int(self.labels.max()) + 1
        magnitudes = edges.weight.relu(), edges.weight.neg().relu()

        def by_cluster(per_edge: Tensor) -> Tensor:
            return totals(edges.node_sums(per_edge), self.labels, count)

        inside = torch.stack([by_cluster(each * self._are_inside) for each in magnitudes])
        volumes = torch.stack([by_cluster(each) for each in magnitudes])
        return float(signed_modularity(inside, volumes))

    @cached_property
    def _are_inside(self) -> Tensor:
        return self.edges.are_inside(self.labels)

    @cached_property
    def _weight_inside(self) -> Tensor:
        """Each edge's weight [e] if it lies inside a cluster, and else 0."""
        return self.edges.weight.where(self._are_inside, 0)

    def _correlation(self, weight: Tensor, inside: Tensor) -> float:
        pairs = self.edges.size * (self.edges.size - 1) / 2
        together = int((self.sizes * (self.sizes - 1)).sum()) / 2 / pairs
        mean = float(weight.sum()) / pairs
        covariance = float(inside.sum()) / pairs - mean * together
        variances = together * (1 - together) * (float(weight @ weight) / pairs - mean**2)
        return covariance / variances**0.5 if variances > 0 else 0.0
