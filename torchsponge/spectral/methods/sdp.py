"""The semidefinite program: maximize ⟨A, X⟩ over X ⪰ 0 with a unit diagonal.

In Burer and Monteiro's form X = VVᵀ, where V has unit rows and few columns. It is found by
projected gradient ascent, with Nesterov's momentum and restarts.
"""

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from torchsponge.diagnostics import ConvergenceWarning, warn
from torchsponge.linalg import (
    Eigenpairs,
    Matrix,
    SolverOptions,
    in_units_of_mean,
    plain_eigenpairs,
    require_memory,
)
from torchsponge.spectral.methods.terms import GraphTerms
from torchsponge.support.progress import report

_DEFAULT_TOL, _DEFAULT_MAX_ITER = 1e-4, 5000
_FLOAT32_TOL = 1e-5
_POWER_STEPS = 20
_BYTES_PER_ENTRY = 8 * 8


def rank(k: int) -> int:
    """With more than √(2n) columns, local optima are global. In practice far fewer do as well."""
    return max(32, k + 8)


def solve(g: GraphTerms, count: int, options: SolverOptions) -> Eigenpairs:
    """V's first `count` principal axes, with minus their eigenvalues of X, over n, as values."""
    size, tol = g.signed.size, options.tol or _DEFAULT_TOL
    columns = min(max(rank(0), count), size)
    require_memory(
        _BYTES_PER_ENTRY * size * columns, g.signed.device, "The SDP's factor", "Lower k or dim."
    )
    matrix = in_units_of_mean(g.signed, torch.float64 if tol < _FLOAT32_TOL else torch.float32)
    generator = torch.Generator(matrix.device).manual_seed(options.seed)
    start = normalize(matrix.values.new_empty(size, columns).normal_(generator=generator))
    factor, residual, steps = _ascend(matrix, start, tol, options.max_iter or _DEFAULT_MAX_ITER)
    if residual > tol:
        warn(
            f"The SDP did not converge: the residual is {residual:.1e} after {steps} iterations, "
            f"for the tolerance tol={tol:.1e}. Raise max_iter or tol.",
            ConvergenceWarning,
        )
    factor = factor.double()
    values, axes = torch.linalg.eigh(factor.T @ factor / -size)
    # An axis this thin is what is left of the random start, and must not be taken for clusters.
    is_kept = -values > min(10 * tol, 0.5 / columns)
    vectors = normalize(factor @ (axes * is_kept))[:, :count]
    values = pad(values * is_kept, (0, 1))[: count + 1]
    values[count] = values[count] or torch.inf
    residuals, dtype = values.new_full((count,), residual), g.signed.values.dtype
    return plain_eigenpairs(values, vectors, residuals, dtype, "sdp", steps, residual <= tol)


def _ascend(matrix: Matrix, factor: Tensor, tol: float, max_iter: int) -> tuple[Tensor, float, int]:
    """The factor, its residual (the share of AV that is not along V's rows), and the steps."""
    damping = _damping(matrix, factor)
    image = matrix.product(factor[None])[0]
    ahead, ahead_image, since_restart = factor, image, 0
    for step in range(1, max_iter + 1):
        updated = normalize(torch.addcmul(ahead_image, damping, ahead))
        updated_image = matrix.product(updated[None])[0]
        pulls = (updated * updated_image).sum(1, keepdim=True)
        gradient, move = torch.addcmul(updated_image, pulls, updated, value=-1), updated - factor
        residual, slope = torch.stack(
            [gradient.norm() / updated_image.norm(), gradient.flatten() @ move.flatten()]
        ).tolist()
        report("sdp", f"step {step}, residual {residual:.1e}")
        if residual <= tol:
            break
        since_restart = since_restart + 1 if slope > 0 else 0
        momentum = since_restart / (since_restart + 3)
        ahead = torch.add(updated, move, alpha=momentum)
        ahead_image = torch.lerp(image, updated_image, 1 + momentum)
        factor, image = updated, updated_image
    return updated, residual, step


def _damping(matrix: Matrix, start: Tensor) -> Tensor:
    """[n, 1]: the least multiple of the degrees D̄ that makes A + cD̄ positive semidefinite.

    On the unit rows that adds only a constant, and with it no step can overshoot.
    """
    degrees = (matrix.positive.row_sums + matrix.negative.row_sums).T
    block = start[:, :4]
    for _ in range(_POWER_STEPS):
        block = normalize(block - matrix.product(block[None])[0] / degrees, dim=0)
    lowest = (block * matrix.product(block[None])[0]).sum(0) / (block.square() * degrees).sum(0)
    return degrees * (-1.1 * lowest.min()).clamp(0.05, 1)
