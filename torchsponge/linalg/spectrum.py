"""What an eigensolver returns."""

from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from torchsponge.linalg.pencil import Spread


@dataclass(frozen=True, repr=False, eq=False)
class Spectrum:
    """The smallest solutions of P v = λ Q v.

    Attributes:
        values: [m], ascending.
        vectors: [n, m], with VᵀQV = I. The largest entry of each column is positive.
        residuals: [m], the size of Pv - λQv relative to what a random vector would leave.
        iterations: Steps taken by an iterative solver; 0 for the dense one.
        converged: Whether every residual met the tolerance.
        solver: `"dense"` or `"lobpcg"`, followed by any retry or fallback that was needed.
    """

    values: Tensor
    vectors: Tensor
    residuals: Tensor
    iterations: int
    converged: bool
    solver: str

    def __repr__(self) -> str:
        values = ", ".join(f"{value:.6g}" for value in self.values[:8].tolist())
        return (
            f"Spectrum(values=[{values}{', ...' * (len(self.values) > 8)}], "
            f"converged={self.converged}, residual={float(self.residuals.max()):.1e}, "
            f"iterations={self.iterations}, solver={self.solver!r})"
        )


@dataclass(frozen=True)
class Solution:
    """A solver's answer for a balanced pencil, with a leading axis for its blocks."""

    values: Tensor  # float64 [blocks, m]
    vectors: Tensor  # [blocks, size, m]
    residuals: Tensor  # [blocks, m]
    next_value: Tensor  # [blocks, 1]: the first eigenvalue left out, or an estimate from above
    spread: Spread
    iterations: int
    solver: str
    # (shifts [blocks, m], G) -> Y, with (P - shift Q) y = (I - QVVᵀ) g and VᵀQy = 0 by columns.
    solve_complement: Callable[[Tensor, Tensor], Tensor]
    # False if the run ended before it could rule out a smaller eigenvalue.
    complete: bool = True
