"""A mixture of camps and neutral nodes, fitted by expectation-maximization (Dempster et al. 1977).

Polarity leaves out every node with few edges, though all its signs may follow a camp. Here a
member's signs follow the camps, but for noise, and a bystander's ignore them. How common
bystanders are is learned for each range of degrees, and comes out as zero if there are none.
"""

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from torchsponge.linalg import Matrix

_SWEEPS, _SHARE_STEPS = 12, 10


def camp_posterior(matrix: Matrix, labels: Tensor, k: int) -> Tensor:
    """Fit the mixture from `labels`, and return beliefs [n, k + 1]. Bystanders come last."""
    parts = _by_sign(matrix)
    beliefs = parts[0].values.new_zeros(matrix.size, k + 1)
    beliefs.scatter_(1, labels.remainder(k + 1)[:, None], 1.0)
    band = matrix.counts[0].clamp_min(1).float().log2().long()
    band_sizes = band.bincount().clamp_min(1)
    for _ in range(_SWEEPS):
        members, outside = beliefs[:, :k].contiguous(), beliefs[:, k:]
        # [n, k, 2]: each node's positive and negative edges into each camp.
        edges = torch.stack([part.product(members[None])[0] for part in parts], 2)
        to_all = edges.sum(1, keepdim=True)
        inside, across, neutral = (
            _log_shares(counts, weights)
            for counts, weights in ((edges, members), (to_all - edges, members), (to_all, outside))
        )
        evidence = torch.cat([edges @ inside + (to_all - edges) @ across, to_all @ neutral], 1)
        odds = (evidence - evidence.amax(1, keepdim=True)).clamp_(min=-30).exp_()
        camp_shares = (members.sum(0) + 1) / (members.sum() + k)
        for _ in range(_SHARE_STEPS):
            counted = odds.new_zeros(len(band_sizes)).index_add_(0, band, beliefs[:, k])
            share = (counted / band_sizes).clamp_(1e-4, 1 - 1e-4)[band, None]
            beliefs = odds * torch.cat([(1 - share) * camp_shares, share], 1)
            beliefs /= beliefs.sum(1, keepdim=True)
    return beliefs


def sign_dispersion(matrix: Matrix, classes: Tensor, count: int) -> float:
    """Measure how much nodes differ in their signs towards each class. The model gives about 1.

    This is Pearson's statistic over the (node, class) cells, for each degree of freedom.
    """
    members = one_hot(classes, count).float()
    positive, negative = (part.product(members[None])[0] for part in _by_sign(matrix))
    edges = positive + negative
    expected = members @ ((members.T @ positive + 0.5) / (members.T @ edges + 1))
    # Pooled over cells, so that one surprising edge in a small cell does not dominate.
    spread = ((positive - edges * expected).square() * (edges > 1)).sum()
    return float(spread / (edges * expected * (1 - expected) * (edges > 1)).sum().clamp_min(1))


def _by_sign(matrix: Matrix) -> list[Matrix]:
    return [part.map(lambda w: w.sign().float()) for part in (matrix.positive, matrix.negative)]


def _log_shares(counts: Tensor, weights: Tensor) -> Tensor:
    """Return the log-shares of the two signs, among `counts` [n, m, 2] weighted by [n, m]."""
    totals = (counts * weights[..., None]).sum((0, 1)) + 1
    return (totals / totals.sum()).log()
