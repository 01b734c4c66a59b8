"""The signed, degree-corrected block model that the likelihood refinement fits.

Edges fall into kinds: the two signs, each cut into bands of magnitude if the weights vary. Nodes i
and j are joined by an edge of kind t at the rate dᵢdⱼωₜ, where ωₜ takes one value inside clusters
and another across. Those rates and the clusters' shares are learned, for each graph on its own.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchsponge.linalg.matrices.base import Matrix

_BANDS = 3
_EDGES_PER_BAND = 100
FEWEST_EDGES_FOR_BANDS = 2 * _BANDS * _EDGES_PER_BAND
# The first half are negative. A sign that is not cut into bands leaves some of its kinds empty.
KINDS = 2 * _BANDS
# No single edge may count for more than these odds, or one flipped sign would be final.
_LARGEST_RATIO = 1e3


def kind_boundaries(matrix: Matrix) -> Tensor:
    """[graphs, KINDS + 1], ascending: kind t lies above boundary t, and up to the next."""
    sample = matrix.sample(2**18)[0]
    zero = sample.new_zeros(len(sample), 1)
    sizes = sample.abs()
    if torch.equal(sizes, sizes.sign() * sizes.amax(1, keepdim=True)):
        negative, positive = zero.expand(-1, _BANDS - 1), (zero + torch.inf).expand(-1, _BANDS - 1)
    else:
        negative = _cuts(sample.where(sample < 0, torch.inf)).clamp_max(0)
        positive = _cuts(sample.where(sample > 0, torch.inf))
    return torch.cat([zero - torch.inf, negative, zero, positive, zero + torch.inf], 1)


def _cuts(side: Tensor) -> Tensor:
    """Between the bands of one sign's weights, among infinite fillers. Infinite for no cut."""
    ordered, counts = side.sort(1).values, side.isfinite().sum(1, keepdim=True)
    ranks = counts * torch.arange(1, _BANDS + 1, device=side.device) // _BANDS
    inner, top = ordered.gather(1, (ranks - 1).clamp_min(0)).split([_BANDS - 1, 1], 1)
    # A run of equal weights is never cut. At the top of a sign, cut below it.
    lower = (ordered < top).sum(1, keepdim=True)
    inner = inner.where(inner < top, ordered.gather(1, (lower - 1).clamp_min(0)))
    return inner.where((counts >= FEWEST_EDGES_FOR_BANDS) & (lower > 0), torch.inf)


@dataclass(frozen=True)
class BlockModel:
    ratios: Tensor  # [graphs, KINDS]: the rate inside over the rate across
    rates: Tensor  # [graphs, KINDS]: the rate over all pairs, which the graph fixes
    chance: Tensor  # [graphs, 1]: that a pair, drawn by degree, shares a cluster
    shares: Tensor  # [graphs, k]

    @classmethod
    def estimate(
        cls, inside: Tensor, totals: Tensor, beliefs: Tensor, degrees: Tensor, sizes: Tensor
    ) -> "BlockModel":
        """From each kind's entries `inside` clusters and its `totals`, and the clusters' `sizes`.

        `beliefs` is [k, graphs, size], and `degrees` [graphs, size].
        """
        volumes, squares = (beliefs * degrees).sum(2).double(), degrees.square()
        all_pairs = (volumes.sum(0).square() - squares.sum(1))[:, None]
        inside_pairs = volumes.square().sum(0) - (beliefs.square().sum(0) * squares).sum(1)
        chance = (inside_pairs[:, None] / all_pairs).clamp(1e-6, 1 - 1e-6)
        # Two imagined edges of each kind, placed by chance, keep small graphs from certainty.
        ratios = (inside / chance + 2) / ((totals - inside).clamp_min(0) / (1 - chance) + 2)
        ratios = ratios.clamp(1 / _LARGEST_RATIO, _LARGEST_RATIO).float()
        shares = (sizes + 1) / (sizes + 1).sum(1, keepdim=True)
        return cls(ratios, (totals / all_pairs).float(), chance.float(), shares)

    def select(self, graphs: Tensor) -> "BlockModel":
        return BlockModel(*(part[graphs] for part in vars(self).values()))

    def sharpened(self) -> "BlockModel":
        """Strengthen first ratios, which poor labels dilute.

        If signs flip with probability η whatever the cluster, their overall shares reveal η.
        """
        negative, positive = self.ratios.split(_BANDS, 1)
        share = self.rates[:, _BANDS:].sum(1, keepdim=True) / self.rates.sum(1, keepdim=True)
        flips = (share - self.chance) / (1 - 2 * self.chance)
        odds = 1 / flips.clamp_min(0.02) - 1
        # With fewer positive edges than even η = 0 would give, the negative ones are the signal.
        raised = positive.maximum(odds).where(flips > 0, positive)
        ratios = torch.cat([negative.minimum(1 / odds), raised], 1)
        return replace(self, ratios=ratios.where((self.chance <= 0.4) & (share < 0.5), self.ratios))

    def prior(self, beliefs: Tensor, degrees: Tensor) -> Tensor:
        """Log-odds, shaped like `beliefs`, from the shares and from the edges that a node lacks."""
        others = torch.addcmul((beliefs * degrees).sum(2, keepdim=True), beliefs, degrees, value=-1)
        gains = self.ratios - 1
        surplus = (self.rates * gains / (1 + self.chance * gains)).sum(1, keepdim=True)
        return others.mul_(degrees * -surplus).add_(self.shares.log().T[..., None])


def chance_inside(ratios: Tensor, agreement: Tensor) -> Tensor:
    """That an edge lies inside a cluster, if but for it its ends would share one by `agreement`."""
    weighted = ratios * agreement
    return weighted / (weighted + (1 - agreement).clamp_min(0))


def sign_dispersion(matrix: Matrix, labels: Tensor, k: int) -> list[float]:
    """How much nodes differ in their signs towards each cluster; about 1 if the model holds.

    This is Pearson's statistic over the (node, cluster) cells, for each degree of freedom.
    """
    counts = matrix.sign_counts(labels, k)
    positive, edges = counts[0], counts[0] + counts[1]
    own = labels[..., None].expand_as(positive)
    by_pair = counts.new_zeros(2, matrix.graphs, k, k).scatter_add_(
        2, own.expand_as(counts), counts
    )
    expected = ((by_pair[0] + 0.5) / (by_pair.sum(0) + 1)).gather(1, own)
    # Pooled over cells, so that one surprising edge in a small cell does not dominate.
    telling = edges > 1
    spread = ((positive - edges * expected).square() * telling).sum((1, 2))
    freedom = (edges * expected * (1 - expected) * telling).sum((1, 2))
    return (spread / freedom.clamp_min(1)).tolist()
