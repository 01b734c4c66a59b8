"""LOBPCG (Knyazev 2001) with a polynomial preconditioner, as the fast start for `torch.lobpcg`."""

from contextlib import suppress
from dataclasses import replace

import torch
from torch import Tensor

from torchsponge.linalg.matrices.csr import vector_width
from torchsponge.linalg.matrices.operator import Operator
from torchsponge.linalg.solvers.chebyshev import Chebyshev, Unpreconditioned
from torchsponge.linalg.solvers.solution import Request, Solution
from torchsponge.linalg.solvers.stopping import Progress, StoppingRule
from torchsponge.linalg.solvers.subspace import Subspace
from torchsponge.linalg.tall import column_norms
from torchsponge.support.progress import report

_LEAST_Q = 1e-6
_LEAST_PIVOT = 1e-4


def block_width(count: int, size: int) -> int:
    """Return `count` plus some spare columns, which speed the last and guard against a miss."""
    return min(vector_width(count + max(3, count // 8)), size // 3)


def iterate(
    operator: Operator, request: Request, start: Tensor | None, generator: torch.Generator
) -> tuple[Solution, tuple[Tensor, Tensor]]:
    """Run the block iteration. Return the pairs, and P and Q times their vectors.

    The eigenvalues count from the operator's origin.
    """
    helper = (
        Unpreconditioned()
        if operator.plain_steps
        else Chebyshev(operator, generator, request.is_rough)
    )
    # In a rough solve, the optional vectors are those that the spare columns happen to give.
    width = block_width(request.required if request.is_rough else request.count, operator.size)
    request = replace(request, count=min(request.count, width - 1))
    is_resumed = request.resumes and start is not None and start.shape[1] == width
    if start is not None and is_resumed:
        space = Subspace(operator, (start / column_norms(start)).to(operator.dtype))
    else:
        space = _first_subspace(operator, helper, request.count, width, start, generator)
    rule = StoppingRule(request, operator.size, has_searched=is_resumed)
    for step in range(request.max_iter + 1):
        residuals = space.residuals()
        progress = Progress.measure(space, residuals, operator.spread, request.tol, is_resumed)
        report("eigenvectors", f"step {step}, residual {max(progress.errors[: rule.count]):.1e}")
        if rule.update(step, progress, helper.total_degree, helper.edge):
            break
        # Soft locking: converged leading columns stay in the basis, but cost no more products.
        first = min(progress.converged, rule.count)
        locked = max(0, space.width - vector_width(space.width - first))
        if step + 1 == operator.plain_steps:
            helper = Chebyshev(operator, generator, request.is_rough, helper.total_degree)
        open_residuals, done = residuals[:, locked:], space.images[1][:, :first]
        space.extend(helper.precondition(open_residuals, progress, done, rule.products_needed))

    count, values = rule.count, space.values[None]
    solution = Solution(
        values[:, :count],
        space.vectors[None, :, :count],
        values.new_tensor([progress.errors[:count]]),
        values[:, count : count + 1],
        operator.spread,
        "lobpcg",
        step,
        rule.complete,
        spare=space.vectors[None, :, count:].clone() if request.resumes else None,
        next_vector=space.vectors[None, :, count : count + 1].clone(),
    )
    p_image, q_image = space.images
    return solution, (p_image[:, :count], q_image[:, :count])


def _first_subspace(
    operator: Operator,
    helper: Chebyshev | Unpreconditioned,
    count: int,
    width: int,
    start: Tensor | None,
    generator: torch.Generator,
) -> Subspace:
    """Make the first block. Its spare columns are random, so a stale `start` hides nothing."""
    given = operator.q_diagonal.new_zeros(operator.size, 0)
    if start is not None:
        given = start[:, :count].double()
        given = (given / column_norms(given)).nan_to_num_(0, 0, 0)
        # Zero or repeated columns would leave the block short of rank.
        given = given[:, torch.linalg.qr(given, mode="r").R.diagonal().abs() > 0.1].to(
            operator.dtype
        )
    random = operator.random_block(width - given.shape[1], generator)
    # Every direction must have its share in the Q-norm, also on nodes where Q is tiny.
    q_diagonal = operator.q_diagonal
    random *= (q_diagonal / q_diagonal.mean()).clamp(_LEAST_Q, 1).rsqrt_()
    if not given.shape[1]:
        filtered = helper.filter(random)
        with suppress(torch.linalg.LinAlgError):
            return Subspace(operator, filtered)
        # Eigenvalues far below the rest have drawn the columns towards their span. QR parts them
        # again, unless all else is lost in rounding.
        basis, triangle = torch.linalg.qr(filtered)
        if triangle.diagonal().abs().min() > _LEAST_PIVOT:
            with suppress(torch.linalg.LinAlgError):
                return Subspace(operator, basis.contiguous())
        helper.total_degree = 0
    return Subspace(operator, torch.cat([given, random], 1))
