"""The count of eigenvalues beyond the bulk of noise (Wigner 1958; Marchenko and Pastur 1967)."""

from dataclasses import replace

import torch
from torch import Tensor

from torchsponge.linalg import Matrix, chunks
from torchsponge.spectral.rank.contrasts import Contrasts, bulk_edge

# Standard deviations by which balanced triangles must outweigh the others.
_TRIANGLE_EXCESS = 2.9
# Correlations of fewer observations than this cannot be told from structure.
_FEWEST_OBSERVATIONS = 20
# A node is weak if its strongest edge is below this share of the typical node's.
_WEAK = 0.2
# A drop by this factor is a gap beyond doubt.
_CLEAR_GAP = 1.5
_KRYLOV_STEPS = 10
# Up to so many nodes, all eigenvalues are computed. Beyond, those of a sample come first.
MOST_EXACT_NODES = 1000


_NOTHING = Contrasts("noise_edge", (0.0,), 1.0)


def edge_contrasts(matrix: Matrix, depth: int, may_be_correlations: bool) -> Contrasts:
    """Score the `depth` strongest contrasts, on a sample of nodes if that shows them clearly."""
    unit = matrix.sample(2**16)[0].abs().max()
    dtype = torch.float32 if 1e-20 < unit < 1e20 else torch.float64
    sample = matrix.to_dense(dtype, matrix.some_nodes(MOST_EXACT_NODES))[0].div_(unit).float()
    found = _against_the_bulk(sample.clone(), depth, may_be_correlations)
    # If the weakest is near the threshold, the sample may have lost others like it.
    is_decisive = found.count and found.scores[found.count - 1] > _CLEAR_GAP * found.threshold
    if len(sample) < matrix.size and not (is_decisive or found.count == depth):
        whole = matrix.to_dense(dtype)[0].div_(unit).float()
        found = _against_the_bulk(whole, depth, may_be_correlations)
    if found.has_structure:
        return found
    # More equal groups than `depth` look like a bulk of their own, so look deeper. But stay well
    # short of the rank: the correlations of T observations, too, end in a gap at T.
    values = torch.linalg.eigvalsh(sample.double())
    rank = int((values > 0.97 * values[0]).sum())
    deeper = min(len(sample) // 3, rank * 3 // 4)
    if deeper <= depth:
        return found
    deep = _against_the_bulk(sample, deeper, may_be_correlations)
    is_clear = depth < deep.count < len(deep.scores)
    is_clear = is_clear and deep.scores[deep.count - 1] > _CLEAR_GAP * deep.scores[deep.count]
    return replace(found, threshold=0.0) if is_clear else found


def _against_the_bulk(matrix: Tensor, depth: int, may_be_correlations: bool) -> Contrasts:
    """Standardize `matrix` in place, and compare each eigenvalue with the bulk below it.

    The bulk's own moments give its edge. That needs no length of the series, and does not count
    the variance that the clusters themselves take up.
    """
    strength = torch.maximum(matrix.amax(1), -matrix.amin(1))
    # Standardizing would scale a node without any strong edge up to the level of the others.
    strong = strength > _WEAK * strength.median()
    if not strong.all():
        matrix = matrix[strong][:, strong]
    n = len(matrix)
    is_exact = n <= MOST_EXACT_NODES
    if n < 4:
        return _NOTHING
    # The first scaling evens out how strongly each node follows a common factor, and the centring
    # then removes that factor. The second evens out the noise, as the laws of the bulk assume.
    _scale_rows(matrix)
    balanced = not may_be_correlations and is_exact and _beats_shuffled_triangles(matrix)
    _centre(matrix)
    if not matrix.norm(dim=1).mean() > 1e-4:
        return _NOTHING
    _scale_rows(matrix)
    depth = min(depth, n - 2)
    measure = _exact if is_exact else _estimated
    top, (cubes, fourths) = measure(matrix, depth + 1)

    def edge_below(found: int) -> float:
        size = n - 1 - found
        mean, squares, third, fourth = (
            (total - sum(value**power for value in top[:found])) / size
            for power, total in ((1, 0.0), (2, n), (3, cubes), (4, fourths))
        )
        variance = max(squares - mean**2, 1e-6)
        skew = max(third - 3 * mean * variance - mean**3, 0.0) / variance**1.5
        kurtosis = (fourth - 4 * mean * third + 6 * mean**2 * squares - 3 * mean**4) / variance**2
        # Series of unequal length have a longer tail than the law. Without the cap, the many
        # scales of real structure would pass for such a tail.
        tail = min(max(kurtosis - 2 - skew**2 - 4 / size**0.5, 0.0), skew / 2)
        return bulk_edge(mean, variance, min(skew + tail, size**0.5), size, n)

    threshold = edge_below(1)
    # The bulk keeps the larger half of the values: its moments mean little otherwise.
    for found in range(min(depth, (n - 1) // 2), 0, -1):
        edge = edge_below(found)
        if top[found - 1] > edge:
            threshold = max(edge, top[found]) if found < depth else edge
            break
    if may_be_correlations:
        balanced = _beats_correlated_triangles(matrix, cubes, is_exact)
    return Contrasts("noise_edge", tuple(top[:depth]), threshold, balanced)


def _centre(matrix: Tensor) -> None:
    """Subtract an effect for each node, so that every row sums to zero off the diagonal."""
    n, sums = len(matrix), matrix.sum(1)
    effects = (sums - sums.sum() / (2 * (n - 1))) / (n - 2)
    matrix.sub_(effects).sub_(effects[:, None]).fill_diagonal_(0)


def _scale_rows(matrix: Tensor) -> None:
    """Give the rows about equal lengths, by Sinkhorn's steps, and a mean square length of 1."""
    n = len(matrix)
    scale, parts = matrix.new_ones(n), list(chunks(n, matrix.device, n))
    for power in (1, 0.5, 0.5, 0.5):
        sizes = torch.cat([matrix[part].square() @ scale for part in parts]) * scale
        scale *= (sizes / sizes.mean()).clamp_min(0.01) ** -power
    scale = scale.sqrt()
    matrix.mul_(scale).mul_(scale[:, None])
    matrix.div_(matrix.norm(dim=1).square().mean().sqrt())


def _exact(matrix: Tensor, count: int) -> tuple[list[float], list[float]]:
    """Return the largest eigenvalues, and the sums of all third and fourth powers."""
    values = torch.linalg.eigvalsh(matrix.double()).flip(0).tolist()
    values.remove(min(values, key=abs))  # The centring's own zero.
    return values[:count], [sum(value**power for value in values) for power in (3, 4)]


def _estimated(matrix: Tensor, count: int) -> tuple[list[float], list[float]]:
    """Estimate the same from a block Krylov space, and by Hutchinson's trace estimator."""
    generator = torch.Generator(matrix.device).manual_seed(0)
    probes = matrix.new_empty(len(matrix), count + 3).normal_(generator=generator)
    basis, images, block = probes[:, :0], probes[:, :0], probes
    for _ in range(min(_KRYLOV_STEPS, len(matrix) // probes.shape[1])):
        for _ in range(2):
            block = torch.linalg.qr(block - basis @ (basis.T @ block)).Q
        basis, block = torch.cat([basis, block], 1), matrix @ block
        images = torch.cat([images, block], 1)
    values, mixtures = torch.linalg.eigh(basis.T.double() @ images.double())
    top, vectors = values[-count:].flip(0), basis @ mixtures[:, -count:].to(basis.dtype)

    def deflated(block: Tensor) -> Tensor:
        return block - vectors @ (vectors.T @ block)

    once = deflated(matrix @ deflated(probes.normal_(generator=generator)))
    twice = deflated(matrix @ once)
    # The sum of squares is known exactly, and taking ratios to it cancels most of the error.
    unit = (len(matrix) - top.square().sum()) / once.square().sum().clamp_min(1e-30)
    rest = {3: unit * (once * twice).sum(), 4: unit * twice.square().sum()}
    return top.tolist(), [float(top.pow(p).sum() + rest[p]) for p in rest]


def _triangle_deviation(matrix: Tensor) -> float:
    """Return how far the sum of cubed eigenvalues strays by chance, for independent entries."""
    squares = matrix.square()
    return (6 * float(((squares @ squares) * squares).sum())) ** 0.5


def _beats_shuffled_triangles(matrix: Tensor) -> bool:
    """Tell whether a friend's friend is a friend more often than by chance."""
    n = len(matrix)
    centred = (matrix - matrix.sum() / (n * (n - 1))).fill_diagonal_(0)
    products = float(((centred @ centred) * centred).sum())
    return products > _TRIANGLE_EXCESS * _triangle_deviation(centred) + 1e-3


def _beats_correlated_triangles(matrix: Tensor, cubes: float, is_exact: bool) -> bool:
    """Tell whether triangles are more balanced than those of short, unrelated series."""
    n = len(matrix)
    deviation = _triangle_deviation(matrix) if is_exact else 0.1 * n  # above an estimate's error
    return cubes > (n - 5) * (n / _FEWEST_OBSERVATIONS) ** 0.5 + 2 * deviation
