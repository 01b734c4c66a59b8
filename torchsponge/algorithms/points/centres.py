"""Nearest-centre reassignment as in Fisher's discriminant analysis (1936), and the silhouette.

The points have masses, and all tensors have a leading axis for the graphs.
"""

import torch
from torch import Tensor
from torch.nn.functional import normalize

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
    weighted, sums = points * mass[..., None], points.new_zeros(len(points), k, points.shape[2])
    totals = mass.new_zeros(len(mass), k).scatter_add_(1, labels, mass)
    return sums.scatter_add_(1, labels[..., None].expand_as(points), weighted), totals[..., None]


def reassign(points: Tensor, mass: Tensor, labels: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """Take Lloyd's steps under the clusters' pooled covariance. Return labels and margins."""
    mass = mass / mass.sum(1, keepdim=True)
    moments = (points * mass[..., None]).mT @ points
    for _ in range(_MAX_STEPS):
        sums, totals = cluster_sums(points, mass, labels, k)
        centres = (sums / totals).nan_to_num_(0)
        metric = shrunk_precision(moments - centres.mT @ sums)
        images = centres @ metric
        offsets = (images * centres).sum(2).masked_fill_(totals[..., 0] == 0, torch.inf)
        closeness = torch.baddbmm(-offsets[:, None], points, images.mT, alpha=2)
        updated = closeness.max(2).indices
        # A step that would empty a cluster is not taken.
        filled = torch.zeros_like(offsets).scatter_add_(1, updated, mass) > 0
        updated = updated.where((filled == offsets.isfinite()).all(1, keepdim=True), labels)
        moved, labels = int((updated != labels).sum()), updated
        if moved <= _SETTLED * labels.shape[1]:
            break
    distances = (
        (((points @ metric) * points).sum(2, keepdim=True) - closeness).clamp_min_(0).sqrt_()
    )
    own = distances.gather(2, labels[..., None])[..., 0]
    other = distances.scatter_(2, labels[..., None], torch.inf).amin(2)
    return labels, (1 - own / other).nan_to_num_(0).clamp_(0, 1)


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
