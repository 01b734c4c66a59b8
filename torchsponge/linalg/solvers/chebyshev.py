"""Chebyshev polynomials of P - σQ: a filter for the random start, then a preconditioner.

Sparse products are cheap beside the dense algebra of a block step, so doing several for each
step pays. They always run in float32: a preconditioner's rounding does not limit the accuracy.
"""

import math

import torch
from torch import Tensor

from torchsponge.linalg.matrices.operator import Operator
from torchsponge.linalg.solvers.lanczos import Ends, measure_ends
from torchsponge.linalg.tall import column_norms

_FILTER_DEGREE = 10


class Chebyshev:
    def __init__(self, operator: Operator, generator: torch.Generator) -> None:
        self._operator = operator
        self._generator = generator
        self._shifted = torch.empty_like(operator.p, dtype=torch.float32)
        self._ends: Ends | None = None
        self._edge = math.inf
        self.total_degree = 0

    def degree_to_favour(self, gap: float, factor: float) -> float:
        """The degree still needed to favour an eigenvalue by `factor` over one `gap` higher."""
        rate = math.acosh(1 + 2 * max(gap, 0) / self._edge)
        return math.log(factor) / rate - self.total_degree if rate else math.inf

    def filter(self, block: Tensor) -> Tensor:
        """Damp all but the lowest part of the spectrum in a random `block`."""
        ends = self._measure(self._rayleigh(self._measure(0.0).lowest_vector))
        # The damped interval starts a little above the lowest eigenvalue seen, so that no single
        # eigenvector outgrows the others by more than float32 can hold.
        low = ends.lowest + (ends.edge - ends.lowest) * (3 / _FILTER_DEGREE) ** 2
        self._load(ends.shift, low, ends.edge)
        previous = ends.without_outlier(block.to(torch.float32, copy=True))
        current = self._step(previous).mul_(0.5)
        for _ in range(_FILTER_DEGREE - 1):
            previous, current = current, self._step(current).sub_(previous)
        self.total_degree += _FILTER_DEGREE // 2
        return (current / column_norms(current)).to(block.dtype)

    def precondition(
        self, residuals: Tensor, levels: list[float], first: int, q_size: float, needed: float
    ) -> Tensor:
        """Approximate (P - σQ)⁻¹ `residuals`, up to each column's scale.

        `levels` are the Ritz values, of which `first` is the lowest that is unconverged, and
        `q_size` turns their differences into eigenvalues of P - σQ.
        """
        lowest, ends = levels[0], self._ends
        if ends is None or abs(ends.shift - lowest) * q_size > 0.2 * ends.edge:
            ends = self._measure(lowest)
        self._edge = edge = ends.edge + 1.5 * max(ends.shift - lowest, 0) * q_size
        degree = self._degree(residuals.shape[1], needed)
        self.total_degree += degree
        # A shift above the lowest value leaves a negative part, which must not swamp the rest.
        shift = min(levels[first], lowest + 4 * edge / q_size / degree**2)
        low = min(max((levels[-1] - shift) * q_size, edge / degree**2), 0.5 * edge)
        self._load(shift, low, edge)

        unit = (residuals / column_norms(residuals)).float().nan_to_num_(0, 0, 0)
        along = None if ends.outlier is None else ends.outlier.T @ unit
        right, ratio = ends.without_outlier(unit), (edge + low) / (edge - low)
        # With Tⱼ taken at `ratio`, y ← By - y_previous + Tⱼ r gives Tⱼ (edge - low)/4 M⁻¹r.
        previous, current, last, weight = None, right * 0.5, 1.0, ratio
        for _ in range(degree - 1):
            following = self._step(current).add_(right, alpha=weight)
            previous, current = current, following if previous is None else following.sub_(previous)
            last, weight = weight, 2 * ratio * weight - last
        current.div_(weight)
        if ends.outlier is not None and along is not None:
            current.addmm_(ends.outlier, along, alpha=(edge - low) / 4 / ends.outlier_value)
        return current.to(residuals.dtype)

    def _degree(self, width: int, needed: float) -> int:
        """Odd, which keeps the polynomial positive should the edge be underestimated."""
        # The dearer a product is beside a step's dense algebra, the fewer of them a step takes.
        product_cost = self._operator.entries_per_row / width
        most = 5 if product_cost > 12 else 7 if product_cost > 2 else 11
        return int(min(max(needed, 3), most)) | 1

    def _combine(self, shift: float) -> Tensor:
        return torch.add(self._operator.p, self._operator.q, alpha=-shift, out=self._shifted)

    def _load(self, shift: float, low: float, high: float) -> None:
        """Hold B, which maps the eigenvalues of M = P - σQ in [`low`, `high`] onto [-2, 2]."""
        values = self._combine(shift).mul_(-4 / (high - low))
        values[self._operator.pattern.diagonal] += 2 * (high + low) / (high - low)

    def _step(self, block: Tensor) -> Tensor:
        product = self._operator.pattern.product(self._shifted, block)
        return product if self._ends is None else self._ends.without_outlier(product)

    def _measure(self, shift: float) -> Ends:
        start = self._operator.random_block(1, self._generator).float()
        self._ends = measure_ends(self._operator.pattern, self._combine(shift), shift, start)
        return self._ends

    def _rayleigh(self, vector: Tensor) -> float:
        vector = vector.to(self._operator.dtype)
        p_image, q_image = self._operator.times(vector)
        return float((vector * p_image).sum() / (vector * q_image).sum())
