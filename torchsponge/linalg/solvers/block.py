"""The fast start for `torch.lobpcg`: a preconditioned block iteration that keeps its products.

Each step searches the span of the current vectors X, the last step's directions D and the
preconditioned residuals W. Only W is multiplied by P and Q; the rest follow by recombination.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import torch
from torch import Tensor

from torchsponge.linalg.matrices.csr import vector_width
from torchsponge.linalg.matrices.operator import Operator
from torchsponge.linalg.solvers.chebyshev import Chebyshev
from torchsponge.linalg.tall import column_norms, inner_products
from torchsponge.progress import report

_PATIENCE = 25
# A spare column this near to an eigenvector has no lower one left to fall to.
_SPARE_TOL = 3e-3
_CROWDING = 0.01
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Estimate:
    values: Tensor  # float64 [width]
    vectors: Tensor  # [n, width]
    images: tuple[Tensor, Tensor]  # P and Q times `vectors`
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

    @property
    def images(self) -> tuple[Tensor, Tensor]:
        return self._p_basis[:, : self.width], self._q_basis[:, : self.width]

    def residuals(self) -> Tensor:
        p_x, q_x = self.images
        return torch.addcmul(p_x, q_x, self.values.to(p_x.dtype), value=-1)

    def drift(self) -> float:
        """How far the vectors' Q-norms are from the 1 that the recurrences assume."""
        return float(((self.vectors * self.images[1]).sum(0) - 1).abs().max())

    def extend(self, new: Tensor) -> None:
        """Add the columns of `new`, then keep the best X and the directions that led to it."""
        old = self._basis.shape[1]
        if old:
            new = new.addmm_(self._basis, self._q_basis.T @ new, alpha=-1)
        p_new, q_new = self._operator.times(new)

        # Orthonormalize in the small space, where float64 is free.
        leak = inner_products(self._q_basis, new)
        gram = inner_products(new, q_new)
        # The plain length counts too, or a null vector of Q would be scaled up from rounding.
        sizes = gram.diagonal() + 0.1 * column_norms(new).square()
        # What was in the basis already leaves only rounding behind, and shows by leaking back in.
        whiten = _whitening(gram - leak.T @ leak, sizes, new.dtype)
        whiten = whiten[:, column_norms(leak @ whiten) < 0.01]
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


def _first_subspace(
    operator: Operator,
    chebyshev: Chebyshev,
    count: int,
    start: Tensor | None,
    generator: torch.Generator,
) -> _Subspace:
    """The spare columns are always random, so a stale `start` cannot hide an eigenvalue."""
    width = block_width(count, operator.size)
    given = operator.p.new_zeros(operator.size, 0)
    if start is not None:
        given = start[:, :count].double()
        given = (given / column_norms(given)).nan_to_num_(0, 0, 0)
        # Zero or repeated columns would leave the block short of rank.
        given = given[:, torch.linalg.qr(given, mode="r").R.diagonal().abs() > 0.1].to(operator.p)
    random = operator.random_block(width - given.shape[1], generator)
    if not given.shape[1]:
        # A few eigenvalues far below the rest can draw all filtered columns into their span.
        with suppress(torch.linalg.LinAlgError):
            return _Subspace(operator, chebyshev.filter(random))
        chebyshev.total_degree = 0
    return _Subspace(operator, torch.cat([given, random], 1))


def iterate(
    operator: Operator,
    start: Tensor | None,
    count: int,
    tol: float,
    budget: int,
    generator: torch.Generator,
) -> Estimate:
    """Iterate until `count` pairs meet `tol` or the limit of rounding, or the `budget` is spent."""
    chebyshev, spread = Chebyshev(operator, generator), operator.spread
    space = _first_subspace(operator, chebyshev, count, start, generator)
    earlier = (math.inf, 0)
    best_excess, best_sum, last_gain = math.inf, math.inf, 0
    for step in range(budget + 1):
        values, residuals = space.values, space.residuals()
        lengths, spreads = column_norms(space.vectors), spread.at(values)[0]
        errors = column_norms(residuals) / lengths / spreads
        # A residual as large as the gaps leaves a blend of neighbours, so a crowded end needs more.
        span = float((values[-1] - values[0]) / spread.gap_unit(values[:1]))
        aim = min(tol, max(_CROWDING * span, _CROWDING * tol, _NEGLIGIBLE))
        excess = errors[:count] / spread.rounding(values[:count], operator.dtype)[0].clamp_min(aim)
        levels, worst = values.tolist(), float(excess.max())
        report("eigenvectors", f"step {step}, residual {float(errors[:count].max()):.1e}")
        if not (errors.isfinite().all() and space.drift() < 1e-3):
            raise torch.linalg.LinAlgError("the basis has lost its orthogonality")

        # An eigenvalue λ' of the pencil is one of about (λ' - σ) q_size for P - σQ.
        q_size = float(lengths.square().reciprocal().mean())
        # A missed eigenvector starts as a sliver of the random spare columns, then outgrows them.
        sliver = math.sqrt((space.width - count) / operator.size)
        to_search = chebyshev.degree_to_favour(
            (levels[count] - levels[count - 1]) * q_size, 10 / sliver
        )
        to_search = 0 if float(errors[count]) <= _SPARE_TOL else to_search
        complete = step >= 1 and to_search <= 0
        total = sum(levels[: count + 1])
        if worst < 0.9 * best_excess or total < best_sum - 0.1 * aim * float(spreads[0]):
            best_excess, best_sum, last_gain = min(worst, best_excess), total, step
        if (complete and worst <= 1) or step == budget or step - last_gain > _PATIENCE:
            break

        # Converged leading columns stay in the basis, but cost no more products.
        first = int((excess <= 1).cumprod(0).sum())
        locked = max(0, space.width - vector_width(space.width - first))
        # The last step takes no more products than the rate so far calls for.
        now = (math.log(max(worst, 1e-9)), chebyshev.total_degree)
        rate = (earlier[0] - now[0]) / max(now[1] - earlier[1], 1)
        to_converge = 1 + now[0] / rate if 0 < rate < math.inf else math.inf
        needed = max(to_converge if worst > 1 else 0, 1.5 * to_search + 2)
        earlier = now
        space.extend(chebyshev.precondition(residuals[:, locked:], levels, first, q_size, needed))
    # Short of the aim at a crowded end, the vectors may still blend in a lower eigenvalue's.
    resolved = aim == tol or float(errors[:count].max()) <= max(2 * aim, _NEGLIGIBLE)
    return Estimate(space.values, space.vectors, space.images, step, complete and resolved)
