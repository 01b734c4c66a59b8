"""`init="auto"`: the judge between the eigenvectors and the contraction.

The contraction is believed only if the signs nearly settle the groups, so that it finds about as
many as are wanted, with little conflict. It then wins if it leaves far less conflict than the
spectral clusters, and needs less of a lead, or none, where eigenvectors are known to fail: on local
ties, which they cut into tiles, and on many small groups.

The screen only spares the contraction where it has no chance.
"""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torchsponge.cluster.assign.contracted import Contracted
from torchsponge.cluster.edges import renumbered
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.labelling import count_of
from torchsponge.cluster.shortcuts import MANY_CLUSTERS
from torchsponge.spectral.weights import sign_totals

# Conflicts as shares of all weight: the most that is little, and what is too little to judge by.
_LITTLE_CONFLICT, _NEGLIGIBLE_CONFLICT = 0.1, 0.01
_LEAD, _LEAD_ON_SMALL_GROUPS = 3, 1.25
# The contraction may find this share of the k groups. Up to ten, half must be over one node.
_ABOUT_K, _ENOUGH_GROUPS = 0.9, 10
_STRAY_SHARE = 0.1
# In settled groups, a triangle is frustrated at most this share as often as an edge is negative.
_RARELY = 0.05
# In cliques, even noisy ones, over this share of a node's friends are friends of each other.
_CLIQUISH = 0.2
# A component with less than this share of the largest one's nodes is no cluster by itself.
_TINY_COMPONENT = 0.05


@dataclass(frozen=True)
class Screen:
    """Cheap signs that the contraction has a chance. All results are [graphs]."""

    graphs: Graphs
    k: int | None  # None leaves it to the graph

    def suspects(self, spectral: Tensor) -> Tensor:
        """Where it may do better than the `spectral` labels [graphs, size]."""
        is_consistent, cycles = self.has_consistent_triangles, self.graphs.cycles
        if self.k and is_consistent.any():
            cuts_friends = cycles.broken_by(spectral) > _LEAD * cycles.frustration
            is_consistent = is_consistent & cuts_friends
        is_local = self.graphs.has_local_signs
        return is_consistent | is_local | self.has_small_cliques | self.has_k_components

    @cached_property
    def has_small_cliques(self) -> Tensor:
        """Whether friends know each other, and are so few that groups outnumber their members."""
        nodes = self.graphs.given.sizes[:, 0]
        are_few = self.graphs.friends.square() < nodes
        if self.k:
            are_few &= nodes <= self.k**2
        return are_few & (self.graphs.cycles.closure > _CLIQUISH) if are_few.any() else are_few

    @cached_property
    def has_consistent_triangles(self) -> Tensor:
        positive, negative = sign_totals(self.graphs.clipped)
        return self.graphs.cycles.frustration < _RARELY * negative / (positive + negative)

    @cached_property
    def has_k_components(self) -> Tensor:
        components, present = self.graphs.components, self.graphs.given.present
        if not self.k or not 1 < self.k <= count_of(components):
            return torch.zeros_like(components[:, 0], dtype=torch.bool)
        nodes = torch.ones_like(components) if present is None else present.long()
        sizes = torch.zeros_like(components).scatter_add_(1, components, nodes).topk(self.k).values
        return sizes[:, -1] >= _TINY_COMPONENT * sizes[:, 0]


@dataclass(frozen=True)
class Judge(Screen):
    """For a single graph."""

    contracted: Contracted

    def wins_outright(self) -> bool:
        """Before any eigenvector is solved for."""
        graphs, k = self.graphs, self.k
        if k and k > graphs.given.size:  # Only nodes without edges can make up that number.
            return True
        if k and not graphs.shortcuts.can_embed(k):
            return 2 * self.count >= k or self._has_small_groups
        if graphs.has_local_signs[0]:
            return self._is_believed
        if not (graphs.shortcuts.embeds_slowly(k) and graphs.has_few_friends):
            return False
        if self._has_small_groups and self.count > MANY_CLUSTERS:
            return self._is_believed
        if not (self.has_consistent_triangles[0] or _are_many(graphs.friendly_components)):
            return False
        return self._is_believed and bool(k or _are_many(self.contracted.groups))

    def beats(self, spectral: Tensor) -> bool:
        """Against the `spectral` labels [size]."""
        if not self.suspects(spectral[None])[0]:
            return False
        sample = self.graphs.shortcuts.contraction_sample
        if sample and not self.graphs.has_few_friends:
            nodes = self.graphs.given.some_nodes(sample)
            part = Graphs.prepare(self.graphs.clipped.among(nodes))
            labels, count = renumbered(spectral[nodes])
            judge = Judge(part, self.k and count, Contracted(part.given, seed=0))
            if not judge._has_less_conflict(labels):
                return False
        return self._has_less_conflict(spectral)

    @property
    def count(self) -> int:
        return len(self.contracted.sizes)

    @cached_property
    def _is_believed(self) -> bool:
        """Whether the contraction's groups are about k or more, with little conflict."""
        edges, sizes, k = self.contracted.edges, self.contracted.sizes, self.k or 2
        if (sizes > 1).sum() < min(k / 2, _ENOUGH_GROUPS):
            return False
        # Small groups of like size hide no further ones, so a larger k counts nodes without edges.
        are_alike = self.count * sizes.square().sum() <= 2 * sizes.sum() ** 2
        if self.count < _ABOUT_K * k and not (are_alike and self._has_small_groups):
            return False
        # In a graph of enemies alone, a few stray friendships make no groups.
        joined = sizes[sizes > 1]
        if len(joined) < MANY_CLUSTERS and joined.sum() < _STRAY_SHARE * sizes.sum():
            return False
        conflicts, is_negative = edges.conflicts(self.contracted.groups), edges.weight < 0
        if conflicts.sum() > _LITTLE_CONFLICT * edges.magnitude:
            return False
        # Where enemies are rare, one giant group has little conflict too.
        parts_enemies = 2 * conflicts[is_negative].sum() <= -edges.weight[is_negative].sum()
        return bool(parts_enemies) or self._has_small_groups

    @cached_property
    def _has_small_groups(self) -> bool:
        """Whether groups outnumber their members, and cliques hold most of the positive weight."""
        if not self.has_small_cliques[0]:
            return False
        groups, sizes = self.contracted.groups, self.contracted.sizes
        if sizes.square().sum() > self.count * sizes.sum():
            return False
        friendly = self.contracted.edges.friendly
        inside = friendly.where(friendly.are_inside(groups))
        owner, _ = inside.at_ends(groups)
        is_clique = 2 * owner.bincount(minlength=len(sizes)) > _CLIQUISH * sizes * (sizes - 1)
        return bool(2 * inside.weight[is_clique[owner]].sum() > friendly.magnitude)

    def _has_less_conflict(self, spectral: Tensor) -> bool:
        if not self._is_believed:
            return False
        contracted = self.contracted
        ours = contracted.labels(self.k) if self.k else contracted.groups
        own, rival = (float(contracted.edges.conflicts(each).sum()) for each in (ours, spectral))
        if self._has_small_groups:
            # With k open, a tie means that the spectral clusters join strangers, at no cost.
            return own * (_LEAD_ON_SMALL_GROUPS if self.k else 1) <= rival
        # Fewer clusters would cut less anyway, so with k open the contraction must be as fine.
        if not self.k and (contracted.sizes > 1).sum() < count_of(spectral):
            return False
        if self.has_k_components[0]:
            return _LEAD * own < rival
        rival -= _cut_between_strangers(contracted, spectral)
        return rival > max(_LEAD * own, _NEGLIGIBLE_CONFLICT * contracted.edges.magnitude)


def _cut_between_strangers(contracted: Contracted, spectral: Tensor) -> float:
    """The positive weight that `spectral` cuts inside the groups, or 0 if it cuts close friends.

    The contraction joins whatever no enmity parts, so thresholded correlations become one giant
    group. To cut that where it is far thinner than elsewhere is no mistake.
    """
    groups, friendly = contracted.groups, contracted.edges.friendly
    inside = friendly.where(friendly.are_inside(groups))
    cut = float(inside.conflicts(spectral).sum())
    kept = inside.magnitude - cut
    kept_pairs = _pairs_within(groups + len(groups) * spectral)
    cut_pairs = _pairs_within(groups) - kept_pairs
    is_thin = _LEAD * cut * kept_pairs < kept * cut_pairs
    return cut if is_thin else 0.0


def _pairs_within(labels: Tensor) -> int:
    _, sizes = labels.unique(return_counts=True)
    return int((sizes * (sizes - 1)).sum()) // 2


def suits_search(graphs: Graphs) -> bool:
    """Whether the search for the fewest conflicts can do with the contraction alone."""
    if not graphs.shortcuts.searches_slowly:
        return graphs.has_only_tiny_groups
    return bool(graphs.has_local_signs[0]) or _are_many(graphs.friendly_components)


def _are_many(groups: Tensor) -> bool:
    """Whether most nodes lie outside as many of the largest `groups` [size] as can be embedded."""
    sizes = groups.bincount()
    return bool(2 * sizes.topk(min(MANY_CLUSTERS, len(sizes))).values.sum() < len(groups))
