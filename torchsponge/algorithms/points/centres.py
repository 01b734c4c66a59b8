"""Nearest-centre reassignment as in Fisher's discriminant analysis (1936), and the silhouette.

The points have masses, and all tensors have a leading axis for the graphs.
"""

import torch
from torch import Tensor
from torch.nn.functional import normalize

from torchsponge.native import loops

# How far a learned covariance is drawn towards a sphere.
_SHRINKAGE = 0.3
_MAX_STEPS = 30
# The steps end when at most this share of one graph's nodes move: in a stack, none.
_SETTLED = 2e-3


def shrunk_precision(within: Tensor) -> Tensor:
    """Invert covariances [..., d, d] after shrinking them, as they rest on few points."""
    eye = torch.eye(within.shape[-1], dtype=within.dtype, device=within.device)
    sphere = within.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None] * eye
    return torch.linalg.inv_ex(torch.lerp(within, sphere, _SHRINKAGE) + 1e-9 * eye).inverse


def cluster_sums(points: Tensor, mass: Tensor, labels: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """Return each cluster's weighted sum [graphs, k, d] and its mass [graphs, k, 1]."""
    graphs, _, d = points.shape
    cells = labels + k * torch.arange(graphs, device=labels.device)[:, None]
    weighted = (points * mass[..., None]).reshape(-1, d)
    sums = points.new_zeros(graphs * k, d).index_add_(0, cells.flatten(), weighted)
    totals = mass.new_zeros(graphs, k).scatter_add_(1, labels, mass)
    return sums.view(graphs, k, d), totals[..., None]


def nearest_centres(points: Tensor, mass: Tensor, centres: Tensor) -> Tensor:
    """Label each point with the nearest of the `centres` [graphs, k, d] that is not NaN."""
    squares = centres.square().sum(2).nan_to_num_(torch.inf, torch.inf)
    return _lloyd_step(points, mass, centres.nan_to_num(0), squares)[0]


def reassign(points: Tensor, mass: Tensor, labels: Tensor, k: int) -> Tensor:
    """Take Lloyd's steps under the clusters' pooled covariance, and return the new labels."""
    return _settled(points, mass, labels, k)[0]


def reassign_with_margins(
    points: Tensor, mass: Tensor, labels: Tensor, k: int
) -> tuple[Tensor, Tensor]:
    """Reassign the points, and also return each one's margin over the next cluster."""
    labels, metric, images, offsets = _settled(points, mass, labels, k)
    closeness = _closeness(points, images, offsets)
    own = closeness.gather(2, labels[..., None])[..., 0]
    other = closeness.scatter_(2, labels[..., None], -torch.inf).amax(2)
    squares = (points @ metric).mul_(points).sum(2)
    ratios = (squares - own).clamp_min_(0) / (squares - other).clamp_min_(0)
    return labels, (1 - ratios.sqrt_()).nan_to_num_(0).clamp_(0, 1)


def _settled(
    points: Tensor, mass: Tensor, labels: Tensor, k: int
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Return the labels, the metric, and the centres' images and squared lengths in it."""
    points, mass = points.contiguous(), mass / mass.sum(1, keepdim=True)
    moments = (points * mass[..., None]).mT @ points
    sums, totals = cluster_sums(points, mass, labels, k)
    for _ in range(_MAX_STEPS):
        centres, is_empty = (sums / totals).nan_to_num_(0), totals[..., 0] == 0
        metric = shrunk_precision(moments - centres.mT @ sums)
        images = centres @ metric
        offsets = (images * centres).sum(2).masked_fill_(is_empty, torch.inf)
        updated, sums, totals = _lloyd_step(points, mass, images, offsets)
        empties_one = (totals[..., 0] == 0) != is_empty
        if empties_one.any():  # Such a step is not taken.
            updated = labels.where(empties_one.any(1, keepdim=True), updated)
            sums, totals = cluster_sums(points, mass, updated, k)
        moved, labels = int((updated != labels).sum()), updated
        if moved <= _SETTLED * labels.shape[1]:
            break
    return labels, metric, images, offsets


def _lloyd_step(
    points: Tensor, mass: Tensor, images: Tensor, offsets: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Let each point join its closest cluster. Return the labels, and their `cluster_sums`."""
    if loops.can_run(points):
        return loops.lloyd_step(points, mass, images, offsets)
    labels = _closeness(points, images, offsets).max(2).indices
    return labels, *cluster_sums(points, mass, labels, images.shape[1])


def _closeness(points: Tensor, images: Tensor, offsets: Tensor) -> Tensor:
    """Return |x|² - |x - c|² in the metric, as [graphs, n, k]."""
    return torch.baddbmm(-offsets[:, None], points, images.mT, alpha=2)


def silhouette(points: Tensor, mass: Tensor, labels: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """Return the mean silhouette (Rousseeuw 1987) of unit `points`, and its standard error.

    With the cosine distance, the mean over a cluster needs only that cluster's sum.
    """
    own = labels[..., None]
    sums, totals = cluster_sums(points, mass, labels, k)
    distances = totals.mT - points @ sums.mT
    others = totals[..., 0].gather(1, labels) - mass
    inside = (distances.gather(2, own)[..., 0] - mass * (1 - points.square().sum(2))) / others
    outside = (distances / totals.mT).nan_to_num_(torch.inf).scatter_(2, own, torch.inf).amin(2)
    scores = (outside - inside) / torch.maximum(outside, inside).clamp_min(1e-9)
    scores, shares = scores.nan_to_num_(0).where(others > 1e-9 * mass, 0), normalize(mass, p=1)
    mean = (scores * shares).sum(1)
    return mean, ((scores - mean[:, None]) * shares).norm(dim=1)
