"""The Bethe Hessian's count of communities in a sparse graph (Saade, Krzakala and Zdeborová 2014).

The fixed count for trained models rests on this, so by default its answers must not change.
"""

from dataclasses import replace

import torch

from torchsponge.linalg import Matrix
from torchsponge.spectral.eigen import solve_matrix
from torchsponge.spectral.options import SpectralOptions
from torchsponge.spectral.rank.contrasts import Contrasts, fluctuation


def bethe_contrasts(
    matrix: Matrix,
    depth: int,
    options: SpectralOptions,
    by_degree: bool = False,
    is_rough: bool = False,
) -> Contrasts:
    """Score the contrasts by the signs' Bethe Hessian, which is negative on detectable ones.

    `by_degree` weighs the nodes when a vector is centred, so that hubs alone are no contrast.
    A count that `is_rough` can miss the faintest.
    """
    signs = matrix.map(lambda weight: weight.sign().float())
    solving = replace(options.solving, tol=1e-3, is_rough=is_rough)
    options = replace(options, method="bethe_hessian", regularization=0.0, solving=solving)
    vectors = solve_matrix(signs, depth + 1, options).vectors[0].double()

    degrees = signs.counts[0].double()
    r_squared = float((degrees.square().mean() / degrees.mean() - 1).clamp_min(1))
    centre = degrees @ vectors / degrees.sum() if by_degree else vectors.mean(0)
    vectors = vectors - centre
    squares, axes = torch.linalg.eigh(vectors.T @ vectors)
    contrasts = (vectors @ (axes * squares.rsqrt())[:, squares > 1e-6]).float()
    image = (r_squared - 1 + degrees)[:, None] * contrasts
    image -= r_squared**0.5 * signs.product(contrasts[None])[0]
    scores = torch.linalg.eigvalsh(contrasts.T.double() @ image) / -r_squared
    threshold = fluctuation(matrix.size)
    return Contrasts("bethe_hessian", tuple(scores[:depth].tolist()), threshold)
