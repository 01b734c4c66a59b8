"""The fast start for `torch.lobpcg`: a preconditioned block iteration that keeps its products.

Each step searches the span of the current vectors X, the last step's directions D and the
preconditioned residuals W. Only W is multiplied by P and Q; the rest follow by recombination.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from torchsponge.linalg.chebyshev import Chebyshev
from torchsponge.linalg.operator import Operator
from torchsponge.linalg.sparse import vector_width
from torchsponge.linalg.tall import column_norms, inner_products
from torchsponge.progress import report

_PATIENCE = 25
# A spare column this near to an eigenvector has no lower one left to fall to.
_SPARE_TOL = 3e-3


@dataclass(frozen=True)
class Estimate:
    values: Tensor  # float64 [width]
    vectors: Tensor  # [n, width]
    iterations: int
    # The random spare columns have had time to find any smaller eigenvalue.
    complete: bool


def block_width(count: int, size: int) -> int:
    """`count` columns and some spare ones, which speed the last and guard against a miss."""
    return min(vector_width(count + max(3, count // 8)), size // 3)


class _Subspace:
    """A Q-orthonormal basis [X, D] with its images under P and Q."""

    def __init__(self, operator: Operator, start: Tensor) -> None:
        self._operator, self.width = operator, start.shape[1]
        self._basis = self._p_basis = self._q_basis = start[:, :0]
        self._projected = start.new_zeros((0, 0), dtype=torch.float64)
        self.extend(start)

    @property
    def vectors(self) -> Tensor:
        return self._basis[:, : self.width]

    def residuals(self) -> Tensor:
        p_x, q_x = self._p_basis[:, : self.width], self._q_basis[:, : self.width]
        return torch.addcmul(p_x, q_x, self.values.to(p_x.dtype), value=-1)

    def extend(self, new: Tensor) -> None:
        """Add the columns of `new`, then keep the best X and the directions that led to it."""
        old = self._basis.shape[1]
        if old:
            new = new.addmm_(self._basis, self._q_basis.T @ new, alpha=-1)
        p_new, q_new = self._operator.times_p(new), self._operator.times_q(new)

        # Orthonormalize in the small space, where float64 is free.
        leak = inner_products(self._q_basis, new)
        gram = inner_products(new, q_new)
        whiten = _whitening(gram - leak.T @ leak, gram.diagonal(), new.dtype)
        cross = inner_products(self._p_basis, new)
        inner = inner_products(new, p_new)
        projected = torch.cat(
            [torch.cat([self._projected, cross], 1), torch.cat([cross.T, inner], 1)]
        )
        to_columns = torch.block_diag(torch.eye(old, dtype=gram.dtype, device=gram.device), whiten)
        to_columns[:old, old:] = -leak @ whiten
        projected = to_columns.T @ projected @ to_columns
        if len(projected) < self.width:
            raise torch.linalg.LinAlgError("the starting block is rank deficient")

        values, ritz = torch.linalg.eigh((projected + projected.T) / 2)
        kept, rest = ritz[:, : self.width], ritz[:, self.width :]
        if old and rest.shape[1]:
            kept = torch.cat([kept, rest @ torch.linalg.qr(rest[: self.width].T).Q], 1)
        self.values, self._projected = values[: self.width], kept.T @ projected @ kept
        from_old, from_new = (to_columns @ kept).to(new.dtype).split([old, new.shape[1]])
        self._basis = (new @ from_new).addmm_(self._basis, from_old)
        self._p_basis = (p_new @ from_new).addmm_(self._p_basis, from_old)
        self._q_basis = (q_new @ from_new).addmm_(self._q_basis, from_old)


def _whitening(gram: Tensor, sizes: Tensor, dtype: torch.dtype) -> Tensor:
    """T with TᵀGT = I, leaving out directions that rounding has swamped."""
    scale = sizes.rsqrt().where(sizes > 0, 0)
    strength, directions = torch.linalg.eigh(gram * scale * scale[:, None])
    sound = strength > (1e-4 if dtype == torch.float32 else 1e-9)
    return scale[:, None] * directions[:, sound] * strength[sound].rsqrt()


def iterate(
    operator: Operator,
    start: Tensor,
    count: int,
    tol: float,
    budget: int,
    generator: torch.Generator,
) -> Estimate:
    """Improve `start` [n, width] until `count` pairs meet `tol`, rounding, or the `budget`."""
    space, spread = _Subspace(operator, start), operator.spread
    chebyshev = Chebyshev(operator, generator)
    best_excess, best_sum, last_gain = math.inf, math.inf, 0
    for step in range(budget + 1):
        values, residuals = space.values, space.residuals()
        lengths, spreads = column_norms(space.vectors), spread.at(values)[0]
        errors = column_norms(residuals) / lengths / spreads
        excess = errors[:count] / spread.rounding(values[:count], operator.dtype)[0].clamp_min(tol)
        levels, worst = values.tolist(), float(excess.max())
        report("eigenvectors", f"step {step}, residual {float(errors[:count].max()):.1e}")
        if not errors.isfinite().all():
            raise torch.linalg.LinAlgError("the residuals are not finite")

        # An eigenvalue λ' of the pencil is one of about (λ' - σ) q_size for P - σQ.
        q_size = float(lengths.square().reciprocal().mean())
        # A missed eigenvector starts at 1/√n of a random spare column, and outgrows the rest.
        growth = chebyshev.log_growth((levels[count] - levels[count - 1]) * q_size)
        complete = step >= 2 and (
            growth >= math.log(10 * math.sqrt(operator.size)) or float(errors[count]) <= _SPARE_TOL
        )
        total = sum(levels[: count + 1])
        if worst < 0.9 * best_excess or total < best_sum - tol * float(spreads[0]):
            best_excess, best_sum, last_gain = min(worst, best_excess), total, step
        if (complete and worst <= 1) or step == budget or step - last_gain > _PATIENCE:
            break

        # Converged leading columns stay in the basis, but cost no more products.
        first = int((excess <= 1).cumprod(0).sum())
        locked = max(0, space.width - vector_width(space.width - first))
        space.extend(chebyshev.apply(residuals[:, locked:], levels, first, q_size))
    return Estimate(space.values, space.vectors, step, complete)
