"""A polynomial preconditioner: a few Chebyshev steps towards (P - σQ)⁻¹ R.

Sparse products are cheap beside the dense algebra of a block step, so doing several for each
step pays. It always runs in float32: a preconditioner's rounding does not limit the accuracy.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from torchsponge.linalg.operator import Operator
from torchsponge.linalg.tall import column_norms

_LANCZOS_STEPS = 8
DEG = 0


@dataclass(frozen=True)
class _UpperEnd:
    """The top of the spectrum of P - `shift` Q.

    A lone eigenvalue far above the rest, as the constant vector of a mostly negative graph has,
    would stretch the polynomial's interval for nothing. It is split off as `outlier`.
    """

    shift: float
    edge: float
    outlier: Tensor | None = None
    outlier_value: float = 0.0


class Chebyshev:
    def __init__(self, operator: Operator, generator: torch.Generator) -> None:
        self._operator = operator
        self._generator = generator
        self._shifted = torch.empty_like(operator.p, dtype=torch.float32)
        self._upper: _UpperEnd | None = None
        self._edge = math.inf
        self._total_degree = 0

    def log_growth(self, gap: float) -> float:
        """How far the steps so far have favoured an eigenvalue over one that is `gap` higher."""
        return self._total_degree * math.acosh(1 + 2 * max(gap, 0) / self._edge)

    def apply(self, residuals: Tensor, levels: list[float], first: int, q_size: float) -> Tensor:
        """Precondition `residuals`, given the Ritz values and the `first` that is unconverged."""
        lowest = levels[0]
        if self._upper is None or abs(self._upper.shift - lowest) * q_size > 0.2 * self._upper.edge:
            self._upper = self._measure(lowest)
        self._edge = edge = self._upper.edge + 1.5 * max(self._upper.shift - lowest, 0) * q_size
        degree = self._degree(residuals.shape[1])
        self._total_degree += degree
        # A shift above the lowest value leaves a negative part, which must not swamp the rest.
        shift = min(levels[first], lowest + 4 * edge / q_size / degree**2)
        low = min(max((levels[-1] - shift) * q_size, edge / degree**2), 0.5 * edge)
        unit = (residuals / column_norms(residuals)).float().nan_to_num_(0, 0, 0)
        return self._iterate(unit, self._upper, shift, low, edge, degree).to(residuals.dtype)

    def _degree(self, width: int) -> int:
        """Odd, which keeps the polynomial positive should the edge be underestimated."""
        return DEG or (7 if self._operator.entries_per_row > 8 * width else 11)

    def _iterate(
        self, right: Tensor, upper: _UpperEnd, shift: float, low: float, high: float, degree: int
    ) -> Tensor:
        """Approximate (P - σQ)⁻¹ on eigenvalues in [`low`, `high`], with `degree` - 1 products."""
        pattern, outlier = self._operator.pattern, upper.outlier
        centre, radius = (high + low) / 2, (high - low) / 2
        if outlier is not None:
            along = outlier.T @ right
            right.addmm_(outlier, along, alpha=-1)
        # With B = 2(centre - M)/radius and Tⱼ at centre/radius: y ← By - y_previous + Tⱼ r.
        values = self._load(shift).mul_(-2 / radius)
        values[pattern.diagonal] += 2 * centre / radius
        previous, current = None, right * 0.5
        last, weight = 1.0, centre / radius
        for _ in range(degree - 1):
            following = pattern.product(values, current).add_(right, alpha=weight)
            if outlier is not None:
                following.addmm_(outlier, outlier.T @ following, alpha=-1)
            previous, current = current, following if previous is None else following.sub_(previous)
            last, weight = weight, 2 * centre / radius * weight - last
        # Returned times radius/2, which keeps it of order one.
        current.div_(weight)
        if outlier is not None:
            current.addmm_(outlier, along, alpha=radius / 2 / upper.outlier_value)
        return current

    def _load(self, shift: float) -> Tensor:
        return torch.add(self._operator.p, self._operator.q, alpha=-shift, out=self._shifted)

    def _measure(self, shift: float) -> _UpperEnd:
        """Estimate the upper end from above, by a few Lanczos steps."""
        values = self._load(shift)
        vector = self._operator.random_block(1, self._generator).float()
        basis, alphas, betas = [vector / vector.norm()], [], [0.0]
        for _ in range(_LANCZOS_STEPS):
            image = self._operator.pattern.product(values, basis[-1])
            alphas.append(float(image[:, 0] @ basis[-1][:, 0]))
            image.sub_(basis[-1], alpha=alphas[-1]).sub_(basis[-2:][0], alpha=betas[-1])
            betas.append(float(image.norm()))
            if betas[-1] <= 1e-5 * max(map(abs, alphas + betas)):
                break
            basis.append(image.div_(betas[-1]))
        diagonal, below = torch.tensor([alphas, betas[1:]], dtype=torch.float64, device="cpu")
        ritz, vectors = torch.linalg.eigh(diagonal.diag() + below[:-1].diag(-1))
        margins = betas[-1] * vectors[-1].abs()
        edges = (1.01 * ritz + margins).clamp_min(0.01 * ritz.abs().max() + 1e-30).tolist()
        if len(edges) > 2 and edges[-2] < 0.7 * edges[-1] and margins[-1] < 0.05 * edges[-2]:
            outlier = torch.cat(basis[: len(edges)], 1) @ vectors[:, -1:].to(vector)
            return _UpperEnd(shift, edges[-2], outlier / outlier.norm(), edges[-1])
        return _UpperEnd(shift, max(edges[-2:]))
