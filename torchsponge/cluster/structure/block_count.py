"""Count the contrasts of a block model: k clusters differ in k - 1 ways.

Under `k="auto"` this count alone sets the width of `model(adj)` and `.spectrum()`. Trained
models depend on that, so its answers must not change.
"""

from dataclasses import replace

import torch
from torch import Tensor

from torchsponge.cluster.structure.contrasts import Contrasts, bulk_edge, fluctuation
from torchsponge.linalg.matrices.base import Matrix
from torchsponge.spectral.options import SpectralOptions
from torchsponge.spectral.pipeline import solve_matrix

DENSE_FILL = 0.4
LARGEST_DENSE = 5000


def block_contrasts(matrix: Matrix, depth: int, options: SpectralOptions) -> Contrasts:
    size = matrix.size
    if size <= LARGEST_DENSE and int(matrix.counts.sum()) >= DENSE_FILL * size * (size - 1):
        return _noise_edge(matrix.to_dense(torch.float64)[0], depth)
    return bethe_contrasts(matrix, depth, options)


def bethe_contrasts(
    matrix: Matrix,
    depth: int,
    options: SpectralOptions,
    by_degree: bool = False,
    is_rough: bool = False,
) -> Contrasts:
    """The signs' Bethe Hessian is positive on noise, and negative on each detectable contrast.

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


def _noise_edge(matrix: Tensor, max_k: int) -> Contrasts:
    """Compare each eigenvalue of the centred matrix with the edge of the bulk below it."""
    n = len(matrix)
    matrix /= torch.maximum(matrix.max(), -matrix.min())
    # An empty diagonal is no evidence: fill it as the rows' means would have it.
    means = matrix.sum(1) / max(n - 1, 1)
    matrix.diagonal().copy_(2 * means - means.mean())
    # Reflect the constant vector onto the first axis, and drop that axis.
    mirror = matrix.new_full((n, 1), n**-0.5)
    mirror[0] += 1
    mirror /= mirror.norm()
    matrix.addmm_(mirror, mirror.T @ matrix, alpha=-2).addmm_(matrix @ mirror, mirror.T, alpha=-2)
    values = torch.linalg.eigvalsh(matrix[1:, 1:]).flip(0).cpu()

    threshold = _bulk_edge(values[1:], n) if n > 2 else 0.0
    # The bulk keeps the larger half of the values: its moments mean little otherwise.
    for found in range(min(max_k, (n - 1) // 2), 0, -1):
        if values[found - 1] > (edge := _bulk_edge(values[found:], n)):
            threshold = max(edge, float(values[found])) if found < max_k else edge
            break
    return Contrasts("noise_edge", tuple(values[:max_k].tolist()), threshold)


def _bulk_edge(values: Tensor, n: int) -> float:
    centred = values - values.mean()
    variance = float(centred.square().mean())
    if variance < 1e-18:
        return max(float(values.mean()), 0.0) + 1e-6 * n
    skew = max(float(centred.pow(3).mean()) / variance**1.5, 0.0)
    # Nodes of unequal noise give the bulk a longer tail than either law has.
    tail = max(float(centred.pow(4).mean()) / variance**2 - 2 - skew**2, 0.0)
    return bulk_edge(float(values.mean()), variance, skew + tail, len(values), n) + 1e-6 * n
