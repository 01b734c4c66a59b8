"""Chebyshev filtering (Zhou and Saad 2007) with P - σQ: for the start, then as a preconditioner.

Products are usually cheap beside the dense algebra of a block step, so doing several for each
step pays. They always run in float32: a preconditioner's rounding does not limit the accuracy.
"""

import math

import torch
from torch import Tensor

from torchsponge.linalg.matrices.operator import Operator, Product
from torchsponge.linalg.solvers.lanczos import Ends, measure_ends
from torchsponge.linalg.solvers.stopping import Progress
from torchsponge.linalg.tall import column_norms

_FILTER_DEGREE = 14
# The filter favours the lowest eigenvalue by about exp(2 * this).
_FILTER_REACH = 3
# Lanczos steps to bound the spectrum, and to find a first shift. A rough solve takes two fewer.
_LANCZOS_STEPS, _GLANCE = 8, 5
_RITZ_MARGIN = 1.5
# The preconditioner's interval starts this share of the way up to the block's highest value.
_LOW_END = 0.4
# Open values that span less than this share of the gap below them are lost in float32's rounding
# of what was deflated.
_LEAST_SPAN = 0.01


class Unpreconditioned:
    """The helper for plain LOBPCG, which takes one product a step and needs no set-up."""

    def __init__(self) -> None:
        self._highest = -math.inf
        self.edge = math.inf
        self.total_degree = 0

    def filter(self, block: Tensor) -> Tensor:
        return block

    def precondition(
        self, residuals: Tensor, progress: Progress, done: Tensor, needed: float
    ) -> Tensor:
        # The highest Ritz value approaches the top of the spectrum from below. Converged pairs
        # are deflated, and so no longer part of the range.
        self._highest = max(self._highest, progress.highest)
        lowest = progress.values[max(done.shape[1] - 1, 0)]
        self.edge = _RITZ_MARGIN * (self._highest - lowest) * progress.q_size
        self.total_degree += 1
        return residuals.contiguous()


class Chebyshev:
    """A polynomial filter and preconditioner, which adapts its shift and degree as it goes.

    `edge` bounds the spectrum of P - σQ from above, and `total_degree` counts the products.
    """

    _product: Product

    def __init__(
        self, operator: Operator, generator: torch.Generator, is_rough: bool, total_degree: int = 0
    ) -> None:
        self._operator = operator
        self._generator, self._saved_steps = generator, 2 * is_rough
        self._buffer = operator.new_buffer()
        self._ends: Ends | None = None
        self._deflated: Tensor | None = None  # orthonormal columns
        self.edge = math.inf
        self.total_degree = total_degree

    def filter(self, block: Tensor) -> Tensor:
        """Damp all but the lowest part of the spectrum in a random `block`."""
        ends = self._measure(self._rayleigh(self._measure(0.0, _GLANCE).lowest_vector))
        # The damped interval starts a little above the lowest eigenvalue seen, so that no single
        # eigenvector outgrows the others by more than float32 can hold.
        low = ends.lowest + (ends.edge - ends.lowest) * (_FILTER_REACH / _FILTER_DEGREE) ** 2
        self._load(ends.shift, low, ends.edge)
        previous = ends.without_outlier(block.to(torch.float32, copy=True))
        current = self._step(previous).mul_(0.5)
        for _ in range(_FILTER_DEGREE - 1):
            previous, current = current, self._step(current, less=previous)
        self.total_degree += _FILTER_DEGREE // 2
        return (current / column_norms(current)).to(block.dtype)

    def precondition(
        self, residuals: Tensor, progress: Progress, done: Tensor, needed: float
    ) -> Tensor:
        """Approximate (P - σQ)⁻¹ `residuals`, up to scale, with σ near the first open value.

        `done` is Q times the leading vectors that have converged.
        """
        levels, q_size, first = progress.values, progress.q_size, done.shape[1]
        lowest, ends = levels[0], self._ends
        if ends is None or abs(ends.shift - lowest) * q_size > 0.2 * ends.edge:
            ends = self._measure(lowest)
        self.edge = edge = ends.edge + 1.5 * max(ends.shift - lowest, 0) * q_size
        degree = self._degree(residuals.shape[1], needed)
        self.total_degree += degree
        # Where converged values lie far below the others, as clusters' do below the bulk, their
        # vectors are deflated. The shift can then follow the open values, which halves the steps.
        lowest_open = levels[first] - progress.errors[first] * progress.gap_units[first]
        self._deflated = None
        gap, span = lowest_open - levels[first - 1], levels[-1] - lowest_open
        if first and _LEAST_SPAN * gap < span < gap:
            self._deflated = torch.linalg.qr(done.float()).Q.contiguous()
            lowest = lowest_open
        # A shift above the lowest value leaves a negative part, which must not swamp the rest.
        shift = min(levels[first], lowest + 4 * edge / q_size / degree**2)
        low = min(_LOW_END * max((levels[-1] - shift) * q_size, edge / degree**2), 0.5 * edge)
        self._load(shift, low, edge)

        unit = (residuals / column_norms(residuals)).float().nan_to_num_(0, 0, 0)
        along = None if ends.outlier is None else ends.outlier.T @ unit
        right, ratio = self._projected(unit), (edge + low) / (edge - low)
        # With Tⱼ taken at `ratio`, y ← By - y_previous + Tⱼ r gives Tⱼ (edge - low)/4 M⁻¹r.
        previous, current, last, weight = torch.zeros_like(right), right * 0.5, 1.0, ratio
        for _ in range(degree - 1):
            previous, current = current, self._step(current, previous.sub_(right, alpha=weight))
            last, weight = weight, 2 * ratio * weight - last
        current.div_(weight)
        if ends.outlier is not None and along is not None:
            current.addmm_(ends.outlier, along, alpha=(edge - low) / 4 / ends.outlier_value)
        return current.to(residuals.dtype)

    def _degree(self, width: int, needed: float) -> int:
        """Choose an odd degree, which keeps the polynomial positive if the edge is too low."""
        # The more a product costs beside a step's dense algebra, the fewer of them a step takes.
        product_cost = self._operator.product_cost / width
        most = 5 if product_cost > 12 else 7 if product_cost > 2 else 11
        return int(min(max(needed, 3), most)) | 1

    def _load(self, shift: float, low: float, high: float) -> None:
        """Hold B, which maps the eigenvalues of M = P - σQ in [`low`, `high`] onto [-2, 2]."""
        factor, offset = -4 / (high - low), 2 * (high + low) / (high - low)
        self._product = self._operator.combination(shift, factor, offset, self._buffer)

    def _step(self, block: Tensor, less: Tensor | None = None) -> Tensor:
        return self._projected(self._product(block, less))

    def _projected(self, block: Tensor) -> Tensor:
        """Take the outlier and the deflated directions out of `block`, in place."""
        if self._deflated is not None:
            block.addmm_(self._deflated, self._deflated.T @ block, alpha=-1)
        return block if self._ends is None else self._ends.without_outlier(block)

    def _measure(self, shift: float, steps: int = _LANCZOS_STEPS) -> Ends:
        start = self._operator.random_block(1, self._generator).float()
        multiply = self._operator.combination(shift, 1.0, 0.0, self._buffer)
        self._ends = measure_ends(multiply, shift, start, steps - self._saved_steps)
        return self._ends

    def _rayleigh(self, vector: Tensor) -> float:
        vector = vector.to(self._operator.dtype)
        p_image, q_image = self._operator.times(vector)
        return float((vector * p_image).sum() / (vector * q_image).sum())
