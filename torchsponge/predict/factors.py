"""A logistic factorization: the log-odds of u's sign for v are an inner product of two vectors.

An embedding weighs all edges alike. This fits the signs themselves, which does better on nodes
that have few edges. It is fitted by variational Bayes, with a Gaussian belief for each entry. The
prior variance of each dimension is learned too (automatic relevance determination), so dimensions
that only noise would fill fade out, and there is no penalty to tune.
"""

import math

import torch
from torch import Tensor

from torchsponge.linalg import Pattern

_RANK = 10
# Column 0 holds the source's own leaning, 1 the target's, and 2 that of all edges.
WIDTH = 3 + _RANK
_STEPS, _FURTHER_STEPS = 40, 10
# Beliefs are first held as certain, or the small random start would shrink to nothing.
_OPENING_STEPS = 6
# All dimensions of a node take their Newton steps at once, which would overshoot.
_DAMPING = 0.8
_START_SCALE = 0.3


def fit_factors(
    index: Tensor, weight: Tensor, size: int, start: Tensor | torch.Generator
) -> Tensor:
    """[2, 2, size, WIDTH]: the means and the variances, each of the sources and of the targets.

    `index` is sorted. The `start` is random, or an earlier result for most of these edges. Its
    last row is that of a node without edges, from which any further nodes start.
    """
    positive, order = (weight > 0).float(), (index[1] * size + index[0]).argsort()
    sides = [
        (Pattern.of_index(index, size), positive),
        (Pattern.of_index(index.flip(0)[:, order], size), positive[order]),
    ]
    is_free = torch.ones(2, 1, WIDTH, device=index.device, dtype=positive.dtype)
    is_free[0, 0, 1] = is_free[1, 0, 0] = is_free[:, 0, 2] = 0
    is_new = isinstance(start, torch.Generator)
    if isinstance(start, torch.Generator):
        factors = _random(size, is_free, positive, start)
    else:
        factors = start[:, :, torch.arange(size, device=index.device).clamp_max(start.shape[2] - 1)]
    means, variances = factors
    for step in range(_STEPS) if is_new else range(_STEPS, _STEPS + _FURTHER_STEPS):
        for side, (pattern, truth) in enumerate(sides):
            own, other = means[side], means[1 - side]
            prior = torch.ones_like(own[0])
            if step > _OPENING_STEPS:
                moments = (own.square() + variances[side])[pattern.counts > 0]
                prior = moments.mean(0).clamp_min(1e-4)
            mean, variance = (
                pattern.sampled_product(*terms)
                for terms in _terms(factors[:, side], factors[:, 1 - side])
            )
            flattening = _flattening(variance)
            chances = mean.mul_(flattening).sigmoid_()
            errors, curvatures = truth - chances, flattening.mul_(chances).mul_(1 - chances)
            spreads = torch.cat([variances[1 - side], other.square()], 1)
            doubts, squares = pattern.product(curvatures, spreads).split(WIDTH, 1)
            shrinkage = doubts + 1 / prior
            gradient = pattern.product(errors, other) - shrinkage * own
            precision = shrinkage + squares
            own.addcmul_((gradient / precision).clamp_(-1, 1), is_free[side], value=_DAMPING)
            variances[side] = is_free[side] / precision * min(step / _OPENING_STEPS, 1)
            means[0, :, 2] += (errors.sum() / curvatures.sum()).clamp(-1, 1) / 2
    return factors


def factor_logits(factors: Tensor, pairs: Tensor) -> Tensor:
    """The log-odds [m] of `pairs` [2, m], drawn towards zero by the doubt about them."""
    terms = _terms(factors[:, 0, pairs[0]], factors[:, 1, pairs[1]])
    mean, variance = ((left * right).sum(1) for left, right in terms)
    return mean * _flattening(variance)


def _random(size: int, is_free: Tensor, positive: Tensor, generator: torch.Generator) -> Tensor:
    means = torch.randn(2, size, WIDTH, generator=generator, device="cpu").to(is_free)
    means.mul_(_START_SCALE)[..., :3] = 1 - is_free[..., :3]
    means[0, :, 2] = positive.mean().logit(1e-3)
    return torch.stack([means, torch.zeros_like(means)])


def _terms(first: Tensor, second: Tensor) -> list[tuple[Tensor, Tensor]]:
    """Two pairs of rows, whose inner products are the mean and the variance of the log-odds."""
    (mean, variance), (other_mean, other_variance) = first, second
    left = torch.cat([variance, mean.square()], 1)
    right = torch.cat([other_mean.square() + other_variance, other_variance], 1)
    return [(mean, other_mean), (left, right)]


def _flattening(variance: Tensor) -> Tensor:
    """The mean of σ(x) over a Gaussian is about σ of its mean times this (MacKay 1992)."""
    return (1 + math.pi / 8 * variance).rsqrt()
