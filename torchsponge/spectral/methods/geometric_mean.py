"""The geometric mean of Laplacians (Mercado, Tudisco and Hein 2016).

The mean A # B = A^½ (A^-½ B A^-½)^½ A^½ of L⁺_sym and the signless Q⁻_sym has a small eigenvalue
wherever either of them has, so one clean sign is enough to show the clusters.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsponge.linalg import Eigenpairs, Matrix, SolverOptions, plain_eigenpairs, require_memory
from torchsponge.spectral.methods.terms import GraphTerms, inverse_root

# The geometric mean takes several dense decompositions, whose time grows with the cube of this.
_MOST_NODES = 5000
_BYTES_PER_ENTRY = 8 * 8
# The mean is defined for positive definite matrices, and both of these can be singular.
_SHIFT = 1e-6


def solve(g: GraphTerms, count: int, options: SolverOptions) -> Eigenpairs:
    size, remedy = g.signed.size, 'Use method="sponge_sym", or a part of the graph.'
    if size > _MOST_NODES:
        raise ValueError(
            f'method="geometric_mean" works on dense matrices, of at most {_MOST_NODES:,} nodes, '
            f"and this graph has {size:,}. {remedy}"
        )
    require_memory(_BYTES_PER_ENTRY * size**2, g.signed.device, "The geometric mean", remedy)
    # Any factor with A = FFᵀ can stand for A^½.
    factor = torch.linalg.cholesky(_shifted(g.positive, g.d_pos, -1))
    half = torch.linalg.solve_triangular(factor, _shifted(g.negative, g.d_neg, 1), upper=False)
    values, vectors = torch.linalg.eigh(torch.linalg.solve_triangular(factor, half.T, upper=False))
    root = factor @ vectors.mul_(values.clamp_min(0) ** 0.25)
    mean = root @ root.T
    values, vectors = torch.linalg.eigh(mean)
    vectors = vectors[:, :count]
    residuals = (mean @ vectors - vectors * values[:count]).norm(dim=0) / values[-1]
    values = pad(values, (0, 1), value=torch.inf)[: count + 1]
    return plain_eigenpairs(values, vectors, residuals, g.signed.values.dtype, "dense")


def _shifted(part: Matrix, degrees: Tensor, sign: int) -> Tensor:
    """I ± D^-½ A D^-½, and the shift."""
    # Summed again in float64, since the rounding of float32 degrees is as large as the shift.
    dense = part.to_dense(torch.float64)[0]
    scale = inverse_root(degrees[0].maximum(dense.sum(1)))
    return dense.mul_(sign * scale).mul_(scale[:, None]).fill_diagonal_(1 + _SHIFT)
