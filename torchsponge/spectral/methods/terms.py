"""What every method is made from."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torchsponge.linalg import Matrix


@dataclass(frozen=True)
class GraphTerms:
    """What methods are made of, for graphs without isolated nodes.

    Degrees are float64 [graphs, size], and regularized: each has γ times its sign's mean added.
    """

    signed: Matrix
    tau_pos: Tensor | float
    tau_neg: Tensor | float
    regularization: float

    @property
    def positive(self) -> Matrix:
        return self.signed.positive

    @property
    def negative(self) -> Matrix:
        return self.signed.negative

    def _regularized(self, part: Matrix) -> Tensor:
        degrees = part.row_sums.double()
        return degrees.add(part.mean(degrees), alpha=self.regularization)

    @cached_property
    def d_pos(self) -> Tensor:
        return self._regularized(self.positive)

    @cached_property
    def d_neg(self) -> Tensor:
        return self._regularized(self.negative)

    @cached_property
    def d_total(self) -> Tensor:
        return self.d_pos + self.d_neg

    @cached_property
    def ones(self) -> Tensor:
        shape = self.signed.graphs, self.signed.size
        return self.signed.values.new_ones(shape, dtype=torch.float64)


def inverse_root(degree: Tensor) -> Tensor:
    """D^-½, with zero for a zero degree, and a finite gradient there."""
    return degree.where(degree > 0, torch.inf).rsqrt()
