"""A k-means that draws no random numbers and climbs out of poor optima.

It starts from a pivoted QR of the points, which suits spectral embeddings. It then trades the
cheapest merger of two clusters for the best split of a third, while that lowers the inertia.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsponge.progress import report

_MAX_STEPS = 100
# Lloyd's steps end when they lower the inertia by less than this share.
_SETTLED = 1e-4
# A trade is tried only if the split wins back this share of the merger's cost at once.
_PROMISE = 0.4
_TRIES = 3


@dataclass(frozen=True)
class Partition:
    labels: Tensor  # [n]
    centres: Tensor  # [at most k, d], none empty
    sizes: Tensor
    inertia: float


def kmeans(points: Tensor, k: int) -> Partition:
    """Cluster `points` [n, d]. Fewer than k clusters come back only if the points run out."""
    best = _lloyd(points, _pivoted_start(points, k))
    while len(best.centres) < k:
        gains, side = _splits(points, best)
        if gains.max() <= 1e-9 * points.square().sum():
            return best
        grown = _lloyd(points, _split(best, side, int(gains.argmax()), len(best.centres)))
        if len(grown.centres) <= len(best.centres):
            return best
        best = grown
    for _ in range(2 * k):
        report("k-means", f"inertia {best.inertia:.4g}")
        better = _trade(points, best)
        if better is None:
            break
        best = better
    return best


def nearest(points: Tensor, centres: Tensor) -> Tensor:
    return _closeness(points, centres).max(1).indices


def margins(points: Tensor, centres: Tensor) -> Tensor:
    """1 - (distance to the nearest centre) / (distance to the second nearest), in [0, 1]."""
    if len(centres) < 2:
        return points.new_ones(len(points))
    closest = _closeness(points, centres).topk(2, dim=1).values
    first, second = (points.square().sum(1, keepdim=True) - closest).clamp_min(0).sqrt().T
    return (1 - first / second).nan_to_num(0).clamp(0, 1)


def _closeness(points: Tensor, centres: Tensor) -> Tensor:
    """|x|² - |x - c|², [n, k]."""
    return torch.addmm(-centres.square().sum(1), points, centres.T, alpha=2)


def _pivoted_start(points: Tensor, k: int) -> Tensor:
    # k clusters in k - 1 dimensions become k orthogonal directions once a constant is added.
    centred = points - points.mean(0)
    lifted = pad(centred, (0, 1), value=float(centred.square().mean().sqrt()) or 1.0)
    left = lifted.square().sum(1)
    basis, pivots, least = lifted[:0], [], 1e-5 * float(left.max())
    for _ in range(min(k, lifted.shape[1])):
        # Lengths that differ by rounding alone, as unit rows do, must not decide the pivot.
        longest = float(left.max())
        if longest <= least:
            break
        pivots.append(int((left >= 0.9999 * longest).max(0).indices))
        direction = lifted[pivots[-1]] - basis.T @ (basis @ lifted[pivots[-1]])
        basis = torch.cat([basis, (direction / direction.norm())[None]])
        left -= (lifted @ basis[-1]).square()
    u, _, vt = torch.linalg.svd(lifted[pivots], full_matrices=False)
    return (lifted @ (u @ vt).T).max(1).indices


def _sums(points: Tensor, labels: Tensor, count: int) -> tuple[Tensor, Tensor]:
    sums = points.new_zeros(count, points.shape[1]).index_add_(0, labels, points)
    return sums, labels.bincount(minlength=count).to(points.dtype)


def _lloyd(points: Tensor, labels: Tensor) -> Partition:
    total = float(points.square().sum(dtype=torch.float64))
    sums, sizes = _sums(points.double(), labels, int(labels.max()) + 1)
    inertia = float("inf")
    for step in range(_MAX_STEPS + 1):
        if not (filled := sizes > 0).all():
            labels, sums, sizes = (filled.cumsum(0) - 1)[labels], sums[filled], sizes[filled]
        means = sums / sizes[:, None]
        inertia, previous = max(total - float((sums * means).sum()), 0.0), inertia
        centres = means.to(points.dtype)
        if previous - inertia <= _SETTLED * inertia or step == _MAX_STEPS:
            break
        updated = nearest(points, centres)
        # Few points move in a step, so only their share of the sums is redone.
        moved = (updated != labels).nonzero().squeeze(1)
        if not len(moved):
            break
        rows = points[moved].double()
        sums.index_add_(0, updated[moved], rows).index_add_(0, labels[moved], rows, alpha=-1)
        labels, sizes = updated, updated.bincount(minlength=len(sizes)).double()
    return Partition(labels, centres, sizes.to(points.dtype), inertia)


def _splits(points: Tensor, partition: Partition) -> tuple[Tensor, Tensor]:
    """Cut every cluster in two: the inertia that each cut saves [k], and each point's side [n]."""
    labels, count = partition.labels, len(partition.centres)
    offsets = points - partition.centres.index_select(0, labels)
    lengths = offsets.square().sum(1)
    farthest = lengths.new_zeros(count).scatter_reduce_(0, labels, lengths, "amax")
    nodes = (lengths >= 0.9999 * farthest[labels]).nonzero().squeeze(1)
    seeds = labels.new_full((count,), len(points)).scatter_reduce_(0, labels[nodes], nodes, "amin")
    axes, threshold = offsets[seeds], offsets.new_zeros(count)
    for _ in range(3):
        along = (offsets @ axes.T).gather(1, labels[:, None]).squeeze(1)
        side = along > threshold[labels]
        sums, sizes = _sums(offsets, 2 * labels + side, 2 * count)
        means = (sums / sizes.clamp_min(1)[:, None]).view(count, 2, -1)
        axes = means[:, 1] - means[:, 0]
        threshold = (axes * means.mean(1)).sum(1)
    return (means.square().sum(2) * sizes.view(count, 2)).sum(1), side


def _split(partition: Partition, side: Tensor, cluster: int, new_label: int) -> Tensor:
    return partition.labels.masked_fill(side & (partition.labels == cluster), new_label)


def _trade(points: Tensor, partition: Partition) -> Partition | None:
    for labels in _proposals(points, partition):
        trial = _lloyd(points, labels)
        better = trial.inertia < (1 - 10 * _SETTLED) * partition.inertia
        if better and len(trial.centres) == len(partition.centres):
            return trial
    return None


def _proposals(points: Tensor, partition: Partition) -> Iterator[Tensor]:
    """Labels from which Lloyd's steps might reach a better optimum."""
    count, sizes = len(partition.centres), partition.sizes
    distances = torch.cdist(partition.centres, partition.centres).square()
    costs = distances * sizes * sizes[:, None] / (sizes + sizes[:, None])
    costs, partners = costs.fill_diagonal_(torch.inf).min(1)
    # No split can win back more than the whole inertia.
    if _PROMISE * float(costs.min()) > partition.inertia:
        return

    # promise[s, m]: split cluster s, and dissolve cluster m into its neighbours. Of two clusters
    # that are each other's nearest, only the smaller is tried.
    gains, side = _splits(points, partition)
    promise = gains[:, None] / costs.clamp_min(1e-30)
    mutual = partners[partners] == torch.arange(count, device=sizes.device)
    promise[:, mutual & (sizes > sizes[partners])] = 0
    scores, picks = promise.fill_diagonal_(0).flatten().topk(min(_TRIES, count * count))
    for pick in picks[scores >= _PROMISE].tolist():
        cluster, dissolved = divmod(pick, count)
        sums, halves = _sums(points, _split(partition, side, cluster, count), count + 1)
        centres = sums / halves.clamp_min(1)[:, None]
        centres[dissolved] = centres[count]
        yield nearest(points, centres[:count])

    # Two clusters can also be cut along the wrong axis: cut the closest pair along its widest.
    first = int(costs.argmin())
    second = int(partners[first])
    members = ((partition.labels == first) | (partition.labels == second)).nonzero().squeeze(1)
    offsets = points[members] - points[members].mean(0)
    spreads, axes = torch.linalg.eigh(offsets.T @ offsets)
    if spreads[-1] > 1.5 * costs[first]:
        halves = torch.where(offsets @ axes[:, -1] > 0, first, second)
        yield partition.labels.index_copy(0, members, halves)
