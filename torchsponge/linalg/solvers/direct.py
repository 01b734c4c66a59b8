"""Small or dense pencils, all blocks at once, by `torch.linalg.eigh` in float64."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsponge.linalg.memory import require_memory
from torchsponge.linalg.pencil import Balanced, Pencil, Spread, Symmetric
from torchsponge.linalg.spectrum import Solution

# P, Q, a factor, the reduced matrix, its eigenvectors and LAPACK's workspace.
_BYTES_PER_ENTRY = 8 * 8
_SINGULAR_PIVOT = 1e-3
_NULL_WEIGHT = 1e-13


def solve_dense(pencil: Pencil, balanced: Balanced, count: int) -> Solution:
    size = pencil.block_size
    require_memory(
        _BYTES_PER_ENTRY * pencil.blocks * size**2,
        pencil.pattern.device,
        f"A dense solve for {count:,} vectors of {size:,} nodes",
        "Use solver='auto' or 'lobpcg', with far fewer vectors than nodes.",
    )
    p, q = (_off_diagonal(pencil, matrix) for matrix in (balanced.p, balanced.q))
    diagonals = [matrix.diagonal.view(pencil.blocks, size) for matrix in (balanced.p, balanced.q)]
    products = [torch.einsum("bij,bij->b", a, b) for a, b in ((p, p), (p, q), (q, q))]
    spread = Spread.measure(diagonals[0], diagonals[1], torch.stack(products))
    for matrix, diagonal in zip((p, q), diagonals, strict=True):
        matrix.diagonal(dim1=1, dim2=2).copy_(diagonal)

    factor, reduced, p_weights, q_weights = _diagonalize(p, q)
    # A null vector of Q has an infinite eigenvalue. It is returned as a zero vector.
    finite = q_weights > _NULL_WEIGHT
    all_values = (p_weights / q_weights).where(finite, torch.inf)
    values, kept = all_values[:, :count], finite[:, :count]
    vectors = torch.linalg.solve_triangular(factor.mT, reduced[..., :count], upper=True)
    vectors = vectors * q_weights[:, :count].rsqrt().where(kept, 0)[:, None]
    shifts = values.where(kept, 0)
    residuals = spread.relative(shifts, vectors, p @ vectors - q @ vectors * shifts[:, None])

    def solve_complement(shifts: Tensor, right: Tensor) -> Tensor:
        inner = reduced.mT @ torch.linalg.solve_triangular(factor, right.double(), upper=False)
        inner /= p_weights[..., None] - q_weights[..., None] * shifts[:, None]
        inner[:, :count].masked_fill_(kept[..., None] | ~kept[:, None], 0)
        return torch.linalg.solve_triangular(factor.mT, reduced @ inner, upper=True)

    next_value = pad(all_values, (0, 1), value=torch.inf)[:, count : count + 1]
    return Solution(values, vectors, residuals, next_value, spread, 0, "dense", solve_complement)


def _off_diagonal(pencil: Pencil, matrix: Symmetric) -> Tensor:
    size, pattern = pencil.block_size, pencil.pattern
    dense = matrix.diagonal.new_zeros(pencil.blocks, size, size)
    if matrix.values is None or matrix.scale is None:
        return dense
    column = pattern.col if pencil.blocks == 1 else pattern.col % size
    dense.view(-1).index_copy_(0, column.add(pattern.row, alpha=size), matrix.values.double())
    scale = matrix.scale.view(pencil.blocks, size)
    return dense.mul_(scale[:, :, None]).mul_(-scale[:, None, :])


def _diagonalize(p: Tensor, q: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Return L, U, a and b, such that W = L⁻ᵀU gives WᵀPW = diag(a) and WᵀQW = diag(b)."""
    factor, failed = torch.linalg.cholesky_ex(q)
    singular = (failed > 0) | (factor.diagonal(dim1=1, dim2=2).amin(1) < _SINGULAR_PIVOT)
    # P + Q has the same eigenvectors, and is well conditioned where a semi-definite Q is not.
    if singular.any():
        other, failed = torch.linalg.cholesky_ex(p + q)
        singular &= failed == 0
        factor = other.where(singular[:, None, None], factor)
    half = torch.linalg.solve_triangular(factor, p, upper=False)
    p_weights, reduced = torch.linalg.eigh(
        torch.linalg.solve_triangular(factor, half.mT, upper=False)
    )
    return factor, reduced, p_weights, 1 - p_weights * singular[:, None]
