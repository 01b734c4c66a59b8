"""Sparse pencils: a fast start, finished and certified by `torch.lobpcg`."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from torchsponge.linalg.matrices.operator import Operator
from torchsponge.linalg.memory import require_memory
from torchsponge.linalg.pencil import Balanced, Pencil
from torchsponge.linalg.solvers.block import Estimate, block_width, iterate
from torchsponge.linalg.solvers.conjugate_gradient import solve_complement
from torchsponge.linalg.spectrum import Solution
from torchsponge.linalg.tall import inner_products

# Below this, float32 seldom gets there, and the attempt is wasted.
FLOAT32_TOL = 2e-5
# torch raises RuntimeError (LinAlgError is one), and asserts on its own bookkeeping.
BREAKDOWNS = (RuntimeError, AssertionError, ValueError)
# The final rotation can mix the residuals of tied pairs, so the start aims a little lower.
_START_MARGIN = 0.7
_FLOAT32_STEPS = 150
_BLOCKS_IN_MEMORY = 16
# The graph, its two signs, and the three matrices assembled from them.
_BYTES_PER_ENTRY = 48
# A block step holds about this many products, and the backward solve gets as many.
_PRODUCTS_PER_STEP = 10


@dataclass(frozen=True)
class _Pairs:
    values: Tensor
    vectors: Tensor
    residuals: Tensor
    steps: int = 0
    note: str = ""


def solve_sparse(
    pencil: Pencil,
    balanced: Balanced,
    count: int,
    *,
    tol: float,
    max_iter: int,
    seed: int,
    start: Tensor | None,
) -> Solution:
    """Work in float32 if `tol` allows, and go on in float64 if that breaks down or falls short."""
    size, device = pencil.pattern.size, pencil.pattern.device
    width = block_width(count, size)
    # Even in float64 a new round helps: it drops the rounding that the recurrences have gathered.
    dtypes = [torch.float32] * (tol >= FLOAT32_TOL) + [torch.float64] * 2
    require_memory(
        _BLOCKS_IN_MEMORY * size * width * dtypes[0].itemsize
        + _BYTES_PER_ENTRY * len(pencil.pattern.row),
        device,
        f"A solve for {count:,} vectors of {size:,} nodes",
        "Ask for fewer clusters or dimensions, or sparsify the graph.",
    )
    generator = torch.Generator(device).manual_seed(seed)
    used, note = 0, ""
    for attempt, dtype in enumerate(dtypes, 1):
        is_last = attempt == len(dtypes)
        operator = Operator(pencil.pattern, balanced, dtype)
        # A float32 run that creeps along at its limit must leave steps for float64.
        budget = min(max_iter - used, _FLOAT32_STEPS if dtype == torch.float32 else max_iter)
        try:
            estimate = iterate(operator, start, count, _START_MARGIN * tol, budget, generator)
        except torch.linalg.LinAlgError:
            if is_last:
                raise
            start, note = None, " (retried in float64 after a breakdown)"
            continue
        used += estimate.iterations
        pairs = _finish_or_fall_back(operator, estimate, count, tol, max_iter - used, is_last)
        used += pairs.steps
        reachable = operator.spread.rounding(pairs.values, torch.float64).clamp_min(tol)
        if (
            ((pairs.residuals <= reachable).all() and estimate.complete)
            or used >= max_iter
            or is_last
        ):
            break
        start, note = pairs.vectors, " (continued in float64)"
    return Solution(
        pairs.values[None] + operator.origin,
        pairs.vectors[None],
        pairs.residuals,
        estimate.values[None, count : count + 1] + operator.origin,
        operator.spread.shifted(-operator.origin),
        used,
        f"lobpcg{note}{pairs.note}",
        partial(solve_complement, operator, pairs.vectors, tol, _PRODUCTS_PER_STEP * max_iter),
        estimate.complete,
    )


def _finish_or_fall_back(
    operator: Operator, estimate: Estimate, count: int, tol: float, budget: int, may_iterate: bool
) -> _Pairs:
    vectors = estimate.vectors[:, :count]
    images = (estimate.images[0][:, :count], estimate.images[1][:, :count])
    steps = 1 + (min(budget, 50) if may_iterate else 0)
    for method, note in (("basic", ""), ("ortho", " (retried with method='ortho')")):
        try:
            return replace(_finish(operator, vectors, images, tol, steps, method), note=note)
        except BREAKDOWNS as error:
            cause = type(error).__name__
    values = estimate.values[:count]
    p_image, q_image = operator.times(vectors)
    left = p_image - q_image * values.to(vectors.dtype)
    note = f" (fallback to the block iteration: torch.lobpcg raised {cause})"
    return _Pairs(values, vectors, operator.spread.relative(values, vectors, left), note=note)


def _finish(
    operator: Operator,
    start: Tensor,
    images: tuple[Tensor, Tensor],
    tol: float,
    steps: int,
    method: str,
) -> _Pairs:
    """Run `torch.lobpcg` under our stopping rule, and keep the best of its steps."""
    best: list[_Pairs] = []

    def track(worker: Any) -> None:
        values, vectors, left = worker.E.double(), worker.X, worker.R
        if method == "ortho" and worker.ivars["istep"] == 1:
            # That method leaves its eigenvalues at zero in the first step.
            values = (vectors * left).sum(0).double()
            left = left - operator.times(vectors)[1] * values.to(left.dtype)
        residuals = operator.spread.relative(values, vectors, left)
        if not residuals.isfinite().all():
            raise torch.linalg.LinAlgError("the residuals are not finite")
        if not best or residuals.max() < best[0].residuals.max():
            best[:] = [
                _Pairs(values.clone(), vectors.clone(), residuals, worker.ivars["istep"] - 1)
            ]
        reachable = operator.spread.rounding(values, operator.dtype).clamp_min(tol)
        worker.bvars["force_stop"] = bool((residuals <= reachable).all())

    p, q = operator.as_csr()
    with _FastProducts(operator, (p, q), start, images):
        torch.lobpcg(
            p,
            B=q,
            k=start.shape[1],
            X=start.clone(memory_format=torch.contiguous_format),
            niter=steps,
            tol=torch.finfo(operator.dtype).eps,
            largest=False,
            method=method,
            tracker=track,  # type: ignore[arg-type]
        )
    return best[0]


class _FastProducts(TorchFunctionMode):
    """Give `torch.lobpcg` our faster and more exact products, and spare it those it repeats."""

    def __init__(
        self,
        operator: Operator,
        matrices: tuple[Tensor, Tensor],
        block: Tensor,
        images: tuple[Tensor, Tensor],
    ) -> None:
        super().__init__()
        self._operator = operator
        self._ids = [id(matrix) for matrix in matrices]
        self._block, self._images = block, images

    def __torch_function__(
        self, func: Any, types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        if func is not torch.matmul or kwargs:
            return func(*args, **(kwargs or {}))
        left, right = args
        if id(left) not in self._ids:
            is_wide = left.shape[0] < left.shape[1]
            return inner_products(left.T, right).to(right.dtype) if is_wide else left @ right
        if not torch.equal(self._block, right):
            self._block, self._images = right.clone(), self._operator.times(right)
        return self._images[self._ids.index(id(left))]
