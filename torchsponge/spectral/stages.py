"""The stages from weights to points, which the layers and the clustering share.

They are: clip, balance, solve for eigenpairs, weigh by the gaps, and scale to unit rows.
`Weights.prepare` takes the first two, and `make_points` the last two. All run under autograd, on
any `Matrix`.
"""

from dataclasses import replace

import torch
from torch import Tensor

from torchsponge.linalg import Eigenpairs
from torchsponge.spectral.options import SpectralOptions
from torchsponge.spectral.weights import Weights, sign_totals

# For k clusters, the gap-weighted embedding takes this many vectors beyond k.
EXTRA_VECTORS = 5
# Chosen on labelled graphs: 0 lets noise count as much as signal, and 1/2 hides small clusters.
_GAP_POWER = 0.2
# Below this share of the widest gap, a vector fades out at a finite slope, which a root has not.
_FADING_GAP = 1e-3
# A gap below this share of the widest is rounding.
_LEAST_GAP = 1e-6
# With more of the weight positive, one of the smallest eigenvectors is nearly constant.
_MOSTLY_POSITIVE = 0.55


def vectors_needed(weights: Weights, k: int) -> Tensor:
    """[graphs]: k clusters differ in k - 1 ways, and a constant vector may come before those."""
    positive, negative = sign_totals(weights.balanced)
    has_constant = positive > _MOSTLY_POSITIVE * (positive + negative)
    return (k - 1 + has_constant).clamp_min(1)


def solving_for_labels(
    weights: Weights, options: SpectralOptions, is_rough: bool = False, is_thin: bool = False
) -> SpectralOptions:
    """Return the `options` with a solver that is only as exact as labels need."""
    solving = options.solving
    # The last digit moves only nodes on a boundary, so a large or wide solve is spared its cost.
    tol = solving.tol or (1e-3 if weights.is_large or options.gap_weighting else 1e-4)
    solving = replace(solving, tol=tol, prefers_exact=False, is_rough=is_rough, is_thin=is_thin)
    return replace(options, solving=solving)


def gap_weights(pairs: Eigenpairs, sizes: Tensor, k: int, width: int) -> tuple[Tensor, Tensor]:
    """A root of how far each eigenvalue lies below the first one left out, and its derivative.

    A vector thus fades out before another can take its place, which keeps the inner products of the
    rows continuous in the weights. Beyond the k-th, so do those that are no better than a random
    vector. Both results are [graphs, width], and `sizes` [graphs, 1] counts the nodes.
    """
    values = with_finite_end(pairs.scaled_values())
    # The solver's units make the mean eigenvalue about 1, so a strong first one lifts the others.
    bulk = 1 + (1 - values[:, :1]) / (sizes - 1)
    level = values[:, min(k, width), None].maximum(bulk).minimum(values[:, width, None])
    gaps = level - values[:, :width]
    widest = gaps[:, :1].where(gaps[:, :1] > 0, 1)
    shares = (gaps / widest - _LEAST_GAP).clamp_min(0)
    weights, slopes = _fading_root(shares)
    # The first vector stays even if it has no gap, or nothing would be left.
    is_first = torch.arange(width, device=values.device) == 0
    return weights.where(~is_first | (shares > 0), 1), -slopes * (shares > 0) / widest


def _fading_root(shares: Tensor) -> tuple[Tensor, Tensor]:
    """The root and its slope. Near zero, a parabola that touches it takes its place."""
    power, outer = _GAP_POWER, shares.clamp_min(_FADING_GAP)
    inner = (shares / _FADING_GAP).clamp(max=1)  # 1 where the root holds
    root = outer**power
    value = root * inner * (2 - power - (1 - power) * inner)
    slope = root / outer * (2 - power - 2 * (1 - power) * inner)
    return value, slope


def with_finite_end(values: Tensor) -> Tensor:
    """A graph with too few eigenvalues has infinite ones, which become its last finite one."""
    finite = values.isfinite()
    last = (finite.sum(1, keepdim=True) - 1).clamp_min(0)
    return values.where(finite, values.gather(1, last))


def gap_weighted_rows(pairs: Eigenpairs, sizes: Tensor, k: int, width: int) -> Tensor:
    """[graphs, size, width]: the first vectors, each times its gap weight."""
    weights, slopes = gap_weights(pairs, sizes, k, width)
    if not weights.requires_grad and pairs.couplings is None:
        return pairs.vectors[..., :width] * weights[:, None].to(pairs.vectors)
    # Where all the eigenvalues tie, their gaps are rounding, and have no gradient.
    has_gap = ~pairs.is_flat()[:, None]
    mixture = weights.where(has_gap, weights.detach()).diag_embed()
    if pairs.couplings is not None:
        # A change that splits a tie mixes the vectors too, as far as their weights then differ.
        couplings = pairs.couplings[:, :width, :width] / pairs.unit[..., None]
        mixture = mixture + couplings * (slopes.detach() * has_gap)[:, None]
    return pairs.vectors[..., :width] @ mixture.to(pairs.vectors)
