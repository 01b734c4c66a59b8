"""The request that an eigensolver gets, and the solution that it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torchsponge.linalg.pencil import Spread


@dataclass(frozen=True)
class Request:
    """A request for `count` pairs to the residual `tol`. Those beyond `required` are optional."""

    count: int
    required: int
    tol: float
    max_iter: int
    is_rough: bool = False  # The span of the required vectors need only be roughly right.
    resumes: bool = False  # The start is an earlier solve's whole block.
    is_thin: bool = False  # A rough solve may replace the entries of Q by their mean.


@dataclass(frozen=True)
class Solution:
    """The smallest eigenpairs of a balanced pencil, for each of its graphs."""

    values: Tensor  # float64 [graphs, m]
    vectors: Tensor  # [graphs, size, m]
    residuals: Tensor  # [graphs, m]
    next_value: Tensor  # [graphs, 1]: the first eigenvalue left out, or an estimate from above
    spread: Spread
    solver: str
    iterations: int = 0
    # False if the run ended before it could rule out a smaller eigenvalue.
    complete: bool = True
    # (shifts [graphs, m], G) -> Y, with (P - shift Q) y = (I - QVVᵀ) g and VᵀQy = 0 by columns.
    solve_complement: Callable[[Tensor, Tensor], Tensor] | None = None
    spare: Tensor | None = None  # [1, size, any]: the rest of the block, for a solve that resumes
    next_vector: Tensor | None = None  # [1, size, 1]: the one behind an estimated `next_value`

    @property
    def is_iterative(self) -> bool:
        return self.iterations > 0 or self.solver.startswith("lobpcg")

    @cached_property
    def finite_values(self) -> Tensor:
        """The eigenvalues, with zero in place of an infinite one."""
        return self.values.nan_to_num(posinf=0)

    @cached_property
    def gap_units(self) -> Tensor:
        """The yardstick for the gaps at each value, as [graphs, m]."""
        return self.spread.gap_unit(self.finite_values)

    def is_final(self, tol: float) -> bool:
        """Tell whether it is complete, and meets `tol` or else the limit of float64."""
        reachable = self.spread.rounding(self.values, torch.float64).clamp_min(tol)
        return self.complete and bool((self.residuals <= reachable).all())
