"""The degree-corrected stochastic block model (Karrer and Newman 2011), for signed weights.

Edges fall into kinds: the two signs, each cut into bands of magnitude if the weights vary. Nodes i
and j are joined by an edge of kind t at the rate dᵢdⱼωₜ, where ωₜ takes one value across clusters
and another inside them, times that cluster's density. The rates, the densities and the clusters'
shares are learned, for each graph on its own.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchsponge.linalg import Matrix

# The edges of one sign are cut into so many bands of magnitude, if there are enough of them to
# learn what each band says.
_BANDS = 3
_EDGES_PER_BAND = 100
FEWEST_EDGES_FOR_BANDS = 2 * _BANDS * _EDGES_PER_BAND
# The first half are negative. A sign that is not cut into bands leaves some of its kinds empty.
KINDS = 2 * _BANDS
# No single edge may count for more than these odds, or one flipped sign would be final.
_LARGEST_RATIO = 1e3
# A cluster with few edges keeps near the common density.
_EDGES_IN_PRIOR = 10


def split_by_kind(matrix: Matrix) -> dict[int, Matrix]:
    """Return, for each kind of edge that may occur, the matrix with a 1 at those edges."""
    bounds = kind_boundaries(matrix)
    possible = (bounds[:, :-1] < bounds[:, 1:]).any(0).tolist()
    return {
        t: matrix.indicator(bounds[:, t], bounds[:, t + 1]) for t in range(KINDS) if possible[t]
    }


def kind_boundaries(matrix: Matrix) -> Tensor:
    """Return rising bounds [graphs, KINDS + 1]. Kind t lies above bound t, up to the next."""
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
    """Find the cuts between the bands of one sign's weights, which lie among infinite fillers.

    A cut that is not made is infinite.
    """
    ordered, counts = side.sort(1).values, side.isfinite().sum(1, keepdim=True)
    ranks = counts * torch.arange(1, _BANDS + 1, device=side.device) // _BANDS
    inner, top = ordered.gather(1, (ranks - 1).clamp_min(0)).split([_BANDS - 1, 1], 1)
    # A run of equal weights is never cut. At the top of a sign, cut below it.
    lower = (ordered < top).sum(1, keepdim=True)
    inner = inner.where(inner < top, ordered.gather(1, (lower - 1).clamp_min(0)))
    return inner.where((counts >= FEWEST_EDGES_FOR_BANDS) & (lower > 0), torch.inf)


@dataclass(frozen=True)
class Tally:
    """The entries that a sweep expects inside clusters. It is added to in place."""

    inside: Tensor  # float64 [k, graphs, KINDS]
    # [KINDS]: how many entries each counted edge stands for; 2, unless the edges are a sample.
    weights: Tensor


@dataclass(frozen=True)
class BlockModel:
    """The parameters of the model, for each graph of a stack."""

    ratios: Tensor  # [graphs, KINDS]: the rate inside over the rate across
    rates: Tensor  # [graphs, KINDS]: the rate over all pairs, which the graph fixes
    chance: Tensor  # [graphs, 1]: that a pair, drawn by degree, shares a cluster
    shares: Tensor  # [graphs, k]
    densities: Tensor  # [graphs, k], of mean 1 over the pairs inside clusters

    @classmethod
    def estimate(
        cls, tally: Tally, totals: Tensor, beliefs: Tensor, degrees: Tensor, sizes: Tensor
    ) -> "BlockModel":
        """Take the maximization step, from each kind's `totals` and the clusters' `sizes`.

        `beliefs` is [k, graphs, size], and `degrees` [graphs, size].
        """
        ends, inside = beliefs * degrees, tally.inside.sum(0)
        volumes = ends.sum(2).double()
        all_pairs = (volumes.sum(0).square() - degrees.square().sum(1))[:, None]
        pairs = (volumes.square() - ends.square_().sum(2)).clamp_min(1e-9).T
        chance = (pairs.sum(1, keepdim=True) / all_pairs).clamp(1e-6, 1 - 1e-6)
        # Two imagined edges of each kind, placed by chance, keep small graphs from certainty.
        ratios = (inside / chance + 2) / ((totals - inside).clamp_min(0) / (1 - chance) + 2)
        ratios = ratios.clamp(1 / _LARGEST_RATIO, _LARGEST_RATIO).float()
        shares = (sizes + 1) / (sizes + 1).sum(1, keepdim=True)
        densities = _densities(tally, pairs / pairs.sum(1, keepdim=True))
        return cls(ratios, (totals / all_pairs).float(), chance.float(), shares, densities)

    def select(self, graphs: Tensor) -> "BlockModel":
        return BlockModel(*(part[graphs] for part in vars(self).values()))

    @property
    def odds(self) -> Tensor:
        """The rate inside each cluster over the rate across, as [k, graphs, KINDS]."""
        return self.ratios * self.densities.T[..., None]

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
        """Return log-odds, shaped like `beliefs`, from the shares and a node's missing edges."""
        others = torch.addcmul((beliefs * degrees).sum(2, keepdim=True), beliefs, degrees, value=-1)
        across = self.rates / (1 + self.chance * (self.ratios - 1))
        surplus = (across * (self.odds - 1)).sum(2, keepdim=True)
        return others.mul_(degrees).mul_(-surplus).add_(self.shares.log().T[..., None])


def _densities(tally: Tally, pairs: Tensor) -> Tensor:
    """Estimate how much likelier an edge is in each cluster, which has that share of `pairs`.

    A small group in which members have as many friends as in a large one is far denser. Without
    this term, the fit would cut large groups down to size.
    """
    found, k = tally.inside.sum(2).T, len(tally.inside)
    total = found.sum(1, keepdim=True).clamp_min(1e-9)
    unit = (tally.inside.sum(0) @ tally.weights)[:, None].clamp_min(1e-9) / total
    expected = pairs * total / unit + _EDGES_IN_PRIOR
    excess = (found / unit + _EDGES_IN_PRIOR) / expected - 1
    # James-Stein shrinkage: differences that chance could give are none at all.
    by_chance = k + 4 * (2 * k) ** 0.5
    trust = 1 - by_chance / (excess.square() * expected).sum(1, keepdim=True)
    densities = 1 + trust.clamp_min(0) * excess
    return (densities / (pairs * densities).sum(1, keepdim=True)).float()


def chances_inside(odds: Tensor, agreements: Tensor) -> Tensor:
    """Return the probability [k, e] that each edge lies inside each cluster.

    `agreements` [k, e] is the probability that both ends do, if the edge itself is left out.
    """
    apart = (1 - agreements.sum(0)).clamp_min_(0)
    weighted = agreements.mul_(odds)
    return weighted.div_(weighted.sum(0).add_(apart))
