"""The input of a clustering: the weights, the facts that policy reads of them, and known groups."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import torch
from torch import Tensor

from torchsponge.algorithms.multicut import Contracted
from torchsponge.algorithms.statistics import Cycles, heterogeneity, positive_components
from torchsponge.linalg import SMALL, Eigenpairs
from torchsponge.spectral import MANY_EDGES, Weights
from torchsponge.support.labels import UNKNOWN, most_lie_outside

# Beyond so many clusters, each further eigenvector costs more than it tells.
MANY_CLUSTERS = 100
_FAINTEST_GRADING = 1e-5
# Local edges close this many times the cycles of four that random ones would.
_LOCAL = 5
# From this heterogeneity of the negative degrees, a few nodes are everyone's enemies.
_COMMON_ENEMIES = 3
# A graph has hubs from this heterogeneity of its degrees.
_HUBS = 1.5
# Below this share of positive pairs, a contraction is cheap beside the eigenvectors.
_FEW_FRIENDS = 0.05
# The positive edges show the clusters by themselves from about so many a node. Up to this share of
# all edges, the negative ones are so many that each says little.
_TELLING_FRIENDS, _RARE_FRIENDS = 6, 0.2
# Up to so many nodes, contraction and moves leave nothing for annealing to find.
_TINY_COMPONENT = 30


def are_scattered(sizes: Tensor) -> bool:
    """Tell whether most nodes lie outside as many of the largest groups as can be embedded."""
    return most_lie_outside(sizes, MANY_CLUSTERS)


@dataclass(frozen=True)
class Graphs(Weights):
    """One graph, or a stack of small ones. Tensors have a leading axis for the graphs.

    Each fact is measured once, when it is first read. The choices that go by size come last. They
    are for a single graph, since the graphs of a stack are too small for any shortcut.
    """

    # Eigenpairs by what was asked for, since choosing k has often found the ones for that k.
    solved: dict[Hashable, Eigenpairs] = field(default_factory=dict)
    # The communities by seed, which several steps of that choice ask for.
    communities: dict[int, Tensor] = field(default_factory=dict)

    @property
    def holds_similarities(self) -> bool:
        """Whether it is the magnitudes that tell, as with correlations and votes."""
        return self.is_full and self.graded[0]

    @cached_property
    def graded(self) -> list[bool]:
        """For each graph, whether the magnitudes vary within a sign."""
        entries = self.sample[0]
        entries = (entries / entries.abs().amax(1, keepdim=True)).float()
        # (Σw²)²/Σw³ equals Σw only if all are equal, and tiny ones count for nothing in it.
        even = sum(
            side.square().sum(1).square() / side.pow(3).sum(1).clamp_min(1e-30)
            for side in (entries.relu(), entries.neg().relu_())
        )
        return (1 - even / entries.abs().sum(1) > _FAINTEST_GRADING).tolist()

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
        """About how many positive edges a node has, as [graphs]."""
        entries, stands_for = self.sample
        return (entries > 0).sum(1) * stands_for / self.given.sizes[:, 0]

    @cached_property
    def cycles(self) -> Cycles:
        return Cycles.of(self.clipped)

    @property
    def has_local_edges(self) -> bool:
        """Whether a single graph's nodes are joined to those near them, as pixels are."""
        return self._may_be_local and bool(self.cycles.locality >= _LOCAL)

    @cached_property
    def has_local_signs(self) -> Tensor:
        """Whether enemies are near each other too, as [graphs].

        In a rating network, or a graph of nearest and farthest neighbours, a few are everyone's.
        """
        if not self._may_be_local:
            return torch.zeros_like(self.given.sizes[:, 0], dtype=torch.bool)
        is_local = self.cycles.negative_locality >= _LOCAL
        if not is_local.any():
            return is_local
        enemies = self.given.negative.map(torch.sign).row_sums
        return is_local & (heterogeneity(enemies) < _COMMON_ENEMIES)

    @property
    def _may_be_local(self) -> bool:
        """Whether any graph is sparse enough. In a fuller one, chance closes too many cycles."""
        sizes = self.given.sizes[:, 0].tolist()
        return any(2 * _LOCAL * e < n * n for e, n in zip(self.edges, sizes, strict=True))

    @cached_property
    def has_hubs(self) -> bool:
        return bool(heterogeneity(self.given.counts) > _HUBS)

    @cached_property
    def is_multicut(self) -> bool:
        """Whether a single graph is like records or an image, whose conflicts are all local."""
        if not self.searches_slowly:
            return self.has_only_tiny_groups
        return bool(self.has_local_signs[0]) or are_scattered(self.friendly_components.bincount())

    @property
    def is_network(self) -> bool:
        """Whether a single graph is like a rating network: friendly, with hubs, and not local.

        There a search finds as much from its own cheap starts as from the eigenvectors.
        """
        is_friendly = float(self.friends[0]) * self.given.size > self.edges[0]
        if self.is_small or not (is_friendly and self.has_hubs):
            return False
        return not (self.has_local_signs[0] or self.is_multicut)

    def parted(self, objective: str, labels: Tensor) -> Tensor:
        """Part the groups that only share one of a search's `labels` [size].

        For conflicts, those are groups that no positive edge joins. Modularity can gain from
        keeping such together, so there they are the graph's components.
        """
        if objective == "modularity":
            return (labels * len(labels) + self.components[0]).unique(return_inverse=True)[1]
        return positive_components(self.given.positive.within(labels[None]))

    @property
    def is_small(self) -> bool:
        """Whether a dense solver finds all eigenvectors at once, so that no shortcut pays."""
        return self.given.size <= SMALL

    @property
    def searches_slowly(self) -> bool:
        """Whether annealing would take seconds."""
        return self.given.size >= 10_000

    def embeds_slowly(self, k: int | None) -> bool:
        """Tell whether the eigenvectors would be slow, since k is large or may turn out so."""
        return not self.is_small and (k is None or k > MANY_CLUSTERS)

    def can_embed(self, k: int) -> bool:
        return k < 1000 and k <= self.given.size

    def landmarks(self, k: int) -> int | None:
        """Return how many nodes Ward's rule merges, or None for all. Its time is quadratic."""
        count = max(600, min(20 * k, 1000 + 5 * k, 4000), 2 * k)
        return count if self.given.size > max(count, 1000) else None

    def tries_cheap_fit(self, k: int) -> bool:
        """Tell whether a block model of k clusters takes enough work for a cheap try to pay."""
        return not self.is_small and self.edges[0] * k > 2 * MANY_EDGES

    @property
    def has_faint_enemies(self) -> bool:
        """Whether a first look at the clusters can do with the mean of the negative edges."""
        mean_degree = 2 * self.edges[0] / self.given.size
        return _TELLING_FRIENDS <= float(self.friends[0]) <= _RARE_FRIENDS * mean_degree

    def annealing(self, objective: str) -> tuple[int, int]:
        """Return a search's rounds, and the sweeps in each. Conflicts gain most from them."""
        if not (self.is_large or self.is_network):
            return 6, min(25 + self.given.size // 4, 100)
        return (2, 25) if objective == "violations" else (0, 0)


@dataclass(frozen=True)
class Problem:
    """The graphs to be clustered, with all else that the user has said of their nodes."""

    graphs: Graphs
    contracted: Contracted  # It costs nothing unless its groups are read.
    known: Tensor | None = None  # [size]: a single graph's known groups, numbered from 0
    start: Tensor | None = None  # [graphs, size, any]: similar eigenvectors
    isolated: int = 0  # the number of further nodes, which have no edges

    @classmethod
    def of(
        cls,
        graphs: Graphs,
        seed: int,
        known: Tensor | None = None,
        start: Tensor | None = None,
        isolated: int = 0,
    ) -> "Problem":
        return cls(graphs, Contracted(graphs.clipped, seed, known), known, start, isolated)

    @property
    def searches_from_scratch(self) -> bool:
        """Whether a search needs no first labels, but makes its own starts."""
        return self.known is None and self.graphs.is_network

    @property
    def pinned(self) -> Tensor | None:
        """A mask [size] of the nodes that keep their labels, if there are any."""
        return None if self.known is None else self.known != UNKNOWN
