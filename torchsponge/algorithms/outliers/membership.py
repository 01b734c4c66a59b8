"""A two-groups mixture (Efron 2008), to tell which nodes belong to a cluster beyond chance.

A node's *excess* for a cluster is its weight to the members, less their share of all its weight.
How far that strays by chance is read off the nodes outside, and not from a shuffle, since
correlations are far from independent. In those units, a node that belongs nowhere has a standard
normal excess, and a member a normal one with its cluster's own mean and variance. Each node goes to
the likelier side. The mixture's shares are learned, so a graph without strays loses next to none.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchsponge.algorithms.outliers.rows import OwnRows, Rows
from torchsponge.linalg import Matrix, require_memory
from torchsponge.support.labels import BYSTANDER

_MOST_ROUNDS, _EM_STEPS = 12, 20
_BYTES_PER_TIE = 64
# Chance is taken to stray by at least this share of the largest excess, as in a perfect graph.
_LEAST_SPREAD = 1e-3
# Luck gives a share q of the nodes a mean excess of about √(2H(q)/q), for the entropy H.
_BEYOND_LUCK = 1.25


@dataclass(frozen=True)
class Membership:
    """The fitted mixture of one graph's members and strays, which can also judge new nodes."""

    labels: Tensor  # [n], with -1 outside the clusters
    usual_count: float  # of a node's edges
    # All others are [k].
    shares: Tensor  # of the ends of all edges
    spreads: Tensor
    means: Tensor  # of a member with the usual count
    variances: Tensor
    priors: Tensor  # log-odds against belonging nowhere

    @classmethod
    def fit(cls, matrix: Matrix, labels: Tensor, k: int) -> "Membership":
        return _fitted(_tamed(matrix), labels, k)[0]

    def review(self, rows: Rows, labels: Tensor, confidence: Tensor) -> tuple[Tensor, Tensor]:
        """Return the `labels` [m] that pass the test, -1 for the others, and a confidence."""
        excess = _excess(rows, self.labels, self.shares) / self.spreads
        return _reviewed(self.log_odds(excess, rows.counts[:, None]), labels, confidence)

    def log_odds(self, excess: Tensor, counts: Tensor, at: Tensor | slice = slice(None)) -> Tensor:
        """Return the log-odds of the clusters `at` against none. More edges give more excess."""
        means, variances = self.means[at] * (counts / self.usual_count).sqrt(), self.variances[at]
        excess = excess.clamp_min(0)
        misfit = (excess - means).square() / variances + variances.log()
        return (self.priors[at] + (excess.square() - misfit) / 2).where(counts > 0, -torch.inf)


def set_aside(
    matrix: Matrix,
    given: Tensor,
    confidence: Tensor,
    count_real: Callable[[int], int],
    pinned: Tensor | None = None,
) -> tuple[Tensor, Tensor]:
    """Review the `given` labels [n] of one graph, and return new labels and their confidence.

    A node that belongs to no cluster gets -1, unless it is `pinned` [n]. If a cluster is in doubt,
    `count_real(k)` is asked how many of the k are real on other evidence.
    """
    k, own = int(given.max()) + 1, given.clamp_min(0)[:, None]
    what = f"Testing {matrix.size:,} nodes against {k:,} clusters"
    require_memory(matrix.size * k * _BYTES_PER_TIE, matrix.device, what, "Lower k or max_k.")
    rows = _tamed(matrix)

    def with_pinned(labels: Tensor) -> Tensor:
        return labels if pinned is None else given.where(pinned, labels)

    # Strays would blur the first estimates, so those start from each cluster's firmer members.
    excess = _excess(rows, given, _shares(rows, given, k)).gather(1, own)[:, 0].clamp_min(0)
    excess = excess / excess.max()
    typical = _totals(excess.square(), given, k) / _totals(excess, given, k)
    labels = with_pinned(given.where(excess >= typical[given] / 2, BYSTANDER))
    for _ in range(_MOST_ROUNDS):
        test, excess = _fitted(rows, labels, k)
        odds = test.log_odds(excess, rows.counts[:, None])
        earlier, labels = labels, with_pinned(_reviewed(odds, given, odds[:, 0])[0])
        if torch.equal(labels, earlier):
            break
    odds.masked_fill_(_are_chance(test, count_real), -torch.inf)
    labels, confidence = _reviewed(odds, given, confidence)
    return with_pinned(labels), confidence


def _are_chance(test: Membership, count_real: Callable[[int], int]) -> Tensor:
    """Mark the clusters [k] that are no tighter than the luckiest pick of unrelated nodes."""
    shares = _totals(torch.ones_like(test.labels).double(), test.labels, len(test.means))
    shares /= len(test.labels)
    entropy = -shares.xlogy(shares) - (1 - shares).xlogy(1 - shares)
    tightness = (test.means / (2 * entropy / shares).sqrt()).nan_to_num_(0)
    are_loose = (tightness < _BEYOND_LUCK) & (shares > 0)
    if are_loose.any():
        # Real differences among the nodes pass for chance in the spreads. So the tightest
        # clusters stay, as far as other evidence vouches for them.
        count = count_real(len(shares))
        are_loose[tightness.argsort(descending=True)[:count]] = False
    return are_loose


def _tamed(matrix: Matrix) -> Rows:
    """Cut down the largest weights, one for each node. A few huge ones would blur all."""
    sample, stands_for = matrix.sample(2**18)
    sizes = sample[sample != 0].abs()
    limit = sizes.topk(max(min(int(matrix.size / stands_for), len(sizes) // 2), 1)).values[-1:]
    return OwnRows(matrix.reweighted(limit, None))


def _shares(rows: Rows, labels: Tensor, k: int) -> Tensor:
    return _totals(rows.counts.double(), labels, k) / rows.counts.sum()


def _excess(rows: Rows, labels: Tensor, shares: Tensor) -> Tensor:
    """Return each row's excess for each cluster [m, k], over the root of its count of edges."""
    sums = rows.by_cluster(labels, len(shares))
    excess = sums[:, :-1] - shares * sums.sum(1, keepdim=True)
    return excess.div_(rows.counts.clamp_min(1).sqrt()[:, None])


def _fitted(rows: Rows, labels: Tensor, k: int) -> tuple[Membership, Tensor]:
    """Fit the mixture. Also return the nodes' excess [n, k], in units of its spread."""
    counts, shares = rows.counts.double(), _shares(rows, labels, k)
    present, excess = (counts > 0).double(), _excess(rows, labels, shares)
    unit = excess.abs().max().clamp_min(1e-300)
    spreads = _spreads(excess.div_(unit), labels, present).clamp_min(_LEAST_SPREAD)
    nearest = labels.where(labels >= 0, excess.div_(spreads).argmax(1))
    own, size = excess.gather(1, nearest[:, None])[:, 0], present.sum()
    usual = float(counts.sum() / size)
    plenty, beliefs = counts / usual, present * (labels >= 0)
    for _ in range(_EM_STEPS):
        sizes, total = (_totals(each, nearest, k) for each in (beliefs, beliefs * plenty))
        means = (_totals(beliefs * own * plenty.sqrt(), nearest, k) / total).nan_to_num_(0)
        squares = (own - means[nearest] * plenty.sqrt()).square()
        variances = (_totals(beliefs * squares, nearest, k) / sizes).nan_to_num_(1).clamp_min_(1)
        priors = (sizes / (size - sizes.sum() + 1)).log()
        test = Membership(labels, usual, shares, spreads * unit, means, variances, priors)
        beliefs = test.log_odds(own, counts, nearest).sigmoid()
    # A cluster of all nodes has nothing to be compared with.
    return replace(test, priors=priors.masked_fill_(shares == 1, torch.inf)), excess


def _spreads(excess: Tensor, labels: Tensor, present: Tensor) -> Tensor:
    """Measure for each cluster how far outsiders' `excess` strays from their own group's mean."""
    k = excess.shape[1]
    groups = labels % (k + 1)
    sizes = present.new_zeros(k + 1).index_add_(0, groups, present)
    means = excess.new_zeros(k + 1, k).index_add_(0, groups, excess) / sizes.clamp_min(1)[:, None]
    squares = torch.zeros_like(means).index_add_(0, groups, (excess - means[groups]).square_())
    squares.diagonal().zero_()
    freedom = (sizes - 1).clamp_min(0)
    return (squares.sum(0) / (freedom.sum() - freedom[:k]).clamp_min(1)).sqrt()


def _reviewed(log_odds: Tensor, labels: Tensor, confidence: Tensor) -> tuple[Tensor, Tensor]:
    """Move a node that fails in its own cluster to the likeliest in which it passes, or to -1."""
    highest, best = log_odds.max(1)
    stays = (log_odds.gather(1, labels.clamp_min(0)[:, None])[:, 0] > 0) & (labels >= 0)
    of_none = (-highest).sigmoid().where(highest <= 0, 0).to(confidence)
    labels = labels.where(stays, best.where(highest > 0, BYSTANDER))
    return labels, confidence.where(stays, of_none)


def _totals(values: Tensor, labels: Tensor, k: int) -> Tensor:
    return values.new_zeros(k + 1).index_add_(0, labels + 1, values)[1:]
