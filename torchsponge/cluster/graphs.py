"""The weights that are being clustered, with what several stages need to know of them."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import torch
from torch import Tensor

from torchsponge.cluster.cycles import Cycles
from torchsponge.cluster.shortcuts import MANY_CLUSTERS, Shortcuts
from torchsponge.linalg.matrices.base import Matrix
from torchsponge.linalg.solve import Eigenpairs
from torchsponge.spectral.weights import Weights

_FAINTEST_GRADING = 1e-5
# Local ties close this many times the cycles of four that random ones would.
_LOCAL = 5
# There are hubs if the mean square degree is this many times the square of the mean.
_HUBS = 3
_FEW_FRIENDS = 0.05
# Up to so many nodes, contraction and moves leave nothing for annealing to find.
_TINY_COMPONENT = 30


@dataclass(frozen=True)
class Graphs(Weights):
    """One graph, or a stack of small ones. Tensors have a leading axis for the graphs."""

    # Eigenpairs by what was asked for, since choosing k has often found the ones for that k.
    solved: dict[Hashable, Eigenpairs] = field(default_factory=dict)
    # The communities by seed, which several steps of that choice ask for.
    communities: dict[int, Tensor] = field(default_factory=dict)

    @property
    def shortcuts(self) -> Shortcuts:
        return Shortcuts(self.given.size, self.edges[0])

    @cached_property
    def significant(self) -> Matrix:
        """Without the negligible entries, for the steps that count edges."""
        return self.given.without_below(self.negligible)

    @property
    def fill(self) -> float:
        """The share of a single graph's pairs that are joined."""
        return 2 * self.edges[0] / (self.given.size * (self.given.size - 1))

    @property
    def is_full(self) -> bool:
        """Whether most pairs are joined, so that it says little which ones are."""
        return self.fill >= 0.5

    @property
    def holds_similarities(self) -> bool:
        """Whether it is the magnitudes that tell, as with correlations and votes."""
        return self.is_full and self.graded[0]

    @cached_property
    def graded(self) -> list[bool]:
        """Whether magnitudes vary within a sign."""
        entries = self.sample[0]
        entries = (entries / entries.abs().amax(1, keepdim=True)).float()
        # (Σw²)²/Σw³ equals Σw only if all are equal, and tiny ones count for nothing in it.
        even = sum(
            side.square().sum(1).square() / side.pow(3).sum(1).clamp_min(1e-30)
            for side in (entries.relu(), entries.neg().relu_())
        )
        return (1 - even / entries.abs().sum(1) > _FAINTEST_GRADING).tolist()

    @cached_property
    def components(self) -> Tensor:
        return self.given.components()

    @cached_property
    def friendly_components(self) -> Tensor:
        return positive_components(self.given)

    @property
    def has_only_tiny_groups(self) -> bool:
        """Whether a single graph's positive edges form hundreds of components, all tiny."""
        sizes = self.friendly_components.bincount()
        return len(sizes) > MANY_CLUSTERS and int(sizes.max()) <= _TINY_COMPONENT

    @property
    def has_few_friends(self) -> bool:
        """Whether few of a single graph's pairs have a positive edge."""
        return float(self.friends[0]) < _FEW_FRIENDS * self.given.size

    @cached_property
    def friends(self) -> Tensor:
        """[graphs]: about how many positive edges a node has."""
        entries, stands_for = self.sample
        return (entries > 0).sum(1) * stands_for / self.given.sizes[:, 0]

    @cached_property
    def cycles(self) -> Cycles:
        return Cycles.of(self.clipped)

    @property
    def has_local_ties(self) -> bool:
        """Whether a single graph's nodes are joined to those near them, as pixels are."""
        return self._may_be_local and bool(self.cycles.locality >= _LOCAL)

    @cached_property
    def has_local_signs(self) -> Tensor:
        """[graphs]: whether enemies are near each other too.

        In a rating network, or a graph of nearest and farthest neighbours, a few are everyone's.
        """
        if not self._may_be_local:
            return torch.zeros_like(self.given.sizes[:, 0], dtype=torch.bool)
        is_local = self.cycles.negative_locality >= _LOCAL
        if not is_local.any():
            return is_local
        enemies = self.given.negative.map(torch.sign).row_sums.double()
        spread = enemies.square().sum(1) * enemies.count_nonzero(1) / enemies.sum(1).square()
        return is_local & (spread < _HUBS)

    @property
    def _may_be_local(self) -> bool:
        """In a fuller graph, random ties close too many cycles to be outdone."""
        sizes = self.given.sizes[:, 0].tolist()
        return any(2 * _LOCAL * e < n * n for e, n in zip(self.edges, sizes, strict=True))

    def at_most_nodes(self, name: str, value: int) -> int:
        size = int(self.given.sizes.min())
        if value > size:
            raise ValueError(
                f"{name}={value} is more than the {size} nodes that have edges. "
                f"Choose {name} of at most {size}."
            )
        return value


def positive_components(matrix: Matrix) -> Tensor:
    """[size]: those of a single graph's positive edges."""
    zero = matrix.values.new_zeros(1)
    return matrix.indicator(zero, zero + torch.inf).without_below(zero).components()[0]
