"""Choose k: one more than the number of contrasts between nodes that stand out from noise.

A contrast is a vector that sums to zero. The constant vector, which says only that most edges are
positive or that a market moves as one, separates nobody.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.linalg.pattern import Pattern
from torchsponge.spectral.grouping import Group
from torchsponge.spectral.options import SpectralOptions
from torchsponge.spectral.pipeline import solve_group

_DENSE_FILL = 0.4
_LARGEST_DENSE = 5000
# The largest noise eigenvalue strays from the edge by n^(-2/3) times a Tracy-Widom variable,
# which passes this about once in a hundred times.
_FLUCTUATION = 2.0


@dataclass(frozen=True, eq=False)
class KEvidence:
    """Why `k="auto"` chose its k.

    Attributes:
        rule: `"bethe_hessian"` for a sparse graph, `"noise_edge"` for a dense one.
        scores: The strongest contrasts, in falling order.
        threshold: What noise alone would reach. k is one more than the scores above it.
    """

    rule: str
    scores: tuple[float, ...]
    threshold: float

    @property
    def num_contrasts(self) -> int:
        return sum(score > self.threshold for score in self.scores)

    def __str__(self) -> str:
        found = self.num_contrasts
        shown = [f"{score:.3g}" for score in self.scores[max(0, found - 2) : found + 2]]
        scores = ", ".join(["..."] * (found > 2) + shown)
        verdict = f"{found} contrast(s) stand" if found else "no structure: no contrast stands"
        return f"{verdict} above the noise level {self.threshold:.3g} ({self.rule}: {scores})"


def choose_k(
    group: Group, weight: Tensor, max_k: int, options: SpectralOptions
) -> tuple[int, KEvidence]:
    size = group.pattern.size
    if len(weight) >= _DENSE_FILL * size * (size - 1) and size <= _LARGEST_DENSE:
        evidence = _noise_edge(group.pattern, weight, max_k)
    else:
        evidence = _bethe_hessian(group, weight, max_k, options)
    if evidence.num_contrasts >= max_k:
        warn(f"The graph shows more than max_k={max_k} clusters, so k is {max_k}. Raise max_k.")
    return min(evidence.num_contrasts + 1, max_k), evidence


def _bethe_hessian(group: Group, weight: Tensor, max_k: int, options: SpectralOptions) -> KEvidence:
    """The signs' Bethe Hessian is positive on noise, and negative on each detectable contrast."""
    pattern, signs = group.pattern, weight.sign().float()
    solving = replace(options.solving, tol=1e-3)
    options = replace(options, method="bethe_hessian", regularization=0.0, solving=solving)
    vectors = solve_group(group, signs, max_k + 1, options).vectors[0].double()

    degrees = pattern.counts.double()
    r_squared = float((degrees.square().mean() / degrees.mean() - 1).clamp_min(1))
    directions, lengths, _ = torch.linalg.svd(vectors - vectors.mean(0), full_matrices=False)
    contrasts = directions[:, lengths > 1e-3].float()
    image = (r_squared - 1 + degrees)[:, None] * contrasts
    image -= r_squared**0.5 * pattern.product(signs, contrasts)
    scores = torch.linalg.eigvalsh(contrasts.T.double() @ image) / -r_squared
    threshold = _FLUCTUATION * pattern.size ** (-2 / 3)
    return KEvidence("bethe_hessian", tuple(scores[:max_k].tolist()), threshold)


def _noise_edge(pattern: Pattern, weight: Tensor, max_k: int) -> KEvidence:
    """Compare each eigenvalue of the centred matrix with the edge of the bulk below it.

    That edge is mean + 2√m₂ + m₃/m₂ in the bulk's own moments. This is exact for independent
    weights (Wigner's law) and for correlations (Marchenko-Pastur), with no need for the series'
    length, and it does not count the variance that the clusters themselves take up.
    """
    n = pattern.size
    matrix = weight.new_zeros(n, n, dtype=torch.float64)
    matrix[pattern.row, pattern.col] = (weight / weight.abs().max()).double()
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
    return KEvidence("noise_edge", tuple(values[:max_k].tolist()), threshold)


def _bulk_edge(values: Tensor, n: int) -> float:
    centred = values - values.mean()
    variance = float(centred.square().mean())
    if variance < 1e-18:
        return max(float(values.mean()), 0.0) + 1e-6 * n
    skew = max(float(centred.pow(3).mean()) / variance**1.5, 0.0)
    # Nodes of unequal noise give the bulk a longer tail than either law has.
    tail = max(float(centred.pow(4).mean()) / variance**2 - 2 - skew**2, 0.0)
    margin = 1 + _FLUCTUATION * n ** (-2 / 3) + 8 / len(values) ** 2
    reach = variance**0.5 * (2 + skew + tail) * margin
    # Strong clusters push the bulk below zero, but a contrast near zero holds no nodes together.
    return max(float(values.mean()) + reach, 0.8 * reach) + 1e-6 * n
