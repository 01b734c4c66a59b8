"""The dense eigensolver: Cholesky reduction (Martin and Wilkinson 1968), and then `eigh`."""

import torch
from torch import Tensor

from torchsponge.linalg.memory import require_memory
from torchsponge.linalg.pencil import Balanced, Spread, Symmetric
from torchsponge.linalg.solvers.solution import Solution

# P, Q, a factor, the reduced matrix, its eigenvectors and LAPACK's workspace.
_BYTES_PER_ENTRY = 8 * 8
_SINGULAR_PIVOT = 1e-3
_NULL_WEIGHT = 1e-13


def solve_directly(pencil: Balanced, count: int) -> Solution:
    """Find the `count` smallest pairs of all graphs at once, in float64."""
    source = pencil.source
    require_memory(
        _BYTES_PER_ENTRY * source.graphs * source.size**2,
        source.device,
        f"A dense solve for {count:,} vectors of {source.size:,} nodes",
        _remedy(count, source.size),
    )
    p, q = _off_diagonal(pencil.p), _off_diagonal(pencil.q)
    products = [(a * b).sum((1, 2)) for a, b in ((p, p), (p, q), (q, q))]
    spread = Spread.measure(pencil, torch.stack(products))
    padding = None if source.present is None else ~source.present
    p.diagonal(0, 1, 2).copy_(pencil.p.diagonal)
    q.diagonal(0, 1, 2).copy_(pencil.q.diagonal if padding is None else pencil.q.diagonal + padding)

    factor, reduced, p_weights, q_weights = _diagonalize(p, q, padding)
    # A null vector of Q has an infinite eigenvalue. It is returned as a zero vector.
    finite = q_weights > _NULL_WEIGHT
    all_values = (p_weights / q_weights).where(finite, torch.inf)
    values, kept = all_values[:, :count], finite[:, None, :count]
    vectors = torch.linalg.solve_triangular(factor.mT, reduced[..., :count], upper=True)
    vectors = (vectors * q_weights[:, None, :count].rsqrt()).where(kept, 0)
    shifts = values.nan_to_num(posinf=0)
    misfit = p.bmm(vectors).addcmul_(q.bmm(vectors), shifts[:, None], value=-1)
    residuals = spread.relative(shifts, vectors, misfit)

    def solve_complement(shifts: Tensor, right: Tensor) -> Tensor:
        inner = reduced.mT.bmm(torch.linalg.solve_triangular(factor, right.double(), upper=False))
        inner /= p_weights[..., None].addcmul(q_weights[..., None], shifts[:, None], value=-1)
        inner[:, :count].masked_fill_(kept.mT | ~kept, 0)
        return torch.linalg.solve_triangular(factor.mT, reduced.bmm(inner), upper=True)

    next_value = all_values[:, count : count + 1]
    if count == source.size:
        next_value = all_values.new_full((source.graphs, 1), torch.inf)
    return Solution(
        values, vectors, residuals, next_value, spread, "dense", solve_complement=solve_complement
    )


def _remedy(count: int, size: int) -> str:
    most = size // 14  # A little below where the solver turns dense by itself.
    if count < most:
        return 'Use solver="auto" or solver="lobpcg".'
    return (
        f"Lower k or dim to under {max(most, 2):,}. For more clusters than that, set "
        'init="contraction", which needs no vectors.'
    )


def _off_diagonal(term: Symmetric) -> Tensor:
    if term.matrix is None or term.scale is None:
        return torch.zeros_like(term.diagonal).diag_embed()
    dense = term.matrix.to_dense(torch.float64)
    return dense.mul_(term.scale[:, :, None]).mul_(-term.scale[:, None, :])


def _diagonalize(
    p: Tensor, q: Tensor, padding: Tensor | None
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Return L, U, a and b, such that W = L⁻ᵀU gives WᵀPW = diag(a) and WᵀQW = diag(b)."""
    # The transposes are the same matrices, in the order of entries that LAPACK takes.
    p, q = p.mT, q.mT
    factor, failed = torch.linalg.cholesky_ex(q)
    singular = (failed > 0) | (factor.diagonal(dim1=1, dim2=2).amin(1) < _SINGULAR_PIVOT)
    # P + Q has the same eigenvectors, and is well conditioned where a semi-definite Q is not.
    has_singular = bool(singular.any())
    if has_singular:
        other, failed = torch.linalg.cholesky_ex(p + q)
        singular &= failed == 0
        factor = other.where(singular[:, None, None], factor)
    half = torch.linalg.solve_triangular(factor, p, upper=False)
    standard = torch.linalg.solve_triangular(factor, half.mT, upper=False)
    if padding is not None:
        # Above every true eigenvalue, so that the padding's vectors come last.
        standard.diagonal(0, 1, 2).add_(padding * (2 * standard.norm(dim=(1, 2))[:, None] + 1))
    p_weights, reduced = torch.linalg.eigh(standard)
    q_weights = 1 - p_weights * singular[:, None] if has_singular else torch.ones_like(p_weights)
    return factor, reduced, p_weights, q_weights if padding is None else q_weights * ~padding
