"""The one backward rule, for every solver and every pencil.

With VᵀQV = I, G = ∂loss/∂V, g = ∂loss/∂λ and M = VᵀG, let T mark the pairs of tied eigenvalues,
and let Fⱼᵢ = 1/(λᵢ - λⱼ) for the others. Then

    (P - λᵢQ) yᵢ = (I - QVVᵀ) Gᵢ,  VᵀQyᵢ = 0
    U = V (diag g + F∘M) - Y
    ∂loss/∂P = U Vᵀ,  ∂loss/∂Q = -(UΛ + ½ V (T∘M)) Vᵀ

Within a tie, the eigenvalues move as the matrix Vᵀ(dP - λ dQ)V. A loss that depends on its entries
off the diagonal, the couplings, adds its gradient there to diag g.

Both gradients end in Vᵀ, so they are gradients of the products PV and QV at fixed V. Autograd
carries them from there to whatever P and Q were made of, touching stored entries only.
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
    images = pencil.p.times(pairs.vectors), pencil.q.times(pairs.vectors)
    values, vectors, couplings = _Implicit.apply(*images, _Rule(pairs))
    return replace(pairs, values=values, vectors=vectors, couplings=couplings, pencil=pencil)


class _Rule:
    def __init__(self, pairs: Eigenpairs) -> None:
        self.pairs = pairs

    def __call__(
        self, grad_values: Tensor, grad_vectors: Tensor, grad_couplings: Tensor
    ) -> tuple[Tensor, Tensor]:
        pairs, solution = self.pairs, self.pairs.solution
        assert solution.solve_complement is not None
        vectors, dtype = pairs.vectors, pairs.vectors.dtype
        finite = solution.values.isfinite()
        shifts = solution.values.where(finite, 0)
        values = shifts * pairs.unit
        grad_vectors = grad_vectors * finite[:, None]
        tied, tied_at_cut = pairs.ties()

        shifts = shifts - _GAP_AT_CUT_TIE * solution.spread.gap_unit(shifts) * tied_at_cut
        scale = pairs.scale[..., None]
        outside = solution.solve_complement(shifts, grad_vectors * scale).nan_to_num_(0, 0, 0)
        outside = (outside * (scale / pairs.unit[..., None])).to(dtype)

        overlap = (vectors.mT @ grad_vectors).double()
        gaps = values[:, None, :] - values[:, :, None]
        inside = (overlap / gaps).masked_fill_(tied | (gaps == 0), 0) + grad_values.diag_embed()
        among_others = tied & ~torch.eye(tied.shape[1], dtype=torch.bool, device=tied.device)
        inside += grad_couplings * among_others
        for_p = vectors @ inside.to(dtype) - outside
        inside_q = inside * values[:, None] + 0.5 * overlap * tied
        for_q = outside * values[:, None].to(dtype) - vectors @ inside_q.to(dtype)
        return for_p, for_q


class _Implicit(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, p_image: Tensor, q_image: Tensor, rule: _Rule) -> tuple[Tensor, ...]:
        ctx.rule = rule
        ctx.save_for_backward(p_image, q_image)
        # Copies, so that the outputs' history holds no cycle back to the rule.
        values = rule.pairs.values
        return values.clone(), rule.pairs.vectors.clone(), torch.zeros_like(values).diag_embed()

    @staticmethod
    def backward(
        ctx: Any, grad_values: Tensor, grad_vectors: Tensor, grad_couplings: Tensor
    ) -> tuple[Tensor | None, ...]:
        with torch.no_grad(), full_precision():
            gradients = ctx.rule(grad_values, grad_vectors, grad_couplings)
        return *first_order_only(gradients, (grad_values, grad_vectors, *ctx.saved_tensors)), None
