"""Scores of a partition by a block model, such as its description length (Peixoto 2013)."""

import math
from functools import cached_property

import torch
from torch import Tensor

from torchsponge.algorithms.block_model.model import split_by_kind
from torchsponge.algorithms.statistics import signed_modularity
from torchsponge.linalg import Matrix

_EdgesOfKind = tuple[Tensor, Tensor]  # the ends [2, e], and the degrees that they give
_SAMPLED_EDGES = 2**19


class Measures:
    """The scores of labels [size] on one graph, whose entries up to `least` are no edges.

    A large dense graph is measured among some of its nodes.
    """

    def __init__(self, matrix: Matrix, least: Tensor) -> None:
        self._weights, self._nodes = matrix.thinned()
        signs = self._weights.positive, self._weights.negative
        self._degrees = torch.cat([part.row_sums for part in signs]).double()
        self._least = least

    def _own(self, labels: Tensor) -> Tensor:
        return labels if self._nodes is None else labels[self._nodes]

    def _sums(self, labels: Tensor) -> Tensor:
        labels = self._own(labels)
        return self._weights.inside_and_outside(labels, int(labels.max()) + 1)

    def modularity(self, labels: Tensor) -> float:
        """Return the signed modularity, corrected for the lack of self-loops."""
        sums = self._sums(labels)
        plain = signed_modularity(sums[:, 0], sums.sum(1))
        # Modularity expects each node to be joined to itself too, which tells on a small graph.
        alone = signed_modularity(0 * self._degrees, self._degrees)
        return float(plain - alone * (1 - (sums.sum((0, 1)) / sums.sum()).square().sum()))

    def are_friendly(self, labels: Tensor) -> bool:
        """Tell whether there is more positive than negative weight inside the clusters."""
        ends, weights = self._some_edges
        first, second = self._own(labels)[ends]
        return bool(weights[first == second].sum(dtype=torch.float64) > 0)

    @cached_property
    def _some_edges(self) -> tuple[Tensor, Tensor]:
        return self._weights.edges(_SAMPLED_EDGES)

    @cached_property
    def _significant(self) -> Matrix:
        return self._weights.without_below(self._least)

    @cached_property
    def _by_sign(self) -> list[_EdgesOfKind]:
        return _listed(self._significant.map(torch.sign))

    @cached_property
    def _by_kind(self) -> list[_EdgesOfKind]:
        return _listed(self._significant)

    def _gains(self, labels: Tensor, kinds: list[_EdgesOfKind]) -> tuple[float, float]:
        """Return the nats gained by knowing how far each kind of edge lies inside clusters.

        The first figure takes that to be the same for all clusters, and the second gives each its
        own rates.
        """
        labels, gains = self._own(labels), self._degrees.new_zeros(2)
        for ends, degrees in kinds:
            first, zeros = labels[ends[0]], degrees.new_zeros(int(labels.max()) + 1)
            inside = zeros.index_add(0, first, (first == labels[ends[1]]).double())
            volumes, squares = (zeros.index_add(0, labels, each) for each in (degrees, degrees**2))
            chances = (volumes**2 - squares) / (volumes.sum() ** 2 - squares.sum()).clamp_min(1)
            expected, edges = chances * ends.shape[1], ends.shape[1]
            gains += _surprise(edges - inside.sum(), edges - expected.sum())
            gains[0] += _surprise(inside.sum(), expected.sum())
            gains[1] += _surprise(inside, expected)
        shared, separate = gains.tolist()
        return shared, separate

    def likelihood(self, labels: Tensor) -> float:
        """Return the log-likelihood ratio of the signs, with these clusters and without."""
        return self._gains(labels, self._by_sign)[0]

    def saving(self, labels: Tensor, by_magnitude: bool = True) -> float:
        """Return what the clusters tell of the edges, less the nats that writing them takes.

        Above zero they shorten the graph's description, which no clusters do for shuffled weights.
        """
        sizes = self._own(labels).bincount().double()
        n, k = float(sizes.sum()), int(sizes.count_nonzero())
        members = math.lgamma(n + 1) - float((sizes + 1).lgamma().sum()) - math.lgamma(k + 1)
        which_sizes = math.lgamma(n) - math.lgamma(k) - math.lgamma(n - k + 1)
        kinds = self._by_kind if by_magnitude else self._by_sign
        rates = len(kinds) * math.log(n)
        shared, separate = self._gains(labels, kinds)
        return max(shared - rates, separate - k * rates) - members - which_sizes


def _surprise(found: Tensor, expected: Tensor) -> Tensor:
    return torch.xlogy(found, found / expected.clamp_min(1e-12)).sum()


def _listed(matrix: Matrix) -> list[_EdgesOfKind]:
    return [(part.edges()[0], part.row_sums[0].double()) for part in split_by_kind(matrix).values()]
