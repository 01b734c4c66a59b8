"""The signed, degree-corrected block model that the likelihood refinement fits.

Edges fall into kinds: the two signs, each cut into bands of magnitude if the weights vary. Nodes i
and j are joined by an edge of kind t at the rate dᵢdⱼωₜ, where ωₜ takes one value inside clusters
and another across. Those rates and the clusters' shares are learned.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchsponge.linalg.matrices.sparse import Pattern

_BANDS = 3
_EDGES_PER_BAND = 100
FEWEST_EDGES_FOR_BANDS = 2 * _BANDS * _EDGES_PER_BAND
# No single edge may count for more than these odds, or one flipped sign would be final.
_LARGEST_RATIO = 1e3


def edge_kinds(weight: Tensor) -> tuple[Tensor, Tensor]:
    """The kind of each entry, as uint8 [E] counting from 0, and which kinds are positive."""
    low, high = weight.aminmax()
    cuts = [weight.new_zeros(1)] if low < 0 < high else []
    sample = weight[:: 1 + len(weight) // 2**20]
    for side in (sample[sample < 0], sample[sample > 0]):
        if len(side) >= 2 * _BANDS * _EDGES_PER_BAND and side.min() < side.max():
            ranks = [len(side) * band // _BANDS for band in range(1, _BANDS)]
            inner = torch.stack([side.kthvalue(rank).values for rank in ranks])
            # A run of equal weights is never cut. At the top of a sign, cut below it.
            top = side.max()
            cuts.append(inner.where(inner < top, side[side < top].max()))
    kinds = torch.zeros_like(weight, dtype=torch.uint8)
    boundaries = torch.cat(cuts).unique().tolist() if cuts else []
    for boundary in boundaries:
        kinds += weight > boundary
    return kinds, weight.new_tensor([*boundaries, float(high)]) > 0


@dataclass(frozen=True)
class BlockModel:
    ratios: Tensor  # [kinds]: the rate inside over the rate across
    rates: Tensor  # [kinds]: the rate over all pairs, which the graph fixes
    chance: float  # that a pair, drawn by degree, shares a cluster
    shares: Tensor  # [k]

    @classmethod
    def estimate(
        cls, inside: Tensor, totals: Tensor, beliefs: Tensor, degrees: Tensor
    ) -> "BlockModel":
        """From each kind's entries `inside` clusters and its `totals`, and `beliefs` [k, n]."""
        volumes, squares = (beliefs * degrees).sum(1).double(), degrees.square()
        all_pairs = volumes.sum().square() - squares.sum()
        inside_pairs = volumes.square().sum() - beliefs.square().sum(0) @ squares
        chance = float((inside_pairs / all_pairs).clamp(1e-6, 1 - 1e-6))
        # Two imagined edges of each kind, placed by chance, keep small graphs from certainty.
        ratios = (inside / chance + 2) / ((totals - inside).clamp_min(0) / (1 - chance) + 2)
        sizes = beliefs.sum(1) + 1
        ratios = ratios.clamp(1 / _LARGEST_RATIO, _LARGEST_RATIO).float()
        return cls(ratios, (totals / all_pairs).float(), chance, sizes / sizes.sum())

    def sharpened(self, positive: Tensor) -> "BlockModel":
        """Strengthen first ratios, which poor labels dilute; `positive` [kinds] marks that sign.

        If signs flip with probability η whatever the cluster, their overall shares reveal η.
        """
        positive_share = float(self.rates[positive].sum() / self.rates.sum())
        if self.chance > 0.4 or positive_share >= 0.5:
            return self
        flips = (positive_share - self.chance) / (1 - 2 * self.chance)
        odds = 1 / max(flips, 0.02) - 1
        # With fewer positive edges than even η = 0 would give, the negative ones are the signal.
        raised = self.ratios.clamp_min(odds) if flips > 0 else self.ratios
        return replace(self, ratios=raised.where(positive, self.ratios.clamp_max(1 / odds)))

    def prior(self, beliefs: Tensor, degrees: Tensor) -> Tensor:
        """Log-odds [k, n] from the clusters' shares and from the edges that a node lacks."""
        others = torch.addcmul((beliefs * degrees).sum(1, keepdim=True), beliefs, degrees, value=-1)
        gains = self.ratios - 1
        surplus = (self.rates * gains / (1 + self.chance * gains)).sum()
        return others.mul_(degrees * -surplus).add_(self.shares.log()[:, None])


def chance_inside(ratios: Tensor, agreement: Tensor) -> Tensor:
    """That an edge lies inside a cluster, if but for it its ends would share one by `agreement`."""
    weighted = ratios * agreement
    return weighted / (weighted + (1 - agreement).clamp_min(0))


def sign_dispersion(pattern: Pattern, weight: Tensor, labels: Tensor, k: int) -> float:
    """How much nodes differ in their signs towards each cluster; about 1 if the model holds.

    This is Pearson's statistic over the (node, cluster) cells, for each degree of freedom.
    """
    cell = labels.index_select(0, pattern.col).add_(pattern.row, alpha=k).mul_(2).add_(weight > 0)
    counts = cell.bincount(minlength=2 * k * pattern.size).view(pattern.size, k, 2).float()
    positive, edges = counts[..., 1], counts[..., 0] + counts[..., 1]
    by_pair = counts.new_zeros(k, k, 2).index_add_(0, labels, counts) + 0.5
    expected = (by_pair[..., 1] / by_pair.sum(2)).index_select(0, labels)
    # Pooled over cells, so that one surprising edge in a small cell does not dominate.
    telling = edges > 1
    spread = ((positive - edges * expected).square() * telling).sum()
    return float(spread / (edges * expected * (1 - expected) * telling).sum().clamp_min(1))
