"""The linear solve of the backward rule, after an iterative eigensolver."""

import torch
from torch import Tensor

from torchsponge.diagnostics import ConvergenceWarning, warn
from torchsponge.linalg.matrices.operator import Operator
from torchsponge.linalg.tall import column_norms


def solve_complement(
    operator: Operator, vectors: Tensor, tol: float, max_steps: int, shifts: Tensor, right: Tensor
) -> Tensor:
    """Solve (P - λᵢQ) yᵢ = (I - QVVᵀ) gᵢ with VᵀQyᵢ = 0, all columns at once.

    V holds the smallest eigenvectors, so the system is positive definite on their complement.
    """
    q_vectors = operator.times(vectors)[1]
    shifts = (shifts[0] - operator.origin).to(operator.dtype)
    tol = max(tol, 100 * torch.finfo(operator.dtype).eps)

    def deflate(block: Tensor) -> Tensor:
        return block.addmm_(q_vectors, vectors.T @ block, alpha=-1)

    def constrain(block: Tensor) -> Tensor:
        return torch.addmm(block, vectors, q_vectors.T @ block, alpha=-1)

    # Unit columns keep the squares below in range, whatever the size of the loss.
    sizes = column_norms(right[0].double()).clamp_min(1e-300)
    residual = deflate(deflate((right[0] / sizes).to(operator.dtype)))
    solution, direction = torch.zeros_like(residual), constrain(residual)
    first = energy = residual.square().sum(0)
    goal = (tol**2 * first).clamp_min(torch.finfo(operator.dtype).eps ** 2)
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
        direction = constrain(residual).addcmul_(direction, (energy / previous).where(active, 0))
    if (short := energy > goal).any():
        reached = float((energy / first)[short].max().sqrt())
        warn(
            f"The backward solve stopped at residual {reached:.1e}, above the tolerance {tol:.1e}, "
            "so the gradient is inexact. Raise max_iter, or choose a dim that ends at a wider gap "
            "in the spectrum.",
            ConvergenceWarning,
        )
    return (solution * sizes)[None]
