"""The frozen estimate of rank that sets the width of `model(adj)` and `.spectrum()` for "auto".

Trained models depend on that width, so these answers must not change.
"""

from functools import partial

import torch
from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.linalg import Matrix
from torchsponge.spectral.options import SpectralOptions
from torchsponge.spectral.rank.bethe import bethe_contrasts
from torchsponge.spectral.rank.contrasts import Contrasts, bulk_edge
from torchsponge.spectral.rank.counting import all_contrasts
from torchsponge.spectral.weights import Weights


def fixed_count(weights: Weights, options: SpectralOptions, max_k: int | None) -> int:
    """Return a single graph's k, as one more than its contrasts, and at most `max_k`."""
    count = partial(_block_contrasts, weights.given, options=options)
    if max_k is None:
        return all_contrasts(weights, count).count + 1
    found = count(max_k).count
    if found >= max_k:
        warn(f"The graph shows more than max_k={max_k} clusters, so k is {max_k}. Raise max_k.")
    return min(found + 1, max_k)


def _block_contrasts(matrix: Matrix, depth: int, options: SpectralOptions) -> Contrasts:
    size = matrix.size
    if size <= 5000 and int(matrix.counts.sum()) >= 0.4 * size * (size - 1):
        return _noise_edge(matrix.to_dense(torch.float64)[0], depth)
    return bethe_contrasts(matrix, depth, options)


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
        edge = _bulk_edge(values[found:], n)
        if values[found - 1] > edge:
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
