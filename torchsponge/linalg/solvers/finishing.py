"""The last steps, by `torch.lobpcg` (Knyazev 2001), whose true residuals certify the result."""

import math
import threading
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from torchsponge.linalg.matrices.operator import Operator
from torchsponge.linalg.solvers.solution import Solution
from torchsponge.linalg.tall import column_norms, inner_products

# torch raises RuntimeError (LinAlgError is one), and asserts on its own bookkeeping.
_BREAKDOWNS = (RuntimeError, AssertionError, ValueError)
# torch.lobpcg keeps its tracker on a class, where another thread's call would replace it.
_ONE_AT_A_TIME = threading.Lock()


def finish(
    operator: Operator, estimate: Solution, images: tuple[Tensor, Tensor], tol: float, steps: int
) -> Solution:
    """Take up to `steps` further steps. `images` are P and Q times the estimate's vectors."""
    for method, note in (("basic", ""), ("ortho", " (retried with method='ortho')")):
        try:
            return replace(
                _run(operator, estimate, images, tol, steps, method), solver=f"lobpcg{note}"
            )
        except _BREAKDOWNS as error:
            cause = type(error).__name__
    values, vectors = estimate.values, estimate.vectors[0]
    p_image, q_image = operator.times(vectors)
    left = p_image - q_image * values.to(vectors.dtype)
    return replace(
        estimate,
        residuals=_residuals(operator, values, vectors, left),
        solver=f"lobpcg (fallback to the block iteration: torch.lobpcg raised {cause})",
    )


def _residuals(operator: Operator, values: Tensor, vectors: Tensor, left: Tensor) -> Tensor:
    spread = operator.spread
    return spread.relative(values, vectors, left) * spread.leverage(column_norms(vectors))


def _run(
    operator: Operator,
    estimate: Solution,
    images: tuple[Tensor, Tensor],
    tol: float,
    steps: int,
    method: str,
) -> Solution:
    """Run `torch.lobpcg` under our stopping rule, and keep the best of its steps."""
    best, least = estimate, math.inf

    def track(worker: Any) -> None:
        nonlocal best, least
        values, vectors, left = worker.E.double(), worker.X, worker.R
        step = worker.ivars["istep"] - 1
        if method == "ortho" and step == 0:
            # That method leaves its eigenvalues at zero in the first step.
            values = (vectors * left).sum(0).double()
            left = left - operator.times(vectors)[1] * values.to(left.dtype)
        residuals = _residuals(operator, values[None], vectors, left)
        reachable = operator.spread.rounding(values, operator.dtype).clamp_min(tol)
        worst, excess = torch.stack([residuals.max(), (residuals / reachable).max()]).tolist()
        if not math.isfinite(worst):
            raise torch.linalg.LinAlgError("the residuals are not finite")
        if worst < least:
            least = worst
            best = replace(
                estimate,
                values=values[None].clone(),
                vectors=vectors[None].clone(),
                residuals=residuals,
                iterations=estimate.iterations + step,
            )
        worker.bvars["force_stop"] = excess <= 1

    p, q = operator.as_tensors()
    start = estimate.vectors[0].contiguous()
    with _ONE_AT_A_TIME, _FastProducts(operator, (p, q), start, images) as products:
        torch.lobpcg(
            p,
            B=q,
            k=start.shape[1],
            X=start.clone(),
            niter=1 + steps,
            tol=torch.finfo(operator.dtype).eps,
            largest=False,
            method=method,
            tracker=track,  # type: ignore[arg-type]
        )
    if not products.were_used:
        raise RuntimeError("torch.lobpcg multiplied by the tensors that only stand for P and Q")
    return best


class _FastProducts(TorchFunctionMode):
    """A mode that gives `torch.lobpcg` our faster products, and spares it those it repeats."""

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
        self.were_used = False

    def __torch_function__(
        self, func: Any, types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        if func is not torch.matmul or kwargs:
            return func(*args, **(kwargs or {}))
        left, right = args
        if id(left) not in self._ids:
            is_wide = left.shape[0] < left.shape[1]
            return inner_products(left.T, right).to(right.dtype) if is_wide else left @ right
        self.were_used = True
        if not torch.equal(self._block, right):
            self._block, self._images = right.clone(), self._operator.times(right)
        return self._images[self._ids.index(id(left))]
