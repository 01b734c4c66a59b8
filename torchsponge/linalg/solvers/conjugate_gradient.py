"""Deflated conjugate gradients (Hestenes and Stiefel 1952), for the backward rule."""

import torch
from torch import Tensor

from torchsponge.diagnostics import ConvergenceWarning, warn
from torchsponge.linalg.matrices.operator import Operator
from torchsponge.linalg.tall import column_norms

_MOST_SLACK = 30


def solve_complement(
    operator: Operator,
    vectors: Tensor,
    next_value: Tensor,
    tol: float,
    max_steps: int,
    shifts: Tensor,
    right: Tensor,
) -> Tensor:
    """Solve (P - λᵢQ) yᵢ = (I - QVVᵀ) gᵢ with VᵀQyᵢ = 0, all columns at once.

    V holds the smallest eigenvectors, so the system is positive definite on their complement.
    `next_value` is about the least eigenvalue there, from the operator's origin.
    """
    excluded = torch.linalg.qr(operator.times(vectors)[1]).Q.contiguous()
    gaps = (next_value + operator.origin - shifts[0]).clamp_min(1e-12)
    shifts = (shifts[0] - operator.origin).to(operator.dtype)
    tol = max(tol, 100 * torch.finfo(operator.dtype).eps)

    def deflate(block: Tensor) -> Tensor:
        """Project out QV. Both the constraint and what is taken from g lie along it."""
        return block.addmm_(excluded, excluded.T @ block, alpha=-1)

    # Unit columns keep the squares below in range, whatever the size of the loss.
    sizes = column_norms(right[0].double()).clamp_min(1e-300)
    residual = deflate(deflate((right[0] / sizes).to(operator.dtype)))
    solution, direction = torch.zeros_like(residual), residual.clone()
    first = energy = residual.square().sum(0)
    # A column's error is at most its residual over its gap. One that adds little to the gradient
    # need not be solved as closely as the one that adds most.
    reach = first.sqrt() * sizes / gaps
    slack = (reach.max() / reach).nan_to_num_(1).clamp_(max=_MOST_SLACK).to(first)
    goal = ((tol * slack) ** 2 * first).clamp_min(torch.finfo(operator.dtype).eps ** 2)
    active = energy > goal
    for _ in range(max_steps):
        if not active.any():
            break
        image, q_image = operator.times(direction)
        image.addcmul_(q_image, shifts, value=-1)
        curvature = (direction * image).sum(0)
        active &= curvature > 0
        step = (energy / curvature).where(active, 0)
        solution.addcmul_(direction, step)
        deflate(residual.addcmul_(image, step, value=-1))
        energy, previous = residual.square().sum(0), energy
        active &= energy > goal
        direction = torch.addcmul(residual, direction, (energy / previous).where(active, 0))
    if (short := energy > goal).any():
        reached = float((energy / first)[short].max().sqrt())
        warn(
            f"The backward solve stopped at residual {reached:.1e}, above the tolerance {tol:.1e}, "
            "so the gradient is inexact. Raise max_iter, or choose a dim that ends at a wider gap "
            "in the spectrum.",
            ConvergenceWarning,
        )
    return (solution * sizes)[None]
