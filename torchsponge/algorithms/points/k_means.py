"""Deterministic k-means: Lloyd's algorithm (1982) with split-and-merge moves, for many graphs.

It starts from a pivoted QR of the points, which suits spectral embeddings. It then trades the
cheapest merger of two clusters for the best split of a third, while that lowers the inertia.
Every tensor has a leading axis for the graphs, and each graph takes the steps that it would alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from torchsponge.support.progress import report

_MAX_STEPS = 100
# Lloyd's steps end when they lower the inertia by less than this share.
_SETTLED = 1e-4
# A trade is tried only if the split wins back this share of the merger's cost at once.
_PROMISE = 0.4
_TRIES = 3
# Lengths that differ by rounding alone, as those of unit rows do, must not decide a pivot.
_AS_LONG = 0.9999


@dataclass(frozen=True)
class Partition:
    """A k-means solution for each graph's points, with the centres and the inertia."""

    points: Tensor  # [graphs, n, d], zero where they don't count
    counted: Tensor  # [graphs, n], 1 or 0
    labels: Tensor  # [graphs, n]
    centres: Tensor  # [graphs, k, d]
    sizes: Tensor  # [graphs, k]
    inertia: Tensor  # float64 [graphs]

    def select(self, graphs: Tensor) -> "Partition":
        return Partition(*(_rows(part, graphs) for part in vars(self).values()))

    def accept(self, graphs: Tensor, trial: "Partition", wanted: Tensor) -> None:
        """Take over the `trial` solutions of those `graphs`, where they are `wanted`."""
        for name in ("labels", "centres", "sizes", "inertia"):
            getattr(self, name)[graphs[wanted]] = getattr(trial, name)[wanted]


def kmeans(points: Tensor, k: int, counted: Tensor | None = None) -> Partition:
    """Cluster the `points` [graphs, n, d] that are `counted` [graphs, n].

    A cluster stays empty only if the points run out.
    """
    weights = points.new_ones(points.shape[:2]) if counted is None else counted.to(points.dtype)
    points = points if counted is None else points * weights[..., None]
    best = _lloyd(points, weights, _pivoted_start(points, weights, k), k)
    _fill_empty(best)
    open_graphs = (best.sizes > 0).all(1).nonzero().squeeze(1)
    for _ in range(2 * k if k > 1 else 0):
        if not len(open_graphs):
            break
        report("k-means", f"{len(open_graphs)} graph(s) still improving")
        open_graphs = _trade(best, open_graphs)
    return best


def margins(partition: Partition) -> Tensor:
    """Return 1 - d₁/d₂ for each point, from its distances to the two nearest centres."""
    points = partition.points
    if partition.sizes.shape[1] < 2:
        return partition.counted
    closest = _closeness(points, partition.centres, partition.sizes).topk(2, dim=2).values
    first, second = (points.square().sum(2, keepdim=True) - closest).clamp_min(0).sqrt().unbind(2)
    return (1 - first / second).nan_to_num(0).clamp(0, 1) * partition.counted


def _rows(tensor: Tensor, graphs: Tensor) -> Tensor:
    return tensor if len(graphs) == len(tensor) else tensor[graphs]


def _closeness(points: Tensor, centres: Tensor, sizes: Tensor) -> Tensor:
    """Return |x|² - |x - c|², as [graphs, n, k]. Nothing is close to an empty cluster."""
    offsets = centres.square().sum(2).masked_fill_(sizes == 0, torch.inf).neg_()
    return torch.baddbmm(offsets[:, None], points, centres.mT, alpha=2)


def _nearest(points: Tensor, centres: Tensor, sizes: Tensor) -> Tensor:
    return _closeness(points, centres, sizes).max(2).indices


def _pick(points: Tensor, index: Tensor) -> Tensor:
    """Gather the rows of `points` [graphs, n, d] at `index` [graphs, m]."""
    flat = index + torch.arange(len(index), device=index.device)[:, None] * points.shape[1]
    return points.flatten(0, 1).index_select(0, flat.flatten()).view(*index.shape, -1)


def _pivoted_start(points: Tensor, weights: Tensor, k: int) -> Tensor:
    """Make first labels by a column-pivoted QR (Damle, Minden and Ying 2019)."""
    count = weights.sum(1)[:, None, None]
    centred = (points - points.sum(1, keepdim=True) / count).mul_(weights[..., None])
    # k clusters in k - 1 dimensions become k orthogonal directions once a constant is added.
    dims = points.square().sum(1, keepdim=True).count_nonzero(2)[..., None]
    constant = (centred.square().sum((1, 2), keepdim=True) / (count * dims)).sqrt()
    lifted = torch.cat([centred, constant.where(constant > 0, 1) * weights[..., None]], 2)
    left = lifted.square().sum(2)
    basis, pivots, least = lifted[:, :0], [], 1e-5 * left.amax(1, keepdim=True)
    for _ in range(min(k, lifted.shape[2])):
        longest = left.amax(1, keepdim=True)
        first = (left >= _AS_LONG * longest).max(1, keepdim=True).indices
        pivots.append(_pick(lifted, first) * (longest > least)[..., None])
        direction = pivots[-1] - (pivots[-1] @ basis.mT) @ basis
        direction = (direction / direction.norm(dim=2, keepdim=True)).nan_to_num_(0)
        basis = torch.cat([basis, direction], 1)
        left -= (lifted @ direction.mT)[..., 0].square_()
    chosen = torch.cat(pivots, 1)
    u, _, vt = torch.linalg.svd(chosen, full_matrices=False)
    unused = torch.zeros_like(chosen[..., 0]).masked_fill_(~chosen.any(2), -torch.inf)
    return torch.baddbmm(unused[:, None], lifted, (u @ vt).mT).max(2).indices


def _cells(labels: Tensor, k: int) -> Tensor:
    """Give each pair of a graph and a cluster a number of its own, in a flat tensor."""
    return (labels + torch.arange(len(labels), device=labels.device)[:, None] * k).flatten()


def _sums(points: Tensor, weights: Tensor, labels: Tensor, k: int) -> tuple[Tensor, Tensor]:
    sums = points.new_zeros(len(points) * k, points.shape[2])
    sums.index_add_(0, _cells(labels, k), points.flatten(0, 1))
    return sums.view(len(points), k, -1), _sizes(weights, labels, k)


def _sizes(weights: Tensor, labels: Tensor, k: int) -> Tensor:
    return (
        weights.new_zeros(len(labels), k, dtype=torch.float64)
        .scatter_add_(1, labels, weights.double())
        .to(weights.dtype)
    )


def _lloyd(points: Tensor, weights: Tensor, labels: Tensor, k: int) -> Partition:
    """Run Lloyd's steps from the `labels`, until the inertia hardly falls."""
    total = points.square().sum((1, 2), dtype=torch.float64)
    sums, sizes = _sums(points.double(), weights, labels, k)
    inertia, flat_sums = torch.full_like(total, torch.inf), sums.flatten(0, 1)
    for step in range(_MAX_STEPS + 1):
        means = sums / sizes.clamp_min(1)[..., None]
        inertia, previous = (total - (sums * means).sum((1, 2))).clamp_min(0), inertia
        centres = means.to(points.dtype)
        # A graph that has stopped keeps its inertia, and so stays stopped.
        going = previous - inertia > _SETTLED * inertia
        if step == _MAX_STEPS or not going.any():
            break
        updated = _nearest(points, centres, sizes).where(going[:, None], labels)
        # Few points move in a step, so only their share of the sums is redone.
        graph, node = (updated != labels).nonzero(as_tuple=True)
        rows = points[graph, node].double()
        flat_sums.index_add_(0, graph * k + updated[graph, node], rows)
        flat_sums.index_add_(0, graph * k + labels[graph, node], rows, alpha=-1)
        labels, sizes = updated, _sizes(weights, updated, k)
    return Partition(points, weights, labels, centres, sizes, inertia)


def _fill_empty(best: Partition) -> None:
    """While a cluster is empty, give it half of the one that gains most from a split."""
    graphs = (best.sizes == 0).any(1).nonzero().squeeze(1)
    while len(graphs):
        now = best.select(graphs)
        gains, side = _splits(now)
        gain, cluster = gains.max(1, keepdim=True)
        labels = _split(now, side, cluster, now.sizes.argmin(1, keepdim=True))
        trial = _lloyd(now.points, now.counted, labels, now.sizes.shape[1])
        grown = trial.sizes.count_nonzero(1) > now.sizes.count_nonzero(1)
        grown &= gain[:, 0] > 1e-9 * now.points.square().sum((1, 2))
        best.accept(graphs, trial, grown)
        graphs = graphs[grown & (trial.sizes == 0).any(1)]


def _splits(partition: Partition) -> tuple[Tensor, Tensor]:
    """Cut every cluster in two. Return the inertia that each cut saves, and each point's side."""
    labels, weights, (graphs, k) = partition.labels, partition.counted, partition.sizes.shape
    offsets = (partition.points - _pick(partition.centres, labels)).mul_(weights[..., None])
    lengths, n = offsets.square().sum(2), labels.shape[1]
    farthest = lengths.new_zeros(graphs, k).scatter_reduce_(1, labels, lengths, "amax")
    nodes = torch.arange(n, device=labels.device)
    candidates = nodes.where(lengths >= _AS_LONG * farthest.gather(1, labels), n - 1)
    seeds = labels.new_full((graphs, k), n - 1).scatter_reduce_(1, labels, candidates, "amin")
    axes, threshold = _pick(offsets, seeds), torch.zeros_like(farthest)
    for _ in range(3):
        along_axis = (offsets @ axes.mT).gather(2, labels[..., None])[..., 0]
        side = along_axis > threshold.gather(1, labels)
        sums, sizes = _sums(offsets, weights, 2 * labels + side, 2 * k)
        means = (sums / sizes.clamp_min(1)[..., None]).view(graphs, k, 2, -1)
        axes = means[:, :, 1] - means[:, :, 0]
        threshold = (axes * means.mean(2)).sum(2)
    return (means.square().sum(3) * sizes.view(graphs, k, 2)).sum(2), side


def _split(partition: Partition, side: Tensor, cluster: Tensor, new_label: Tensor | int) -> Tensor:
    return torch.where(side & (partition.labels == cluster), new_label, partition.labels)


def _trade(best: Partition, graphs: Tensor) -> Tensor:
    """Take each of those graphs' first proposal that helps. Returns the graphs that had one."""
    costs, partners = _mergers(_rows(best.centres, graphs), _rows(best.sizes, graphs))
    # No split can win back more than the whole inertia.
    hopeful = (_PROMISE * costs.amin(1) <= best.inertia[graphs]).nonzero().squeeze(1)
    graphs = graphs[hopeful]
    if not len(graphs):
        return graphs
    now, pending = best.select(graphs), torch.ones_like(graphs, dtype=torch.bool)
    for chosen, labels in _proposals(now, costs[hopeful], partners[hopeful], pending):
        part = now.select(chosen)
        trial = _lloyd(part.points, part.counted, labels, now.sizes.shape[1])
        better = (trial.inertia < (1 - 10 * _SETTLED) * part.inertia) & (trial.sizes > 0).all(1)
        best.accept(graphs[chosen], trial, better)
        pending[chosen] = ~better
    return graphs[~pending]


def _mergers(centres: Tensor, sizes: Tensor) -> tuple[Tensor, Tensor]:
    """Find the cost of each cluster's cheapest merger, and its partner in that."""
    costs = torch.cdist(centres, centres).square() * sizes[:, None] * sizes[..., None]
    costs /= sizes[:, None] + sizes[..., None]
    costs.diagonal(0, 1, 2).fill_(torch.inf)
    return costs.min(2)


def _proposals(
    now: Partition, costs: Tensor, partners: Tensor, pending: Tensor
) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield some `pending` graphs, and labels from which they might reach a better optimum."""
    k = now.sizes.shape[1]
    # promise[g, s, m]: split cluster s, and dissolve cluster m into its neighbours. Of two clusters
    # that are each other's nearest, only the smaller is tried.
    gains, side = _splits(now)
    mutual = partners.gather(1, partners) == torch.arange(k, device=costs.device)
    skipped = mutual & (now.sizes > now.sizes.gather(1, partners))
    promise = (gains[..., None] / costs.clamp_min(1e-30)[:, None]).masked_fill_(skipped[:, None], 0)
    promise.diagonal(0, 1, 2).zero_()
    scores, picks = promise.flatten(1).topk(_TRIES)
    for score, pick in zip(scores.T, picks.T, strict=True):
        chosen = (pending & (score >= _PROMISE)).nonzero().squeeze(1)
        if not len(chosen):
            break
        part, pick = now.select(chosen), pick[chosen]
        labels = _split(part, _rows(side, chosen), pick[:, None] // k, k)
        sums, halves = _sums(part.points, part.counted, labels, k + 1)
        centres = sums / halves.clamp_min(1)[..., None]
        centres[torch.arange(len(chosen), device=pick.device), pick % k] = centres[:, k].clone()
        yield chosen, _nearest(part.points, centres[:, :k], part.sizes)

    # Two clusters can also be cut along the wrong axis: cut the closest pair along its widest.
    if not pending.any():
        return
    cost, first = costs.min(1, keepdim=True)
    second = partners.gather(1, first)
    members = ((now.labels == first) | (now.labels == second)) & (now.counted > 0)
    middle = (members.to(now.points)[:, None] @ now.points) / members.sum(1)[:, None, None]
    offsets = (now.points - middle).mul_(members[..., None])
    spreads, axes = torch.linalg.eigh((offsets.mT @ offsets).double())
    chosen = (pending & (spreads[:, -1] > 1.5 * cost[:, 0])).nonzero().squeeze(1)
    if len(chosen):
        halves = torch.where((offsets @ axes[..., -1:].to(offsets))[..., 0] > 0, first, second)
        yield chosen, _rows(halves.where(members, now.labels), chosen)
