"""The mixed-precision driver of LOBPCG (Knyazev 2001): float32 first, and float64 if need be."""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from torchsponge.linalg.matrices.operator import Operator, assemble, bytes_to_assemble
from torchsponge.linalg.memory import require_memory
from torchsponge.linalg.pencil import Balanced
from torchsponge.linalg.solvers.conjugate_gradient import solve_complement
from torchsponge.linalg.solvers.finishing import finish
from torchsponge.linalg.solvers.lobpcg import block_width, iterate
from torchsponge.linalg.solvers.solution import Request, Solution

# Below this, float32 seldom gets there, and the attempt is wasted.
FLOAT32_TOL = 2e-5
# The final rotation can mix the residuals of tied pairs, so the start aims a little lower.
_START_MARGIN = 0.7
# A float32 run that creeps along at its limit must leave steps for float64.
_FLOAT32_STEPS = 150
_MOST_FINISHING_STEPS = 50
_BLOCKS_IN_MEMORY = 16
# A block step holds about this many products, and the backward solve gets as many.
_PRODUCTS_PER_STEP = 10


def solve_iteratively(
    pencil: Balanced, request: Request, seed: int, start: Tensor | None
) -> Solution:
    """Solve one graph's pencil by our block iteration, and finish by `torch.lobpcg`."""
    # Even in float64 a new round helps: it drops the rounding that the recurrences have gathered.
    dtypes = [torch.float32] * (request.tol >= FLOAT32_TOL) + [torch.float64] * 2
    generator = torch.Generator(pencil.source.device).manual_seed(seed)
    used, note = 0, ""
    for attempt, dtype in enumerate(dtypes, 1):
        is_last, left = attempt == len(dtypes), request.max_iter - used
        _require_room(pencil, request.count, dtype)
        operator = assemble(pencil, dtype, request.is_thin)
        steps = min(left, _FLOAT32_STEPS) if dtype == torch.float32 else left
        opening = replace(request, tol=_START_MARGIN * request.tol, max_iter=steps)
        try:
            estimate, images = iterate(operator, opening, start, generator)
        except torch.linalg.LinAlgError:
            if is_last:
                raise
            start, note = None, " (retried in float64 after a breakdown)"
        else:
            steps = min(left - estimate.iterations, _MOST_FINISHING_STEPS) if is_last else 0
            solution = finish(operator, estimate, images, request.tol, steps)
            used += solution.iterations
            is_spent = is_last or request.is_rough or used >= request.max_iter
            if is_spent or solution.is_final(request.tol):
                return _from_origin(replace(solution, iterations=used), operator, request, note)
            start, note = solution.vectors[0], " (continued in float64)"
        del operator  # Two at once might not fit.
    raise AssertionError("The last attempt returns or raises.")


def _require_room(pencil: Balanced, count: int, dtype: torch.dtype) -> None:
    size = pencil.source.size
    blocks = _BLOCKS_IN_MEMORY * size * block_width(count, size) * dtype.itemsize
    require_memory(
        blocks + bytes_to_assemble(pencil, dtype),
        pencil.source.device,
        f"A solve for {count:,} vectors of {size:,} nodes",
        "Ask for fewer clusters or dimensions, or sparsify the graph.",
    )


def _from_origin(solution: Solution, operator: Operator, request: Request, note: str) -> Solution:
    """Undo the operator's shift, and leave the means for a backward pass."""
    most_products = _PRODUCTS_PER_STEP * request.max_iter
    return replace(
        solution,
        values=solution.values + operator.origin,
        next_value=solution.next_value + operator.origin,
        spread=operator.spread.shifted(-operator.origin),
        solver=solution.solver.replace("lobpcg", f"lobpcg{note}", 1),
        solve_complement=partial(
            solve_complement,
            operator,
            solution.vectors[0],
            solution.next_value[0],
            request.tol,
            most_products,
        ),
    )
