"""The one backward rule, for every solver and every pencil.

With VᵀQV = I, G = ∂loss/∂V, g = ∂loss/∂λ and M = VᵀG, let T mark the pairs of tied eigenvalues,
and let Fⱼᵢ = 1/(λᵢ - λⱼ) for the others. Then

    (P - λᵢQ) yᵢ = (I - QVVᵀ) Gᵢ,  VᵀQyᵢ = 0
    U = V (diag g + F∘M) - Y
    ∂loss/∂P = U Vᵀ,  ∂loss/∂Q = -(UΛ + ½ V (T∘M)) Vᵀ

Within a tie, the eigenvalues move as the matrix Vᵀ(dP - λ dQ)V. A loss that depends on its entries
off the diagonal, the couplings, adds its gradient there to diag g.

Both gradients end in Vᵀ, so they are gradients of the products PV and QV at fixed V. From there
they reach the factors of P and Q at stored entries only, and autograd carries them on.
"""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torchsponge.linalg.first_order import first_order_only
from torchsponge.linalg.pencil import Pencil
from torchsponge.linalg.precision import full_precision
from torchsponge.linalg.solve import Eigenpairs

# A tie across the last kept eigenvalue has no gradient. It is treated as a gap of this share of
# the spectrum's spread, which keeps the solve definite and the gradient moderate.
_GAP_AT_CUT_TIE = 0.1


def differentiable(pencil: Pencil, pairs: Eigenpairs) -> Eigenpairs:
    """`pairs`, with their values and vectors joined to the autograd history of `pencil`."""
    if not (torch.is_grad_enabled() and pencil.requires_grad):
        return pairs
    pairs = replace(pairs, known_ties=pairs.ties())
    factors = *pencil.p.factors, *pencil.q.factors
    values, vectors, couplings = _Implicit.apply(pencil, pairs, *factors)
    return replace(pairs, values=values, vectors=vectors, couplings=couplings, pencil=pencil)


def _gradients_of_images(
    pairs: Eigenpairs,
    grad_values: Tensor | None,
    grad_vectors: Tensor,
    grad_couplings: Tensor | None,
) -> tuple[Tensor, Tensor]:
    solution, vectors, dtype = pairs.solution, pairs.vectors, pairs.vectors.dtype
    assert solution.solve_complement is not None
    values = (solution.finite_values * pairs.unit)[:, None]
    grad_vectors = grad_vectors * (solution.values < torch.inf)[:, None]
    tied, tied_at_cut = pairs.ties()

    shifts = solution.finite_values.addcmul(solution.gap_units, tied_at_cut, value=-_GAP_AT_CUT_TIE)
    scale = pairs.scale[..., None]
    outside = solution.solve_complement(shifts, grad_vectors * scale).nan_to_num_(0, 0, 0)
    outside = (outside * (scale / pairs.unit[..., None])).to(dtype)

    overlap = vectors.mT.bmm(grad_vectors).double()
    gaps = values - values.mT
    inside = (overlap / gaps).masked_fill_(tied | (gaps == 0), 0)
    if grad_couplings is not None:
        inside += grad_couplings * (tied.triu(1) | tied.tril(-1))
    if grad_values is not None:
        inside += grad_values.diag_embed()
    for_p = outside.baddbmm(vectors, inside.to(dtype), beta=-1)
    inside_q = (inside * values).addcmul_(overlap, tied, value=0.5)
    for_q = outside.mul_(values).baddbmm_(vectors, inside_q.to(dtype), alpha=-1)
    return for_p, for_q


class _Implicit(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, pencil: Pencil, pairs: Eigenpairs, *factors: Tensor | None
    ) -> tuple[Tensor, ...]:
        ctx.pencil, ctx.pairs = pencil, pairs
        ctx.save_for_backward(*factors)
        ctx.set_materialize_grads(False)
        couplings = pairs.values.new_zeros(*pairs.values.shape, pairs.values.shape[1])
        # Copies, so that the outputs' history holds no cycle back to the pairs.
        return pairs.values.clone(), pairs.vectors.clone(), couplings

    @staticmethod
    def backward(ctx: Any, *grads: Tensor | None) -> tuple[Tensor | None, ...]:
        grad_values, grad_vectors, grad_couplings = grads
        if grad_vectors is None:
            grad_vectors = torch.zeros_like(ctx.pairs.vectors)
        pencil, pairs, wanted = ctx.pencil, ctx.pairs, ctx.needs_input_grad[2:]
        with torch.no_grad(), full_precision():
            for_p, for_q = _gradients_of_images(pairs, grad_values, grad_vectors, grad_couplings)
            by_p = pencil.p.gradients(for_p, pairs.vectors, wanted[:3])
            by_q = pencil.q.gradients(for_q, pairs.vectors, wanted[3:])
        sources = [source for source in (*grads, *ctx.saved_tensors) if source is not None]
        return None, None, *first_order_only((*by_p, *by_q), sources)
