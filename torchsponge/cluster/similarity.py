"""Clusters in a gap-weighted embedding, for graphs whose weights measure similarity.

Real clusters differ in size and shape, which k-means handles badly. So the points are smoothed,
agglomerated by Ward's rule, and then reassigned in a metric that is learned from the clusters.
Each node counts by its mass, so one that is related to nothing moves nothing. All tensors have a
leading axis for the graphs of a batch.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from torchsponge.cluster.ward import ward
from torchsponge.spectral.pipeline import unit_rows

# Chosen on labelled graphs: 0 lets noise count as much as signal, and 1/2 hides small clusters.
_GAP_POWER = 0.2
# A gap below this share of the widest is rounding, which the root would blow up.
_LEAST_GAP = 1e-6
_MOST_UNSAMPLED, _LANDMARKS = 1000, 600
_BISECTIONS = 16
# How far the learned covariance is drawn towards a sphere.
_SHRINKAGE = 0.3
_MAX_STEPS = 30


@dataclass(frozen=True)
class Cloud:
    points: Tensor  # float64 [graphs, n, d], unit rows
    mass: Tensor  # [graphs, n], each row's length before it was scaled
    used: Tensor  # [graphs], the leading columns that are not zero


def gap_weighted(
    values: Tensor, vectors: Tensor, size: Tensor, neutral: Tensor, k: int, width: int
) -> Cloud:
    """Weigh up to `width` of the `vectors` by how far their `values` lie below the next value.

    A vector thus fades out before another can take its place, which keeps the embedding continuous
    in the weights. Beyond the k-th, so do those that reach the mean of the rest. `neutral`
    [graphs, 1] is a random vector's eigenvalue, and `size` each graph's nodes.
    """
    finite = values.isfinite()
    values = values.where(finite, values.where(finite, 0).amax(1, keepdim=True))
    last = min(width, vectors.shape[2])
    # The eigenvalues average about `neutral`, so a strong first one leaves the rest a higher mean.
    bulk = neutral + (neutral - values[:, :1]) / (size - 1)
    level = values[:, last, None].minimum(values[:, min(k, last), None].maximum(bulk))
    gaps = level - values[:, :last]
    gaps = (gaps / gaps[:, :1] - _LEAST_GAP).clamp_min(0).nan_to_num_(0)
    gaps[:, 0] = 1
    rows = vectors[..., :last].double() * gaps[:, None] ** _GAP_POWER
    rows = pad(rows / rows.abs().amax((1, 2), keepdim=True), (0, width - last))
    return Cloud(unit_rows(rows, size), rows.norm(dim=2), gaps.count_nonzero(1))


def agglomerate(cloud: Cloud, k: int) -> tuple[Tensor, Tensor]:
    """Labels [graphs, n], and their margins in [0, 1]."""
    points, mass = cloud.points, cloud.mass
    count = max(_LANDMARKS, min(20 * k, 4 * _MOST_UNSAMPLED), 2 * k)
    if points.shape[1] <= max(count, _MOST_UNSAMPLED):
        return _reassign(points, mass, ward(_smooth(points, mass, k), mass, k), k)
    sample = torch.take_along_dim(points, _landmarks(mass, count)[..., None], 1)
    even = mass.new_ones(sample.shape[:2])
    sums, totals = _sums(sample, even, ward(_smooth(sample, even, k), even, k), k)
    return _reassign(points, mass, torch.cdist(points, sums / totals).argmin(2), k)


def silhouette(cloud: Cloud, labels: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """How much nearer nodes are to their own cluster than to the next, and its standard error.

    With the cosine distance, the mean over a cluster needs only that cluster's sum.
    """
    points, mass, own = cloud.points, cloud.mass, labels[..., None]
    sums, totals = _sums(points, mass, labels, k)
    distances = totals.mT - points @ sums.mT
    others = totals[..., 0].gather(1, labels) - mass
    inside = (distances.gather(2, own)[..., 0] - mass * (1 - points.square().sum(2))) / others
    outside = (distances / totals.mT).nan_to_num_(torch.inf).scatter_(2, own, torch.inf).amin(2)
    scores = (outside - inside) / torch.maximum(outside, inside).clamp_min(1e-9)
    scores, shares = scores.nan_to_num_(0).where(others > 1e-9 * mass, 0), normalize(mass, p=1)
    mean = (scores * shares).sum(1)
    return mean, ((scores - mean[:, None]) * shares).norm(dim=1)


def _landmarks(mass: Tensor, count: int) -> Tensor:
    """Nodes at equal steps of mass. Small clusters have long rows, so they are not missed."""
    ordered, order = mass.sort(1)
    # In whole numbers, since CUDA has no deterministic running sum of floats.
    reached = (ordered / ordered[:, -1:] * 2**24).long().cumsum(1)
    halves = 2 * torch.arange(count, device=mass.device) + 1
    return order.gather(1, torch.searchsorted(reached, reached[:, -1:] // (2 * count) * halves))


def _smooth(points: Tensor, mass: Tensor, k: int) -> Tensor:
    """Move each point to a mean of its neighbours, the nearer counting more: a mean-shift step.

    The neighbourhood holds a k-th of all mass. Its edge, a cosine, is found by bisection.
    """
    cosines, wanted = points @ points.mT, mass.sum(1)[:, None, None] / k
    edge, step = torch.zeros_like(mass)[..., None], 1.0
    within = torch.empty_like(cosines)
    for _ in range(_BISECTIONS):
        step /= 2
        edge += (torch.gt(cosines, edge, out=within) @ mass[..., None] - wanted).sign_() * step
    kernel = cosines.sub_(edge - step).clamp_min_(0)
    return normalize(kernel @ (points * mass[..., None]), dim=2, eps=1e-300)


def _sums(points: Tensor, mass: Tensor, labels: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """Each cluster's weighted sum [graphs, k, d] and mass [graphs, k, 1]."""
    members = mass.new_zeros(len(mass), k, mass.shape[1]).scatter_(
        1, labels[:, None], mass[:, None]
    )
    return members @ points, members.sum(2, keepdim=True)


def _reassign(points: Tensor, mass: Tensor, labels: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """Lloyd's steps under the clusters' pooled covariance, as in linear discriminant analysis."""
    mass = mass / mass.sum(1, keepdim=True)
    moments = (points * mass[..., None]).mT @ points
    eye = torch.eye(points.shape[2], dtype=points.dtype, device=points.device)
    for _ in range(_MAX_STEPS):
        sums, totals = _sums(points, mass, labels, k)
        centres = (sums / totals).nan_to_num_(0)
        within = moments - centres.mT @ sums
        sphere = within.diagonal(dim1=1, dim2=2).mean(1)[:, None, None] * eye
        metric = torch.linalg.inv_ex(torch.lerp(within, sphere, _SHRINKAGE) + 1e-9 * eye).inverse
        images = centres @ metric
        offsets = (images * centres).sum(2).masked_fill_(totals[..., 0] == 0, torch.inf)
        closeness = torch.baddbmm(-offsets[:, None], points, images.mT, alpha=2)
        updated = closeness.max(2).indices
        # A step that would empty a cluster is not taken.
        filled = torch.zeros_like(offsets).scatter_add_(1, updated, mass) > 0
        updated = updated.where((filled == offsets.isfinite()).all(1, keepdim=True), labels)
        if torch.equal(updated, labels):
            break
        labels = updated
    distances = (
        (((points @ metric) * points).sum(2, keepdim=True) - closeness).clamp_min_(0).sqrt_()
    )
    own = distances.gather(2, labels[..., None])[..., 0]
    other = distances.scatter_(2, labels[..., None], torch.inf).amin(2)
    return labels, (1 - own / other).nan_to_num_(0).clamp_(0, 1)
