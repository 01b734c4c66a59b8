"""The stopping rule of LOBPCG, by residual bounds (Davis and Kahan 1970) and a search for misses.

Small residuals show that the pairs are eigenpairs, but not that they are the smallest. For that,
the block's spare columns start at random, and must have had time to find a smaller eigenvalue.
A block that resumes an earlier solve of nearly the same pencil has had it.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchsponge.linalg.pencil import Spread
from torchsponge.linalg.solvers.solution import Request
from torchsponge.linalg.solvers.subspace import Subspace
from torchsponge.linalg.tall import column_norms

# A residual as large as the gaps leaves a blend of neighbouring eigenvectors. So it must also be
# below this share of the block's range of eigenvalues, though no lower than this share of tol.
# A resumed block has told them apart before.
_CROWDING, _RESUMED_CROWDING = 0.01, 0.03
_NEGLIGIBLE = 1e-7
_MOST_DRIFT = 1e-3
# A spare column this near to an eigenvector has no lower one left to fall to. But where an
# eigenvalue is repeated many times, columns land on it at once, before the others have searched.
_SPARE_TOL, _STEPS_BEFORE_TRUST = 3e-3, 3
# A missed eigenvector would by then have outgrown the rest of the spare columns this many times.
_OUTGROWTH = 10
# Before this many, the block may still hold high eigenvalues, which hide a crowded low end.
_FEWEST_PRODUCTS = 3
# A residual over the gap bounds a vector's angle to the true space (Davis and Kahan). A rough solve
# ends at this bound or, where there is no gap, at this residual.
_ROUGH_ANGLE, _ROUGH_RESIDUAL = 0.7, 0.02
# A thin pencil is itself no closer to the true one. Its filter alone gets here, unless a few small
# and dense groups have drawn all columns to themselves.
_THIN_RESIDUAL = 0.15
# It makes at least the products that the start's filter counts for.
_ROUGH_PRODUCTS, _MOST_ROUGH_STEPS = 7, 8
# The rounding in the recurrences alone can lower the eigenvalues by less than this.
_LEAST_FALL = 1e-10
# Steps without progress before the run counts as stalled.
_PATIENCE = 25
# Optional pairs are given up after this many steps, or once a gap this many times as wide as all
# that follows it shows that they lie in the bulk.
_OPTIONAL_STEPS = 12
_CLEAR_GAP = 3


@dataclass(frozen=True)
class Progress:
    """The state of the block after a step, read from the device at once."""

    values: list[float]  # Ritz values, ascending
    errors: list[float]  # relative residuals
    targets: list[float]  # the residuals to reach
    aim: float  # the target, but for the limit of rounding
    spread: float  # at the lowest value
    gap_units: list[float]  # the spread at each value, in units of the eigenvalue
    highest: float
    needs_float64: bool  # The block's values lie too close together for float32 to place them.
    q_size: float  # An eigenvalue λ of the pencil is one of about (λ - σ) q_size for P - σQ.

    @classmethod
    def measure(
        cls, space: Subspace, residuals: Tensor, spread: Spread, tol: float, is_resumed: bool
    ) -> "Progress":
        lengths = column_norms(space.vectors)
        scalars = torch.stack([space.highest, space.drift().double()])
        state = [
            space.values,
            (column_norms(residuals) / lengths).double(),
            lengths.double(),
            scalars,
        ]
        *rest, highest, drift = torch.cat(state).tolist()
        values, sizes, norms = np.reshape(rest, (3, -1))
        if not (np.isfinite(sizes).all() and drift < _MOST_DRIFT):
            raise torch.linalg.LinAlgError("the basis has lost its orthogonality")
        spreads = spread.at(values)
        span = (values[-1] - values[0]) / spread.gap_unit(values[0])
        crowding = _RESUMED_CROWDING if is_resumed else _CROWDING
        aim = min(tol, max(crowding * span, _CROWDING * tol, _NEGLIGIBLE))
        targets = np.maximum(aim, spread.rounding(values, residuals.dtype))
        needs_float64 = (
            residuals.dtype == torch.float32 and span * tol < torch.finfo(torch.float32).eps
        )
        errors, q_size = sizes / spreads * spread.leverage(norms), float(np.mean(norms**-2))
        return cls(
            values.tolist(),
            errors.tolist(),
            targets.tolist(),
            aim,
            spreads[0],
            spread.gap_unit(values).tolist(),
            highest,
            needs_float64,
            q_size,
        )

    @property
    def converged(self) -> int:
        """The number of leading columns that have met their targets, of all but the last."""
        pairs = enumerate(zip(self.errors, self.targets, strict=True))
        return next((i for i, (error, target) in pairs if error > target), len(self.errors) - 1)

    def excess(self, count: int) -> float:
        """Return the worst ratio of a residual to its target, among the first `count`."""
        return max(self.errors[i] / self.targets[i] for i in range(count))


class StoppingRule:
    """The judge of each step. After `update`, `count` holds the pairs that are still sought."""

    def __init__(self, request: Request, size: int, has_searched: bool = False) -> None:
        self._has_searched = has_searched
        self._request, self._size, self.count = request, size, request.count
        self._best_excess = self._best_sum = math.inf
        self._last_gain = 0
        self._earlier = (math.inf, 0)  # the log of the excess, and the products, a step ago
        self.complete = False
        self.products_needed = math.inf

    def update(self, step: int, progress: Progress, products: int, edge: float) -> bool:
        """Tell whether to stop, after `products` with a matrix whose spectrum ends at `edge`."""
        if self._may_drop_optional(step, progress):
            self.count, self._best_sum = progress.converged, math.inf
        excess = progress.excess(self.count)
        to_search = self._products_to_search(progress, edge) - products
        has_landed = step >= _STEPS_BEFORE_TRUST and progress.errors[self.count] <= _SPARE_TOL
        if self._has_searched or has_landed:
            to_search = 0
        has_begun = step >= 1 and products >= _FEWEST_PRODUCTS
        searched = self._has_searched or (has_begun and to_search <= 0)
        # Short of the aim at a crowded end, the vectors may still blend in a lower eigenvalue's.
        worst = max(progress.errors[: self.count])
        resolved = progress.aim == self._request.tol or worst <= max(2 * progress.aim, _NEGLIGIBLE)
        self.complete = searched and resolved and not progress.needs_float64
        self.products_needed = max(
            self._products_to_converge(excess, products), 1.5 * to_search + 2
        )
        stalled = self._has_stalled(step, progress, excess)
        is_enough = self._request.is_rough and self._is_roughly_right(step, progress, products)
        return (searched and excess <= 1) or is_enough or stalled or step == self._request.max_iter

    def _is_roughly_right(self, step: int, progress: Progress, products: int) -> bool:
        required, values = self._request.required, progress.values
        gap = (values[self._request.count] - values[required - 1]) / progress.gap_units[
            required - 1
        ]
        enough = _THIN_RESIDUAL if self._request.is_thin else _ROUGH_RESIDUAL
        is_near = max(progress.errors[:required]) <= max(_ROUGH_ANGLE * gap, enough)
        return (is_near and products >= _ROUGH_PRODUCTS) or step >= _MOST_ROUGH_STEPS

    def _may_drop_optional(self, step: int, progress: Progress) -> bool:
        done, values = progress.converged, progress.values
        if not self._request.required <= done < self.count:
            return False
        gap, rest = values[done] - values[done - 1], values[-1] - values[done]
        return step >= _OPTIONAL_STEPS or gap > _CLEAR_GAP * rest

    def _products_to_search(self, progress: Progress, edge: float) -> float:
        """Return the degree of a Chebyshev polynomial that would bring a missed vector out."""
        count = self.count
        # It would start as this share of the random spare columns.
        share = math.sqrt((len(progress.values) - count) / self._size)
        gap = (progress.values[count] - progress.values[count - 1]) * progress.q_size
        rate = math.acosh(1 + 2 * max(gap, 0) / max(edge, 1e-300))
        return math.log(_OUTGROWTH / share) / rate if rate else math.inf

    def _products_to_converge(self, excess: float, products: int) -> float:
        """Extrapolate the last step's rate, so that the final one does no more than it must."""
        now = math.log(max(excess, 1e-9))
        rate = (self._earlier[0] - now) / max(products - self._earlier[1], 1)
        self._earlier = now, products
        if excess <= 1:
            return 0
        return 1 + now / rate if 0 < rate < math.inf else math.inf

    def _has_stalled(self, step: int, progress: Progress, excess: float) -> bool:
        """Tell whether neither the residual nor the eigenvalues have fallen for long."""
        total = sum(progress.values[: self.count + 1])
        fell = total < self._best_sum - max(0.1 * progress.aim, _LEAST_FALL) * progress.spread
        if excess < 0.9 * self._best_excess or fell:
            self._best_excess, self._best_sum = min(excess, self._best_excess), total
            self._last_gain = step
        return step - self._last_gain > _PATIENCE
