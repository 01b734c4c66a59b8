"""Label spreading (Zhou et al. 2004) and a Gaussian mixture, to extend known labels over points.

First the labels spread to near neighbours, which needs only one known node in a group. Then a
Gaussian mixture with one covariance learns which directions tell the groups apart.
"""

import torch
from torch import Tensor

from torchsponge.algorithms.points.centres import shrunk_precision
from torchsponge.support.labels import UNKNOWN

_NEIGHBOURS = 10
# The share of a node's label that comes from its neighbours, and not from what is known.
_SPREAD = 0.8
_MOST_SPREAD_OVER = 1200
# Beside a known node, one whose label is inferred counts this much in the mixture.
_INFERRED_WEIGHT = 0.2
_STEPS = 5


def learn_labels(points: Tensor, known: Tensor, k: int) -> Tensor:
    """Return beliefs [n, k], from `points` [n, d] with unit rows and the `known` labels [n]."""
    points = points.double()
    given = (known[:, None] == torch.arange(k, device=known.device)).double()
    nodes, beliefs = _sample(known), given.clone()
    beliefs[nodes] = _spread(points[nodes], given[nodes])
    is_known = (known != UNKNOWN)[:, None]
    for _ in range(_STEPS):
        beliefs = _mixture_step(points, given.where(is_known, _INFERRED_WEIGHT * beliefs))
    return given.where(is_known, beliefs)


def _sample(known: Tensor) -> Tensor:
    """Choose all nodes if they are few, or else some of each known group and some others."""
    if len(known) <= _MOST_SPREAD_OVER:
        return torch.arange(len(known), device=known.device)
    sizes = (known + 1).bincount()
    wanted = torch.full_like(sizes, max(_MOST_SPREAD_OVER // (3 * len(sizes)), 1))
    wanted[0] = 2 * _MOST_SPREAD_OVER // 3
    parts = known.argsort(stable=True).split(sizes.tolist())
    steps = (sizes // wanted + 1).tolist()
    return torch.cat([part[::step] for part, step in zip(parts, steps, strict=True)])


def _spread(points: Tensor, given: Tensor) -> Tensor:
    """Spread the labels on a graph of nearest neighbours. A node that none reaches gets none."""
    n, k = given.shape
    cosines = (points @ points.T).fill_diagonal_(-1)
    edge = cosines.topk(min(_NEIGHBOURS + 1, max(n // k, 2), n), 1).values[:, -1:]
    links = (cosines - edge).clamp_min_(0)
    links /= links.sum(1, keepdim=True) + 1e-12
    links = links + links.T
    scale = (links.sum(1) + 1e-12).rsqrt()
    system = (links * scale * scale[:, None] * -_SPREAD).fill_diagonal_(1)
    reach = torch.linalg.solve(system, given)
    # Or a group with many known nodes would drown its smaller neighbours.
    strength, labels = (reach / reach.sum(0).clamp_min(1e-12).sqrt()).max(1, keepdim=True)
    return torch.zeros_like(given).scatter_(1, labels, (strength > 0).to(given))


def _mixture_step(points: Tensor, weights: Tensor) -> Tensor:
    """Take one step of expectation-maximization, for Gaussians with a shared covariance."""
    totals, sums = weights.sum(0), weights.T @ points
    centres = sums / totals.clamp_min(1e-12)[:, None]
    within = ((points * weights.sum(1, keepdim=True)).T @ points - centres.T @ sums) / totals.sum()
    images = shrunk_precision(within) @ centres.T
    return (points @ images - (centres.T * images).sum(0) / 2 + totals.log()).softmax(1)
